"""Alerts about a run as a whole, which no site's alert would show."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import pandas as pd

from wind.config import Config
from wind.core.errors import LakeError, describe
from wind.core.problems import Problem
from wind.core.times import Instant
from wind.lake import Lake
from wind.operations.models.retraining import moment
from wind.operations.monitor.alerts import HealthCheck
from wind.operations.monitor.health import Health, health_at, read_health, update_health

RUN_KINDS = ("nightly", "refresh", "forecast", "schedule", "backtest", "review")
REPORTED = "An alert has been raised for this error."


def _record_name(kind: str) -> str:
    """No site's name starts with an underscore."""
    return f"_{kind}"


def run_health(lake: Lake, config: Config, as_of: Instant | None = None) -> dict[str, Health]:
    """The alerts of whole runs, by the kind of run."""
    return {kind: health_at(lake, config, _record_name(kind), moment(as_of)) for kind in RUN_KINDS}


def update_run_health(lake: Lake | None, config: Config, kind: str, check: HealthCheck) -> None:
    """Store a check of a whole run. Even a replay shows whether runs work today, so none is passed over as outdated."""
    name = _record_name(kind)
    if lake is not None:
        with suppress(LakeError):
            last_checked = read_health(lake, name).checked
            if last_checked is not None:
                check = replace(check, time=max(check.time, pd.Timestamp(last_checked)))
    update_health(lake, config, name, check, live=True)


def report(
    config: Config, kind: str, cause: str, message: str, lake: Lake | None = None, as_of: Instant | None = None
) -> None:
    """Raise the alert for a run that went wrong.

    With a lake it stands, and is sent once, until a run of that kind comes to its end.
    """
    check = HealthCheck(moment(as_of))
    check.fail(Problem("run", kind, cause, message))
    update_run_health(lake, config, kind, check)


def already_reported(error: Exception) -> Exception:
    """``error``, marked so that ``reporting`` raises no further alert for it."""
    error.add_note(REPORTED)
    return error


@contextmanager
def reporting(config: Config, kind: str, lake: Lake | None = None, as_of: Instant | None = None) -> Iterator[None]:
    """Report an error that stops a whole run, once however many of these blocks it leaves.

    With a lake, a block that ends well ends the alert of an earlier run. A preview neither raises nor ends one.
    """
    is_preview = moment(as_of) > moment(None)
    try:
        yield
    except Exception as error:
        if REPORTED not in getattr(error, "__notes__", ()):
            if not is_preview:
                report(config, kind, type(error).__name__, f"The {kind} run failed. {describe(error)}", lake, as_of)
            already_reported(error)
        raise
    if lake is None or is_preview:
        return
    with suppress(LakeError):
        health = read_health(lake, _record_name(kind))
        if health.missed or any(alert.kind == "run" for alert in health.alerts):
            update_run_health(lake, config, kind, HealthCheck(moment(as_of), topics={"run"}))


def report_killed_run(lake: Lake, config: Config, kind: str, now: pd.Timestamp) -> None:
    """A run that was killed could tell nobody, so the next one does."""
    with suppress(LakeError):
        last = lake.runs.last(kind)
        if last and last["status"] == "killed":
            message = f"The {kind} run {last['id']} was killed before its end; this one does its work."
            report(config, kind, "killed", message, lake, now)
