"""Whether a weather source still gives its wind in the unit that it had in training.

Too much forecast wind for the measured output may be another unit, but also a derating, or the forecast's bias in
this season. A windy season is none of these, since the output rises with it. So each day before a run is given a state:
a unit, and a regime of the site. The Viterbi algorithm finds the sequence of states that explains those days
best, and its last state is the verdict. Three things count as evidence:

- how well the output fits the forecast wind, on the curve that was learnt in training;
- a jump between two runs that forecast the same hours, which marks the moment of a change;
- how usual the wind's level is. This counts for less, and decides where the output leaves a doubt.

A cost is a negative log-likelihood. Arrays have the runs on their last axis.
"""

from typing import NamedTuple

import numpy as np

from wind.core.state import Array
from wind.inputs.checks.flags import PRODUCING_SHARE
from wind.inputs.checks.runs import DAY, Pairs, RunArrays, window_sums
from wind.inputs.curves import read_curve
from wind.inputs.profile import SourceProfile
from wind.inputs.trailing import running_totals

UNIT_FACTORS = np.array([1, 2.08, 3.6, 1 / 2.08, 1 / 3.6])
"""The wind as given, over the wind in the unit of training. 2.08 stands for knots (1.94) and for mph (2.24)."""


class Regime(NamedTuple):
    """How the site's output relates to the wind for a while, whatever its unit."""

    wind_bias: float = 1.0
    """The forecast wind over that which gave the same output in training."""
    running_share: float = 1.0


# The rest was chosen by hand, on the sites of `benchmarks/live.py`, which counts false alerts and missed faults.
WINDOW_DAYS = 20
REGIMES = (
    Regime(),
    Regime(wind_bias=0.8),
    Regime(wind_bias=1.25),
    Regime(running_share=0.55),
    Regime(running_share=0.28),
    Regime(running_share=0.12),
    Regime(running_share=0.04),
)
OTHER_UNIT_COST = 8.0
"""Of another unit on the window's first day."""
UNIT_CHANGE_COST = 9.0
REGIME_CHANGE_COST = 3.0
"""Of a change of regime, and of an unusual one on the first day."""

LEAST_OUTPUT_ERROR = 0.04
SLOPE_OUTPUT_ERROR = 0.6
"""Where the curve gives a share p of rated power, the output's mean error is about 0.04 + 0.6 p (1 - p)."""
INDEPENDENT_HOURS = 12.0
"""Errors of forecast wind persist, so this many hours count as one observation."""

RUN_DISAGREEMENT = 0.12
"""The spread of the log ratio between two runs' mean winds for the same hours. GEFCom2012's farms have 0.08."""
SMALLEST_JUMP = 1.3
SMALLEST_JUMP_MS = 1.5
"""Two runs agree unless their winds differ by that factor. In light wind they may do so by chance, up to this much."""
LARGEST_JUMP_COST = 15.0
UNSEEN_CHANGE_COST = 3.0
"""Added to a change of unit on a day when no runs could be compared."""

LEVEL_WEIGHT = 6.0
"""The shape of a gamma distribution of a day's mean wind."""
LARGEST_LEVEL_COST = 1.0
"""For a day with output, so that no level outweighs output that fits well."""
LEVEL_WEIGHT_ALONE = 2.5
"""For a day without output. It is lower, since nothing could then confirm a windy spell."""
ORDINARY_SEASON = 1.4
"""A month's mean wind within this factor of the usual one is put down to chance, and any more to the season."""
SHORT_TRAINING_DAYS = 15.0
"""After n days of training, the curve and the usual level count n / (n + 15)."""

_CANCELLING_FAULTS = np.outer(UNIT_FACTORS < 1, [regime.running_share < 1 for regime in REGIMES])
"""(units, regimes): too little forecast wind at a derated site looks just like a calm, and is taken for one."""


def _output_costs(pairs: Pairs, curve: Array) -> Array:
    """(units, regimes, pairs), for errors with Student's t distribution of 3 degrees of freedom."""
    biases, shares = np.array(REGIMES, np.float32).T[..., None]
    expected = read_curve(curve, pairs.speed / (UNIT_FACTORS[:, None, None] * biases)).astype(np.float32)
    usual_error = LEAST_OUTPUT_ERROR + SLOPE_OUTPUT_ERROR * np.maximum(expected * (1 - expected), 0)
    scale = shares * usual_error
    errors = (pairs.measured.astype(np.float32) - shares * expected) / scale
    misfit = 2 * np.log1p(errors**2 / 3)
    # Output at a ceiling only says that the wind allows at least so much.
    costs = np.where(pairs.at_ceiling, np.where(errors > 0, misfit, 0), misfit + np.log(scale))
    # A site that idles for long may be stopped. That can confirm a calm forecast, but cannot refute a windy one.
    is_evidence = ~pairs.long_idle | (read_curve(curve, pairs.speed) < PRODUCING_SHARE)
    hours = np.where(is_evidence, pairs.hours, 0)
    return np.asarray(costs * (hours / INDEPENDENT_HOURS))


