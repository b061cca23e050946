"""The tables of ``wind.toml`` that say what is derived from forecasts: ramps, portfolios and schedules."""

import re
from datetime import UTC, date, datetime, time, timedelta
from itertools import pairwise
from typing import Any, Self
from zoneinfo import ZoneInfo

import pandas as pd
from pydantic import Field, field_validator, model_validator

from wind.config.fields import DurationText, Names, ZoneName
from wind.core.parts import Settings
from wind.core.times import parse_duration, parse_time

DAY = timedelta(days=1)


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


class Portfolio(Settings):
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
    """The energy of each interval of a local day, handed in on the day before."""

    site: str = Field(description="A site or a portfolio")
    timezone: ZoneName = Field("UTC", description="The market's time zone")
    issue_at: str = Field("11:00", description="Local time on the day before delivery")
    interval: DurationText = Field("15min", description="From 5min to 1h")
    surplus_cost: float | None = Field(None, ge=0, description="Per MWh delivered over the bid")
    shortfall_cost: float | None = Field(None, ge=0, description="Per MWh delivered under the bid")
    bands: tuple[Band, ...] = Field((), description="Further costs, by the size of the deviation")
    band_capacity_weight: float = Field(
        1, ge=0, le=1, description="Bands are shares of this much available capacity, and the rest of the bid"
    )
    tolerance: float = Field(0.25, gt=0, le=1, description="The share of capacity within which an interval qualifies")
    late_after: DurationText = Field("30min", description="How long after issue_at a schedule is late")
    folder: str = Field("schedules", min_length=1, description="Where its files go, relative to the config file")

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

    def _instant(self, day: date, clock: time) -> pd.Timestamp:
        return parse_time(datetime.combine(day, clock, ZoneInfo(self.timezone)).astimezone(UTC))

    def start(self, day: date) -> pd.Timestamp:
        """When a delivery day begins, in UTC."""
        return self._instant(day, time())

    def issue_time(self, day: date) -> pd.Timestamp:
        """When a delivery day's schedule is issued, in UTC. Of a time that occurs twice, the first counts."""
        return self._instant(day - DAY, time.fromisoformat(self.issue_at))

    def next_day(self, now: pd.Timestamp) -> date:
        """The first delivery day that has not begun."""
        return now.tz_convert(self.timezone).date() + DAY

    def reach(self) -> pd.Timedelta:
        """The longest time from an issue to the end of its delivery day, over a year of the zone's clock changes."""
        days = pd.date_range(date.today(), periods=366).date
        return max(self.start(day + DAY) - self.issue_time(day) for day in days)
