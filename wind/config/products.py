"""The tables of ``wind.toml`` that say what is derived from forecasts: ramps, portfolios and schedules."""

import re
from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import Any, Literal, NamedTuple, Self
from zoneinfo import ZoneInfo

import pandas as pd
from pydantic import Field, field_validator, model_validator

from wind.config.fields import DurationText, Names, ZoneName
from wind.config.operator_file import OperatorFile
from wind.core.parts import Settings
from wind.core.times import parse_duration, parse_time

DAY = timedelta(days=1)
EARLIER = "earlier"
"""The name of a revised schedule that was made in Python, and so has none."""


class Ramps(Settings):
    """The change of power that counts as a ramp."""

    size: float = Field(0.3, gt=0, le=1, description="The least change, as a share of capacity")
    window: DurationText = Field("4h", description="The time between the two ends of the change")

    @field_validator("window")
    @classmethod
    def _lasts(cls, text: str) -> str:
        if not parse_duration(text):
            raise ValueError("a window lasts at least one step, like 1h or 4h")
        return text


class PortfolioConfig(Settings):
    """Sites whose total power is forecast."""

    sites: Names = Field(min_length=1, description="Its members")
    ramps: Ramps | None = Field(None, description="Adds the probabilities of ramps of the total")
    display_timezone: ZoneName | None = Field(None, description="Its local time, for exports")

    @field_validator("sites")
    @classmethod
    def _once(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if len(set(names)) < len(names):
            raise ValueError("a site would count twice; name each once")
        return names


class Band(Settings):
    """What the slice of a deviation costs that lies above a share of capacity, up to the next band."""

    above: float = Field(ge=0, description="Where the band begins, as a share of capacity")
    surplus_cost: float = Field(0, ge=0, description="Per MWh over the bid")
    shortfall_cost: float = Field(0, ge=0, description="Per MWh under the bid")


class Schedule(Settings):
    """The energy of each interval of a local day, as it is handed in at one gate."""

    site: str = Field("", description="A site or a portfolio")
    market: str | None = Field(None, description="The market whose prices settle it")
    timezone: ZoneName = Field("UTC", description="The zone of the delivery day")
    issue_at: str = Field("11:00", description="The local time of the gate")
    issue_timezone: ZoneName | None = Field(None, description="The zone of the gate; by default timezone")
    days_ahead: int = Field(1, ge=0, le=7, description="How many days before the delivery day the gate is")
    lead_time: DurationText = Field("0h", description="Intervals that start sooner after the gate are left out")
    revises: str | None = Field(None, description="An earlier schedule, whose bids it changes and whose keys it takes")
    revised: "Schedule | None" = Field(None, exclude=True, repr=False, description="That schedule; not a key")
    interval: DurationText = Field("15min", description="From 5min to 1h")
    bid: Literal["mean", "median"] | float | None = Field(None, description="What to bid, whatever the costs")
    surplus_cost: float | None = Field(None, ge=0, description="Per MWh delivered over the bid")
    shortfall_cost: float | None = Field(None, ge=0, description="Per MWh delivered under the bid")
    bands: tuple[Band, ...] = Field((), description="Further costs, by the size of the deviation")
    band_capacity_weight: float = Field(
        1, ge=0, le=1, description="Bands are shares of this much available capacity, and the rest of the bid"
    )
    tolerance: float = Field(0.25, gt=0, le=1, description="The share of capacity within which an interval qualifies")
    late_after: DurationText = Field("30min", description="How long after issue_at a schedule is late")
    folder: str = Field("schedules", min_length=1, description="Where its files go, relative to the config file")
    file: OperatorFile | None = Field(None, description="The columns and formats of its files")

    @model_validator(mode="before")
    @classmethod
    def _take_revised_keys(cls, data: Any) -> Any:
        """``revises`` may be the earlier schedule itself, which then gives each key that is missing."""
        if isinstance(data, Mapping) and isinstance(revised := data.get("revises"), Schedule):
            return {**dict(revised), **data, "revises": EARLIER, "revised": revised}
        return data

    @field_validator("bid", mode="before")
    @classmethod
    def _known_bid(cls, bid: Any) -> Any:
        is_level = isinstance(bid, float) and 0 < bid < 1
        if not is_level and bid not in (None, "mean", "median"):
            raise ValueError('write "mean", "median", or a quantile level between 0 and 1, such as 0.4')
        return bid

    @field_validator("issue_at", mode="before")
    @classmethod
    def _clock(cls, value: Any) -> str:
        found = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?::00)?", str(value))
        if not found:
            raise ValueError('write a time of day like "11:00"')
        return f"{found[1]:0>2}:{found[2]}"

    @field_validator("interval")
    @classmethod
    def _market_interval(cls, text: str) -> str:
        minutes = parse_duration(text) / timedelta(minutes=1)
        if not 5 <= minutes <= 60 or minutes % 1:
            raise ValueError("an interval is whole minutes, from 5min to 1h")
        return text

    @model_validator(mode="after")
    def _costs(self) -> Self:
        if (self.surplus_cost is None) != (self.shortfall_cost is None):
            raise ValueError("A bid needs both surplus_cost and shortfall_cost; give both, or neither")
        if self.surplus_cost == self.shortfall_cost == 0:
            raise ValueError("With both costs 0 any bid is as good as another; make one positive, or remove both")
        if any(first.above >= second.above for first, second in pairwise(self.bands)):
            raise ValueError("Each band must begin above the one before it; put them in that order")
        if self.bands and not any(band.surplus_cost or band.shortfall_cost for band in self.bands):
            raise ValueError("No band costs anything; give one a surplus_cost or a shortfall_cost")
        return self

    @model_validator(mode="after")
    def _leaves_an_interval(self) -> Self:
        if self.days_ahead > 0 and self.issue_timezone is None and not parse_duration(self.lead_time):
            return self
        for day in _coming_year():
            if self.issue_time(day) >= self.last_gate(day):
                raise ValueError(
                    f"No interval of the delivery day is left after the gate, {self.gate_text}; "
                    "make issue_at earlier, lead_time shorter, or days_ahead larger"
                )
        return self

    @model_validator(mode="after")
    def _follows_the_revised(self) -> Self:
        revised = self.revised
        if revised is None:
            return self
        for key in ("site", "market", "timezone"):
            if getattr(self, key) != getattr(revised, key):
                raise ValueError(f"A revision has the {key} of the schedule that it revises; remove that key")
        if self.has_bid and not revised.has_bid:
            raise ValueError("A revision changes a bid, but the schedule that it revises has none; give that one a bid")
        if any(self.issue_time(day) <= revised.issue_time(day) for day in _coming_year()):
            raise ValueError(
                f"A revision comes after the schedule that it revises, which is issued at {revised.gate_text}; "
                "make issue_at later, or set days_ahead = 0"
            )
        return self

    @property
    def has_bid(self) -> bool:
        """Whether anything says what to bid."""
        return self.market is not None or not self.bids_by_prices

    @property
    def bids_by_prices(self) -> bool:
        """Whether nothing but its market's prices says what to bid."""
        return self.bid is None and self.surplus_cost is None and not self.bands

    @property
    def gate_timezone(self) -> str:
        return self.issue_timezone or self.timezone

    @property
    def gate_text(self) -> str:
        """When it is issued, in words."""
        days = {0: "on the delivery day", 1: "on the day before"}.get(self.days_ahead, f"{self.days_ahead} days before")
        return f"{self.issue_at} {self.gate_timezone} {days}"

    @property
    def first(self) -> "Schedule":
        """The schedule that all the revisions up to this one go back to."""
        return self.revised.first if self.revised else self

    def applied_to(self, site: str, market: str | None) -> "Schedule":
        """This schedule, and those that it revises, for a site and a market that were given apart from it."""
        revised = self.revised.applied_to(site, market) if self.revised else None
        return self.model_copy(update={"site": site, "market": self.market or market, "revised": revised})

    def chain(self, name: str) -> list["NamedSchedule"]:
        """The schedules that this one revises, the earliest first, and then itself under ``name``."""
        earlier = self.revised.chain(self.revises) if self.revised and self.revises else []
        return [*earlier, NamedSchedule(name, self)]

    def start(self, day: date) -> pd.Timestamp:
        """When a delivery day begins, in UTC."""
        return _instant(day, time(), self.timezone)

    def issue_time(self, day: date) -> pd.Timestamp:
        """The gate of a delivery day, in UTC. Of a time that occurs twice, the first counts."""
        return _instant(day - self.days_ahead * DAY, time.fromisoformat(self.issue_at), self.gate_timezone)

    def gates(self, days: Iterable[date]) -> pd.DatetimeIndex:
        """The gates for these delivery days, its own and those of the schedules that it revises, in order."""
        schedules = [each.schedule for each in self.chain("")]
        return pd.DatetimeIndex(sorted({schedule.issue_time(day) for day in days for schedule in schedules}))

    def last_gate(self, day: date) -> pd.Timestamp:
        """The latest time at which any interval of a day could be handed in."""
        interval = parse_duration(self.interval)
        start = self.start(day)
        last_start = start + (self.start(day + DAY) - start).ceil(interval) - interval
        return last_start - parse_duration(self.lead_time)

    def closes(self, day: date) -> pd.Timestamp:
        """When it is too late to hand in a day: at its start, or with a gate within it, at its ``last_gate``."""
        start = self.start(day)
        return start if self.issue_time(day) < start else self.last_gate(day)

    def edges(self, day: date, handed_in: pd.Timestamp | None = None) -> pd.DatetimeIndex:
        """The edges, in UTC, of the day's intervals that have not begun at the gate, or when it is ``handed_in``.

        A day runs from one local midnight to the next. An interval that does not divide it is cut short at its end.
        """
        end = self.start(day + DAY)
        starts = pd.date_range(self.start(day), end, freq=parse_duration(self.interval), inclusive="left", unit="ns")
        earliest = (handed_in or self.issue_time(day)) + parse_duration(self.lead_time)
        return starts[starts >= earliest].append(pd.DatetimeIndex([end]))

    def next_day(self, now: pd.Timestamp) -> date:
        """The delivery day of today's gate, or the day after it if that one is closed."""
        day = now.tz_convert(self.gate_timezone).date() + self.days_ahead * DAY
        return day if now < self.closes(day) else day + DAY

    def reach(self) -> pd.Timedelta:
        """The longest time from a gate to the end of its delivery day, over a year of the zones' clock changes.

        For a revision, it is the first gate that counts.
        """
        return max(self.start(day + DAY) - self.first.issue_time(day) for day in _coming_year())


class NamedSchedule(NamedTuple):
    name: str
    schedule: Schedule


@lru_cache(maxsize=4096)
def _instant(day: date, clock: time, zone: str) -> pd.Timestamp:
    return parse_time(datetime.combine(day, clock, ZoneInfo(zone)).astimezone(UTC))


def _coming_year() -> list[date]:
    return [date.today() + offset * DAY for offset in range(366)]
