"""Stops, derating, set points and storm shutdowns that nobody declared, inferred from power against wind.

Power is a share of rated power, so energy is in full-load hours. Each verdict uses its own step and earlier ones.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from wind.core.state import Array
from wind.inputs.checks.flags import IDLE_SHARE, PRODUCING_SHARE
from wind.inputs.trailing import LONGEST_WINDOW, held, last_where, since, steps_in, trailing_max, trailing_sum

HOUR = pd.Timedelta(hours=1)
DAY = pd.Timedelta(days=1)

# All thresholds in this file were chosen by hand. `benchmarks/live.py checks` counts their false alerts on real sites.
CUT_OUT_MS = 25.0
NEAR_CUT_OUT = 0.85
"""A turbine that has cut out restarts only once the wind has fallen to about this share of that speed."""
CUT_OUT_STEPS = 4
"""A cut-out speed is learnt where the idle steps above it outnumber the running ones by this many."""
CUT_OUT_MARGIN = 1.05
"""Else it is at least this multiple of the strongest wind in which the site ran."""
LONGEST_STORM = pd.Timedelta(hours=24)
LONGEST_CALM = pd.Timedelta(hours=60)

WINDY_SHARE = 0.15
"""With less to be had, the power says little about what is available."""
NORMAL_POWER_SHARE = 0.75
"""A site that gives this much is not derated, whatever the wind."""
NORMAL_MEAN_RATIO = 0.85
NORMAL_STEP_RATIO = 0.9
"""Power over what the wind allows, in normal operation: as a mean over hours, and in one step with an anemometer."""
MILDEST_DERATING = 0.7
DEEPEST_DERATING = 0.015
"""The shares of the site that are left. A milder derating is not told from chance, nor a deeper one from a stop."""
DERATING_SHARE_WINDOWS = 4
"""The share that is left is measured over so many averaging windows."""

FLAT_SHARE = 0.006
"""How far power moves while it is held at a set point."""
SET_POINT_TOLERANCE = 3 * FLAT_SHARE
"""Power this close to a set point is at it."""
HIGHEST_SET_POINT = 0.9
SET_POINT_LASTS = pd.Timedelta(days=2)
"""After the power was last held at it, unless the power rises above it."""


class DowntimeKind(IntEnum):
    NONE = 0
    DERATED = 1
    LIMITED = 2
    STOPPED = 3
    STORM = 4


@dataclass(frozen=True)
class RequiredEvidence:
    """How much it takes to infer downtime, given how well the wind is known. Energies are in full-load hours."""

    stop_energy: float
    stop_duration: pd.Timedelta
    derating_energy: float
    averaging: pd.Timedelta
    """For how long the power is averaged before it is compared with the wind."""
    flat_duration: pd.Timedelta
    flat_steps: int
    flat_share: float
    """Power that moves by no more than this, for that duration and those steps, is at a set point."""


WITH_ANEMOMETER = RequiredEvidence(
    stop_energy=0.75,
    stop_duration=3 * HOUR,
    derating_energy=2.5,
    averaging=3 * HOUR,
    flat_duration=HOUR,
    flat_steps=3,
    flat_share=FLAT_SHARE,
)
WITH_FORECAST_WIND = RequiredEvidence(
    stop_energy=3.5,
    stop_duration=12 * HOUR,
    derating_energy=14,
    averaging=72 * HOUR,
    flat_duration=4 * HOUR,
    flat_steps=4,
    flat_share=FLAT_SHARE / 3,
)


class ExpectedPower(NamedTuple):
    """What the wind allows at each step."""

    power: Array
    """NaN where the wind is not known."""
    is_measured: Array
    """Whether the wind comes from an anemometer, and not from a forecast."""
    cut_out_ratio: Array
    """The wind over the cut-out speed."""


@dataclass(frozen=True)
class Downtime:
    """What is going on at each position."""

    kind: Array
    """A ``DowntimeKind``."""
    steps: Array
    """For how many measured steps it has gone on."""
    share: Array
    """The share of the output that it leaves."""
    limit: Array
    """The set point; infinite without one."""

    @classmethod
    def none(cls, length: int) -> Self:
        return cls(np.zeros(length, int), np.zeros(length, int), np.ones(length), np.full(length, np.inf))

    def mark(
        self, where: Array, kind: DowntimeKind, steps: Array, share: Array | float = 1.0, limit: Array | float = np.inf
    ) -> None:
        self.kind[where] = kind
        np.copyto(self.steps, steps, where=where)
        np.copyto(self.share, share, where=where)
        np.copyto(self.limit, limit, where=where)


def fit_cut_out(speed: Array, power: Array, working_ms: float, default_ms: float) -> float:
    """The wind speed above which the site is mostly seen to stand still, of those above ``working_ms``.

    If there is none, it is ``default_ms``, or more if the site has been seen to run in more.
    """
    known = np.isfinite(power) & (speed > working_ms)
    strongest_first = np.argsort(-speed[known])
    speeds = speed[known][strongest_first]
    is_idle = power[known][strongest_first] <= IDLE_SHARE
    idle_surplus = np.cumsum(np.where(is_idle, 1, -1))
    if len(speeds) and idle_surplus.max() >= CUT_OUT_STEPS:
        return float(speeds[np.argmax(idle_surplus)])
    return float(max(default_ms, CUT_OUT_MARGIN * speeds[~is_idle].max(initial=0)))


def lookback_steps(step: pd.Timedelta, evidence: RequiredEvidence) -> int:
    """How many earlier steps a verdict can depend on."""
    longest = steps_in(LONGEST_WINDOW, step)
    derating = longest + steps_in(evidence.averaging, step)
    set_point = longest // 2 + steps_in(SET_POINT_LASTS, step) + _flat_steps(WITH_FORECAST_WIND, step)
    return max(derating, set_point, 2 * steps_in(SET_POINT_LASTS, step))


def _ratio(numerator: Array, denominator: Array) -> Array:
    return np.asarray(numerator / np.maximum(denominator, 1e-9))


def _runs_normally(power: Array, expected: ExpectedPower, width: int, step: pd.Timedelta) -> Array:
    """Where the site is seen to give what the wind allows, in one step or as a mean over ``width`` steps."""
    given = trailing_sum(np.where(np.isfinite(expected.power), power, np.nan), width)
    possible = trailing_sum(expected.power, width)
    was_windy = possible > WINDY_SHARE * min(width, steps_in(DAY, step))
    normal_mean = was_windy & (given > NORMAL_MEAN_RATIO * possible)
    normal_step = expected.is_measured & (expected.power > WINDY_SHARE) & (power > NORMAL_STEP_RATIO * expected.power)
    return np.asarray(normal_mean | normal_step | (power > NORMAL_POWER_SHARE))


def _mark_deratings(
    downtime: Downtime,
    where: Array,
    power: Array,
    expected: ExpectedPower,
    evidence: RequiredEvidence,
    step: pd.Timedelta,
) -> None:
    """A derating counts once the energy lost since the site last ran normally is beyond chance."""
    if not where.any():
        return
    width = steps_in(evidence.averaging, step)
    steps = since(_runs_normally(power, expected, width, step), steps_in(LONGEST_WINDOW, step))

    # The energy that a stop lost must not make the restart look derated.
    shortfall = (expected.power - power) * (step / HOUR)
    is_running = power > IDLE_SHARE
    lost_energy = np.minimum(trailing_sum(shortfall, steps), trailing_sum(np.where(is_running, shortfall, 0), steps))
    lost_enough = where & (lost_energy >= evidence.derating_energy)
    if not lost_enough.any():
        return

    # The share is that of the latest steps if they were windy enough to tell, and else that of the whole derating.
    compared = np.where(np.isfinite(expected.power), power, np.nan)
    latest_steps = np.minimum(steps, DERATING_SHARE_WINDOWS * width)
    was_windy = trailing_sum(expected.power, latest_steps) > WINDY_SHARE * width
    share_steps = np.where(was_windy, latest_steps, steps)
    share = _ratio(trailing_sum(compared, share_steps), trailing_sum(expected.power, share_steps))

    stays_under_share = trailing_max(power, width // 3 + 1) <= share + WINDY_SHARE
    is_derated = lost_enough & stays_under_share & (share > DEEPEST_DERATING) & (share < MILDEST_DERATING)
    downtime.mark(is_derated, DowntimeKind.DERATED, trailing_sum(np.isfinite(power), steps).astype(int), share=share)


def _flat_steps(evidence: RequiredEvidence, step: pd.Timedelta) -> int:
    return max(evidence.flat_steps, steps_in(evidence.flat_duration, step))


def _is_flat(power: Array, expected: Array, evidence: RequiredEvidence, step: pd.Timedelta) -> Array:
    """Where the power has stayed level, in wind that could give more."""
    width = _flat_steps(evidence, step)
    highest = trailing_max(power, width, skip_gaps=False)
    lowest = -trailing_max(-power, width, skip_gaps=False)
    is_level = (highest - lowest <= evidence.flat_share) & (lowest > PRODUCING_SHARE) & (highest < HIGHEST_SET_POINT)
    if not is_level.any():
        return np.asarray(is_level)
    mean_shortfall = trailing_sum(expected - power, width) / width
    return np.asarray(is_level & (mean_shortfall > WINDY_SHARE))


def _scales_with_wind(power: Array, expected: Array, step: pd.Timedelta) -> Array:
    """Whether the power has lately looked more like a share of what the wind allows than like that cut off."""
    width = steps_in(SET_POINT_LASTS, step)
    highest = trailing_max(power, width)
    error_if_scaled = np.abs(power - expected * _ratio(highest, trailing_max(expected, width)))
    error_if_cut_off = np.abs(power - np.minimum(expected, highest))
    return np.asarray(trailing_sum(error_if_scaled - error_if_cut_off, width) < -1e-9)


def _mark_set_points(downtime: Downtime, power: Array, expected: ExpectedPower, step: pd.Timedelta) -> None:
    """A set point is in force from when the power is flat until it rises above that level. A lull does not end it."""
    is_flat = expected.is_measured & _is_flat(power, expected.power, WITH_ANEMOMETER, step)
    is_flat |= _is_flat(power, expected.power, WITH_FORECAST_WIND, step)
    if not is_flat.any():
        return
    level = held(np.where(is_flat, power, np.nan), steps_in(SET_POINT_LASTS, step))
    in_force = np.isfinite(level) & (last_where(is_flat) > last_where(power > level + SET_POINT_TOLERANCE))
    steps = since(~in_force, steps_in(LONGEST_WINDOW, step) // 2) + _flat_steps(WITH_ANEMOMETER, step)
    # A derated site is flat too, while the wind is above its rated speed.
    in_force &= ~((downtime.kind == DowntimeKind.DERATED) & _scales_with_wind(power, expected.power, step))
    downtime.mark(in_force, DowntimeKind.LIMITED, steps, limit=level)


def _mark_stops(downtime: Downtime, power: Array, expected: ExpectedPower, step: pd.Timedelta) -> None:
    """A stop counts once it has lasted and cost enough, and ends with the first power."""
    step_hours = step / HOUR
    steps = since(power > IDLE_SHARE, steps_in(LONGEST_WINDOW, step))
    idle_steps = trailing_sum(np.isfinite(power), steps).astype(int)
    idle_hours = idle_steps * step_hours

    measured = expected.is_measured
    required_energy = np.where(measured, WITH_ANEMOMETER.stop_energy, WITH_FORECAST_WIND.stop_energy)
    required_hours = np.where(measured, WITH_ANEMOMETER.stop_duration / HOUR, WITH_FORECAST_WIND.stop_duration / HOUR)
    lost_enough = trailing_sum(expected.power / required_energy, steps) * step_hours >= 1
    is_stopped = lost_enough & (idle_hours >= required_hours)

    is_derated = downtime.kind == DowntimeKind.DERATED
    if (is_stopped & is_derated).any():
        # In light wind, a site that is deeply derated gives next to nothing, and yet it runs.
        still_runs = trailing_sum(power, steps) > DEEPEST_DERATING * trailing_sum(expected.power, steps)
        is_stopped &= ~(is_derated & still_runs)

    hours_without_wind_data = trailing_sum(np.isfinite(power) & np.isnan(expected.power), steps) * step_hours
    is_stopped |= hours_without_wind_data >= LONGEST_CALM / HOUR
    downtime.mark(is_stopped, DowntimeKind.STOPPED, idle_steps, share=0.0)

    is_storm = (power <= IDLE_SHARE) & (expected.cut_out_ratio >= NEAR_CUT_OUT) & (idle_hours < LONGEST_STORM / HOUR)
    downtime.mark(is_storm, DowntimeKind.STORM, idle_steps, share=0.0)


def infer_downtime(power: Array, expected: ExpectedPower, step: pd.Timedelta) -> Downtime:
    """Where several kinds fit a step, the one that is marked last counts."""
    downtime = Downtime.none(len(power))
    expected = expected._replace(power=np.where(np.isfinite(power), expected.power, np.nan))
    _mark_deratings(downtime, np.isfinite(power) & ~expected.is_measured, power, expected, WITH_FORECAST_WIND, step)
    _mark_deratings(downtime, expected.is_measured, power, expected, WITH_ANEMOMETER, step)
    _mark_set_points(downtime, power, expected, step)
    _mark_stops(downtime, power, expected, step)
    return downtime
