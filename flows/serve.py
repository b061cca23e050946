"""``wind serve``: a Prefect server, three deployments, and the runner that starts their runs."""

import asyncio
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import cast
from uuid import UUID

import httpx
from filelock import FileLock, Timeout
from prefect import Flow
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy, StateType
from prefect.deployments.runner import RunnerDeployment
from prefect.runner import Runner
from prefect.schedules import Cron, Schedule
from prefect.settings import PREFECT_API_AUTH_STRING, get_current_settings, temporary_settings
from prefect.states import Crashed
from prefect.types.entrypoint import EntrypointType

from flows.console import out, say
from flows.nightly import nightly
from flows.refresh import refresh
from flows.runtime.access import Api, configured_api, is_loopback
from flows.runtime.service import Service
from flows.runtime.session import interruptible, using_api
from flows.seasons import seasonal_backtest
from tasks.artifacts import slug
from wind.config import Config, load_config
from wind.core.errors import ClusterError, ConfigError
from wind.core.state import fingerprint
from wind.lake import Lake

FLOWS: dict[str, Flow] = {"nightly": nightly, "refresh": refresh, "backtest": seasonal_backtest}
"""Each flow, by its key in ``[serve]``."""
UNFINISHED = [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]


def _schedule(config: Config, key: str) -> Schedule:
    cron = getattr(config.serve, key)
    try:
        return Cron(cron, timezone=config.serve.timezone)
    except ValueError:
        raise ConfigError(f"In {config.path}, [serve]: {key} = '{cron}' is no valid cron; try '0 2 * * *'.") from None


def deployments(config: Config, lake: str) -> list[RunnerDeployment]:
    """A deployment of each flow. A run that comes due while the last one is still going is cancelled."""
    assert config.path is not None
    # Several configs can share a server: the digest keeps their deployments apart.
    name = f"{slug(config.path.stem)}-{fingerprint(str(config.path))[:6]}"
    alone = ConcurrencyLimitConfig(limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW)
    return [
        RunnerDeployment.from_flow(
            flow,
            f"{key}-{name}",
            schedule=_schedule(config, key),
            paused=False,
            parameters={"config": str(config.path), "lake": lake},
            concurrency_limit=alone,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        for key, flow in FLOWS.items()
    ]


def end_stranded_runs(client: SyncPrefectClient, ids: Sequence[UUID]) -> int:
    """Mark the deployments' unfinished runs as crashed, which frees their slots. Only for when none is running."""
    stranded = FlowRunFilter.model_validate({"deployment_id": {"any_": ids}, "state": {"type": {"any_": UNFINISHED}}})
    runs = client.read_flow_runs(flow_run_filter=stranded)
    count = len(runs)
    while runs:
        run = runs.pop()
        if run.state_type in UNFINISHED:
            client.set_flow_run_state(run.id, Crashed(message="wind serve stopped during this run."), force=True)
        subflows = {"parent_flow_run_id": {"any_": [run.id]}, "state": {"type": {"any_": UNFINISHED}}}
        runs += client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(subflows))
    return count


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
    path = get_current_settings().home / f"windlake-serve-{fingerprint(str(config.path))[:12]}.lock"
    try:
        held = FileLock(path).acquire(timeout=0)
    except Timeout:
        raise ClusterError(f"Another wind serve is running {config.path}; stop that one first.") from None
    with held:
        yield


@contextmanager
def _own_server(config: Config) -> Iterator[Service]:
    """Start a server with its UI, and point this process and its children at it."""
    host, secret = config.serve.host, get_current_settings().server.api.auth_string
    login = secret.get_secret_value() if secret else ""
    if not is_loopback(host) and not all(login.partition(":")):
        raise ConfigError(
            f"Listening on {host} would let anyone who can reach it run code here; "
            "set PREFECT_SERVER_API_AUTH_STRING to USER:PASSWORD, or listen on 127.0.0.1."
        )
    with ExitStack() as stack:
        say("Starting a Prefect server")
        server = stack.enter_context(Service("Prefect server", "server", host, config.serve.port))
        os.environ["PREFECT_API_URL"] = url = server.ready()
        stack.callback(os.environ.pop, "PREFECT_API_URL")
        if login:
            os.environ["PREFECT_API_AUTH_STRING"] = login
            stack.enter_context(temporary_settings({PREFECT_API_AUTH_STRING: login}))
        stack.enter_context(using_api(Api(url, login or None)))
        yield server


def _stand_down(client: SyncPrefectClient, ids: Sequence[UUID]) -> None:
    with suppress(httpx.HTTPError):
        for deployment in ids:
            client.pause_deployment(deployment)
        end_stranded_runs(client, ids)


def serve(config: Config, lake: Lake) -> None:
    """Run the config's schedules until this process is told to stop. It fails if the server or the runner ends."""
    planned = deployments(config, lake.url)
    with ExitStack() as stack:
        stack.enter_context(interruptible())
        stack.enter_context(_only_server_of(config))
        services = [] if configured_api() else [stack.enter_context(_own_server(config))]
        if not services:
            stack.enter_context(using_api(cast(Api, configured_api())))
        client = stack.enter_context(get_client(sync_client=True))
        ids = [cast(UUID, deployment.apply()) for deployment in planned]
        if count := end_stranded_runs(client, ids):
            say(f"Marked {count} interrupted run{'s' * (count > 1)} as crashed")
        stack.callback(_stand_down, client, ids)
        services.append(stack.enter_context(Service("runner of schedules", "runner", config.path, lake.url, loud=True)))
        services[-1].ready()
        for key in FLOWS:
            out.print(f"{key}: {getattr(config.serve, key)} ({config.serve.timezone})")
        out.print(f"Serving {config.path}; Ctrl-C stops it. The Prefect UI: {get_current_settings().ui_url}")
        while True:
            for service in services:
                service.check()
            time.sleep(1)
