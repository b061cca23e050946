"""The margins that turn a predictor's points or raw quantiles into calibrated quantiles."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from wind.core.quantiles import KNOTS, locate, normal_cdf, normal_scores, read
from wind.core.state import Array, State
from wind.engine.predictors.protocol import centre
from wind.features.gustiness import gustiness
from wind.inputs.outcomes import Outcomes
from wind.inputs.view import View, ahead
from wind.intervals.adaptive import AT_BOUND, LastingBias, Tracker
from wind.intervals.levels import offsets_at
from wind.intervals.scale import ErrorScale, error_scales, fit_error_scale
from wind.recipes.recipe import Recipe

# All four were chosen by hand; ``widened`` has their formula.
WIDENING = 2.5
FULL_WIDENING_DAYS = 10
NO_WIDENING_DAYS = 300
WIDENING_LEAD_POWER = 0.25

_KNOT_SCORES = normal_scores(KNOTS)
_SCORE_GRID = np.linspace(-4, 4, 801)
_CHANCE_GRID = normal_cdf(_SCORE_GRID)


def levels_for(quantiles: tuple[float, ...]) -> tuple[float, ...]:
    """The levels that the engine works on: the user's, and enough others to mix and to adapt on."""
    return tuple(sorted({*KNOTS, *quantiles}))


@dataclass(frozen=True)
class Verification:
    """Past forecasts, before calibration, beside what followed."""

    view: View
    """What each forecast knew, in the order of time."""
    forecasts: Array
    observed: Array
    """(rows, leads); NaN where nothing valid was measured."""
    ceilings: Array

    @classmethod
    def of(cls, outcomes: Outcomes, origins: Array, forecasts: Array, *, until: int, after: int = -1) -> Self:
        """With the outcomes that follow the position ``after``, up to the position ``until``."""
        leads = forecasts.shape[1]
        valid = ahead(origins, leads)
        observed = np.where((valid > after) & (valid <= until), outcomes.values[valid], np.nan)
        view = outcomes.view(origins)
        return cls(view, forecasts, observed, view.ceiling(leads))

    @property
    def origins(self) -> Array:
        return self.view.origins

    def take(self, rows: Array) -> Self:
        return type(self)(self.view.take(rows), self.forecasts[rows], self.observed[rows], self.ceilings[rows])


