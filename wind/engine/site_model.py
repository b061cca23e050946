"""All that forecasts one site: its own model, what helps that while the site is new, and backups for lost inputs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from wind.core.errors import ConfigError
from wind.core.problems import Problem
from wind.core.schema import POWER
from wind.core.site import Site
from wind.core.state import Array, State
from wind.core.times import format_duration
from wind.engine.calibration.calibrated import Calibrated
from wind.engine.calibration.margins import levels_for
from wind.engine.calibration.replay import is_state_of
from wind.engine.outages import allow_for_downtime, apply_declared
from wind.engine.predictors.fallback import Fallback
from wind.engine.predictors.first_available import FirstAvailable, Preference
from wind.engine.predictors.generic_curve import GenericCurve
from wind.engine.predictors.protocol import ForecastContext, Predictor
from wind.engine.predictors.weighted import Weighted, WeightedMember
from wind.engine.roles import Role
from wind.inputs.conditions import Conditions
from wind.inputs.profile import InputProfile
from wind.inputs.view import OLDEST_OBSERVATION, View, leads_up_to, reads_from
from wind.recipes.recipe import Recipe

FEATURE_STEPS = 300
"""Beyond a recipe's window, no feature reads further back: the weather's errors take 240 steps, and lateness 36."""
LEAST_WEIGHT = 1e-9
"""A model without weight at some lead still forecasts there if no other can."""


@dataclass(frozen=True)
class ForecastValues:
    values: Array
    """(issue times, leads, 1 + quantiles), in kW or m/s."""
    is_fallback: Array
    states: Array
    lacked: Array
    """(issue times, leads): the forecast table's columns of these names."""
    problems: list[Problem]


def _power_is_estimated(view: View, leads: int) -> Array:
    """A model with history would then start from a guess that the weather made."""
    return np.tile(view.operating_state().power_is_estimated[:, None], leads)


def _lacks_weather(view: View, leads: int) -> Array:
    return ~view.covered(leads)


