"""Which schedules are due, and which are missing or were late. A schedule's gate is its ``issue_at`` on one day."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from typing import Self

import pandas as pd

from wind.config import Config
from wind.config.products import DAY, Schedule
from wind.core.problems import Problem
from wind.core.times import format_duration, parse_duration
from wind.lake import Lake

NOT_PUBLISHED = "not published"
"""The cause of the problem that a run tried to publish a schedule, and could not."""
OVERLAP_OF_RUNS = pd.Timedelta(minutes=30)
"""A schedule published this soon after a run's time is the work of a run that went on beside it.

It is the default time limit of a refresh.
"""


def note_schedules(lake: Lake, config: Config, sites: Collection[str], now: pd.Timestamp) -> None:
    """Record which schedules the config has for these sites and their portfolios, so that each is owed from ``now``."""
    portfolios = [name for name in config.portfolios if any(member in sites for member in config.members(name))]
    schedules: dict[str, list[str]] = {name: [] for name in (*sites, *portfolios)}
    for name, schedule in config.schedules.items():
        if schedule.site in schedules:
            schedules[schedule.site].append(name)
    lake.schedules.note_configured(schedules, now)


@dataclass(frozen=True)
class Deadlines:
    """The gates of one schedule, as they are seen at ``now``."""

    lake: Lake
    config: Config
    name: str
    now: pd.Timestamp
    configured_since: pd.Timestamp

    @classmethod
    def of(cls, lake: Lake, config: Config, name: str, now: pd.Timestamp) -> Self:
        since = lake.schedules.configured_since(config.schedules[name].site, name)
        return cls(lake, config, name, now, now if since is None else min(since, now))

    @property
    def schedule(self) -> Schedule:
        return self.config.schedules[self.name]

    @property
    def grace(self) -> pd.Timedelta:
        return parse_duration(self.schedule.late_after)

    def is_open(self, day: date) -> bool:
        """Whether the day's gate has come, and it is not too late to hand it in."""
        return self.schedule.issue_time(day) <= self.now < self.schedule.closes(day)

    def closed_text(self, day: date) -> str:
        """Why it is too late to hand in a day."""
        if self.schedule.closes(day) == self.schedule.start(day):
            return "that day has begun"
        return "none of that day's intervals is left"

    def is_owed(self, day: date) -> bool:
        """Whether the schedule existed at the day's gate.

        One that is first seen just after the gate counts too if its sites had models by then, since the run that a
        cron starts for the gate may be the first to read the new config.
        """
        gate = self.schedule.issue_time(day)
        if self.configured_since <= gate:
            return True
        if self.configured_since > gate + self.grace:
            return False
        members = self.config.members(self.schedule.site)
        return all(self.lake.models.registry(member, "power").champion(gate) for member in members)

    def is_waiting(self, day: date) -> bool:
        """Whether the day's schedule is to be published now."""
        return self.is_open(day) and self.is_owed(day) and self.lake.schedules.published_at(self.name, day) is None

    def came_too_early(self, day: date) -> bool:
        """Whether the day is still open, but its gate had passed before the schedule existed."""
        return self.is_open(day) and not self.is_owed(day) and self.lake.schedules.published_at(self.name, day) is None

    def first_gate_notice(self, day: date) -> str:
        return (
            f"Schedule '{self.name}' did not exist yet at the gate for {day}, so its first delivery day is "
            f"{day + DAY}. For a preview of {day}, run: wind schedule {self.name} --day {day}"
        )

    def _last_day_due_by(self, time: pd.Timestamp) -> date:
        """The latest delivery day whose gate had come by ``time``."""
        day = self.schedule.next_day(time)
        if self.schedule.issue_time(day) <= time:
            return day
        return day - DAY

    def problems(self, *, during_run: bool = False) -> list[Problem]:
        """What is wrong with the latest schedule. Until a gate's grace is over, the day before is judged."""
        published_by = self.now + OVERLAP_OF_RUNS if during_run else self.now
        overdue_day = self._last_day_due_by(self.now - self.grace)
        for day in (self._last_day_due_by(self.now), overdue_day):
            published = self.lake.schedules.published_at(self.name, day)
            if published is not None and published <= published_by:
                delay = published - self.schedule.issue_time(day)
                return [self._late(day, delay)] if delay > self.grace else []
        return [self._missing(overdue_day)] if self.is_owed(overdue_day) else []

    @property
    def _gate_text(self) -> str:
        return f"{self.schedule.issue_at} {self.schedule.gate_timezone}"

    def _late(self, day: date, delay: pd.Timedelta) -> Problem:
        message = (
            f"Schedule '{self.name}' for {day} was published {format_duration(delay.floor('min'))} late; "
            f"check that it was submitted, and that the service is up at {self._gate_text}."
        )
        return Problem("schedule", self.name, "late", message)

    def _missing(self, day: date) -> Problem:
        message = f"Schedule '{self.name}' for {day} is missing: it was due at {self.schedule.gate_text}"
        if self.is_open(day):
            message += f". To publish it now, run: wind schedule {self.name} --day {day}"
        else:
            message += (
                f", and {self.closed_text(day)}, so it can no longer be published. This alert ends when the next one "
                f"is; check that the service is up at {self._gate_text}."
            )
        return Problem("schedule", self.name, "missing", message)
