"""Each site's stored health: the alerts that stand, how they stood in the past, and their delivery to the webhook."""

from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from datetime import datetime

from pydantic import BaseModel, ValidationError

from wind.config import Config
from wind.config.sections import Alerts
from wind.core.errors import LakeError, describe
from wind.core.problems import Problem
from wind.lake import Lake
from wind.lake.locks import lock
from wind.lake.store import Damaged
from wind.operations.models.retraining import moment
from wind.operations.monitor import webhook
from wind.operations.monitor.alerts import Alert, HealthCheck, identified, revise, topic_of
from wind.operations.monitor.scoring import Accuracy

STATUS = "status"
MOST_MISSED = 20
"""Of the alerts that ended while the webhook was down, it is told of the latest. Chosen by hand."""
MOST_SNAPSHOTS = 1000
"""How many past states of a site are kept. A healthy site has one or two a day. Chosen by hand."""


class Health(BaseModel):
    """What the last runs found."""

    alerts: list[Alert] = []
    accuracy: Accuracy | None = None
    checked: datetime | None = None
    topics_checked: dict[str, datetime] = {}
    """The latest time for which each topic was checked."""
    last_measured: datetime | None = None
    last_issued: datetime | None = None
    missed: list[Alert] = []
    """Alerts that ended before the webhook had taken them. It is still told."""
    webhook_fault: str | None = None
    """Why the last delivery failed, while something is waiting."""


class HealthHistory(BaseModel):
    """A site's health after each check that changed its alerts or its accuracy, oldest first."""

    snapshots: list[Health] = []


@dataclass
class HealthUpdate:
    """The health at the time of a check, and what kept it from being stored, if anything did."""

    health: Health
    storage_problem: Problem | None = None


def _path(name: str) -> str:
    return f"{STATUS}/{name}.json"


def _history_path(name: str) -> str:
    return f"{STATUS}/history/{name}.json"


def read_health(lake: Lake, name: str) -> Health:
    """A site's stored health. The next run rebuilds a damaged record."""
    try:
        health = Health.model_validate(lake.store.read_json(_path(name)) or {})
    except (Damaged, ValidationError):
        return Health()
    if health.checked and health.checked > moment(None) and not health.topics_checked:
        # Version 0.1 stored checks for times that had not come.
        health.checked = None
    return health


def _read_history(lake: Lake, name: str) -> HealthHistory:
    try:
        return HealthHistory.model_validate(lake.store.read_json(_history_path(name)) or {})
    except (Damaged, ValidationError):
        return HealthHistory()


def _is_later(checked: datetime | None, time: datetime) -> bool:
    return checked is not None and checked > time


def _without_removed_schedules(health: Health, config: Config, name: str) -> Health:
    scheduled = {key for key, schedule in config.schedules.items() if schedule.site == name}
    alerts = [alert for alert in health.alerts if alert.kind != "schedule" or alert.subject in scheduled]
    return health.model_copy(update={"alerts": alerts})


def _as_of(lake: Lake, name: str, latest: Health, time: datetime) -> Health:
    if not _is_later(latest.checked, time):
        return latest
    earlier = [each for each in _read_history(lake, name).snapshots if not _is_later(each.checked, time)]
    if earlier:
        return earlier[-1]
    return Health(alerts=[alert for alert in latest.alerts if alert.since <= time])


def health_at(lake: Lake, config: Config, name: str, time: datetime) -> Health:
    """A site's health as the runs up to ``time`` had left it."""
    return _without_removed_schedules(_as_of(lake, name, read_health(lake, name), time), config, name)


def alerts_during(lake: Lake, name: str, periods: Iterable[tuple[datetime, datetime]]) -> list[list[Alert]]:
    """For each start and end, the alerts that stood at any time from the one to the other. Some may come twice."""
    snapshots = _read_history(lake, name).snapshots
    found = []
    for start, end in periods:
        until_start = [each for each in snapshots if not _is_later(each.checked, start)]
        within = [each for each in snapshots if _is_later(each.checked, start) and not _is_later(each.checked, end)]
        found.append([alert for each in (*until_start[-1:], *within) for alert in each.alerts])
    return found


def _after(before: Health, check: HealthCheck, name: str) -> Health:
    """The health after a check."""
    after = before.model_copy()
    after.alerts = revise(before.alerts, check, name.lstrip("_"))
    after.topics_checked = dict(before.topics_checked)
    for topic in sorted(check.topics):
        if not _is_later(before.topics_checked.get(topic), check.time):
            after.topics_checked[topic] = check.time
    if "drift" in check.topics:
        after.accuracy = check.accuracy
    if not _is_later(before.checked, check.time):
        after.checked = check.time
        after.last_measured = check.last_measured or before.last_measured
        after.last_issued = check.last_issued or before.last_issued
    return after


