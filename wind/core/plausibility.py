"""Whether values can be what their column's name and unit say. Files and DataFrames are judged alike."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from wind.core.schema import DENSITY, DIRECTION, HUMIDITY, POWER, PRESSURE, PRICE_COLUMNS, SPEED, TEMPERATURE
from wind.core.state import Array
from wind.core.steps import DAY_MS

POSSIBLE: dict[str, tuple[float, float]] = {
    SPEED: (0, 90),
    DIRECTION: (-360, 720),
    TEMPERATURE: (-80, 65),
    PRESSURE: (450, 1100),
    HUMIDITY: (0, 110),
    DENSITY: (0.5, 2),
}
"""What a sensor can report, in canonical units. Cleaning has its own, tighter limits."""
FILL_VALUE = 1e20
# These four were chosen by hand.
ABOVE_CAPACITY = 1.2
"""Power over this share of the capacity is more than a gust's overshoot."""
SUSTAINED_ROWS = 6
"""So many values in a row above it are no spike."""
MOST_CONSUMPTION_SHARE = 0.05
"""Of its capacity, an idle site draws less than this."""
MOST_CONSUMPTION_KW = 100
"""The same for a site of unknown capacity."""
_NINES = np.array([99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999])
_SENTINELS = np.concatenate([_NINES, -_NINES, [-1000, 6999, -6999, 7999, -7999, 32767, -32767, -32768, 65535]])
_VARIABLE_WIND = 990
_STRONGEST_MEDIAN_WIND = 40
_CUT_IN_MS = 3
_WORKING_MS = 5
_RATED_MS = 12


def sentinels(name: str, raw: Array, converted: Array, *, component: bool = False) -> Array:
    """Where a value such as 999 stands for missing: only where it cannot be a real value of this column."""
    if name in PRICE_COLUMNS:
        # Markets do reach such figures, and their limits are often 9,999.
        return np.asarray(np.abs(raw) >= FILL_VALUE)
    suspect = np.isin(raw, _SENTINELS)
    if name == DIRECTION:
        suspect |= raw == _VARIABLE_WIND
    if component:
        suspect &= np.abs(converted) > POSSIBLE[SPEED][1]
    elif name in POSSIBLE:
        low, high = POSSIBLE[name]
        suspect &= (converted < low) | (converted > high) | (raw < 0)
        if name == DIRECTION and (raw[~suspect] < -1).any():
            suspect &= np.abs(raw) > 360
    elif suspect.any():
        others = raw[~suspect & (np.abs(raw) < FILL_VALUE)]
        low = others.min(initial=0)
        high = others.max(initial=0)
        suspect &= (raw < 1.5 * low) | ((raw > 9000) & (raw > 1.5 * high)) | ((raw > 900) & (raw > 8 * high))
    return suspect | (np.abs(raw) >= FILL_VALUE)


def impossible_median(name: str, values: Array) -> float | None:
    """The median of a column, if that shows it to be another quantity or in another unit."""
    known = values[np.isfinite(values)]
    if name not in POSSIBLE or not len(known):
        return None
    low, high = (-1, _STRONGEST_MEDIAN_WIND) if name == SPEED else POSSIBLE[name]
    median = float(np.median(known))
    shares = name == HUMIDITY and len(known) > 2 and 0 < known.max() <= 1
    return median if shares or not low <= median <= high else None


def rank_correlation(one: Array, other: Array) -> float:
    """Spearman's coefficient over the rows that have both values; 0 where either is constant."""
    ranks = pd.DataFrame({"one": one, "other": other}).dropna().rank()
    return float(np.corrcoef(ranks.to_numpy().T)[0, 1]) if (ranks.nunique() > 1).all() else 0.0


@dataclass(frozen=True)
class PowerDoubt:
    """Power that does not fit the capacity. When it is far off, a unit is wrong."""

    kind: Literal["far above", "above", "below", "far below"]
    found: str
    likely_unit: str