def _level_costs(mean_speeds: Array, profile: SourceProfile) -> Array:
    """(units, days, runs), from each day's mean wind. A day without any costs nothing."""
    usual = profile["mean_speed"] or np.nan
    calmest_month, windiest_month = profile.get("monthly_speeds", (usual, usual))
    lowest_usual = min(usual, calmest_month * ORDINARY_SEASON)
    highest_usual = max(usual, windiest_month / ORDINARY_SEASON)
    speeds = np.maximum(mean_speeds, 1e-6) / UNIT_FACTORS[:, None, None]
    ratio = speeds / np.clip(speeds, lowest_usual, highest_usual)
    return np.nan_to_num(ratio - np.log(ratio) - 1)


def _jumps(runs: RunArrays) -> Array:
    """The log ratio of each run's wind to that of the run before: 0 if they agree, and NaN if that cannot be told."""
    own, before = runs.overlaps()
    largest = UNIT_FACTORS.max()
    jumps = np.log(np.clip(own / np.maximum(before, 1e-6), 1 / largest, largest))
    agree = np.abs(jumps) < np.log(SMALLEST_JUMP)
    is_clear = np.abs(own - before) > SMALLEST_JUMP_MS
    return np.select([agree, is_clear], [0, jumps], np.nan)


def _unit_change_costs(jumps: Array, compared: Array) -> Array:
    """(unit before, unit after, days, runs), for days with these jumps."""
    changes = np.log(UNIT_FACTORS / UNIT_FACTORS[:, None])[..., None, None]
    is_change = changes != 0
    misfit = np.minimum(((jumps - changes) / RUN_DISAGREEMENT) ** 2 / 2, LARGEST_JUMP_COST)
    return np.asarray(UNIT_CHANGE_COST * is_change + np.where(compared, misfit, UNSEEN_CHANGE_COST * is_change))


def _day_costs(edges: Array, mean_speeds: Array, pairs: Pairs, measured_until: Array, profile: SourceProfile) -> Array:
    """(units, regimes, days, runs): how badly each state explains the output and the level of the wind."""
    level_costs = _level_costs(mean_speeds, profile)[:, None]
    costs = LEVEL_WEIGHT_ALONE * level_costs
    curve = profile.get("curve")
    if curve is not None:
        pairs_so_far = np.searchsorted(pairs.times, np.minimum(edges, measured_until), side="right")
        has_output = np.diff(pairs_so_far, axis=0) > 0
        costs = np.where(has_output, np.minimum(LEVEL_WEIGHT * level_costs, LARGEST_LEVEL_COST), costs)
        costs = costs + np.diff(running_totals(_output_costs(pairs, curve))[..., pairs_so_far], axis=-2)
    return np.asarray(costs * profile["days"] / (profile["days"] + SHORT_TRAINING_DAYS))


def _viterbi(change_costs: Array, day_costs: Array) -> Array:
    """(units, runs): the cost of the best sequence of states that ends in each unit."""
    costs = np.zeros((len(UNIT_FACTORS), len(REGIMES), day_costs.shape[-1]))
    costs[1:] += OTHER_UNIT_COST
    costs[:, 1:] += REGIME_CHANGE_COST
    for day in range(WINDOW_DAYS):
        costs = (costs[:, None] + change_costs[:, :, None, day]).min(axis=0)
        costs = np.minimum(costs, costs.min(axis=1, keepdims=True) + REGIME_CHANGE_COST)
        costs += day_costs[:, :, day]
        costs[_CANCELLING_FAULTS] = np.inf
    return np.asarray(costs.min(axis=1))


def in_other_unit(runs: RunArrays, judged: slice, profile: SourceProfile, pairs: Pairs, measured_until: Array) -> Array:
    """For each of the ``judged`` runs: whether its wind is in another unit than in training.

    A verdict rests on the run, on earlier ones, and on the ``pairs`` up to the run's time in ``measured_until``.
    """
    edges = runs.issued[judged] + DAY.value * np.arange(-WINDOW_DAYS, 1)[:, None]

    def by_day(values: Array) -> Array:
        return window_sums(runs.issued, values, edges[:-1], edges[1:])

    run_counts = by_day(runs.has_wind)
    mean_speeds = by_day(np.where(runs.has_wind, runs.mean_speeds, 0)) / np.where(run_counts > 0, run_counts, np.nan)
    jumps = _jumps(runs) if runs.dated else np.full(len(runs), np.nan)
    has_jump = by_day(np.abs(jumps) > 0) > 0
    all_compared = (run_counts > 0) & (by_day(np.isfinite(jumps)) == run_counts)
    change_costs = _unit_change_costs(by_day(jumps), compared=has_jump | all_compared)

    day_costs = _day_costs(edges, mean_speeds, pairs, measured_until[judged], profile)
    # A day with a jump has wind in two units, so nothing else of it counts.
    day_costs[..., has_jump] = 0
    usual_unit, *other_units = _viterbi(change_costs, day_costs)
    return np.asarray(np.min(other_units, axis=0) < usual_unit)
