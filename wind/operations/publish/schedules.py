"""Making a day's schedule from the sites' forecasts, and publishing it once."""

from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd

from wind.config import Config
from wind.config.products import DAY, Schedule
from wind.core.errors import ConfigError, unknown
from wind.lake.schedules import PUBLISHED
from wind.operations.monitor.deadlines import OVERLAP_OF_RUNS, Deadlines
from wind.operations.publish.export import in_zone, write_export
from wind.operations.publish.members import MemberForecasts, outlook_of
from wind.products.scenarios import TOTAL_COUNT, Scenarios
from wind.products.schedules import DeliveryDay

LONGEST_PREVIEW = pd.Timedelta(days=7)
"""How far ahead of a run's time the gate of a preview may lie. Chosen by hand."""


@dataclass(frozen=True)
class DaySchedule:
    """A day's schedule, with its times in the market's zone."""

    table: pd.DataFrame
    status: str
    """Whether and where it was published."""
    new: bool = False
    """Whether this run published it."""
    warnings: list[str] = field(default_factory=list)
    """The states and the problems of the forecasts that it was made from."""

    def summary(self) -> str:
        """One line for the user."""
        day = self.table.iloc[-1]
        mark = ", marked as a fallback" if day["fallback"] else ""
        return f"{day['schedule']}: {day['mean_mwh']:,.2f} MWh expected on {day['delivery_day']}{mark}; {self.status}"


def choose_schedule(config: Config, name: str) -> Schedule:
    """The config's schedule of that name."""
    if not config.schedules:
        raise ConfigError(f"{config.path or 'wind.toml'} has no schedules; add a [schedules.{name}] table.")
    if name not in config.schedules:
        raise unknown("schedule", name, config.schedules)
    return config.schedules[name]


def check_day(schedule: Schedule, day: date, now: pd.Timestamp) -> None:
    """Refuse a delivery day of which no forecast says anything yet."""
    if schedule.issue_time(day) - now > LONGEST_PREVIEW:
        raise ConfigError(f"{day} is too far ahead for a preview; the next delivery day is {schedule.next_day(now)}.")


def file_of(config: Config, name: str, day: date) -> Path:
    """Where a published schedule is handed over."""
    return config.base / Path(config.schedules[name].folder).expanduser() / name / f"{day}.csv"


def day_schedule(members: MemberForecasts, deadlines: Deadlines, day: date) -> DaySchedule:
    """A day's schedule as of the run's time: the published one, or else a new one, which is published if it is due."""
    plan = members.plan
    schedule = deadlines.schedule
    gate = schedule.issue_time(day)
    published_at = plan.lake.schedules.published_at(deadlines.name, day)
    if published_at is not None and gate <= plan.now:
        if published_at <= plan.now + OVERLAP_OF_RUNS:
            return _stored(deadlines, day)
        status = f"as it would have been then; another was published {published_at:%Y-%m-%d %H:%M} UTC"
        return _make(members, deadlines.name, schedule, day, plan.now, status)
    if plan.known_by < gate:
        status = f"a preview, not published before {gate.tz_convert(schedule.timezone):%Y-%m-%d %H:%M %Z}"
        return _make(members, deadlines.name, schedule, day, plan.known_by, status)
    if plan.is_preview and deadlines.is_open(day):
        status = "a preview, not published, as the time of --as-of has not come"
        return _make(members, deadlines.name, schedule, day, plan.known_by, status)
    if not deadlines.is_open(day):
        return _make(members, deadlines.name, schedule, day, gate, "not published, as that day has begun")
    if not deadlines.is_owed(day):
        issued_now = schedule.updated(issue_at=f"{plan.now.tz_convert(schedule.timezone):%H:%M}")
        status = "a preview from what is known now, not published, as the schedule did not exist yet at its gate"
        return _make(members, deadlines.name, issued_now, day, plan.now, status)
    # A schedule that is late still rests on the gate's data, but must not bid what is known by now to be out.
    return _publish(deadlines, day, _make(members, deadlines.name, schedule, day, plan.now, "not published"))


def _stored(deadlines: Deadlines, day: date) -> DaySchedule:
    table = deadlines.lake.schedules.read(deadlines.name, day)
    published_at = table.pop(PUBLISHED).iloc[0]
    status = f"as published {published_at:%Y-%m-%d %H:%M} UTC"
    return DaySchedule(in_zone(table, ZoneInfo(deadlines.schedule.timezone)), status)


def _make(
    members: MemberForecasts, name: str, schedule: Schedule, day: date, declared_by: pd.Timestamp, status: str
) -> DaySchedule:
    """The schedule from the forecasts issued at its gate, with the outages that were known by ``declared_by``."""
    request = members.request(schedule.issue_time(day), declared_by, reach=schedule.start(day + DAY))
    forecasts = members.of_members(schedule.site, request)
    outlooks = [outlook_of(forecast) for forecast in forecasts]
    delivery_day = DeliveryDay.of(schedule, day, Scenarios(outlooks, TOTAL_COUNT))
    table = delivery_day.table(name, list(outlooks[0].levels.values()))
    warnings = []
    for forecast in forecasts:
        if notice := forecast.state_notice():
            warnings.append(notice)
        warnings += forecast.warnings
    return DaySchedule(in_zone(table, ZoneInfo(schedule.timezone)), status, warnings=warnings)


def _publish(deadlines: Deadlines, day: date, made: DaySchedule) -> DaySchedule:
    """Write the file, and then the lake: after a crash the file is written again, but not after its reader took it."""
    schedules = deadlines.lake.schedules
    name = deadlines.name
    path = file_of(deadlines.config, name, day)
    with schedules.locked():
        if schedules.published_at(name, day) is not None:
            return _stored(deadlines, day)
        write_export(made.table, path, advice=f"Choose another folder in [schedules.{name}].")
        schedules.add(name, day, made.table, deadlines.now)
    return replace(made, status=f"published to the lake and as {path}", new=True)