@dataclass(frozen=True)
class Margins:
    recipe: Recipe
    quantiles: tuple[float, ...]
    offsets: Array
    """(leads, levels), from the errors in training. With ``anchors``, (leads, groups, levels)."""
    shift: Array
    """(leads, knots), in normal scores: what adaptation had learnt by the end of training."""
    anchors: Array | None = None
    """(leads, groups): if the offsets depend on the forecast's level, the levels at which they hold."""
    scale: ErrorScale | None = None
    """If the offsets grow with the gustiness, by how much."""
    bias: Array | None = None
    """(leads,), in normal scores: if adaptation follows a lasting bias, its size at the end of training."""

    @property
    def levels(self) -> tuple[float, ...]:
        return levels_for(self.quantiles)

    def state(self) -> State:
        state: State = {"offsets": self.offsets, "anchors": self.anchors, "shift": self.shift}
        if self.scale is not None:
            state["scale"] = self.scale
        if self.bias is not None:
            state["bias"] = self.bias
        return state

    @classmethod
    def restore(cls, recipe: Recipe, quantiles: tuple[float, ...], state: State) -> Self:
        return cls(
            recipe,
            quantiles,
            offsets=state["offsets"],
            shift=state["shift"],
            anchors=state["anchors"],
            scale=state.get("scale"),
            bias=state.get("bias"),
        )

    @classmethod
    def fit(cls, recipe: Recipe, quantiles: tuple[float, ...], past: Verification, seed: int) -> Self:
        """From the errors of the ``past`` forecasts, and not yet adapted."""
        leads = past.forecasts.shape[1]
        levels = levels_for(quantiles)
        margins = cls(recipe, quantiles, offsets=np.zeros((leads, len(levels))), shift=np.zeros((leads, len(KNOTS))))
        if np.isnan(past.forecasts).all():
            return margins

        method = recipe.intervals
        points = centre(past.forecasts)
        observed = past.observed
        scales = np.ones(points.shape)
        if method.by_gustiness and recipe.uses_history:
            recent = gustiness(past.view)
            scale = fit_error_scale(observed - points, points, recent)
            margins = replace(margins, scale=scale)
            scales = error_scales(scale, recent)
            # The outcomes as they would have been at the mean gustiness.
            observed = points + (observed - points) / scales
        if method.by_level:
            offsets, anchors = method.fit_by_level(observed, points, levels, seed)
            return replace(margins, offsets=offsets, anchors=anchors)
        bounded = np.clip(margins._uncalibrated(past.forecasts, levels), 0, past.ceilings[..., None])
        errors = (past.observed[..., None] - bounded) / scales[..., None]
        return replace(margins, offsets=method.fit(errors if method.from_learner else errors[..., 0], levels, seed))

    def adapted(self, past: Verification, end: int, spacing: float) -> Self:
        """With the shift in force at the position ``end``, after forecasts that lay about ``spacing`` steps apart."""
        tracker = self.tracker(spacing, past.view.step)
        self.follow(tracker, past, wanted=np.array([end]), start=0)
        bias = None if self.bias is None else tracker.bias
        return replace(self, shift=tracker.shift.astype(np.float32), bias=bias)

    def widened(self, history: pd.Timedelta, step: pd.Timedelta) -> Self:
        """With intervals that allow for the seasons that a short ``history`` has not seen. Adaptation may undo it.

        Normal scores grow by the share 2.5 (h / 24)^¼ (1 / √d - 1 / √300), for d days of history, from 10 to 300, and
        a lead of h hours, up to 24.
        """
        days = np.clip(history / pd.Timedelta(days=1), FULL_WIDENING_DAYS, NO_WIDENING_DAYS)
        lead_days = np.arange(1, len(self.shift) + 1) * (step / pd.Timedelta(days=1))
        growth = WIDENING * np.minimum(lead_days, 1) ** WIDENING_LEAD_POWER * (days**-0.5 - NO_WIDENING_DAYS**-0.5)
        return replace(self, shift=self.shift + np.outer(growth, _KNOT_SCORES))

    def _uncalibrated(self, forecasts: Array, levels: tuple[float, ...]) -> Array:
        """What the offsets are added to: the learner's own quantiles at these levels, or the point."""
        if not self.recipe.intervals.from_learner:
            return centre(forecasts)[..., None]
        if levels == KNOTS:
            return forecasts
        return read(forecasts, _KNOT_SCORES, normal_scores(levels))

    def _unadapted(self, view: View, forecasts: Array, levels: tuple[float, ...]) -> Array:
        """The ordered quantiles with the offsets, and without any shift."""
        offsets = self.offsets[..., np.searchsorted(self.levels, levels)]
        if self.anchors is not None:
            offsets = offsets_at(offsets, self.anchors, centre(forecasts))
        if self.scale is not None:
            offsets = offsets * error_scales(self.scale, gustiness(view))[..., None]
        return np.sort(self._uncalibrated(forecasts, levels) + offsets, axis=-1)

    def tracker(self, spacing: float, step: pd.Timedelta) -> Tracker:
        """For forecasts that lie about ``spacing`` steps apart."""
        bias = None
        if self.bias is not None and self.recipe.bias_days:
            bias = LastingBias(self.bias, rate=min(spacing * step / pd.Timedelta(days=self.recipe.bias_days), 1))
        return Tracker(KNOTS, self.shift, self.recipe.adaptive_rate, spacing, bias)

    def follow(self, tracker: Tracker, past: Verification, wanted: Array, start: int) -> Array:
        """The shifts at the positions ``wanted``, each learnt from how the ``past`` forecasts had turned out by then.

        The tracker counts its positions from ``start``.
        """
        quantiles = self._unadapted(past.view, past.forecasts, KNOTS)
        return tracker.follow(past.origins - start, quantiles, past.observed, past.ceilings, wanted - start)

    def scores(self, past: Verification) -> Array:
        """(rows, leads): each outcome's normal score in its forecast. One at a bound takes the middle of its chance."""
        within_bounds = np.clip(past.observed, AT_BOUND, past.ceilings - AT_BOUND)
        chances = normal_cdf(locate(self._unadapted(past.view, past.forecasts, KNOTS), _KNOT_SCORES, within_bounds))
        at_zero = past.observed <= AT_BOUND
        at_ceiling = past.observed >= past.ceilings - AT_BOUND
        chances = np.select([at_zero, at_ceiling], [chances / 2, (1 + chances) / 2], chances)
        return np.asarray(np.interp(chances, _CHANCE_GRID, _SCORE_GRID))

    def apply(self, view: View, forecasts: Array, shifts: Array | None) -> Array:
        """(rows, leads, 1 + levels): the point forecast, then the ordered quantiles; not yet clipped."""
        wanted = (0.5, *self.levels)
        quantiles = self._unadapted(view, forecasts, self.levels)
        if shifts is None:
            values = quantiles[..., np.searchsorted(self.levels, wanted)]
        else:
            scores = normal_scores(wanted)
            shifts = np.broadcast_to(shifts, (*forecasts.shape[:2], len(KNOTS)))
            shifted = scores + read(shifts, _KNOT_SCORES, np.clip(scores, _KNOT_SCORES[0], _KNOT_SCORES[-1]))
            values = read(quantiles, normal_scores(self.levels), shifted)
        values[..., 1:].sort(axis=-1)
        if not self.recipe.gives_quantiles and self.anchors is None:
            values[..., 0] = forecasts[..., 0]
        return values
