"""From a predictor's points or raw quantiles to calibrated quantiles."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from wind.core.quantiles import KNOTS, locate, normal_cdf, normal_scores, read
from wind.core.state import Array
from wind.engine.blend import centre
from wind.engine.training.splits import Block
from wind.inputs.timeline import Timeline, ahead
from wind.intervals.adaptive import AT_BOUND, Tracker, TrackerState
from wind.intervals.levels import offsets_at
from wind.recipes.recipe import Recipe

TRACKED_LEADS = 24
WIDENING, YEAR_DAYS = 2.5, 300
_KNOT_SCORES = normal_scores(KNOTS)


def levels_for(quantiles: tuple[float, ...]) -> tuple[float, ...]:
    """The levels that the engine works on: the user's, and enough others to mix and to adapt on."""
    return tuple(sorted({*KNOTS, *quantiles}))


def stride(leads: int) -> int:
    """Every how many steps a forecast is replayed to learn from its outcomes, whatever is being issued."""
    return -(-leads // TRACKED_LEADS)


@dataclass(frozen=True)
class Calibration:
    """``offsets`` (leads, levels) are from the calibration block; ``shift`` (leads, knots) from adaptation."""

    recipe: Recipe
    quantiles: tuple[float, ...]
    offsets: Array
    shift: Array
    anchors: Array | None = None
    """(leads, groups): if the offsets depend on the forecast's level, the levels at which they hold."""

    @property
    def levels(self) -> tuple[float, ...]:
        return levels_for(self.quantiles)

    @classmethod
    def fit(
        cls, recipe: Recipe, quantiles: tuple[float, ...], timeline: Timeline, block: Block, forecasts: Array, seed: int
    ) -> Self:
        leads = forecasts.shape[1]
        blank = cls(recipe, quantiles, np.zeros(0), np.zeros((leads, len(KNOTS))))
        if np.isnan(forecasts).all():
            return replace(blank, offsets=np.zeros((leads, len(blank.levels))))
        outcomes, ceilings = block.outcomes(timeline.outcomes, leads), timeline.ceiling[ahead(block.rows, leads)]
        if recipe.intervals.by_level:
            offsets, anchors = recipe.intervals.fit_by_level(outcomes, centre(forecasts), blank.levels, seed)
            static = replace(blank, offsets=offsets, anchors=anchors)
        else:
            errors = outcomes[..., None] - np.clip(blank._raw(forecasts, blank.levels), 0, ceilings[..., None])
            errors = errors if recipe.intervals.from_learner else errors[..., 0]
            static = replace(blank, offsets=recipe.intervals.fit(errors, blank.levels, seed))
        if not recipe.adaptive:
            return static
        tracker = static.tracker(max(1.0, float(np.median(np.diff(block.rows)))))
        return replace(static, shift=static.follow(tracker, timeline, block, forecasts, np.array([block.end]), 0)[0])

    def widened(self, history: pd.Timedelta, step: pd.Timedelta) -> Self:
        """With intervals that allow for the seasons that a short ``history`` has not seen. Adaptation may undo it.

        Normal scores grow by the share 2.5 (h / 24)^¼ (1 / √d - 1 / √300), for d days of history, from 10 to 300, and
        a lead of h hours, up to 24.
        """
        days = np.clip(history / pd.Timedelta(days=1), 10, YEAR_DAYS)
        reach = np.minimum(np.arange(1, len(self.shift) + 1) * (step / pd.Timedelta(days=1)), 1) ** 0.25
        return replace(
            self, shift=self.shift + np.outer(WIDENING * reach * (days**-0.5 - YEAR_DAYS**-0.5), _KNOT_SCORES)
        )

    def _raw(self, forecasts: Array, levels: tuple[float, ...]) -> Array:
        if self.recipe.intervals.from_learner:
            return forecasts if levels == KNOTS else read(forecasts, _KNOT_SCORES, normal_scores(levels))
        return centre(forecasts)[..., None]

    def _static(self, forecasts: Array, levels: tuple[float, ...]) -> Array:
        offsets = self.offsets[..., np.searchsorted(self.levels, levels)]
        if self.anchors is not None:
            offsets = offsets_at(offsets, self.anchors, centre(forecasts))
        return np.sort(self._raw(forecasts, levels) + offsets, axis=-1)

    def tracker(self, spacing: float, checkpoint: TrackerState | None = None) -> Tracker:
        tracker = Tracker(KNOTS, self.shift, self.recipe.adaptive_rate, spacing)
        return tracker.resume(checkpoint) if checkpoint else tracker

    def follow(
        self, tracker: Tracker, timeline: Timeline, replayed: Block, forecasts: Array, wanted: Array, origin: int
    ) -> Array:
        """The shifts at the positions ``wanted``, learnt from how the ``replayed`` forecasts had turned out by then.

        The tracker counts its positions from ``origin``.
        """
        leads, rows = len(self.shift), replayed.rows
        quantiles = self._static(forecasts, KNOTS) if len(rows) else np.empty((0, leads, len(KNOTS)))
        outcomes, ceilings = replayed.outcomes(timeline.outcomes, leads), timeline.ceiling[ahead(rows, leads)]
        return tracker.follow(rows - origin, quantiles, outcomes, ceilings, wanted - origin)

    def scores(self, timeline: Timeline, block: Block, forecasts: Array) -> Array:
        """(rows, leads): each outcome's normal score in its forecast. One at a bound takes the middle of its chance."""
        leads, quantiles = len(self.shift), self._static(forecasts, KNOTS)
        outcomes, ceilings = block.outcomes(timeline.outcomes, leads), timeline.ceiling[ahead(block.rows, leads)]
        chances = normal_cdf(locate(quantiles, _KNOT_SCORES, np.clip(outcomes, AT_BOUND, ceilings - AT_BOUND)))
        chances = np.select(
            [outcomes <= AT_BOUND, outcomes >= ceilings - AT_BOUND], [chances / 2, (1 + chances) / 2], chances
        )
        grid = np.linspace(-4, 4, 801)
        return np.asarray(np.interp(chances, normal_cdf(grid), grid))

    def apply(self, forecasts: Array, shifts: Array | None) -> Array:
        """(rows, leads, 1 + levels): the point forecast, then the ordered quantiles; not yet clipped."""
        wanted = (0.5, *self.levels)
        if shifts is None:
            values = self._static(forecasts, self.levels)[..., np.searchsorted(self.levels, wanted)]
        else:
            scores = normal_scores(wanted)
            moved = scores + read(shifts, _KNOT_SCORES, np.clip(scores, _KNOT_SCORES[0], _KNOT_SCORES[-1]))
            values = read(self._static(forecasts, self.levels), normal_scores(self.levels), moved)
        values[..., 1:].sort(axis=-1)
        if not self.recipe.gives_quantiles and self.anchors is None:
            values[..., 0] = forecasts[..., 0]
        return values