@dataclass(frozen=True)
class SiteModel:
    recipe: Recipe
    target: str
    quantiles: tuple[float, ...]
    step: pd.Timedelta
    trained_from: pd.Timestamp
    trained_until: pd.Timestamp
    profile: InputProfile
    models: dict[str, Calibrated]
    """By the name of their ``Role``."""
    curve: GenericCurve | None
    weights: dict[str, Array]
    """By lead, for the curve and for the models that are averaged. The other models are backups."""

    def state(self) -> State:
        return {
            "step": format_duration(self.step),
            "first": self.trained_from.isoformat(),
            "last": self.trained_until.isoformat(),
            "rules": self.profile.state(),
            "models": {name: model.state() for name, model in self.models.items()},
            "curve": self.curve.state() if self.curve else None,
            "weights": self.weights,
        }

    @classmethod
    def restore(cls, recipe: Recipe, target: str, quantiles: tuple[float, ...], state: State) -> Self:
        return cls(
            recipe=recipe,
            target=target,
            quantiles=quantiles,
            step=pd.Timedelta(state["step"]),
            trained_from=pd.Timestamp(state["first"]).as_unit("ns"),
            trained_until=pd.Timestamp(state["last"]).as_unit("ns"),
            profile=InputProfile.restore(state["rules"]),
            models={name: Calibrated.restore(name, quantiles, model) for name, model in state["models"].items()},
            curve=GenericCurve(**state["curve"], levels=levels_for(quantiles)) if state["curve"] else None,
            weights=state["weights"],
        )

    @property
    def main(self) -> Calibrated | None:
        """The site's own model, or the first that it borrows."""
        return next((self.models[name] for name in self.weights if name in self.models), None)

    @property
    def reads_weather(self) -> bool:
        return self.curve is not None or any(model.reads_weather for model in self.models.values())

    # How far back a forecast reads

    def _replay_start(self, model: Calibrated, calibration_states: Mapping[str, State]) -> pd.Timestamp:
        steps_done = calibration_states[model.name]["position"] if model.name in calibration_states else 0
        return model.adapts_from + steps_done * self.step

    def can_resume(self, calibration_states: Mapping[str, State], newest_measurement: pd.Timestamp) -> bool:
        """Whether the states are of these models, and rest on nothing after the ``newest_measurement``."""
        for name, state in calibration_states.items():
            model = self.models.get(name)
            if model is None or not is_state_of(model.margins, state):
                return False
            if self._replay_start(model, calibration_states) > newest_measurement:
                return False
        return True

    def _view_start(self, newest_measurement: pd.Timestamp, calibration_states: Mapping[str, State]) -> pd.Timestamp:
        adaptive = [model for model in self.models.values() if model.recipe.adaptive]
        earliest_origin = min(
            [newest_measurement, *(self._replay_start(each, calibration_states) for each in adaptive)]
        )
        features_read = (FEATURE_STEPS + self.recipe.steps_read(self.step)) * self.step
        return earliest_origin - max(features_read, OLDEST_OBSERVATION + self.step)

    def reads_from(self, newest_measurement: pd.Timestamp, calibration_states: Mapping[str, State]) -> pd.Timestamp:
        """The earliest measurement or valid time of weather that bears on a model's forecast."""
        return reads_from(self._view_start(newest_measurement, calibration_states), self.profile, self.step)

    def view(
        self, site: Site, issue_times: pd.DatetimeIndex, leads: int, calibration_states: Mapping[str, State]
    ) -> View:
        """What forecasts at the ascending ``issue_times`` may read."""
        if site.step != self.step:
            raise ConfigError(
                f"The model was trained on {format_duration(self.step)} steps but site '{site.name}' has "
                f"{format_duration(site.step)} steps; resample the data or train again."
            )
        if self.recipe.sees_future:
            start = self.trained_from - self.step
        else:
            start = self._view_start(issue_times[0] - site.measurement_delay, calibration_states)
        return View.of(
            site,
            self.target,
            self.profile,
            issue_times,
            start=start,
            leads=max([leads, *(model.leads for model in self.models.values())]),
            trained_until=self.trained_until,
            hindsight=self.recipe.sees_future,
        )

    # The forecast

    def _predictor(self) -> FirstAvailable:
        """What the wind could give, from the best model that has its inputs. The fallback comes last."""
        predictors: dict[str, Predictor] = dict(self.models)
        if self.curve:
            predictors[Role.GENERIC_CURVE] = self.curve
        usual = Weighted(
            [
                WeightedMember(predictors[name], np.maximum(weights, LEAST_WEIGHT))
                for name, weights in self.weights.items()
            ]
        )
        preferences = [Preference(usual)]
        if history_only := self.models.get(Role.HISTORY_ONLY):
            preferences.insert(0, Preference(history_only, applies=View.weather_lost))
            preferences.append(Preference(history_only, applies=_lacks_weather))
        if weather_only := self.models.get(Role.WEATHER_ONLY):
            preferences.insert(0, Preference(weather_only, applies=_power_is_estimated))
            preferences.append(Preference(weather_only))
        levels = levels_for(self.quantiles)
        return FirstAvailable([*preferences, Preference(Fallback(levels))], width=1 + len(levels))

    def _conditions(self, view: View, leads: int) -> Conditions:
        """The state of the inputs that this model reads."""
        conditions = view.conditions(leads)
        with_history = [each.features for each in self.recipe.pipelines if each.features.history]
        conditions.mark("young", list(self.weights) != [Role.OWN])
        if with_history:
            conditions.check_target()
        if any(features.context or features.covariates for features in with_history):
            conditions.check_sensors()
        if any(features.context for features in with_history):
            conditions.check_neighbours()
        if self.reads_weather:
            conditions.check_weather()
        return conditions

    def forecast(
        self, view: View, leads: int, declared_by: pd.DatetimeIndex, context: ForecastContext
    ) -> ForecastValues:
        """What the wind could give, less the downtime that is likely to go on, within what was declared."""
        predictor = self._predictor()
        values, preference = predictor.choose(view, leads, context)
        is_fallback = preference == len(predictor.preferences) - 1
        conditions = self._conditions(view, leads)

        levels = levels_for(self.quantiles)
        if view.column == POWER and self.profile.knows_measurements:
            # The fallback persists the measured power, so any downtime is in it already.
            storm_is_feared = allow_for_downtime(values, levels, view, where=~is_fallback)
            conditions.mark("storm", storm_is_feared)
            conditions.check_losses()

        point_and_quantiles = np.append(0, 1 + np.searchsorted(levels, self.quantiles))
        unit = view.unit(leads_up_to(leads))
        values = values[..., point_and_quantiles] * unit[..., None]
        if view.column == POWER:
            is_declared = apply_declared(values, view.available(leads, declared_by), rated_kw=unit)
            conditions.mark("declared", is_declared)
        problems = [*conditions.problems, *context.problems]
        return ForecastValues(values, is_fallback, conditions.states, conditions.lacked, problems)
