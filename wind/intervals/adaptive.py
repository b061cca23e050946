"""Adaptive conformal inference per lead and level (Gibbs and Candes 2021; Wang and Hyndman 2024).

A forecast's quantiles are read as a line through normal scores. Each level has a shift along that line, which an
outcome nudges when it arrives. A shift in level keeps the forecast's own shape, so intervals stay narrow where the
model is sure; in normal scores it has no edge at 0 or 1 to get stuck on.

Those shifts take months to follow a bias in a day-ahead forecast, since each level learns alone and must not be noisy.
So the levels can also share a bias, which all of them inform and which follows within weeks.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self, TypedDict

import numpy as np

from wind.core.quantiles import locate, normal_scores
from wind.core.state import Array

# These three were chosen by hand.
LEAST_DENSITY = 0.1
"""Bounds the step of the outermost levels, where one miss would otherwise move a quantile far."""
AT_BOUND = 1e-4
"""A quantile this near to a bound is on it. Otherwise a rounding error would make a miss of every outcome there."""
OVERLAP_POWER = 0.3
"""Forecasts h steps ahead miss in runs, so their steps shrink with h; only mildly, since they also drift the most."""

BIAS_NOISE = 0.1
"""In normal scores. A smaller bias is taken for noise, and one of twice the size is corrected in full. Chosen on
GEFCom2012's first three farms, from November 2009 to February 2010."""

NO_OUTCOME = 0
ABOVE = 1
BELOW = 2
"""On which side of its quantile an outcome fell."""


class TrackerState(TypedDict):
    position: int
    shift: Array
    bias: Array
    pending: Array


class LastingBias(NamedTuple):
    """The bias that all levels share."""

    start: Array
    """(leads,), in normal scores."""
    rate: float
    """The weight of one outcome in its moving average."""


def correction(bias: Array) -> Array:
    """The part of an estimated bias that stands clear of noise."""
    return np.asarray(bias * np.clip(np.abs(bias) / BIAS_NOISE - 1, 0, 1))


class Tracker:
    """The shift of each lead and level, at a position in time that only moves forwards.

    An outcome y misses the quantile q of level τ by m = τ - [y ≤ q]. With the normal density φ at that level, the
    level's shift changes by rate m / φ. Σ m / Σ φ over the levels estimates the bias that was left uncorrected.
    ``spacing`` is about how many positions lie between forecasts.
    """

    def __init__(
        self, levels: Sequence[float], shift: Array, rate: float, spacing: float, bias: LastingBias | None = None
    ) -> None:
        leads = len(shift)
        self.position = 0
        self.shift = shift.astype(float)
        self.bias = bias.start.astype(float) if bias else np.zeros(leads)
        self.pending = np.full((leads + 1, *shift.shape), NO_OUTCOME, np.int8)
        """The sides of outcomes that are still to arrive, in a ring with a slot for each position."""

        self._scores = normal_scores(levels)
        self._misses = np.array([np.zeros(len(levels)), levels, np.subtract(levels, 1)])
        """By the side."""
        density = np.exp(-(self._scores**2) / 2) / np.sqrt(2 * np.pi)
        overlap = np.maximum(np.arange(1, leads + 1) / spacing, 1) ** OVERLAP_POWER
        self._steps = rate / overlap[:, None] / np.maximum(density, LEAST_DENSITY)
        self._total_density = density.sum()
        self._bias_rate = bias.rate if bias else 0.0

    def state(self) -> TrackerState:
        return TrackerState(
            position=int(self.position), shift=self.shift.copy(), bias=self.bias.copy(), pending=self.pending.copy()
        )

    def resume(self, state: TrackerState) -> Self:
        self.position = state["position"]
        self.shift = state["shift"].copy()
        self.bias = state["bias"].copy()
        self.pending = state["pending"].copy()
        return self

    def advance(self, now: int) -> Array:
        """The shifts in force at the position ``now``, with the correction of the bias."""
        slots = len(self.pending)
        for position in range(self.position + 1, min(now, self.position + slots - 1) + 1):
            sides = self.pending[position % slots]
            misses = np.choose(sides, self._misses)
            self.shift += self._steps * misses
            if self._bias_rate:
                seen = correction(self.bias) + misses.sum(axis=1) / self._total_density
                self.bias += np.where(sides.any(axis=1), self._bias_rate * (seen - self.bias), 0)
            sides[:] = NO_OUTCOME
        self.position = max(self.position, now)
        if self._bias_rate:
            return self.shift + correction(self.bias)[:, None]
        return self.shift

    def follow(self, rows: Array, quantiles: Array, outcomes: Array, ceilings: Array, wanted: Array) -> Array:
        """(wanted, leads, levels): the shifts in force at each of the ascending positions ``wanted``.

        ``quantiles`` (rows, leads, levels) were issued at the ascending positions ``rows``. ``outcomes[i, h]`` arrives
        at position ``rows[i] + h + 1`` and counts from then on, against the quantile as it was issued. One that was
        clipped to 0 or to its ceiling learns nothing: an outcome equal to it is neither above nor below.
        """
        outcome_scores = locate(quantiles, self._scores, outcomes)[..., None]
        zero_scores = locate(quantiles, self._scores, np.full_like(outcomes, AT_BOUND))[..., None]
        ceiling_scores = locate(quantiles, self._scores, ceilings - AT_BOUND)[..., None]
        leads = np.arange(len(self.shift))
        row_at = {position: row for row, position in enumerate(rows)}
        answer_at = {position: answer for answer, position in enumerate(np.unique(wanted))}
        shifts = np.empty((len(answer_at), *self.shift.shape), np.float32)
        for now in np.union1d(rows, wanted):
            in_force = self.advance(now)
            if now in answer_at:
                shifts[answer_at[now]] = in_force
            if now in row_at:
                row = row_at[now]
                issued = self._scores + in_force
                counts = (issued > zero_scores[row]) & (issued < ceiling_scores[row]) & ~np.isnan(outcome_scores[row])
                sides = np.where(outcome_scores[row] <= issued, BELOW, ABOVE)
                self.pending[(now + 1 + leads) % len(self.pending), leads] = np.where(counts, sides, NO_OUTCOME)
        return shifts[[answer_at[position] for position in wanted]]
