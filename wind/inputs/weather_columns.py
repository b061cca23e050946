"""From one weather source's columns to the quantities that a learner is shown."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from wind.core.schema import DENSITY, DIRECTION, POWER, PRESSURE, SPEED, TEMPERATURE
from wind.core.state import Array
from wind.core.weather_runs import KEYS

USUAL_HUB_M = 100.0
UNSTATED_DISTANCE = 0.3
"""Wind of no stated height gives way to a level whose height is within this of the hub's, as a log ratio."""
CUT_IN_MS = 3.0
RATED_MS = 12.0
GAS_CONSTANT = 287.05
"""Of dry air, in J/(kg K)."""

Columns = dict[str, Array]


class Level(NamedTuple):
    """The two columns that give the wind at one height. The height is NaN if their names do not state it."""

    first: str
    second: str
    height_m: float

    @property
    def polar(self) -> bool:
        """Whether they are speed and direction, and not components."""
        return self.first.startswith(SPEED)


def wind_levels(columns: Collection[str], hub_height_m: float | None) -> list[Level]:
    """The wind levels among ``columns``, nearest to the hub first."""
    heights = [match[1] for name in columns if (match := re.fullmatch(r"u([1-9]\d*)", str(name)))]
    levels = [Level(SPEED, DIRECTION, np.nan), Level("u", "v", np.nan)]
    levels += [Level(f"u{height}", f"v{height}", float(height)) for height in heights]
    for name in columns:
        if match := re.fullmatch(rf"{SPEED}_([1-9]\d*)", str(name)):
            direction = f"{DIRECTION}_{match[1]}"
            levels.append(Level(name, direction if direction in columns else DIRECTION, float(match[1])))
    hub = hub_height_m or USUAL_HUB_M
    return sorted(
        (level for level in levels if level.first in columns and (level.second in columns or level.polar)),
        key=lambda level: np.nan_to_num(abs(np.log(level.height_m / hub)), nan=UNSTATED_DISTANCE),
    )


def _speed_and_angle(table: pd.DataFrame, level: Level) -> tuple[Array, Array]:
    first = table[level.first].to_numpy()
    second = table[level.second].to_numpy() if level.second in table else np.full(len(table), np.nan)
    return (first, np.deg2rad(second)) if level.polar else (np.hypot(first, second), np.arctan2(-first, -second))


def _hub_speed(table: pd.DataFrame, levels: list[Level], hub_height_m: float | None) -> Array:
    """The nearest level's speed, or between levels at heights a and b the logarithmic profile, in m/s.

    v(hub) = v(a) + (v(b) - v(a)) ln(hub / a) / ln(b / a)
    """
    near = levels[0]
    speed = _speed_and_angle(table, near)[0]
    hub = hub_height_m or near.height_m
    far = next((level for level in levels if (level.height_m - hub) * (near.height_m - hub) < 0), None)
    if far is None:
        return speed
    share = np.log(hub / near.height_m) / np.log(far.height_m / near.height_m)
    return np.asarray(speed + share * np.nan_to_num(_speed_and_angle(table, far)[0] - speed))


def equivalent_speed(share: Array) -> Array:
    """The wind in m/s at which a generic turbine gives this share of its capacity.

    share = (v³ - cut-in³) / (rated³ - cut-in³), between the cut-in and the rated speed
    """
    return np.cbrt(CUT_IN_MS**3 + np.clip(share, 0, 1) * (RATED_MS**3 - CUT_IN_MS**3))


def _share(table: pd.DataFrame, capacity_kw: Array | float) -> Array:
    return np.asarray(
        table[POWER].to_numpy() / np.where((capacity_kw > 0) & (capacity_kw < np.inf), capacity_kw, np.nan)
    )


def _quantities(table: pd.DataFrame, levels: list[Level], low: Level | None, hub_height_m: float | None) -> Columns:
    """Air density is 100 p / (R T) in kg/m³, with p in hPa and T in K: the ideal gas law."""
    taken = {*KEYS, *(name for level in levels for name in level[:2])}
    found = {name: table[name].to_numpy() for name in table if name not in taken}
    if levels:
        speed = _hub_speed(table, levels, hub_height_m)
        angle = _speed_and_angle(table, levels[0])[1]
        found |= {"speed": speed, "sin": np.sin(angle), "cos": np.cos(angle)}
        if low:
            low_speed, low_angle = _speed_and_angle(table, low)
            shear = np.log((np.abs(speed) + 0.5) / (np.abs(low_speed) + 0.5))
            found |= {"low_speed": low_speed, "shear": shear, "veer": np.sin(angle - low_angle)}
    if TEMPERATURE in found and PRESSURE in found and DENSITY not in found:
        found[DENSITY] = 100 * found[PRESSURE] / (GAS_CONSTANT * np.maximum(found[TEMPERATURE] + 273.15, 1))
    return found


def quantities(table: pd.DataFrame, hub_height_m: float | None, capacity_kw: Array | float) -> Columns:
    """The hub's wind, shear to the lowest level, air density, a power forecast's share, and the rest as it is."""
    levels = wind_levels(table.columns, hub_height_m)
    low = min(levels[:0:-1], key=lambda level: np.nan_to_num(level.height_m, nan=np.inf), default=None)
    found = _quantities(table, levels, low, hub_height_m)
    for level in levels[1:]:
        if level != low and np.isfinite(level.height_m):
            found[f"speed_at_{level.height_m:g}m"] = _speed_and_angle(table, level)[0]
    if found.pop(POWER, None) is not None:
        found["power"] = _share(table, capacity_kw)
        found.setdefault("speed", equivalent_speed(found["power"]))
    return found


def plain_quantities(table: pd.DataFrame) -> Columns:
    """``quantities`` for a model that recorded no sources: it knows wind at 100 m, at 10 m and of no stated height."""
    levels = [
        level for level in wind_levels(table.columns, None) if not level.height_m > 0 or level.height_m in (10, 100)
    ]
    return _quantities(table, levels, levels[-1] if len(levels) > 1 else None, None)
