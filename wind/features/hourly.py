"""What a pretrained model reads: hourly means of the target beside forecast wind, and when it reads them."""

import numpy as np
import pandas as pd

from wind.core.state import Array
from wind.core.weather_runs import by_source
from wind.inputs.timeline import Timeline
from wind.inputs.weather import SourceReading, weather_at

HOUR = pd.Timedelta(hours=1)
FEWEST_VALUES, LEAST_RANGE = 24, 0.01
"""From fewer hours the model forecasts nonsense, and from a flat history, as of a stopped turbine, that same value."""


def period(step: pd.Timedelta) -> int:
    """How many of a site's steps make one of the model's."""
    return max(1, round(HOUR / step))


def run_rows(timeline: Timeline, sources: list[SourceReading], every_hours: int) -> Array:
    """The positions at which the model runs. Whether one does depends on nothing that comes after it.

    It runs at the first arrival of the weightiest source in each slot of ``every_hours`` on the UTC clock, and at the
    start of a slot if nothing has arrived for two slots.
    """
    site, slot, ticks = timeline.site, every_hours * HOUR.value, timeline.times.asi8
    tables, arrivals = by_source(site.weather), np.empty(0, np.int64)
    for source in sorted(sources, key=lambda source: -source["weight"]):
        if len(issued := tables.get(source["name"], {}).get("issue_time", pd.Series()).dropna().unique()):
            arrivals = pd.DatetimeIndex(issued).asi8 + site.delay_of(source["name"]).value
            break
    starts = np.arange(ticks[0] // slot, ticks[-1] // slot + 1) * slot
    idle = np.searchsorted(arrivals, starts, "right") == np.searchsorted(arrivals, starts - 2 * slot, "right")
    times = np.union1d(arrivals[np.unique(arrivals // slot, return_index=True)[1]], starts[idle])
    return np.unique(np.searchsorted(ticks, times[(times >= ticks[0]) & (times <= ticks[-1])]))


def _mean(values: Array) -> Array:
    """Of the known values along the last axis."""
    counts = np.isfinite(values).sum(axis=-1)
    return np.asarray(np.nansum(values, axis=-1) / np.where(counts, counts, np.nan))


def series_at(
    timeline: Timeline, rows: Array, sources: list[SourceReading], back: int, ahead: int, *, clock: bool
) -> list[Array | None]:
    """Per row, (periods, channels) up to ``ahead`` periods after it; None if its history cannot support a forecast.

    The first channel is the target, missing after the row. With weather, the others are the forecast wind's speed
    and components. ``clock`` adds a daily wave, which in a series tells the time of day.
    """
    size, values = period(timeline.step), timeline.values(timeline.column)
    middles = np.arange(1 - back, ahead + 1) * size - size // 2
    weather = weather_at(timeline.site, timeline.times[rows], middles, sources=sources) if sources else {}
    found: list[Array | None] = []
    for index, row in enumerate(rows):
        places = np.arange(row + 1 - back * size, row + 1)
        target = _mean(np.where(places >= 0, values[np.maximum(places, 0)], np.nan).reshape(back, size))
        known = np.flatnonzero(np.isfinite(target))
        if len(known) < FEWEST_VALUES or np.ptp(target[known]) < LEAST_RANGE:
            found.append(None)
            continue
        channels = [np.append(target, np.full(ahead, np.nan))]
        if "speed" in weather:
            speed = weather["speed"][index]
            channels += [speed, *(speed * weather[name][index] for name in ("sin", "cos") if name in weather)]
        channels[1:] = [each for each in channels[1:] if np.isfinite(each[known]).sum() >= FEWEST_VALUES]
        if clock:
            channels.append(np.sin(timeline.day_angle[row] + 2 * np.pi * middles * (timeline.step / (24 * HOUR))))
        found.append(np.column_stack(channels)[known[0] :].astype(np.float32))
    return found
