"""What needs an operator's attention. An alert stands for as long as the checks go on finding its problem."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Self

import pandas as pd
from pydantic import BaseModel, model_validator

from wind.config.sections import Alerts
from wind.core.problems import Kind, Problem
from wind.core.site import Site
from wind.core.times import format_duration, parse_duration
from wind.operations.monitor.scoring import Accuracy

LEAST_STALE_STEPS = 2
"""Data is never stale while it is at most this many steps old, whatever ``stale_after`` says."""


def topic_of(kind: Kind, subject: str | None = None) -> str:
    """What a check looks at as a whole: a kind of problem, or one schedule, since each has a run of its own."""
    return f"schedule {subject}" if kind == "schedule" else kind


class Alert(BaseModel):
    """A problem that has lasted ``since`` some time. Its kind, subject and cause identify it."""

    site: str
    kind: Kind
    message: str
    since: datetime
    subject: str | None = None
    cause: str | None = None
    """None in an alert that version 0.1 stored."""
    delivered: bool = False
    """Whether the webhook has taken it."""

    @model_validator(mode="after")
    def _name_the_schedule(self) -> Self:
        """Version 0.1 named an alert's schedule only in its message."""
        if self.kind == "schedule" and self.subject is None and self.message.startswith("Schedule '"):
            self.subject = self.message.split("'")[1]
        return self

    @property
    def identity(self) -> tuple[Kind, str | None, str | None]:
        return self.kind, self.subject, self.cause

    @property
    def topic(self) -> str:
        return topic_of(self.kind, self.subject)

    def payload(self) -> dict[str, Any]:
        """What the webhook and Prefect's events are told."""
        return self.model_dump(mode="json", exclude={"delivered"})


@dataclass
class HealthCheck:
    """What a run looked at for one site, and what it found. An alert ends when its topic is looked at in vain."""

    time: pd.Timestamp
    topics: set[str] = field(default_factory=set)
    problems: list[Problem] = field(default_factory=list)
    failures: list[Problem] = field(default_factory=list)
    """Those of the problems that fail the run."""
    last_measured: pd.Timestamp | None = None
    last_issued: pd.Timestamp | None = None
    accuracy: Accuracy | None = None
    """It counts, even as None, if the check looked for drift."""

    def looked_for(self, *kinds: Kind) -> None:
        self.topics.update(kinds)

    def looked_at_schedule(self, name: str) -> None:
        self.topics.add(topic_of("schedule", name))

    def add(self, *problems: Problem) -> None:
        self.problems += problems
        self.topics.update(topic_of(problem.kind, problem.subject) for problem in problems)

    def fail(self, problem: Problem) -> None:
        self.add(problem)
        self.failures.append(problem)

    def note_age(self, site: Site, target: str, last_measured: pd.Timestamp | None, limits: Alerts) -> None:
        """Note when the target was last measured, and whether that is stale. The declared delay does not count."""
        self.looked_for("stale")
        self.last_measured = last_measured
        if last_measured is None:
            message = f"No {target} had been measured by {self.time:%Y-%m-%d %H:%M} UTC."
            self.add(Problem("stale", target, "never measured", message))
            return
        age = (self.time - last_measured).floor("min")
        allowed = max(parse_duration(limits.stale_after), LEAST_STALE_STEPS * site.step)
        if age - site.measurement_delay > allowed:
            message = (
                f"The last {target} measurement, of {last_measured:%Y-%m-%d %H:%M} UTC, is {_rounded(age)} old; "
                "check the data feed."
            )
            self.add(Problem("stale", target, "too old", message))


def _rounded(age: pd.Timedelta) -> str:
    if age.days > 2:
        return f"{age.days} days"
    if age >= pd.Timedelta(hours=1):
        return format_duration(age.floor("h"))
    return format_duration(age)


def kinds(alerts: Iterable[Alert]) -> str:
    """The alerts' kinds, each once."""
    return ", ".join(dict.fromkeys(alert.kind for alert in alerts))


def revise(alerts: Sequence[Alert], check: HealthCheck, site: str) -> list[Alert]:
    """The alerts after a check: of the topics that it looked at, just the problems that it found. Others stay."""
    problems = list({problem.identity: problem for problem in check.problems}.values())
    earlier = {alert.identity: alert for alert in identified(alerts, problems)}
    revised = [alert for alert in alerts if alert.topic not in check.topics]
    for problem in problems:
        alert = Alert(
            site=site,
            kind=problem.kind,
            subject=problem.subject,
            cause=problem.cause,
            message=problem.message,
            since=check.time,
        )
        if standing := earlier.get(problem.identity):
            alert.since = standing.since
            alert.delivered = standing.delivered
        revised.append(alert)
    if any(alert.kind == "stale" for alert in revised):
        # Stale data is late too, and one alert says so.
        return [alert for alert in revised if alert.kind != "late"]
    return revised


def identified(alerts: Sequence[Alert], problems: Sequence[Problem]) -> list[Alert]:
    """``alerts``, in which each that version 0.1 stored has taken the identity of one problem of its topic.

    So an upgrade sends no alert again. A problem with the very same message is preferred.
    """
    taken = {alert.identity for alert in alerts}
    result = list(alerts)
    for needs_same_message in (True, False):
        for position, alert in enumerate(result):
            if alert.cause is not None:
                continue
            for problem in problems:
                fits = problem.identity not in taken and topic_of(problem.kind, problem.subject) == alert.topic
                if fits and (problem.message == alert.message or not needs_same_message):
                    result[position] = alert.model_copy(update={"subject": problem.subject, "cause": problem.cause})
                    taken.add(problem.identity)
                    break
    return result
