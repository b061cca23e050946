"""What every scheduled flow has around it: a name, a time limit, and a webhook that hears if it fails."""

from collections.abc import Callable
from datetime import datetime
from typing import Any

from prefect.runtime import flow_run
from prefect.utilities.timeout import timeout

from flows.runtime import runtime
from flows.workspace import Workspace
from tasks.artifacts import slug
from tasks.step import final_state
from wind.config import Config, load_config
from wind.core.errors import ClusterError, WindError
from wind.core.state import fingerprint
from wind.core.times import parse_duration, parse_time
from wind.lake import Lake
from wind.operations.monitor.whole_runs import reporting


class TimedOut(ClusterError, TimeoutError):
    """A run took longer than it may. Prefect gives it the state ``TimedOut``."""


class _Expired(TimeoutError):
    """Tells the run's own time limit from a timeout of something that it called."""


def fleet_name(config: Config) -> str:
    """Keeps apart the deployments and artifacts of several configs that share a server."""
    assert config.path is not None
    return f"{slug(config.path.stem)}-{fingerprint(str(config.path))[:6]}"


def run_name(job: str, time: datetime) -> str:
    """What the UI calls a run."""
    return f"{job} {parse_time(time):%Y-%m-%d %H:%M} UTC"


def named(job: str) -> Callable[[], str]:
    """Names the runs of a flow by ``job``, a template over its parameters, and by the time that they are for."""

    def name() -> str:
        given = flow_run.parameters
        try:
            time = parse_time(given.get("as_of") or flow_run.scheduled_start_time)
        except WindError:  # The run will say what is wrong with it.
            time = flow_run.scheduled_start_time
        return run_name(job.format(**given), time)

    return name


def limit_key(kind: str) -> str:
    """The key of ``[serve]`` that says how long a run of this kind may take."""
    if kind in ("nightly", "backtest"):
        return f"{kind}_timeout"
    return "refresh_timeout"


def overdue(config: Config, kind: str) -> str:
    """Why a run was stopped."""
    key = limit_key(kind)
    return (
        f"It was stopped after {getattr(config.serve, key)}, so that later runs can start; "
        f"if it needs longer, raise {key} in [serve]."
    )


def time_limit(config: Config, kind: str) -> float:
    """The seconds that a run of this kind may take."""
    return parse_duration(getattr(config.serve, limit_key(kind))).total_seconds()


def unattended(kind: str, config: str, lake: str, body: Callable[[Workspace], object], as_of: str | None = None) -> Any:
    """Run the body of a scheduled flow, and give what that flow returns."""
    settings = load_config(config)
    with reporting(settings, kind):
        space = Workspace(Lake(lake), settings)
        with reporting(settings, kind, space.lake, as_of):
            try:
                with timeout(time_limit(settings, kind), _Expired), runtime(cluster=False):
                    return final_state(lambda: body(space))
            except _Expired:
                raise TimedOut(overdue(settings, kind)) from None
