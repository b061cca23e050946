"""Which schedules are due, and which are missing or were late."""

from datetime import date

import pandas as pd

from wind.config import Config
from wind.config.products import DAY, Schedule
from wind.core.errors import LakeError
from wind.core.times import format_duration, parse_duration
from wind.lake import Lake
from wind.lake.schedules import PUBLISHED


def last_issued_day(schedule: Schedule, now: pd.Timestamp) -> date:
    """The latest delivery day whose issue time has come."""
    day = schedule.next_day(now)
    return day if schedule.issue_time(day) <= now else day - DAY


def is_open(schedule: Schedule, day: date, now: pd.Timestamp) -> bool:
    """Whether a day's schedule can be published: from its issue time until the day begins."""
    return schedule.issue_time(day) <= now < schedule.start(day)


def _missed(lake: Lake, config: Config, name: str, now: pd.Timestamp) -> str | None:
    schedule = config.schedules[name]
    grace = parse_duration(schedule.late_after)
    for day in (last_issued_day(schedule, now), last_issued_day(schedule, now - grace)):
        stored, due = lake.schedules.read(name, day), schedule.issue_time(day)
        if len(stored) and (published := stored[PUBLISHED].iloc[0]) <= now:
            if published - due <= grace:
                return None
            return (
                f"Schedule '{name}' for {day} was published {format_duration((published - due).floor('min'))} late; "
                f"check that it was handed in, and that wind serve runs at {schedule.issue_at} {schedule.timezone}."
            )
    ledgers = (lake.models.ledger(site, "power") for site in config.members(schedule.site))
    if schedule.start(day) <= now and not any(ledger.champion(due) for ledger in ledgers):
        return None  # It was due before the sites were set up, and is of no use any more.
    return (
        f"Schedule '{name}' for {day} is missing: it was due at {schedule.issue_at} {schedule.timezone} on the day "
        f"before; keep wind serve running, or run: wind schedule {name} --day {day}"
    )


def missed_schedules(lake: Lake, config: Config, site: str, now: pd.Timestamp) -> list[str]:
    """What is wrong with the latest schedules of a site or a portfolio. It stands until one is published on time."""
    messages = []
    for name, schedule in config.schedules.items():
        if schedule.site == site:
            try:
                messages.append(_missed(lake, config, name, now))
            except LakeError as error:
                messages.append(str(error))
    return list(filter(None, messages))
