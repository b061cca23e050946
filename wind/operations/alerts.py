"""What needs an operator's attention. A site has at most one alert of each kind, until its cause is gone."""

import json
import urllib.request
from collections.abc import Mapping, Sequence
from datetime import datetime
from http.client import HTTPException
from typing import Literal

import pandas as pd
from pydantic import BaseModel, ValidationError

from wind.config import check_site_name
from wind.config.sections import Alerts
from wind.core.site import Site
from wind.core.times import format_duration, parse_duration
from wind.lake import Lake
from wind.lake.locks import lock
from wind.lake.store import Damaged, to_json
from wind.operations.retraining import last_measured
from wind.operations.scoring import Accuracy

STATUS = "status"
WEBHOOK_TIMEOUT_S = 10
Kind = Literal["stale", "coverage", "drift", "fallback", "model", "ingest", "training", "upkeep", "forecast"]


class Alert(BaseModel):
    """One thing that is wrong with a site."""

    site: str
    kind: Kind
    message: str
    since: datetime
    delivered: bool = False
    """Whether the webhook has taken it."""


class Health(BaseModel):
    """What the last runs found."""

    alerts: list[Alert] = []
    accuracy: Accuracy | None = None


def staleness(known: Site, target: str, now: pd.Timestamp, limits: Alerts) -> str | None:
    """Why the site's data is stale, if it is."""
    last = last_measured(known, target)
    if last is None:
        return f"No {target} had been measured by {now:%Y-%m-%d %H:%M} UTC."
    age = (now - last).floor("min")
    if age <= max(parse_duration(limits.stale_after), 2 * known.step):
        return None
    span = f"{age.days} days" if age.days > 2 else format_duration(age.floor("h") or age)
    return f"The last {target} measurement, of {last:%Y-%m-%d %H:%M} UTC, is {span} old; check the data feed."


def accuracy_findings(accuracy: Accuracy | None, limits: Alerts) -> dict[Kind, str | None]:
    """The messages for drift and lost coverage; None for what is well."""
    findings: dict[Kind, str | None] = {"drift": None, "coverage": None}
    if accuracy and accuracy.drifted:
        findings["drift"] = (
            f"Skill over persistence was {accuracy.skill:+.0%} in the last {limits.window}, "
            f"against {accuracy.earlier_skill:+.0%} expected from before."
        )
    if accuracy and accuracy.coverage_lost:
        findings["coverage"] = (
            f"The {accuracy.level:.0%} interval covered {accuracy.coverage:.0%} of the last {limits.window}."
        )
    return findings


def read_health(lake: Lake, site: str) -> Health:
    """A site's stored health. The next run rebuilds a damaged record."""
    try:
        return Health.model_validate(lake.store.read_json(f"{STATUS}/{check_site_name(site)}.json") or {})
    except (Damaged, ValidationError):
        return Health()


def revise(alerts: Sequence[Alert], findings: Mapping[Kind, str | None], site: str, now: datetime) -> list[Alert]:
    """``alerts`` after a check: a message raises or renews its kind, None clears it, and other kinds stay."""
    standing = {alert.kind: alert for alert in alerts}
    for kind, message in findings.items():
        if message is None:
            standing.pop(kind, None)
        elif kind in standing:
            standing[kind] = standing[kind].model_copy(update={"message": message})
        else:
            standing[kind] = Alert(site=site, kind=kind, message=message, since=now)
    return list(standing.values())


def write_health(
    lake: Lake,
    site: str,
    findings: Mapping[Kind, str | None],
    now: datetime,
    delivered: Sequence[Kind],
    facts: Mapping[str, object],
) -> None:
    """Store a check's findings and other ``facts`` of ``Health``. The webhook has taken those ``delivered``."""
    with lock(lake.store, STATUS):
        before = read_health(lake, site)
        alerts = [
            alert.model_copy(update={"delivered": alert.delivered or alert.kind in delivered})
            for alert in revise(before.alerts, findings, site, now)
        ]
        if (after := before.model_copy(update={"alerts": alerts, **facts})) != before:
            lake.store.write({f"{STATUS}/{site}.json": to_json(after.model_dump())})


def post(url: str, text: str, alerts: Sequence[Alert] = ()) -> str | None:
    """Post to a webhook; ``text`` is what chat services show. Returns why it failed, if it did."""
    body = {"text": text, "alerts": [alert.model_dump(mode="json", exclude={"delivered"}) for alert in alerts]}
    try:
        request = urllib.request.Request(url, json.dumps(body).encode(), {"Content-Type": "application/json"})
        with urllib.request.urlopen(request, timeout=WEBHOOK_TIMEOUT_S):
            return None
    except (OSError, HTTPException, ValueError) as error:
        reason = getattr(error, "reason", None) or type(error).__name__
        return f"The webhook did not take the alert ({reason}); the next run tries again."
