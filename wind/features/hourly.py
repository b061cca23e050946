"""What a pretrained model reads: hourly means of the target beside forecast wind, and when it reads them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wind.core.state import Array
from wind.inputs.view import NOW, View
from wind.inputs.weather_source import SourceReading

HOUR = pd.Timedelta(hours=1)
FEWEST_HOURS = 24
"""From a shorter history the model forecasts nonsense. Chosen by hand."""
LEAST_RANGE = 0.01
"""From a flatter history, as of a stopped turbine, it forecasts that same value. In the view's unit; chosen by hand."""
IDLE_SLOTS = 2
"""After so many slots without new weather, the model runs without any."""
SILENCE = pd.Timedelta(days=3)
"""After so long without a run of one source, the next source says when the model runs. Chosen by hand."""


def steps_per_period(step: pd.Timedelta) -> int:
    """How many of a site's steps make one of the model's."""
    return max(1, round(HOUR / step))


def _arrived_within(arrivals: Array, times: Array, span: int) -> Array:
    """Whether any of the ascending ``arrivals`` lies in the ``span`` that ends at each time."""
    return np.searchsorted(arrivals, times, "right") > np.searchsorted(arrivals, times - span, "right")


def _arrivals(view: View, sources: Sequence[SourceReading]) -> Array:
    """When the runs of the weightiest source arrived, and those of the next ones while it was silent."""
    arrivals = np.empty(0, np.int64)
    for source in sorted(sources, key=lambda source: -source["weight"]):
        theirs = view.run_arrivals(source["name"])
        arrivals = np.union1d(arrivals, theirs[~_arrived_within(arrivals, theirs, SILENCE.value)])
    return arrivals


def steps_since_run(view: View, sources: Sequence[SourceReading], every_hours: int) -> Array:
    """For each row, the steps from the model's newest run to the origin.

    The UTC clock is cut into slots of ``every_hours``. The model runs when the first weather of a slot arrives, and at
    the start of a slot if none has arrived for two slots.
    """
    slot = every_hours * HOUR.value
    origins = view.origin_nanoseconds
    arrivals = _arrivals(view, sources)
    _, first_of_slot = np.unique(arrivals // slot, return_index=True)
    slot_starts = slot * np.arange(origins.min() // slot - IDLE_SLOTS - 1, origins.max() // slot + 1)
    is_idle = ~_arrived_within(arrivals, slot_starts, IDLE_SLOTS * slot)
    runs = np.union1d(arrivals[first_of_slot], slot_starts[is_idle])
    newest_runs = runs[np.searchsorted(runs, origins, "right") - 1]
    return np.asarray((origins - newest_runs) // view.step.value)


def _mean_of_known(values: Array) -> Array:
    counts = np.isfinite(values).sum(axis=-1)
    return np.asarray(np.nansum(values, axis=-1) / np.where(counts, counts, np.nan))


def hourly_series(
    view: View, sources: Sequence[SourceReading], periods_back: int, periods_ahead: int, *, clock: bool
) -> list[Array | None]:
    """For each row, (periods, channels) around its origin; None if its history cannot support a forecast.

    The first channel is the target, missing after the origin. With weather, the others are the forecast wind's speed
    and components. ``clock`` adds a daily wave, which in a series tells the time of day.
    """
    size = steps_per_period(view.step)
    middles = np.arange(1 - periods_back, periods_ahead + 1) * size - size // 2
    weather = view.ahead(middles, sources) if sources else {}
    wind = []
    if "speed" in weather:
        components = [weather["speed"] * weather[name] for name in ("sin", "cos") if name in weather]
        wind = [weather["speed"], *components]
    daily_wave = np.sin(view.day_angle(NOW) + 2 * np.pi * middles * (view.step / (24 * HOUR)))

    all_series: list[Array | None] = []
    for row in range(len(view)):
        values = view.take(slice(row, row + 1)).past_values(periods_back * size)
        target = _mean_of_known(values.reshape(periods_back, size))
        known = np.flatnonzero(np.isfinite(target))
        if len(known) < FEWEST_HOURS or np.ptp(target[known]) < LEAST_RANGE:
            all_series.append(None)
            continue
        channels = [np.append(target, np.full(periods_ahead, np.nan))]
        channels += [channel[row] for channel in wind if np.isfinite(channel[row, known]).sum() >= FEWEST_HOURS]
        if clock:
            channels.append(daily_wave[row])
        all_series.append(np.column_stack(channels)[known[0] :].astype(np.float32))
    return all_series
