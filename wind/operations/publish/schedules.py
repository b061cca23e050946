"""Making a day's schedule from the champions, and publishing it once."""

from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd

from wind.config import Config
from wind.config.products import DAY, Schedule
from wind.core.errors import ConfigError, LakeError, unknown
from wind.lake import Lake
from wind.lake.schedules import PUBLISHED
from wind.operations.monitor.alerts import Findings
from wind.operations.monitor.deadlines import is_open, missed_schedules
from wind.operations.publish.export import in_zone, write_export
from wind.operations.publish.forecasts import describe
from wind.operations.publish.portfolios import Gathering, catch_up, reviewed
from wind.operations.site_run import Outcome
from wind.products.scenarios import TOTAL_COUNT, Scenarios
from wind.products.schedules import DeliveryDay

LONGEST_PREVIEW = pd.Timedelta(days=7)


@dataclass
class Handed:
    """A day's schedule, with its times in the market's zone."""

    table: pd.DataFrame
    fate: str
    """Whether and where it was published."""
    new: bool = False
    warnings: list[str] = field(default_factory=list)

    def summary(self) -> str:
        """One line for the user."""
        day = self.table.iloc[-1]
        mark = ", marked as a fallback" if day["fallback"] else ""
        return f"{day['schedule']}: {day['mean_mwh']:,.2f} MWh expected on {day['delivery_day']}{mark}; {self.fate}"


def choose_schedule(config: Config, name: str) -> Schedule:
    """The config's schedule of that name."""
    if not config.schedules:
        raise ConfigError(f"{config.path or 'wind.toml'} has no schedules; add a [schedules.{name}] table.")
    if name not in config.schedules:
        raise unknown("schedule", name, config.schedules)
    return config.schedules[name]


def file_of(config: Config, name: str, day: date) -> Path:
    """Where a published schedule is handed over."""
    return config.base / Path(config.schedules[name].folder).expanduser() / name / f"{day}.csv"


def _stored(lake: Lake, name: str, schedule: Schedule, day: date) -> Handed | None:
    table = lake.schedules.read(name, day)
    if table.empty:
        return None
    published = table.pop(PUBLISHED).iloc[0]
    return Handed(in_zone(table, ZoneInfo(schedule.timezone)), f"as published {published:%Y-%m-%d %H:%M} UTC")


def hand_in(lake: Lake, config: Config, name: str, day: date, now: pd.Timestamp) -> Handed:
    """A day's schedule: the published one, or else one from what had arrived by its issue time.

    That is published if ``now`` lies between the issue time and the start of the day. The file is written before the
    lake says so: after a crash it is written again, but not after its reader has taken it away.
    """
    schedule = choose_schedule(config, name)
    if stored := _stored(lake, name, schedule, day):
        return stored
    gathering, issue_time = Gathering(lake, config, now), schedule.issue_time(day)
    if issue_time - now > LONGEST_PREVIEW:
        raise ConfigError(f"{day} is too far ahead for a preview; the next delivery day is {schedule.next_day(now)}.")
    outlooks = gathering.of_members(lake.site(schedule.site, config), issue_time, schedule.start(day + DAY))
    delivery = DeliveryDay.of(schedule, day, Scenarios(outlooks, TOTAL_COUNT))
    table = in_zone(delivery.table(name, list(outlooks[0].levels.values())), ZoneInfo(schedule.timezone))
    if not is_open(schedule, day, now):
        early = f"a preview, not published before {issue_time.tz_convert(schedule.timezone):%Y-%m-%d %H:%M %Z}"
        return Handed(
            table, early if now < issue_time else "not published, as that day has begun", False, gathering.warnings
        )
    with lake.schedules.locked():
        if stored := _stored(lake, name, schedule, day):
            return stored
        try:
            write_export(table, path := file_of(config, name, day))
        except ConfigError as error:
            raise ConfigError(str(error).replace("another --out", f"another folder in [schedules.{name}]")) from None
        lake.schedules.add(name, day, table, now)
    return Handed(table, f"published to the lake and as {path}", True, gathering.warnings)


def is_waiting(lake: Lake, config: Config, name: str, now: pd.Timestamp) -> bool:
    """Whether the next day's schedule is due and not yet published."""
    schedule = config.schedules[name]
    try:
        return is_open(schedule, day := schedule.next_day(now), now) and lake.schedules.read(name, day).empty
    except LakeError:
        return True


def keep_schedule(lake: Lake, config: Config, name: str, now: pd.Timestamp) -> tuple[Outcome, Handed | None]:
    """Publish the next day's schedule if it is waiting, and revise the alert of its site. Safe to call at any time."""
    schedule, handed = choose_schedule(config, name), None
    outcome = Outcome(schedule.site)
    if is_waiting(lake, config, name, now):
        try:
            outcome.notes += catch_up(lake, config, schedule.site, now)
            handed = hand_in(lake, config, name, schedule.next_day(now), now)
            outcome.notes += [*handed.warnings, handed.summary()]
        except Exception as error:  # noqa: BLE001 - nobody is watching, so it must become an alert
            outcome.failures.append(f"Schedule '{name}' could not be published. {describe(error)}")
    findings: Findings = {"schedule": [*outcome.failures, *missed_schedules(lake, config, schedule.site, now)]}
    outcome.alerts = [each for each in reviewed(lake, config, outcome, findings, now).alerts if each.kind in findings]
    return outcome, handed
