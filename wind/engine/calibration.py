"""From a predictor's points or raw quantiles to calibrated quantiles."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wind.core.quantiles import normal_scores, read
from wind.core.state import Array
from wind.engine.blend import centre
from wind.engine.fitting import KNOTS
from wind.engine.splits import Block
from wind.features.timeline import Timeline, ahead
from wind.intervals.adaptive import track
from wind.recipes.recipe import Recipe

TRACKED_LEADS = 24
_KNOT_SCORES = normal_scores(KNOTS)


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

    @property
    def levels(self) -> tuple[float, ...]:
        return tuple(sorted({*KNOTS, *self.quantiles}))

    @classmethod
    def fit(
        cls, recipe: Recipe, quantiles: tuple[float, ...], timeline: Timeline, block: Block, forecasts: Array, seed: int
    ) -> Self:
        leads = forecasts.shape[1]
        blank = cls(recipe, quantiles, np.zeros(0), np.zeros((leads, len(KNOTS))))
        outcomes, ceilings = block.outcomes(timeline.outcomes, leads), timeline.ceiling[ahead(block.rows, leads)]
        errors = outcomes[..., None] - np.clip(blank._raw(forecasts, blank.levels), 0, ceilings[..., None])
        errors = errors if recipe.intervals.from_learner else errors[..., 0]
        static = replace(blank, offsets=recipe.intervals.fit(errors, blank.levels, seed))
        if not recipe.adaptive:
            return static
        spacing = max(1.0, float(np.median(np.diff(block.rows))))
        return replace(static, shift=static.shifts(timeline, block, forecasts, np.array([block.end]), spacing)[0])

    def _raw(self, forecasts: Array, levels: tuple[float, ...]) -> Array:
        if self.recipe.intervals.from_learner:
            return forecasts if levels == KNOTS else read(forecasts, _KNOT_SCORES, normal_scores(levels))
        return centre(forecasts)[..., None]

    def _static(self, forecasts: Array, levels: tuple[float, ...]) -> Array:
        return np.sort(self._raw(forecasts, levels) + self.offsets[:, np.searchsorted(self.levels, levels)], axis=-1)

    def shifts(self, timeline: Timeline, replayed: Block, forecasts: Array, wanted: Array, spacing: float) -> Array:
        """The shifts at the positions ``wanted``, learnt from how the ``replayed`` forecasts had turned out by then."""
        leads = len(self.shift)
        return track(
            replayed.rows,
            self._static(forecasts, KNOTS),
            replayed.outcomes(timeline.outcomes, leads),
            timeline.ceiling[ahead(replayed.rows, leads)],
            levels=KNOTS,
            shift=self.shift,
            rate=self.recipe.adaptive_rate,
            stride=spacing,
            wanted=wanted,
        )

    def apply(self, forecasts: Array, shifts: Array | None) -> Array:
        """(rows, leads, 1 + quantiles): the point forecast, then the ordered quantiles; not yet clipped."""
        wanted = (0.5, *self.quantiles)
        if shifts is None:
            values = self._static(forecasts, self.levels)[..., np.searchsorted(self.levels, wanted)]
        else:
            scores = normal_scores(wanted)
            moved = scores + read(shifts, _KNOT_SCORES, np.clip(scores, _KNOT_SCORES[0], _KNOT_SCORES[-1]))
            values = read(self._static(forecasts, self.levels), normal_scores(self.levels), moved)
        values[..., 1:].sort(axis=-1)
        if not self.recipe.gives_quantiles:
            values[..., 0] = forecasts[..., 0]
        return values
