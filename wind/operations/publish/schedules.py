"""Making a day's schedule from the sites' forecasts, and publishing it once."""

from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from pathlib import Path

import pandas as pd

from wind.config import Config
from wind.config.products import DAY, Schedule
from wind.core.errors import ConfigError, HistoryError, WindError, describe, unknown
from wind.lake import Lake
from wind.lake.schedules import PUBLISHED
from wind.operations.ingest.prices import market_prices
from wind.operations.monitor.deadlines import OVERLAP_OF_RUNS, Deadlines
from wind.operations.plan import RunPlan
from wind.operations.publish.export import to_csv, write_csv
from wind.operations.publish.members import MemberForecasts, outlook_of
from wind.operations.publish.operator_file import operator_csv
from wind.products.prices import Prices
from wind.products.scenarios import TOTAL_COUNT, Scenarios
from wind.products.schedules import CHANGE, DeliveryDay, in_market_zone, in_order

LONGEST_PREVIEW = pd.Timedelta(days=7)
"""How far ahead of a run's time the gate of a preview may lie. Chosen by hand."""
START_OF_RUN = pd.Timedelta(minutes=5)
"""A run that starts within this of its gate is the gate's own. A later one leaves out the intervals that have begun."""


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
    make = partial(_make, members, deadlines.name, day)
    published_at = plan.lake.schedules.published_at(deadlines.name, day)
    if published_at is not None and gate <= plan.now:
        if published_at <= plan.now + OVERLAP_OF_RUNS:
            return _stored(deadlines, day)
        return make(plan.now, f"as it would have been then; another was published {published_at:%Y-%m-%d %H:%M} UTC")
    if plan.known_by < gate:
        local_gate = gate.tz_convert(schedule.gate_timezone)
        return make(plan.known_by, f"a preview, not published before {local_gate:%Y-%m-%d %H:%M %Z}")
    if plan.is_preview and deadlines.is_open(day):
        return make(plan.known_by, "a preview, not published, as the time of --as-of has not come")
    if not deadlines.is_open(day):
        return make(gate, f"not published, as {deadlines.closed_text(day)}")
    handed_in = None
    if gate >= schedule.start(day) and plan.now - gate >= START_OF_RUN:
        handed_in = plan.now
    if not deadlines.is_owed(day):
        status = "a preview from what is known now, not published, as the schedule did not exist yet at its gate"
        return make(plan.now, status, issue_time=plan.now.floor("min"), handed_in=handed_in)
    # A schedule that is late still rests on the gate's data, but must not bid what is known by now to be out.
    return _publish(deadlines, day, make(plan.now, "not published", handed_in=handed_in))


def _stored(deadlines: Deadlines, day: date) -> DaySchedule:
    table = deadlines.lake.schedules.read(deadlines.name, day)
    published_at = table.pop(PUBLISHED).iloc[0]
    # The lake's table has the columns of all schedules, and of all releases.
    foreign = [name for name in table if name != "bid_mwh" and table[name].isna().all()]
    if deadlines.schedule.revises and CHANGE in foreign:
        foreign.remove(CHANGE)
    table = in_order(table.drop(columns=foreign))
    status = f"as published {published_at:%Y-%m-%d %H:%M} UTC"
    return DaySchedule(in_market_zone(table, deadlines.schedule), status)


def published_before(lake: Lake, config: Config, name: str, day: date, now: pd.Timestamp) -> list[pd.DataFrame]:
    """The tables of the schedules that ``name`` revises, the earliest first, if they were published by ``now``."""
    *earlier, _ = config.schedules[name].chain(name)
    tables = [lake.schedules.read(each.name, day) for each in earlier]
    return [table for table in tables if len(table) and table[PUBLISHED].iloc[0] <= now]


def _prices_known(plan: RunPlan, market: str, time: pd.Timestamp) -> Prices:
    prices = market_prices(plan.lake, plan.config, market).as_of(time)
    if prices.table.empty:
        raise HistoryError(f"None of market '{market}' was known at the gate; check its sources.")
    return prices


def _make(
    members: MemberForecasts,
    name: str,
    day: date,
    declared_by: pd.Timestamp,
    status: str,
    *,
    issue_time: pd.Timestamp | None = None,
    handed_in: pd.Timestamp | None = None,
) -> DaySchedule:
    """The schedule from the forecasts issued at its gate, with the outages that were known by ``declared_by``."""
    plan = members.plan
    schedule = plan.config.schedules[name]
    issue_time = issue_time or schedule.issue_time(day)
    request = members.request(issue_time, declared_by, reach=schedule.start(day + DAY))
    forecasts = members.of_members(schedule.site, request)
    outlooks = [outlook_of(forecast) for forecast in forecasts]
    warnings = []
    for forecast in forecasts:
        if notice := forecast.state_notice():
            warnings.append(notice)
        warnings += forecast.warnings

    prices = None
    if schedule.market and schedule.bids_by_prices:
        try:
            prices = _prices_known(plan, schedule.market, min(issue_time, plan.known_by))
        except WindError as error:  # The schedule is due without them.
            warnings.append(f"Schedule '{name}' bids the mean, as it has no prices. {describe(error)}")
    earlier = published_before(plan.lake, plan.config, name, day, plan.now)
    if schedule.revises and not earlier:
        warnings.append(
            f"Schedule '{name}' revises '{schedule.revises}', which has not been published for {day}, so its {CHANGE} "
            "is empty; compare its bids with what you have sold."
        )
    scenarios = Scenarios(outlooks, TOTAL_COUNT)
    delivery_day = DeliveryDay.of(schedule, day, scenarios, issue_time=issue_time, handed_in=handed_in)
    table = delivery_day.table(name, list(outlooks[0].levels.values()), prices, earlier)
    return DaySchedule(in_market_zone(table, schedule), status, warnings=warnings)


def _publish(deadlines: Deadlines, day: date, made: DaySchedule) -> DaySchedule:
    """Write the file, and then the lake: after a crash the file is written again, but not after its reader took it."""
    schedules = deadlines.lake.schedules
    name = deadlines.name
    schedule = deadlines.schedule
    path = file_of(deadlines.config, name, day)
    text = operator_csv(made.table, schedule, schedule.file) if schedule.file else to_csv(made.table)
    with schedules.locked():
        if schedules.published_at(name, day) is not None:
            return _stored(deadlines, day)
        write_csv(text, path, advice=f"Choose another folder in [schedules.{name}].")
        schedules.add(name, day, made.table, deadlines.now)
    return replace(made, status=f"published to the lake and as {path}", new=True)
