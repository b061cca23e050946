"""The step and grid of a series, and the stamps that do not fit them. Times are milliseconds since 1970."""

import numpy as np
import pandas as pd

from wind.core.state import Array
from wind.core.times import format_duration

SECOND_MS = 1000
MINUTE_MS = 60 * SECOND_MS
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS
YEAR_MS = 365.25 * DAY_MS
_USUAL_STEPS = np.array(
    [n * SECOND_MS for n in (1, 2, 5, 10, 15, 20, 30)]
    + [n * MINUTE_MS for n in (1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 180)]
)
_STRAY_ROWS = 20


def stamp_text(milliseconds: int) -> str:
    """A time in ISO form."""
    return f"{np.datetime64(int(milliseconds), 'ms').astype('datetime64[s]')}Z"


def step_text(milliseconds: int) -> str:
    """A duration as the options write it."""
    return format_duration(pd.Timedelta(milliseconds=milliseconds))


def _commonest(values: Array) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def _gaps(times: Array) -> Array:
    steps = np.diff(np.sort(times, kind="stable"))
    return np.asarray(steps[steps > 0])


def step_of(times: Array) -> int | None:
    """The commonest step between distinct times."""
    return _commonest(gaps) if len(gaps := _gaps(times)) else None


def off_grid(times: Array, step: int) -> Array:
    """Which times miss the grid that most are on."""
    return np.asarray(times % step != _commonest(times % step))


def strays(times: Array) -> Array:
    """A few stamps that lie before or after all the rest by more than a year, or by more than the rest span."""
    distinct = np.sort(times, kind="stable")
    distinct = distinct[np.append(True, np.diff(distinct) > 0)]
    if len(distinct) < 5:
        return np.zeros(len(times), bool)
    few = min(_STRAY_ROWS, max(1, len(distinct) // 20))
    apart = max(min(distinct[-few - 1] - distinct[few], YEAR_MS), 30 * DAY_MS, 100 * np.median(np.diff(distinct)))
    breaks = np.flatnonzero(np.diff(distinct) > apart)
    first = distinct[breaks[breaks < few].max(initial=-1) + 1]
    last = distinct[breaks[breaks >= len(distinct) - 1 - few].min(initial=len(distinct) - 1)]
    return np.asarray((times < first) | (times > last))


def on_minutes(times: Array) -> Array:
    """Stamps of a slow series that all lie within two seconds of a whole minute are that minute."""
    minutes = (times + MINUTE_MS // 2) // MINUTE_MS * MINUTE_MS
    if 0 < np.abs(times - minutes).max() <= 2 * SECOND_MS:
        gaps = _gaps(times)
        if not len(gaps) or np.quantile(gaps, 0.9) > 50 * SECOND_MS:
            return np.asarray(minutes)
    return times


def snapped(times: Array) -> Array:
    """``times`` without the jitter of a logger's clock.

    Where nine stamps in ten lie close to a grid of a usual step, they move onto it, unless their point is taken. Close
    is a quarter of the step (a twentieth, with under 20 stamps), and at most five minutes.
    """
    times = on_minutes(times)
    gaps = _gaps(times)
    if len(gaps) < 2 or (gaps.min() >= np.median(gaps) and not (gaps % gaps.min()).any()):
        return times
    step = int(_USUAL_STEPS[np.abs(np.log(_USUAL_STEPS / np.median(gaps))).argmin()])
    close = min(step // (4 if len(gaps) >= 20 else 20), 5 * MINUTE_MS)
    phase = _commonest(times % step)
    if (times % step == phase).mean() <= 0.5:
        # The circular mean of the phases; a clock aims at a round time if one is near.
        centre = np.angle(np.exp(2j * np.pi * (times % step) / step).mean()) / (2 * np.pi) * step
        phase = 0 if abs(centre) <= close / 2 else round(centre / MINUTE_MS) * MINUTE_MS
    points = (times - phase + step // 2) // step * step + phase
    near = np.abs(times - points) <= close
    if near.mean() < 0.9:
        return times
    return np.where(near & ~np.isin(points, times), points, times)
