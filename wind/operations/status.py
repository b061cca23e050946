"""Each site's state at a glance."""

from dataclasses import dataclass, field

import pandas as pd

from wind.config import Config
from wind.core.errors import WindError
from wind.lake import Lake
from wind.lake.models import Decision
from wind.operations import alerts
from wind.operations.alerts import Alert, Kind
from wind.operations.retraining import last_measured
from wind.operations.scoring import Accuracy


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


def served_targets(lake: Lake, config: Config, name: str) -> list[str]:
    """The target that the config names for a site; otherwise those that have a model, or the default one."""
    default = str(lake.settings(name, config).target)
    named = name in config.sites and config.sites[name].target
    return [default] if named else lake.models.targets(name) or [default]


def _status(lake: Lake, config: Config, name: str, target: str, now: pd.Timestamp) -> Status:
    known, health = lake.site(name, config).as_of(now), alerts.read_health(lake, name)
    ledger, forecasts = lake.models.ledger(name, target), lake.forecasts.latest(name, now + pd.Timedelta(1))
    forecasts, version = forecasts[forecasts["target"] == target], ledger.champion(now)
    issued = forecasts["issue_time"].max() if len(forecasts) else None
    findings: dict[Kind, str | None] = {"stale": alerts.staleness(known, target, now, config.alerts)}
    if not forecasts["fallback"].any():
        findings["fallback"] = None
    elif all(alert.kind != "fallback" for alert in health.alerts):
        findings["fallback"] = f"The forecast issued {issued:%Y-%m-%d %H:%M} UTC is a fallback."
    return Status(
        name,
        target,
        last_measured(known, target),
        issued,
        version and ledger.versions[version].model,
        version,
        ledger.pinned,
        health.accuracy,
        next((decision for decision in reversed(ledger.decisions) if decision.time <= now), None),
        alerts.revise(health.alerts, findings, name, now),
    )


def site_status(lake: Lake, config: Config, name: str, now: pd.Timestamp) -> list[Status]:
    """What the last runs found, with the age of the data and the latest forecast checked afresh."""
    try:
        return [_status(lake, config, name, target, now) for target in served_targets(lake, config, name)]
    except WindError as error:
        return [
            Status(
                name, alerts=alerts.revise(alerts.read_health(lake, name).alerts, {"forecast": str(error)}, name, now)
            )
        ]
