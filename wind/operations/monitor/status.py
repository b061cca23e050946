"""Each site's state at a glance."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from pydantic import BaseModel

from wind.config import Config
from wind.core.errors import LakeError, WindError, describe
from wind.core.problems import Problem
from wind.core.times import parse_duration
from wind.lake import Lake
from wind.lake.models import Decision
from wind.operations.models.retraining import last_measured, moment
from wind.operations.monitor.alerts import Alert, HealthCheck, kinds, revise
from wind.operations.monitor.deadlines import NOT_PUBLISHED, Deadlines
from wind.operations.monitor.health import Health, health_at, read_health
from wind.operations.monitor.scoring import Accuracy
from wind.operations.plan import LIVE_TOLERANCE
from wind.operations.publish.reading import SiteReader


@dataclass
class Status:
    """One site and target."""

    site: str
    target: str | None = None
    last_measured: pd.Timestamp | None = None
    last_issued: pd.Timestamp | None = None
    model: str | None = None
    version: str | None = None
    pinned: bool = False
    accuracy: Accuracy | None = None
    decision: Decision | None = None
    alerts: list[Alert] = field(default_factory=list)
    overdue: bool = True
    """Whether the last forecast is older than ``overdue_after`` and a step of the site, or there is none."""
    webhook_fault: str | None = None


def served_targets(lake: Lake, config: Config, name: str) -> list[str]:
    """The target that the config names for a site; otherwise those that have a model, or the default one."""
    default = str(lake.settings(name, config).target)
    if name in config.sites and config.sites[name].target:
        return [default]
    return lake.models.targets(name) or [default]


def _check_schedules(check: HealthCheck, lake: Lake, config: Config, site: str, health: Health) -> None:
    """Look for missing and late schedules. A run's failure to publish one stands for as long as it is waiting."""
    failed = {alert.subject for alert in health.alerts if alert.kind == "schedule" and alert.cause == NOT_PUBLISHED}
    for name, schedule in config.schedules.items():
        if schedule.site != site:
            continue
        try:
            deadlines = Deadlines.of(lake, config, name, check.time)
            if name in failed and deadlines.is_waiting(schedule.next_day(check.time)):
                continue
            check.looked_at_schedule(name)
            check.add(*deadlines.problems())
        except LakeError as error:
            check.add(Problem("schedule", name, NOT_PUBLISHED, describe(error)))


def _check_fallback(check: HealthCheck, forecast: pd.DataFrame, health: Health) -> None:
    """Go by the latest forecast, but keep a run's alert, which knows the reason."""
    if not forecast["fallback"].any():
        check.looked_for("fallback")
    elif all(alert.kind != "fallback" for alert in health.alerts):
        message = f"The forecast issued {forecast['issue_time'].max():%Y-%m-%d %H:%M} UTC is a fallback."
        check.add(Problem("fallback", forecast["target"].iloc[0], "unknown", message))


def _status(lake: Lake, config: Config, name: str, target: str, now: pd.Timestamp, health: Health) -> Status:
    clock = moment(None)
    known_by = min(now, clock)
    known = SiteReader(lake, config, name).recently_known(target, known_by, live=now >= clock - LIVE_TOLERANCE)
    latest = lake.forecasts.latest(name, known_by + pd.Timedelta(1))
    forecast = latest[latest["target"] == target]

    check = HealthCheck(now)
    check.note_age(known, target, last_measured(known, target), config.alerts)
    _check_schedules(check, lake, config, name, health)
    _check_fallback(check, forecast, health)

    registry = lake.models.registry(name, target)
    status = Status(
        name,
        target,
        last_measured=check.last_measured,
        version=registry.champion(now),
        accuracy=health.accuracy,
        decision=next((decision for decision in reversed(registry.decisions) if decision.time <= now), None),
        alerts=revise(health.alerts, check, name),
        webhook_fault=health.webhook_fault,
    )
    if status.version:
        status.model = registry.versions[status.version].model
        status.pinned = registry.pinned and status.version == registry.champion()
    if len(forecast):
        status.last_issued = forecast["issue_time"].max()
        status.overdue = now - status.last_issued > parse_duration(config.alerts.overdue_after) + known.step
    return status


def site_status(lake: Lake, config: Config, name: str, now: pd.Timestamp) -> list[Status]:
    """What the runs up to ``now`` found, with the age of the data, the forecast and the schedules checked afresh."""
    health = health_at(lake, config, name, now)
    try:
        return [_status(lake, config, name, target, now, health) for target in served_targets(lake, config, name)]
    except WindError as error:
        check = HealthCheck(now)
        check.add(Problem("forecast", name, type(error).__name__, describe(error)))
        return [Status(name, alerts=revise(health.alerts, check, name), webhook_fault=health.webhook_fault)]


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    return value


def status_record(states: Sequence[Status], runs: Mapping[str, Health]) -> dict[str, Any]:
    """The sites' states and the runs' health as plain values."""
    shown = {"checked", "alerts", "webhook_fault"}
    return {
        "sites": [{key: _plain(value) for key, value in vars(state).items()} for state in states],
        "runs": {kind: health.model_dump(mode="json", include=shown) for kind, health in runs.items()},
    }


def fleet_health(lake: Lake, names: Iterable[str]) -> pd.DataFrame:
    """A row per site as its last run left it, those with alerts first. It reads one small file for each."""
    rows = []
    for name in names:
        health = read_health(lake, name)
        messages = [alert.message for alert in health.alerts]
        if health.webhook_fault:
            messages.append(health.webhook_fault)
        rows.append(
            {
                "site": name,
                "last data": health.last_measured,
                "last forecast": health.last_issued,
                "skill": health.accuracy.skill if health.accuracy else None,
                "coverage": health.accuracy.coverage if health.accuracy else None,
                "alerts": kinds(health.alerts),
                "messages": " ".join(messages),
            }
        )
    return pd.DataFrame(sorted(rows, key=lambda row: not row["alerts"]))
