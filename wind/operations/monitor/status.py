"""Each site's state at a glance."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from pydantic import BaseModel

from wind.config import Config
from wind.core.errors import HistoryError, WindError
from wind.core.site import Site
from wind.core.times import parse_duration
from wind.lake import Lake
from wind.lake.models import Decision
from wind.operations.models.retraining import last_measured
from wind.operations.monitor import alerts
from wind.operations.monitor.alerts import Alert, Findings, Health
from wind.operations.monitor.deadlines import missed_schedules
from wind.operations.monitor.scoring import Accuracy
from wind.operations.publish.checkpoints import arrived

RUN_KINDS = ("nightly", "refresh", "schedule", "backtest")
RECENT = pd.Timedelta(days=14)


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
    named = name in config.sites and config.sites[name].target
    return [default] if named else lake.models.targets(name) or [default]


def _last_measured(
    lake: Lake, config: Config, name: str, target: str, now: pd.Timestamp
) -> tuple[Site, pd.Timestamp | None]:
    """The site, with no more history than it takes to tell when the target was last measured, and that time."""
    with suppress(HistoryError):
        site = lake.site(name, config, since=now - RECENT)
        if (last := last_measured(arrived(site, now), target)) is not None:
            return site, last
    site = lake.site(name, config)
    return site, last_measured(arrived(site, now), target)


def _status(lake: Lake, config: Config, name: str, target: str, now: pd.Timestamp) -> Status:
    (site, last), health = _last_measured(lake, config, name, target, now), alerts.read_health(lake, name)
    ledger, forecasts = lake.models.ledger(name, target), lake.forecasts.latest(name, now + pd.Timedelta(1))
    forecasts, version = forecasts[forecasts["target"] == target], ledger.champion(now)
    issued = forecasts["issue_time"].max() if len(forecasts) else None
    findings: Findings = {
        "stale": alerts.staleness(site, target, last, now, config.alerts),
        "schedule": missed_schedules(lake, config, name, now),
    }
    if not forecasts["fallback"].any():
        findings["fallback"] = []
    elif all(alert.kind != "fallback" for alert in health.alerts):
        findings["fallback"] = [f"The forecast issued {issued:%Y-%m-%d %H:%M} UTC is a fallback."]
    return Status(
        name,
        target,
        last,
        issued,
        version and ledger.versions[version].model,
        version,
        ledger.pinned,
        health.accuracy,
        next((decision for decision in reversed(ledger.decisions) if decision.time <= now), None),
        alerts.revise(health.alerts, findings, name, now),
        issued is None or now - issued > parse_duration(config.alerts.overdue_after) + site.step,
        health.webhook_fault,
    )


def site_status(lake: Lake, config: Config, name: str, now: pd.Timestamp) -> list[Status]:
    """What the last runs found, with the age of the data and the latest forecast checked afresh."""
    try:
        return [_status(lake, config, name, target, now) for target in served_targets(lake, config, name)]
    except WindError as error:
        health = alerts.read_health(lake, name)
        standing = alerts.revise(health.alerts, {"forecast": [str(error)]}, name, now)
        return [Status(name, alerts=standing, webhook_fault=health.webhook_fault)]


def run_health(lake: Lake) -> dict[str, Health]:
    """The alerts of whole runs, by the kind of run."""
    return {kind: alerts.read_health(lake, f"_{kind}") for kind in RUN_KINDS}


def status_record(states: Sequence[Status], runs: Mapping[str, Health]) -> dict[str, Any]:
    """The sites' states and the runs' health as plain values."""

    def plain(value: Any) -> Any:
        if isinstance(value, list):
            return [plain(item) for item in value]
        return value.model_dump(mode="json") if isinstance(value, BaseModel) else value

    shown = {"checked", "alerts", "webhook_fault"}
    return {
        "sites": [{key: plain(value) for key, value in vars(state).items()} for state in states],
        "runs": {kind: health.model_dump(mode="json", include=shown) for kind, health in runs.items()},
    }


def fleet_health(lake: Lake, names: Iterable[str]) -> pd.DataFrame:
    """A row per site as its last run left it, those with alerts first. It reads one small file for each."""
    rows = []
    for name in names:
        health = alerts.read_health(lake, name)
        accuracy = health.accuracy
        rows.append(
            {
                "site": name,
                "last data": health.last_measured,
                "last forecast": health.last_issued,
                "skill": accuracy and accuracy.skill,
                "coverage": accuracy and accuracy.coverage,
                "alerts": alerts.kinds(health.alerts),
                "messages": " ".join(filter(None, [*(alert.message for alert in health.alerts), health.webhook_fault])),
            }
        )
    return pd.DataFrame(sorted(rows, key=lambda row: not row["alerts"]))
