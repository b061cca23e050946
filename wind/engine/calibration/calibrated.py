"""One recipe, fitted and calibrated. Backtests and live runs both come through here."""

from dataclasses import dataclass
from typing import Self, cast

import numpy as np
import pandas as pd

from wind.core.errors import ConfigError
from wind.core.quantiles import KNOTS
from wind.core.state import Array, State
from wind.engine.calibration.alignment import Alignment, align
from wind.engine.calibration.margins import Margins
from wind.engine.calibration.replay import CalibrationState, Replay
from wind.engine.predictors.ensemble import RecipePredictor, restore_predictor
from wind.engine.predictors.protocol import CHUNK_CELLS, ForecastContext
from wind.inputs.view import View
from wind.recipes.recipe import Recipe


@dataclass(frozen=True)
class Calibrated:
    name: str
    recipe: Recipe
    leads: int
    """How many the predictor forecasts: the horizon's and the extra ones, or one that serves all."""
    extra_leads: int
    """Those beyond the horizon, for measurements that come late."""
    adapts_from: pd.Timestamp
    predictor: RecipePredictor
    margins: Margins
    held_out_starts: list[int]
    """When the validation and the calibration block began, in epoch nanoseconds; empty if that is not known."""
    held_out_scores: State
    """``times`` and ``scores`` of out-of-sample outcomes, from which scenarios learn their dependence."""

    @property
    def horizon_leads(self) -> int:
        return self.leads - self.extra_leads

    @property
    def reads_weather(self) -> bool:
        return any(pipeline.reads_weather for pipeline in self.predictor.pipelines)

    def state(self) -> State:
        return {
            "recipe": self.recipe,
            "leads": self.leads,
            "spare": self.extra_leads,
            "last": self.adapts_from.isoformat(),
            "predictor": self.predictor.state(),
            **self.margins.state(),
            "held_out": self.held_out_starts,
            "scored": self.held_out_scores,
        }

    @classmethod
    def restore(cls, name: str, quantiles: tuple[float, ...], state: State) -> Self:
        recipe = Recipe.restore(state["recipe"])
        return cls(
            name=name,
            recipe=recipe,
            leads=state["leads"],
            extra_leads=state["spare"],
            adapts_from=pd.Timestamp(state["last"]).as_unit("ns"),
            predictor=restore_predictor(recipe, name, state["predictor"]),
            margins=Margins.restore(recipe, quantiles, state),
            held_out_starts=state["held_out"],
            held_out_scores=state["scored"],
        )

    def predict(self, view: View, leads: int, context: ForecastContext) -> Array:
        """(rows, leads, 1 + levels), within the bounds. The view's issue times ascend."""
        if self.leads < leads and self.recipe.uses_weather and view.weather_is_dated:
            raise ConfigError(
                f"The weather of site '{view.site_name}' now has issue times, unlike in training; train again."
            )
        alignment = align(view, leads, self.recipe, self.leads, self.extra_leads)
        replay = self._replay(view, context) if self.recipe.adaptive else None

        # In a backtest most replayed forecasts are also asked for, so each is made once.
        wanted = alignment.asked.joined(replay.due) if replay else alignment.asked
        distinct, places = wanted.distinct()
        forecasts = self._uncalibrated(distinct, context)
        asked_places, due_places = np.split(places, [len(alignment.asked)])

        shifts = None
        if replay:
            shifts, state, recent_scores = replay.finish(forecasts[due_places])
            context.calibration_states[self.name] = dict(state)
            context.recent_scores[self.name] = recent_scores
        elif self.margins.shift.any():
            shifts = np.broadcast_to(self.margins.shift, (len(view), *self.margins.shift.shape))
        values = self._calibrated(alignment, forecasts, asked_places, shifts)
        return np.clip(values, 0, view.ceiling(leads)[..., None], out=values)

    def _replay(self, view: View, context: ForecastContext) -> Replay:
        return Replay(
            view,
            self.margins,
            since=self.adapts_from,
            horizon=self.horizon_leads,
            needs_weather=self.reads_weather and view.profile.knows_weather,
            state=cast(CalibrationState | None, context.calibration_states.get(self.name)),
        )

    def _uncalibrated(self, view: View, context: ForecastContext) -> Array:
        if len(view):
            return self.predictor.predict(view, self.leads, context)
        return np.empty((0, self.leads, len(KNOTS) if self.recipe.gives_quantiles else 1))

    def _calibrated(self, alignment: Alignment, forecasts: Array, places: Array, shifts: Array | None) -> Array:
        """``places`` says where each row that the alignment asked for is among the ``forecasts``."""
        issue_count, leads = alignment.is_served.shape
        values = np.full((issue_count, leads, 1 + len(self.margins.levels)), np.nan)
        chunk_rows = max(1, CHUNK_CELLS // max(leads, self.leads))
        for first in range(0, len(alignment.rows), chunk_rows):
            chunk = slice(first, first + chunk_rows)
            rows = alignment.rows[chunk]
            serving = forecasts[places[alignment.asked_rows[chunk]]].reshape(len(rows), -1, forecasts.shape[-1])
            view = alignment.asked.take(alignment.asked_rows[chunk, 0])
            calibrated = self.margins.apply(view, serving, None if shifts is None else shifts[rows])
            values[rows] = np.take_along_axis(calibrated, alignment.model_leads[chunk, :, None], axis=1)
        values[~alignment.is_served] = np.nan
        return values
