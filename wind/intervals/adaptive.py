"""Adaptive conformal inference per lead and level (Gibbs and Candes 2021; Wang and Hyndman 2024).

A forecast's quantiles are read as a line through normal scores. Each level has a shift along that
line, which an outcome nudges when it arrives. A shift in level keeps the forecast's own shape, so
intervals stay narrow where the model is sure; in normal scores it has no edge at 0 or 1 to get stuck on.
"""

from collections.abc import Sequence
from typing import Self, TypedDict

import numpy as np

from wind.core.quantiles import locate, normal_scores
from wind.core.state import Array

LEAST_DENSITY = 0.1
"""Bounds the step of the outermost levels, where one miss would otherwise move a quantile far."""
AT_BOUND = 1e-4
"""A quantile this near to a bound is on it. Otherwise a rounding error would make a miss of every outcome there."""
OVERLAP_POWER = 0.3
"""Forecasts h steps ahead miss in runs, so their steps shrink with h; only mildly, since they also drift the most."""


ABOVE = 1
"""What is pending for an outcome above its quantile. One more stands for below, and 0 for none."""


class TrackerState(TypedDict):
    position: int
    shift: Array
    pending: Array


class Tracker:
    """The shift of each lead and level, at a position in time that only moves forwards.

    An outcome y against the quantile q of level τ changes the shift by rate (τ - [y ≤ q]) / φ(Φ⁻¹(τ)), in normal
    scores. ``stride`` is about how many positions lie between forecasts.
    """

    def __init__(self, levels: Sequence[float], shift: Array, rate: float, stride: float) -> None:
        self.position, self.shift, self.scores = 0, shift.astype(float), normal_scores(levels)
        leads, target = len(shift), np.asarray(levels)
        overlap = np.maximum(np.arange(1, leads + 1) / stride, 1) ** OVERLAP_POWER
        density = np.maximum(np.exp(-(self.scores**2) / 2) / np.sqrt(2 * np.pi), LEAST_DENSITY)
        steps = rate / overlap[:, None] / density
        self.nudges = (0 * steps, steps * target, steps * (target - 1))
        self.pending = np.zeros((leads + 1, *shift.shape), np.int8)
        """On which side of its quantile each outcome fell, in the ring's slot for the position of its arrival."""

    def state(self) -> TrackerState:
        return TrackerState(position=int(self.position), shift=self.shift.copy(), pending=self.pending.copy())

    def resume(self, state: TrackerState) -> Self:
        self.position, self.shift, self.pending = state["position"], state["shift"].copy(), state["pending"].copy()
        return self

    def advance(self, now: int) -> Array:
        """The shifts in force at the position ``now``."""
        ring = len(self.pending)
        for position in range(self.position + 1, min(now, self.position + ring - 1) + 1):
            self.shift += np.choose(self.pending[position % ring], self.nudges)
            self.pending[position % ring] = 0
        self.position = max(self.position, now)
        return self.shift

    def follow(self, rows: Array, quantiles: Array, outcomes: Array, ceilings: Array, wanted: Array) -> Array:
        """(wanted, leads, levels): the shifts in force at each of the ascending positions ``wanted``.

        ``quantiles`` (rows, leads, levels) were issued at the ascending positions ``rows``. ``outcomes[i, h]`` arrives
        at position ``rows[i] + h + 1`` and counts from then on, against the quantile as it was issued. One that was
        clipped to 0 or to its ceiling learns nothing: an outcome equal to it is neither above nor below.
        """
        found, lowest, highest = (
            locate(quantiles, self.scores, values)[..., None]
            for values in (outcomes, np.full_like(outcomes, AT_BOUND), ceilings - AT_BOUND)
        )
        leads, asked = np.arange(len(self.shift)), np.unique(wanted)
        result, stops = np.empty((len(asked), *self.shift.shape), np.float32), np.union1d(rows, asked)
        row = answer = 0
        for now, issuing, asking in zip(stops, np.isin(stops, rows), np.isin(stops, asked), strict=True):
            self.advance(now)
            if asking:
                result[answer] = self.shift
                answer += 1
            if issuing:
                issued = self.scores + self.shift
                telling = (issued > lowest[row]) & (issued < highest[row]) & ~np.isnan(found[row])
                self.pending[(now + 1 + leads) % len(self.pending), leads] = telling * (ABOVE + (found[row] <= issued))
                row += 1
        return result[np.searchsorted(asked, wanted)]
