"""What a site remembers between ingests: the files ``sites/SITE.json``."""

import math
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import pandas as pd
from pydantic import BaseModel

from wind.core.schema import DEFAULT_SOURCE
from wind.readers.aggregation import Aggregation

FeedKind = Literal["measurements", "weather", "availability"]


class TimeGrid(NamedTuple):
    """The regular timestamps of a site's measurements."""

    step_ns: int
    first_ns: int


class ReadingsState(BaseModel):
    """What the lake's ``readings`` hold of a site, and how its measurements are derived from them."""

    aggregation: Aggregation
    turbines: list[str]
    """All that have had a row; a blank name if the rows name none."""
    step_ms: int | None = None
    """The step of the newest rows, once they have shown one."""
    steps_ms: list[int] = []
    """All the steps that the rows have shown."""
    last_ms: int
    """The newest timestamp, as written."""

    @property
    def resampling_delay(self) -> pd.Timedelta:
        """How far the last row that counts in a resampled step can end after that step: 5 minutes, from 10 to 15."""
        interval_ms = self.aggregation.resample_ms
        if not (interval_ms and self.step_ms):
            return pd.Timedelta(0)
        return pd.Timedelta(milliseconds=self.step_ms - math.gcd(self.step_ms, interval_ms))

    def continues_with(self, aggregation: Aggregation) -> bool:
        """Whether rows that are to be read in this way belong with the stored ones."""
        return replace(aggregation, skipped_turbines=()) == replace(self.aggregation, skipped_turbines=())


class Feed(BaseModel):
    """What a site remembers of its measurements, its availability or one weather source."""

    options: dict[str, Any] = {}
    """The reader options that ``wind ingest`` was given."""
    columns: list[str] = []
    """The columns of the stored rows; none if the feed has no rows."""
    date_order: str | None = None
    """The order of day and month that earlier files showed, for a later file that does not show it."""
    grid: tuple[int, int] | None = None
    """The ``TimeGrid`` of measurements."""
    files: dict[str, str] = {}
    """The signature of each configured file that has been read: its size, its time and a digest of the options."""
    future_files: list[str] = []
    """The files of the latest ingest that had timestamps in the future."""
    configured: bool | None = None
    """Whether the config named this feed when its latest rows came. Version 0.1 did not record it."""
    readings: ReadingsState | None = None
    """Of measurements that are derived from several rows."""

    @property
    def time_grid(self) -> TimeGrid | None:
        return None if self.grid is None else TimeGrid(*self.grid)


class SiteRecord(BaseModel):
    """What ingest was told about a site."""

    capacity_kw: float | None = None
    measurements: Feed = Feed()
    weather: Feed = Feed()
    """The weather source ``default``."""
    sources: dict[str, Feed] = {}
    """The other weather sources."""
    availability: Feed = Feed()

    def feed(self, kind: FeedKind, source: str = DEFAULT_SOURCE) -> Feed:
        """One of the site's feeds. A new weather source gets an empty one."""
        if kind == "weather" and source != DEFAULT_SOURCE:
            return self.sources.setdefault(source, Feed())
        feed: Feed = getattr(self, kind)
        return feed

    def weather_feeds(self) -> dict[str, Feed]:
        """The feed of each weather source."""
        return {DEFAULT_SOURCE: self.weather, **self.sources}

    def weather_sources(self) -> list[str]:
        """The weather sources that have rows."""
        return sorted(source for source, feed in self.weather_feeds().items() if feed.columns)