def _still_current(check: HealthCheck, health: Health, *, live: bool) -> HealthCheck:
    """What a check says about the topics that have not been checked for a later time since.

    A replay thus leaves today's alerts alone, and so does a long night those of the refreshes that have overtaken it.
    The failures of a live run always count.
    """

    def is_current(topic: str) -> bool:
        # Version 0.1 stored one time for all topics.
        checked = health.topics_checked.get(topic) if health.topics_checked else health.checked
        return not _is_later(checked, check.time)

    topics = set(filter(is_current, check.topics))
    if live:
        topics.update(topic_of(problem.kind, problem.subject) for problem in check.failures)
    problems = [problem for problem in check.problems if topic_of(problem.kind, problem.subject) in topics]
    return replace(check, topics=topics, problems=problems)


def _deliver(before: Health, after: Health, check: HealthCheck, settings: Alerts) -> None:
    """Post what the webhook has not taken yet, and note in ``after`` how that went."""
    after.missed = []
    after.webhook_fault = None
    if not settings.webhook:
        return
    missed = []
    if before.webhook_fault:
        standing = {alert.identity for alert in after.alerts}
        undelivered = [alert for alert in identified(before.alerts, check.problems) if not alert.delivered]
        ended = [alert for alert in undelivered if alert.identity not in standing]
        missed = [*before.missed, *ended][-MOST_MISSED:]
    new = [alert for alert in after.alerts if not alert.delivered]
    if not missed and not new:
        return
    lines = [f"{alert.site} (began {alert.since:%Y-%m-%d %H:%M} UTC, now over): {alert.message}" for alert in missed]
    lines += [f"{alert.site}: {alert.message}" for alert in new]
    payloads = [alert.payload() for alert in (*missed, *new)]
    if reason := webhook.post(settings.webhook, settings.webhook_format, "\n".join(lines), payloads):
        after.missed = missed
        after.webhook_fault = f"The webhook did not take the alert ({reason}); the next run tries again."
    else:
        after.alerts = [alert.model_copy(update={"delivered": True}) for alert in after.alerts]


def _revise_and_deliver(before: Health, check: HealthCheck, config: Config, name: str) -> Health:
    after = _without_removed_schedules(_after(before, check, name), config, name)
    _deliver(before, after, check, config.alerts)
    return after


def _needs_snapshot(before: Health, after: Health) -> bool:
    """Whether the history must keep ``after``. The figures in the messages of standing alerts are kept once a day."""
    if before.checked is None or after.checked is None:
        return True
    if before.accuracy != after.accuracy or not before.topics_checked:
        return True
    if {alert.identity for alert in before.alerts} != {alert.identity for alert in after.alerts}:
        return True
    return bool(after.alerts) and before.checked.date() != after.checked.date()


def _history_with(lake: Lake, name: str, health: Health, time: datetime) -> bytes:
    snapshots = _read_history(lake, name).snapshots
    earlier = [each for each in snapshots if each.checked and each.checked < time]
    later = [each for each in snapshots if _is_later(each.checked, time)]
    snapshot = Health(alerts=health.alerts, accuracy=health.accuracy, checked=time)
    history = HealthHistory(snapshots=[*earlier, snapshot, *later][-MOST_SNAPSHOTS:])
    return history.model_dump_json(exclude_defaults=True).encode()


def update_health(lake: Lake | None, config: Config, name: str, check: HealthCheck, *, live: bool) -> HealthUpdate:
    """Bring the health record ``name`` up to date with a check, and tell the webhook of new alerts.

    The webhook is told even if the record cannot be read or written, and then of that too.
    """
    if lake is None:
        return HealthUpdate(_revise_and_deliver(Health(), check, config, name))
    storage_error = None
    with ExitStack() as held:
        try:
            held.enter_context(lock(lake.store, f"{STATUS}-{name}"))
        except LakeError as error:
            storage_error = error
        before = Health()
        before_then = Health()
        with suppress(LakeError):
            before = read_health(lake, name)
            before_then = _as_of(lake, name, before, check.time)
        after = _revise_and_deliver(before, _still_current(check, before, live=live), config, name)
        after_then = after
        if _is_later(before.checked, check.time) and not live:
            after_then = _without_removed_schedules(_after(before_then, check, name), config, name)
        if storage_error is None:
            try:
                files = {}
                if after != before:
                    files[_path(name)] = after.model_dump_json(indent=1).encode()
                if _needs_snapshot(before if live else before_then, after_then):
                    files[_history_path(name)] = _history_with(lake, name, after_then, after_then.checked or check.time)
                if files:
                    lake.store.write(files)
            except LakeError as error:
                storage_error = error
    if storage_error is None:
        return HealthUpdate(after_then)
    return _tell_of_storage_error(after, storage_error, check, config, name)


def _tell_of_storage_error(
    health: Health, error: LakeError, check: HealthCheck, config: Config, name: str
) -> HealthUpdate:
    problem = Problem("lake", STATUS, "not stored", describe(error))
    if all(alert.message != problem.message for alert in health.alerts):
        # With no topic looked at, the other alerts stay as they are.
        health = _revise_and_deliver(health, HealthCheck(check.time, problems=[problem]), config, name)
    return HealthUpdate(health, problem)
