"""All that forecasts one site: its own model, what helps that while the site is young, and backups for lost inputs."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from wind.core.errors import ConfigError
from wind.core.schema import POWER
from wind.core.site import Site
from wind.core.state import Array, State
from wind.core.times import format_duration
from wind.core.work import Work
from wind.engine.calibration import levels_for
from wind.engine.fallback import Fallback
from wind.engine.model import Model
from wind.engine.outages import allow_for_losses, apply_declared
from wind.engine.predictors.generic_curve import CurveModel
from wind.engine.training.context import Record, Training
from wind.engine.training.plan import CURVE, OWN, PRETRAINED, WITHOUT_HISTORY, WITHOUT_WEATHER, Plan, notes
from wind.engine.training.updating import updated
from wind.inputs.checks.checked import lookback
from wind.inputs.conditions import Conditions
from wind.inputs.profile import InputProfile
from wind.inputs.timeline import Timeline, ahead
from wind.recipes.recipe import Recipe

LOOKBACK_STEPS = 1500
"""Beyond the window: enough for the longest context feature, and for the rules that judge what it reads."""
BORROWED_REPLAY = pd.Timedelta(days=30)
"""On so much of a young site's own history, a borrowed model's intervals adapt before its first forecast."""


@dataclass(frozen=True)
class Forecast:
    values: Array
    """(issue times, leads, 1 + quantiles), in kW or m/s."""
    fallback: Array
    conditions: Conditions
    checkpoints: State


@dataclass(frozen=True)
class SiteModel:
    """The quantiles of the ``models`` and the ``curve`` are averaged by ``weights``, per lead. The rest are backups."""

    recipe: Recipe
    target: str
    quantiles: tuple[float, ...]
    step: pd.Timedelta
    first: pd.Timestamp
    last: pd.Timestamp
    rules: InputProfile
    models: dict[str, Model]
    curve: CurveModel | None
    weights: dict[str, Array]

    @classmethod
    def fit(
        cls, plan: Plan, quantiles: tuple[float, ...], seed: int, work: Work, record: Record, start: Self | None
    ) -> Self:
        timeline, models = plan.timeline, {}
        first, last = timeline.times[1], timeline.times[timeline.final]
        older = start.models if start and (start.target, start.step) == (timeline.target, timeline.step) else {}
        for name, (recipe, layout) in plan.fits.items():
            told = record if name == plan.main else Record(record.tuned, record.trials)
            training, borrowed = Training(*layout, seed, work, told), name in plan.weights.keys() - {OWN, PRETRAINED}
            model = None if borrowed else updated(older.get(name), recipe, quantiles, training)
            model = model or Model.fit(recipe, name, quantiles, training, older.get(name))
            models[name] = replace(model, last=max(first, last - BORROWED_REPLAY)) if borrowed else model
        record.notes.extend(notes(plan, models))
        curve = CurveModel.fit(timeline) if CURVE in plan.weights else None
        about = timeline.target, quantiles, timeline.step, first, last, timeline.rules
        return cls(plan.recipe, *about, models, curve, plan.weights)

    def state(self) -> State:
        return {
            "step": format_duration(self.step),
            "first": self.first.isoformat(),
            "last": self.last.isoformat(),
            "rules": self.rules.state(),
            "models": {name: {"recipe": model.recipe, **model.state()} for name, model in self.models.items()},
            "curve": self.curve and asdict(self.curve),
            "weights": self.weights,
        }

    @classmethod
    def restore(cls, recipe: Recipe, target: str, quantiles: tuple[float, ...], state: State) -> Self:
        """Format 1 stored the site's own model alone, beside the rules."""
        models = {
            name: Model.restore(recipe if each is state else Recipe.restore(each["recipe"]), name, quantiles, each)
            for name, each in state.get("models", {OWN: state}).items()
        }
        first, last = (pd.Timestamp(state[key]).as_unit("ns") for key in ("first", "last"))
        curve = CurveModel(**state["curve"]) if state.get("curve") else None
        about = target, quantiles, pd.Timedelta(state["step"]), first, last, InputProfile.restore(state["rules"])
        return cls(recipe, *about, models, curve, state.get("weights", {OWN: np.ones(1)}))

    @property
    def main(self) -> Model | None:
        """The site's own model, or the first that it borrows."""
        return next((self.models[name] for name in self.weights if name in self.models), None)

    def _replay_starts(self, checkpoints: Mapping[str, State]) -> Iterator[tuple[str, pd.Timestamp]]:
        for name, model in self.models.items():
            if model.recipe.adaptive:
                yield name, model.last + checkpoints.get(name, {}).get("position", 0) * self.step

    def usable(self, checkpoints: Mapping[str, State], known: pd.Timestamp) -> State:
        """The checkpoints that rest on nothing after ``known``."""
        starts = self._replay_starts(checkpoints)
        return {name: checkpoints[name] for name, start in starts if name in checkpoints and start <= known}

    def _start(self, issue_time: pd.Timestamp, checkpoints: Mapping[str, State] | None) -> pd.Timestamp:
        steps = LOOKBACK_STEPS + self.recipe.steps_read(self.step)
        replays = [] if checkpoints is None else [start for _, start in self._replay_starts(checkpoints)]
        return min([issue_time, *replays]) - steps * self.step

    def reads_from(self, issue_time: pd.Timestamp, checkpoints: Mapping[str, State]) -> pd.Timestamp:
        """The earliest measurement or valid time of weather that bears on a model's forecast."""
        return self._start(issue_time, checkpoints) - lookback(self.rules, self.step)

    def timeline(
        self, site: Site, start: pd.Timestamp, end: pd.Timestamp, leads: int, checkpoints: State | None = None
    ) -> Timeline:
        """The stretch that forecasts issued from ``start`` to ``end`` read; with ``checkpoints``, their replay too."""
        if site.step != self.step:
            raise ConfigError(
                f"The model was trained on {format_duration(self.step)} steps but site '{site.name}' has "
                f"{format_duration(site.step)} steps; resample the data or train again."
            )
        start = self._start(start - site.measurement_delay, checkpoints)
        if self.recipe.sees_future:
            start, end = self.first - self.step, max(end, site.measurements.index[-1])
        leads = max([leads, *(model.leads for model in self.models.values())])
        return Timeline(site, self.target, self.rules, site.floor(start), end + (leads + 1) * self.step, self.last)

    def _potential(self, timeline: Timeline, issues: Array, leads: int, work: Work, checkpoints: State) -> Array:
        """What the wind could give, from the best model that has its inputs. It updates the ``checkpoints``."""
        total, weight = 0.0, np.zeros((len(issues), leads, 1))
        for name, weights in self.weights.items():
            if name == CURVE and self.curve:
                values = self.curve.forecast(timeline, issues, leads, levels_for(self.quantiles))
            else:
                values, checkpoint = self.models[name].forecast(timeline, issues, leads, work, checkpoints.get(name))
                checkpoints |= {name: checkpoint} if checkpoint else {}
            share = np.isfinite(values[..., :1]) * np.maximum(weights, 1e-9)[:, None]
            total, weight = total + share * np.nan_to_num(values), weight + share
        values = total / np.where(weight > 0, weight, np.nan)

        origins = np.maximum(timeline.latest[timeline.known(issues)], 0)
        for name in (WITHOUT_WEATHER, WITHOUT_HISTORY):
            if backup := self.models.get(name):
                due = np.isnan(values[..., 0])
                due |= (
                    timeline.weather_lost(issues, leads)
                    if name == WITHOUT_WEATHER
                    else timeline.potential.from_forecast_wind[origins, None]
                )
                due &= name == WITHOUT_HISTORY or ~timeline.covered(issues, leads)
                if (rows := due.any(axis=1)).any():
                    other = backup.forecast(timeline, issues[rows], leads, work)[0]
                    values[rows] = np.where(due[rows, :, None] & np.isfinite(other), other, values[rows])
        return values

    def _conditions(self, timeline: Timeline, issues: Array, leads: int) -> Conditions:
        found, features = Conditions(timeline, issues, leads), [each.features for each in self.recipe.pipelines]
        found.mark("young", list(self.weights) != [OWN])
        if self.recipe.uses_history:
            found.check_target()
        if any(each.history and (each.context or each.covariates) for each in features):
            found.check_sensors()
        if any(each.history and each.context for each in features):
            found.check_neighbours()
        if self.curve or any(model.sees_weather for model in self.models.values()):
            found.check_weather()
        return found

    def forecast(
        self,
        site: Site,
        issue_times: pd.DatetimeIndex,
        declared_by: pd.DatetimeIndex,
        leads: int,
        work: Work,
        checkpoints: State,
    ) -> Forecast:
        """``issue_times`` ascend. Where no model has its inputs, the fallback forecasts."""
        checkpoints = self.usable(checkpoints, issue_times[0] - site.delay_steps * site.step)
        timeline = self.timeline(site, issue_times[0], issue_times[-1], leads, checkpoints)
        issues, levels = timeline.positions(issue_times), levels_for(self.quantiles)
        values = self._potential(timeline, issues, leads, work, checkpoints)
        conditions = self._conditions(timeline, issues, leads)
        if timeline.column == POWER and self.rules.knows_measurements:
            origins = np.maximum(timeline.latest[timeline.known(issues)], 0)
            conditions.mark("storm", allow_for_losses(values, levels, timeline, issues, origins))
            conditions.check_losses()

        conditions.problems += timeline.problems
        values = values[..., [0, *(1 + np.searchsorted(levels, self.quantiles))]]
        failed = np.asarray(~np.isfinite(values).all(axis=-1))
        if (lacking := failed.any(axis=1)).any():
            last_resort = Fallback(self.quantiles).predict(timeline.view(issues[lacking]), leads)
            values[failed] = last_resort[failed[lacking]]
        unit = timeline.unit[ahead(issues, leads)]
        values *= unit[..., None]
        if timeline.column == POWER:
            availability = timeline.view(issues).available(leads, declared_by)
            conditions.mark("declared", apply_declared(values, availability, unit))
        return Forecast(values, failed, conditions, checkpoints)
