"""``wind serve``: a Prefect server, the config's deployments, and the runner that starts their runs."""

import asyncio
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from typing import cast
from uuid import UUID

import httpx
from filelock import FileLock, Timeout
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import DeploymentFilter
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.settings import get_current_settings

from flows.console import out, say, warn
from flows.deployments import deployments, jobs
from flows.runtime import access
from flows.runtime.access import Api
from flows.runtime.service import Service
from flows.runtime.session import interruptible, using_api
from flows.unattended import fleet_name
from flows.watch import Watch
from wind.config import Config, load_config
from wind.core.errors import ClusterError, ConfigError
from wind.core.state import fingerprint
from wind.core.wording import counted
from wind.lake import Lake
from wind.operations.monitor.whole_runs import report

LOOK_EVERY_SECONDS = 15


def run_schedules(config: str, lake: str, started: Callable[[], None]) -> None:
    """Start the deployments' runs as they come due, each in a process of its own, for ever."""
    runner = Runner(name="wind-serve", pause_on_shutdown=False)
    for deployment in deployments(load_config(config), lake):
        runner.add_deployment(deployment)
    started()
    asyncio.run(runner.start())


@contextmanager
def _only_server_of(config: Config) -> Iterator[None]:
    """Refuse a second ``wind serve`` of the same file: it would take the first one's runs for stranded."""
    path = access.prefect_home() / f"windlake-serve-{fingerprint(str(config.path))[:12]}.lock"
    try:
        held = FileLock(path).acquire(timeout=0)
    except Timeout:
        raise ClusterError(f"Another wind serve is running {config.path}; stop that one first.") from None
    with held:
        yield


def choose_login(config: Config) -> str | None:
    """The login that the server will demand: the environment's, or the generated one, or on loopback none."""
    host = config.serve.host
    secret = get_current_settings().server.api.auth_string
    login = secret.get_secret_value() if secret else None
    if not login and config.serve.login:
        login = access.lasting_login()
        say(f"The UI's login is in {access.login_file()}")
    user, _, password = (login or "").partition(":")
    if not access.is_loopback(host) and not (user and password):
        raise ConfigError(
            f"Listening on {host} would let anyone who can reach it run code here; set login = true in [serve], "
            "or set PREFECT_SERVER_API_AUTH_STRING to USER:PASSWORD, or listen on 127.0.0.1."
        )
    if not login and config.serve.login is None:
        warn(
            "The Prefect server asks for no password, so every user of this machine can run code through it; "
            f"set login = true in [serve] of {config.path}."
        )
    return login


@contextmanager
def _exported(api: Api) -> Iterator[None]:
    """Point the processes that start in the block at a server."""
    values = {"PREFECT_API_URL": api.url}
    if api.login:
        values["PREFECT_API_AUTH_STRING"] = api.login
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            del os.environ[name]
        os.environ.update(before)


def _deployments_of(config: Config) -> DeploymentFilter:
    return DeploymentFilter.model_validate({"name": {"like_": f"-{fleet_name(config)}"}})


def _stand_down(watch: Watch) -> None:
    with suppress(httpx.HTTPError, ObjectNotFound):
        for deployment in watch.jobs:
            watch.client.pause_deployment(deployment)
        watch.end_stranded()


def _keep_watch(watch: Watch, services: list[Service]) -> None:
    for second in count():
        try:
            for service in services:
                service.check()
            if second % LOOK_EVERY_SECONDS == 0:
                watch.look()
        except ClusterError as error:
            report(watch.config, "refresh", "service ended", f"wind serve has ended. {error}", watch.lake)
            raise
        except httpx.HTTPError as error:
            message = f"The Prefect server does not answer ({type(error).__name__}), so no run can start."
            report(watch.config, "refresh", "no server", message, watch.lake)
        except ObjectNotFound:
            pass  # A run was deleted in the meantime.
        time.sleep(1)


def serve(config: Config, lake: Lake) -> None:
    """Run the config's schedules until this process is told to stop. It fails if the server or the runner ends."""
    planned = [(job, job.deployment(config, lake.url)) for job in jobs(config)]
    settings = config.serve
    with ExitStack() as stack:
        stack.enter_context(interruptible())
        stack.enter_context(_only_server_of(config))
        services = []
        api = access.configured_api()
        if api is None:
            login = choose_login(config)
            say("Starting a Prefect server")
            server = Service("Prefect server", "server", settings.host, settings.port, *settings.hostnames, login=login)
            services.append(stack.enter_context(server))
            api = Api(server.ready(), login)
            stack.enter_context(access.advertised(api))
        stack.enter_context(_exported(api))
        stack.enter_context(using_api(api))
        client = stack.enter_context(get_client(sync_client=True))
        watch = Watch(client, config, lake, {cast(UUID, deployment.apply()): job for job, deployment in planned})
        for other in client.read_deployments(deployment_filter=_deployments_of(config)):
            if other.id not in watch.jobs:  # Of a schedule that has left the config.
                client.pause_deployment(other.id)
        if stranded := watch.end_stranded():
            say(f"Marked {counted(stranded, 'interrupted run')} as crashed")
        stack.callback(_stand_down, watch)
        runner = stack.enter_context(Service("runner of schedules", "runner", config.path, lake.url, loud=True))
        runner.ready()
        watch.processes = runner.family
        for job, _ in planned:
            out.print(f"{job.title}: {job.cron} ({job.timezone})")
        out.print(f"Serving {config.path}; Ctrl-C stops it. The Prefect UI: {get_current_settings().ui_url}")
        _keep_watch(watch, [*services, runner])
