"""The forecast weather of all a site's sources together, as it was known at each issue time."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from wind.core.periods import nanoseconds
from wind.core.schema import DEFAULT_SOURCE
from wind.core.site import Site
from wind.core.state import Array
from wind.core.weather_runs import KEYS, by_source
from wind.inputs.weather_columns import Columns
from wind.inputs.weather_source import SourceReading, source_at


def _as_it_is(name: str, columns: list[str] | None, hub_height_m: float | None) -> SourceReading:
    return SourceReading(
        name=name, columns=columns, hub_height_m=hub_height_m, rated_kw=None, scale=None, offsets={}, weight=1
    )


UNRECORDED_SOURCE = _as_it_is(DEFAULT_SOURCE, None, None)
"""Stands for the one source of a model that recorded none: that without a name, or else the oldest."""


def sources_of(site: Site) -> list[SourceReading]:
    """The site's sources as they are, with equal weights."""
    sources = []
    for name, table in by_source(site.weather).items():
        if columns := [column for column in table if column not in KEYS and table[column].notna().any()]:
            sources.append(_as_it_is(name, columns, site.hub_height_m))
    return sources


def weather_at(
    site: Site,
    origins: pd.DatetimeIndex,
    offsets: Array,
    *,
    known_at: Array | None = None,
    step: pd.Timedelta | None = None,
    around: bool = False,
    sources: Sequence[SourceReading] | None = None,
) -> Columns:
    """(origins, offsets) for each quantity: the weather so many steps from each origin; NaN where no run covers it.

    Args:
        known_at: For each origin, the epoch nanoseconds by which a run must have arrived; by default the origin.
        step: By default the site's.
        around: Add the wind in the hours before and after.
        sources: A model's. Each quantity is the weighted mean of those that give it. Without them, or at a site that
            has none of them, the site's own count equally.
    """
    if site.weather is None or not len(origins):
        return {}
    tables = by_source(site.weather)
    if sources and sources[0]["columns"] is None:
        oldest = min(tables, key=lambda name: (name != DEFAULT_SOURCE, tables[name]["valid_time"].min()))
        sources = [_as_it_is(oldest, None, None)]
    if sources is None or not any(_is_delivered(source, tables) for source in sources):
        sources = sources_of(site)

    def read(source: SourceReading) -> Columns:
        if not _is_delivered(source, tables):
            return {}
        return source_at(
            site,
            source,
            tables[source["name"]],
            origins=nanoseconds(origins),
            known_at=nanoseconds(origins) if known_at is None else known_at,
            offsets=offsets,
            step=step or site.step,
            around=around,
        )

    if len(sources) == 1:
        return read(sources[0])
    return _consensus(sources, [read(source) for source in sources])


def _is_delivered(source: SourceReading, tables: Mapping[str, pd.DataFrame]) -> bool:
    """Whether the site has the source, with any of the columns that the model reads."""
    table = tables.get(source["name"])
    if table is None:
        return False
    return source["columns"] is None or bool(table.columns.isin(source["columns"]).any())


def weighted_mean(values: Sequence[Array], weights: Sequence[float] | Array) -> Array:
    """The mean of the values that are there; NaN where none is."""
    weight_present = sum(weight * np.isfinite(each) for each, weight in zip(values, weights, strict=True))
    total = sum(weight * np.nan_to_num(each) for each, weight in zip(values, weights, strict=True))
    return np.asarray(total / np.where(weight_present > 0, weight_present, np.nan), np.float32)


def _consensus(sources: Sequence[SourceReading], readings: Sequence[Columns]) -> Columns:
    """Every quantity's mean over the sources that give it, and how their wind speeds disagree."""
    found: Columns = {}
    for name in dict.fromkeys(name for reading in readings for name in reading):
        values = []
        weights = []
        for source, reading in zip(sources, readings, strict=True):
            if name in reading:
                values.append(reading[name] + source["offsets"].get(name, 0))
                weights.append(source["weight"])
        found[name] = weighted_mean(values, weights)
    if "speed" in found:
        found |= _disagreement(sources, readings, found["speed"])
    return found


def _disagreement(sources: Sequence[SourceReading], readings: Sequence[Columns], mean_speed: Array) -> Columns:
    """Each source's departure from the mean wind, their spread, and the share of the weight that is present."""
    missing = np.float32("nan")
    weights = [source["weight"] for source in sources]
    departures = [reading.get("speed", missing) - mean_speed for reading in readings]
    is_present = np.isfinite(departures)
    has_wind = np.isfinite(mean_speed)
    found = {}
    for source, departure in zip(sources, departures, strict=True):
        found[f"{source['name']}_departure"] = np.where(has_wind, np.nan_to_num(departure), missing)
    spread = np.sqrt(weighted_mean([np.square(departure) for departure in departures], weights))
    found["disagreement"] = np.where(is_present.sum(axis=0) > 1, spread, missing)
    share_present = np.average(is_present, axis=0, weights=weights).astype(np.float32)
    found["share_present"] = np.where(has_wind, share_present, missing)
    return found
