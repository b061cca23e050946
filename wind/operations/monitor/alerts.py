"""What needs an operator's attention. Each cause is one alert, told to the webhook once, that stands until it ends."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import pandas as pd
from pydantic import BaseModel, ValidationError

from wind.config.sections import Alerts
from wind.core.errors import LakeError
from wind.core.problems import Kind
from wind.core.site import Site
from wind.core.times import format_duration, parse_duration
from wind.lake import Lake
from wind.lake.locks import lock
from wind.lake.store import Damaged, to_json
from wind.operations.monitor import webhook
from wind.operations.monitor.scoring import Accuracy

STATUS = "status"
MOST_MISSED = 20
Findings = dict[Kind, list[str]]
"""What a check found of each kind that it looked for. An empty list clears the kind."""

_QUANTITY = re.compile(
    r"(?<![^\s(])[-+]?\d[\d.,:/TZe+%-]*(?:\d*(?:min|[dhs]))*(?: (?:day|hour|minute)s?)?(?![^\s),;:])"
)


class Alert(BaseModel):
    """One thing that is wrong with a site."""

    site: str
    kind: Kind
    message: str
    since: datetime
    delivered: bool = False
    """Whether the webhook has taken it."""

    @property
    def cause(self) -> tuple[str, str]:
        """What stays the same from run to run: the kind, and the message without its numbers, times and durations."""
        return self.kind, _QUANTITY.sub("#", self.message)


class Health(BaseModel):
    """What the last runs found."""

    alerts: list[Alert] = []
    accuracy: Accuracy | None = None
    checked: datetime | None = None
    last_measured: datetime | None = None
    last_issued: datetime | None = None
    missed: list[Alert] = []
    """Alerts that ended before the webhook had taken them. It is still told."""
    webhook_fault: str | None = None
    """Why the last delivery failed, while something is waiting."""


def staleness(site: Site, target: str, last: pd.Timestamp | None, now: pd.Timestamp, limits: Alerts) -> list[str]:
    """Why data that was ``last`` measured then is stale, if it is. The site's declared delay does not count."""
    if last is None:
        return [f"No {target} had been measured by {now:%Y-%m-%d %H:%M} UTC."]
    age = (now - last).floor("min")
    if age - site.measurement_delay <= max(parse_duration(limits.stale_after), 2 * site.step):
        return []
    span = f"{age.days} days" if age.days > 2 else format_duration(age.floor("h") or age)
    return [f"The last {target} measurement, of {last:%Y-%m-%d %H:%M} UTC, is {span} old; check the data feed."]


def accuracy_findings(accuracy: Accuracy | None, limits: Alerts) -> Findings:
    """The messages for drift and lost coverage."""
    findings: Findings = {"drift": [], "coverage": []}
    if accuracy and accuracy.drifted:
        findings["drift"].append(
            f"Skill over persistence was {accuracy.skill:+.0%} in the last {limits.window}, "
            f"against {accuracy.earlier_skill:+.0%} expected from before."
        )
    if accuracy and accuracy.coverage_lost:
        findings["coverage"].append(
            f"The {accuracy.level:.0%} interval covered {accuracy.coverage:.0%} of the last {limits.window}."
        )
    return findings


def kinds(alerts: Iterable[Alert]) -> str:
    """The alerts' kinds, each once."""
    return ", ".join(dict.fromkeys(alert.kind for alert in alerts))


def read_health(lake: Lake, name: str) -> Health:
    """A site's stored health. The next run rebuilds a damaged record."""
    try:
        return Health.model_validate(lake.store.read_json(f"{STATUS}/{name}.json") or {})
    except (Damaged, ValidationError):
        return Health()


def revise(alerts: Sequence[Alert], findings: Findings, site: str, now: datetime) -> list[Alert]:
    """``alerts`` after a check: of the kinds that it looked for, just the causes that it found. Other kinds stay."""
    earlier, revised = list(alerts), [alert for alert in alerts if alert.kind not in findings]
    for kind, messages in findings.items():
        for message in dict.fromkeys(messages):
            alert = Alert(site=site, kind=kind, message=message, since=now)
            if standing := next((each for each in earlier if each.cause == alert.cause), None):
                earlier.remove(standing)
                alert = standing.model_copy(update={"message": message})
            revised.append(alert)
    # Stale data is late too, and one alert says so.
    stale = any(alert.kind == "stale" for alert in revised)
    return [alert for alert in revised if not (stale and alert.kind == "late")]


def _deliver(before: Health, after: Health, limits: Alerts) -> None:
    """Post what the webhook has not taken yet, and note in ``after`` how that went."""
    after.missed, after.webhook_fault = [], None
    if not limits.webhook:
        return
    standing = {alert.cause for alert in after.alerts}
    ended = [alert for alert in before.alerts if not alert.delivered and alert.cause not in standing]
    missed = [*before.missed, *ended][-MOST_MISSED:] if before.webhook_fault else []
    new = [alert for alert in after.alerts if not alert.delivered]
    if not missed and not new:
        return
    lines = [f"{alert.site} (began {alert.since:%Y-%m-%d %H:%M} UTC, now over): {alert.message}" for alert in missed]
    lines += [f"{alert.site}: {alert.message}" for alert in new]
    records = [alert.model_dump(mode="json", exclude={"delivered"}) for alert in (*missed, *new)]
    if reason := webhook.post(limits.webhook, limits.webhook_format, "\n".join(lines), records):
        after.missed = missed
        after.webhook_fault = f"The webhook did not take the alert ({reason}); the next run tries again."
    else:
        after.alerts = [alert.model_copy(update={"delivered": True}) for alert in after.alerts]


@dataclass
class Review:
    """The health after a check, and the error that kept it from being stored, if one did."""

    health: Health
    unstored: LakeError | None = None


def review(
    lake: Lake | None,
    name: str,
    findings: Findings,
    now: datetime,
    limits: Alerts,
    facts: Mapping[str, Any] | None = None,
) -> Review:
    """Revise the health record ``name`` by a check's findings and other ``facts`` of ``Health``, and tell the webhook.

    The webhook is told even if the record cannot be read or written, and then of that too.
    """
    shown, before, unstored = name.lstrip("_"), Health(), None

    def tell(before: Health, findings: Findings) -> Health:
        changes = {"alerts": revise(before.alerts, findings, shown, now), "checked": now, **(facts or {})}
        after = before.model_copy(update=changes)
        _deliver(before, after, limits)
        return after

    if lake is None:
        return Review(tell(before, findings))
    with ExitStack() as held:
        try:
            held.enter_context(lock(lake.store, f"{STATUS}-{name}"))
        except LakeError as error:
            unstored = error
        with suppress(LakeError):
            before = read_health(lake, name)
        after = tell(before, findings)
        try:
            if after != before and not unstored:
                lake.store.write({f"{STATUS}/{name}.json": to_json(after.model_dump())})
        except LakeError as error:
            unstored = error
    if unstored and all(alert.message != str(unstored) for alert in after.alerts):
        after = tell(after, {"lake": [*findings.get("lake", []), str(unstored)]})
    return Review(after, unstored)
