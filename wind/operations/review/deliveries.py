"""Whether forecasts and schedules came when they were due, and which alerts stood meanwhile."""

import math
from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple

import pandas as pd

from wind.config import Config
from wind.config.products import DAY
from wind.core.times import format_duration
from wind.core.wording import counted
from wind.lake import Lake
from wind.operations.monitor.alerts import kinds
from wind.operations.monitor.deadlines import Deadlines
from wind.operations.monitor.health import alerts_during
from wind.operations.review.request import ReviewRequest

ON_TIME = "on time"
MISSED = "missed"
MOST_DAYS_NAMED = 7
LONG_GAP = 1.5
"""A gap of more than so many usual intervals lacks a forecast. A day of 25 hours does not. Chosen by hand."""
REGULAR_SHARE = 2 / 3
"""Forecasts have a rate if this share of their gaps is near the usual one. Chosen by hand."""


def usual_interval(issue_times: pd.DatetimeIndex) -> pd.Timedelta | None:
    """The median time from one forecast to the next; None for a single forecast."""
    gaps = issue_times.to_series().diff().dropna()
    return gaps.quantile(0.5, interpolation="lower") if len(gaps) else None


def forecast_deliveries(issue_times: pd.DatetimeIndex, request: ReviewRequest) -> str:
    """A sentence on how many forecasts were published, and how many are missing at their usual interval."""
    first = issue_times[0]
    last = issue_times[-1]
    usual = usual_interval(issue_times)
    if usual is None:
        return f"One forecast was published, at {first:%Y-%m-%d %H:%M} UTC."
    sentence = f"{len(issue_times):,} forecasts were published from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} UTC"
    gaps = pd.Series(issue_times[1:] - issue_times[:-1], issue_times[:-1])
    is_regular = (gaps / usual).between(1 / LONG_GAP, LONG_GAP).mean() >= REGULAR_SHARE
    missed = int(((gaps[gaps > LONG_GAP * usual] / usual).round() - 1).sum())
    if request.has_end:
        end = min(request.bounds()[1] or request.now, request.now)
        gaps[last] = end - last
        # The one that is due just at the end lies outside the period.
        missed += max(0, math.ceil(gaps[last] / usual) - 1)
    longest = (
        f"the longest gap was {format_duration(gaps.max().floor('min'))}, after {gaps.idxmax():%Y-%m-%d %H:%M} UTC"
    )
    if not is_regular:
        return f"{sentence}, at irregular times; {longest}."
    sentence += f", usually {format_duration(usual)} apart."
    if not missed:
        return f"{sentence} None was missed."
    return f"{sentence} At that rate {missed:,} {'was' if missed == 1 else 'were'} missed; {longest}."


class DayDelivery(NamedTuple):
    """How one delivery day of a schedule was handed in."""

    day: date
    published: pd.Timestamp | None
    status: str
    """``ON_TIME``, ``MISSED``, or how late it was."""


def schedule_deliveries(lake: Lake, config: Config, name: str, request: ReviewRequest) -> list[DayDelivery]:
    """The delivery days that start in the period and were published or owed, in order."""
    deadlines = Deadlines.of(lake, config, name, request.now)
    schedule = deadlines.schedule
    start, end = request.bounds(schedule)
    published = {day: time for day, time in lake.schedules.published_days(name).items() if time <= request.now}
    first = min([*published, schedule.next_day(deadlines.configured_since)])
    if start is not None:
        first = max(first, start.date() - DAY)
    last = schedule.next_day(min(end or request.now, request.now)) if request.has_end else max(published, default=first)

    deliveries = []
    for day in pd.date_range(first, last).date:
        begins = schedule.start(day)
        if (start is not None and begins < start) or (end is not None and begins >= end):
            continue
        gate = schedule.issue_time(day)
        if day in published:
            delay = published[day] - gate
            status = f"{format_duration(delay.floor('min'))} late" if delay > deadlines.grace else ON_TIME
            deliveries.append(DayDelivery(day, published[day], status))
        elif gate + deadlines.grace < request.now and deadlines.is_owed(day):
            deliveries.append(DayDelivery(day, None, MISSED))
    return deliveries


def _named(days: Sequence[str]) -> str:
    text = ", ".join(days[:MOST_DAYS_NAMED])
    return f"{text} and others" if len(days) > MOST_DAYS_NAMED else text


def deliveries_text(name: str, deliveries: Sequence[DayDelivery]) -> str:
    """A sentence on a schedule's missed and late days."""
    missed = [str(each.day) for each in deliveries if each.status == MISSED]
    late = [f"{each.day} ({each.status})" for each in deliveries if each.status not in (ON_TIME, MISSED)]
    on_time = len(deliveries) - len(missed) - len(late)
    sentence = f"Of the {counted(len(deliveries), 'day')} of schedule '{name}', {on_time:,} came on time"
    if late:
        sentence += f"; {len(late):,} late: {_named(late)}"
    if missed:
        sentence += f"; {len(missed):,} missed: {_named(missed)}"
    return f"{sentence}."


def alerts_text(
    lake: Lake, config: Config, name: str, periods: Iterable[tuple[pd.Timestamp, pd.Timestamp]], now: pd.Timestamp
) -> list[str]:
    """For each period, the kinds of alert that stood in it by ``now`` for a site, or a portfolio and its members."""
    known = [(start, min(end, now)) for start, end in periods]
    by_site = [alerts_during(lake, site, known) for site in dict.fromkeys([name, *config.members(name)])]
    return [kinds(alert for alerts in of_sites for alert in alerts) for of_sites in zip(*by_site, strict=True)]