def _works(power: Array, speed: Array | None, days: float, most: float) -> bool:
    """Whether low power is that of a running turbine. A calm or stopped one makes little too.

    Where the wind is known, power follows it and stays under a third of a generic curve, whose share of capacity is
    (v³ - 3³) / (12³ - 3³) at v m/s: the wind's power, from a usual cut-in to a usual rated speed. Otherwise
    it varies as smoothly as wind does, for longer than a calm lasts.
    """
    if speed is not None and np.isfinite(speed).mean() > 0.5:
        windy = (speed > _WORKING_MS) & np.isfinite(power)
        if windy.sum() < 3 or (power[windy] > 0).mean() <= 0.5:
            return False
        expected = (np.minimum(speed[windy], _RATED_MS) ** 3 - _CUT_IN_MS**3) / (_RATED_MS**3 - _CUT_IN_MS**3)
        # A short run of noise may follow the wind by chance.
        follows = rank_correlation(power, speed) > max(0.6, min(0.95, 3 / np.sqrt(len(power))))
        return follows and bool(np.quantile(power[windy] / expected, 0.9) < 1 / 3)
    known = power[np.isfinite(power)]
    if len(np.unique(known)) < 3 or (known > 0).mean() <= 0.5:
        return False
    smooth = len(known) < 6 or rank_correlation(known[1:], known[:-1]) > 0.6
    return smooth and (most < 1 / 500 or days > (3 if most < 1 / 50 else 45))


def negative_production(power: Array, capacity_kw: float | None) -> str | None:
    """What shows that power counts production as negative: it is often far below 0, and never far above."""
    known = power[np.isfinite(power)]
    if not len(known):
        return None
    low, high = np.quantile(known, [0.1, 0.99])
    is_rated = capacity_kw is not None and 0 < capacity_kw < np.inf
    most_consumption_kw = MOST_CONSUMPTION_SHARE * capacity_kw if capacity_kw and is_rated else MOST_CONSUMPTION_KW
    # A fill value is one number, and production is many.
    if low < -most_consumption_kw and high < -low / 10 and len(np.unique(known[known < -most_consumption_kw])) > 2:
        return f"power is negative in {(known < 0).mean():.0%} of the rows, down to {known.min():,.6g} kW"
    return None


def _sustained_above(power: Array, limit_kw: float) -> Array:
    """The values in runs of at least ``SUSTAINED_ROWS`` above the limit."""
    known = power[np.isfinite(power)]
    runs = np.cumsum(known <= limit_kw)[known > limit_kw]
    return np.asarray(known[known > limit_kw][np.bincount(runs)[runs] >= SUSTAINED_ROWS])


def power_doubt(times: Array, frame: pd.DataFrame, capacity_kw: Array | float) -> PowerDoubt | None:
    """What is odd about the power of sorted rows, given the capacity at each of their ``times`` in milliseconds.

    Times without a capacity, or with one of 0, say nothing. Too much is judged by the largest capacity, since a
    turbine may run on for a while after a derating was due.
    """
    capacity = np.broadcast_to(capacity_kw, len(frame))
    rated = (capacity > 0) & np.isfinite(capacity)
    if POWER not in frame or not np.isfinite(power := frame[POWER].to_numpy()[rated]).any():
        return None
    largest = capacity[rated].max()
    shares = power / capacity[rated]
    peak = np.nanquantile(power, 0.99)
    most = np.nanmax(shares)
    found = f"power reaches {peak:,.6g} kW, but the capacity is {largest:,.6g} kW"
    if peak > ABOVE_CAPACITY * largest:
        return PowerDoubt("far above" if peak > 3 * largest else "above", found, "W" if peak > 100 * largest else "")
    if len(sustained := _sustained_above(power, ABOVE_CAPACITY * largest)):
        typical = np.median(sustained)
        found = f"power stays near {typical:,.6g} kW in {len(sustained):,} rows, but the capacity is {largest:,.6g} kW"
        return PowerDoubt("above", found, "W" if typical > 100 * largest else "")
    speed = frame[SPEED].to_numpy()[rated] if SPEED in frame else None
    # One spike in a long series must not hide a wrong unit.
    most = min(most, 2 * np.nanquantile(shares, 0.999))
    if 0 < most < 0.25 and _works(shares, speed, np.ptp(times[rated]) / DAY_MS, most):
        return PowerDoubt("far below" if most < 1 / 50 else "below", found, "MW" if most < 1 / 500 else "")
    return None
