"""Stops, derating, set points and storm shutdowns that nobody declared, inferred from power against wind.

Power is a share of rated power, so energy is in full-load hours. Each verdict uses its own step and earlier ones.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from wind.core.state import Array
from wind.inputs.checks.flags import IDLE_SHARE
from wind.inputs.trailing import MEMORY, held, last_where, since, steps_in, trailing_sum

NONE, DERATED, LIMITED, STOPPED, STORM = range(5)
CUT_OUT_MS = 25.0
NEAR_CUT_OUT = 0.85
"""A turbine that has cut out restarts only once the wind has fallen to about this share of that speed."""
WINDY_SHARE = 0.15
"""With less to be had, the power says little about what is available."""
FLAT_SHARE = 0.006
DERATED_SHARE = 0.7
LONGEST_CALM_HOURS = 60


@dataclass(frozen=True)
class Evidence:
    """How much it takes to believe in a loss, given how well the wind is known."""

    stop_energy: float
    derating_energy: float
    stop_hours: float
    averaged_hours: float
    """For how long the power is averaged before it is compared with the wind."""


MEASURED_WIND, FORECAST_WIND = Evidence(0.75, 2.5, 3, 3), Evidence(3.5, 14, 12, 72)


@dataclass(frozen=True)
class Downtime:
    """At each position: what is going on, for how many steps, and the output that it leaves."""

    kind: Array
    steps: Array
    share: Array
    limit: Array

    @classmethod
    def none(cls, length: int) -> Self:
        return cls(np.full(length, NONE), np.zeros(length, int), np.ones(length), np.full(length, np.inf))

    def mark(self, where: Array, kind: int, steps: Array, share: Array | float, limit: Array | float) -> None:
        for stored, values in zip(vars(self).values(), (kind, steps, share, limit), strict=True):
            np.copyto(stored, values, where=where)


def fit_cut_out(speed: Array, power: Array, working: float, default: float) -> float:
    """The wind speed above which the site is mostly seen to stand still, of those above ``working``.

    If there is none, it is ``default``, or more if the site has been seen to run in more.
    """
    known = np.isfinite(power) & (speed > working)
    order = np.argsort(-speed[known])
    speeds, idle = speed[known][order], power[known][order] <= IDLE_SHARE
    surplus = np.cumsum(np.where(idle, 1, -1))
    if len(speeds) and surplus.max() >= 4:
        return float(speeds[np.argmax(surplus)])
    return float(max(default, 1.05 * speeds[~idle].max(initial=0)))


def _plateaus(power: Array, expected: Array, width: int, tolerance: float) -> Array:
    recent = pd.Series(power).rolling(width)
    high, low = recent.max().to_numpy(), recent.min().to_numpy()
    spare = trailing_sum(expected - power, width) / width
    return np.asarray((high - low <= tolerance) & (low > 0.05) & (high < 0.9) & (spare > WINDY_SHARE))


def _set_points(power: Array, expected: Array, measured: Array, step: pd.Timedelta) -> tuple[Array, Array, Array]:
    """Where a set point is in force, since how many steps, and its level. A lull under it does not end it."""
    width, memory = max(3, steps_in("1h", step)), steps_in(MEMORY, step)
    flat = measured & _plateaus(power, expected, width, FLAT_SHARE)
    flat |= _plateaus(power, expected, max(4, steps_in("4h", step)), FLAT_SHARE / 3)
    level = held(np.where(flat, power, np.nan), steps_in("2D", step))
    holding = np.isfinite(level) & (last_where(flat) > last_where(power > level + 3 * FLAT_SHARE))
    return holding, np.minimum(since(~holding, memory // 2) + width, memory), level


def infer_downtime(power: Array, expected: Array, measured: Array, stormy: Array, step: pd.Timedelta) -> Downtime:
    """``expected`` is what the wind could give: from an anemometer where ``measured``, else from a forecast.

    ``stormy`` is the wind as a share of the cut-out speed. A loss counts from when the energy lost since the site
    last ran normally is beyond chance, and ends with the first step that is normal again.
    """
    found, memory, hours = Downtime.none(len(power)), steps_in(MEMORY, step), step / pd.Timedelta(hours=1)
    expected = np.where(np.isfinite(power), expected, np.nan)
    compared = np.where(np.isfinite(expected), power, np.nan)
    for evidence, applies in ((FORECAST_WIND, ~measured), (MEASURED_WIND, measured)):
        width = steps_in(pd.Timedelta(hours=evidence.averaged_hours), step)
        given, possible = (trailing_sum(values, width) for values in (compared, expected))
        normal = (possible > WINDY_SHARE * min(width, steps_in("1D", step))) & (given > 0.85 * possible) | (
            power > DERATED_SHARE + 0.05
        )
        normal |= measured & (expected > WINDY_SHARE) & (power > 0.9 * expected)
        steps = since(normal, memory)
        lost = trailing_sum(expected - power, steps) * hours
        lately = np.minimum(steps, min(4 * width, memory))
        share = trailing_sum(compared, steps) / np.maximum(trailing_sum(expected, steps), 1e-9)
        windy = (possible := trailing_sum(expected, lately)) > WINDY_SHARE * width
        share = np.where(windy, trailing_sum(compared, lately) / np.maximum(possible, 1e-9), share)
        # The energy that a stop lost must not make the restart look derated.
        running = trailing_sum(np.where(power > IDLE_SHARE, expected - power, 0), steps) * hours
        derated = (np.minimum(lost, running) >= evidence.derating_energy) & (share < DERATED_SHARE) & (share > 0.05)
        highest = pd.Series(power).rolling(width // 3 + 1, min_periods=1).max().to_numpy()
        found.mark(applies & derated & (highest <= share + WINDY_SHARE), DERATED, steps, share, np.inf)

    holding, steps, level = _set_points(power, expected, measured, step)
    found.mark(holding, LIMITED, steps, 1.0, level)

    steps = since(power > IDLE_SHARE, memory)
    needed = np.where(measured, MEASURED_WIND.stop_energy, FORECAST_WIND.stop_energy)
    shortest = np.where(measured, MEASURED_WIND.stop_hours, FORECAST_WIND.stop_hours)
    idle, blind = (trailing_sum(np.isfinite(power) & each, steps) * hours for each in (True, np.isnan(expected)))
    stopped = (trailing_sum(expected / needed, steps) * hours >= 1) & (idle >= shortest)
    found.mark(stopped | (blind >= LONGEST_CALM_HOURS), STOPPED, steps, 0.0, np.inf)
    found.mark((power <= IDLE_SHARE) & (stormy >= NEAR_CUT_OUT) & (steps * hours < 24), STORM, steps, 0.0, np.inf)
    return found
