"""The Python interface: fit, predict, save and load."""

import warnings
from collections.abc import Iterable, Mapping
from copy import copy, deepcopy
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
import pandas as pd

from wind.core.errors import ConfigError, ModelError, StaleCheckpoint, WindWarning, unknown
from wind.core.measurements import as_frame, check_power
from wind.core.parts import Budget
from wind.core.problems import Problem
from wind.core.schema import DEFAULT_QUANTILES, GRANULE_COLUMNS, TARGET_COLUMNS, check_quantiles
from wind.core.site import Site
from wind.core.state import State, fingerprint
from wind.core.times import Duration, Instant, count_steps, format_duration, parse_duration, parse_time
from wind.core.work import Work
from wind.engine import storage
from wind.engine.calibration.recent_scores import RecentScores
from wind.engine.explain import shap_values
from wind.engine.forecast_table import IssueTimes, forecast_table, issue_grid
from wind.engine.predictors.components import component_names
from wind.engine.predictors.granules import GranuleModel, predict_granules
from wind.engine.predictors.protocol import ForecastContext
from wind.engine.roles import Role
from wind.engine.site_model import SiteModel
from wind.inputs.view import NOW, leads_up_to
from wind.recipes.presets import resolve
from wind.recipes.recipe import Recipe

if TYPE_CHECKING:  # A refresh trains nothing, so the modules for training are loaded where they are used.
    from wind.engine.training.plan import TrainingPlan

Data: TypeAlias = Site | pd.DataFrame
MAX_LEADS = 10_000
"""Chosen by hand. A longer horizon is a mistake in its unit."""


@dataclass(frozen=True)
class Issued:
    """Forecasts, and what they have to tell."""

    table: pd.DataFrame
    problems: list[Problem] = field(default_factory=list)
    checkpoint: State | None = None
    """The calibration's state. A later call that is given it gives the same forecast with less work."""
    recent_scores: RecentScores | None = None
    """What ``held_out`` says of the training period, for the time since. Only an adaptive model has them."""


class Forecaster:
    """A model of one site's power or wind speed.

    Args:
        model: A preset's name; see ``wind models``.
        target: ``"power"`` (kW) or ``"wind_speed"`` (m/s).
        horizon: How far ahead to forecast, a multiple of the site's step, such as ``"4h"``.
        capacity_kw: Rated power, for data that does not state its own.
        budget: ``"quick"``, ``"standard"`` or ``"paper"``: how much searching and training to do.
        seed: The same data, settings and seed give the same forecasts on a CPU.
        quantiles: Up to 99 levels between 0 and 1.
        overrides: Changes to the recipe by dotted key, as with ``--set``.
        name: What the forecast table's ``model`` column says, if not the preset's name.
    """

    def __init__(
        self,
        model: str | Recipe = "auto",
        *,
        target: str,
        horizon: Duration,
        capacity_kw: float | None = None,
        budget: Budget = "standard",
        seed: int = 0,
        quantiles: Iterable[float] = DEFAULT_QUANTILES,
        overrides: Mapping[str, Any] | None = None,
        name: str | None = None,
    ) -> None:
        if target not in TARGET_COLUMNS:
            raise unknown("target", target, TARGET_COLUMNS)
        if isinstance(model, Recipe) and overrides:
            raise ConfigError("Overrides apply to a preset's name, not to a finished recipe; give one or the other.")
        if capacity_kw is not None and not 0 < capacity_kw < np.inf:
            raise ConfigError(f"The capacity {capacity_kw} is not a positive number of kW; correct it.")
        self.recipe = model if isinstance(model, Recipe) else resolve(model, budget, overrides)
        self.name = name or (model if isinstance(model, str) else "custom")
        self.target = target
        self.capacity_kw = capacity_kw
        self.seed = seed
        self.horizon = parse_duration(horizon, "horizon")
        self.quantiles = check_quantiles(quantiles)
        self.version = ""
        """A digest of everything fitted."""
        self.tuned: dict[str, dict[str, Any]] = {}
        self.trials = pd.DataFrame()
        self.notes: list[str] = []
        self.diagnostics: dict[str, Any] = {}
        self._model: SiteModel | None = None
        self._granules: list[GranuleModel] = []

    @property
    def _fitted(self) -> SiteModel:
        if self._model is None:
            raise ModelError(f"The model '{self.name}' is not fitted yet; call fit first.")
        return self._model

    @property
    def trained_from(self) -> pd.Timestamp:
        return self._fitted.trained_from

    @property
    def trained_until(self) -> pd.Timestamp:
        """The last measurement that the model was fitted or calibrated on."""
        return self._fitted.trained_until

    def _site(self, data: Data) -> Site:
        site = copy(data) if isinstance(data, Site) else Site(as_frame(data))
        if site.capacity_kw is None and self.capacity_kw is not None:
            site.capacity_kw = self.capacity_kw
            check_power(site.measurements, site.capacity(site.measurements.index))
        return site

    def _leads(self, site: Site) -> int:
        leads = count_steps(self.horizon, site.step)
        if leads > MAX_LEADS:
            raise ConfigError(f"The horizon is {leads} steps, over {MAX_LEADS}; shorten it or resample the data.")
        return leads

    def _plan(self, site: Site, until: Instant | None, train_days: float, *, learn: bool) -> "TrainingPlan":
        from wind.engine.training.plan import plan_training

        if not train_days > 0:
            raise ConfigError(f"Cannot train on {train_days} days; give a positive number.")
        end = issue_grid(site, None)[0] if until is None else parse_time(until)
        return plan_training(self.recipe, site, self.target, self._leads(site), end, train_days, learn=learn)

    def check(self, data: Data, until: Instant | None = None, train_days: float = 365) -> None:
        """Raise the error that ``fit`` would for this horizon and history, without doing any of its work."""
        self._plan(self._site(data), until, train_days, learn=False)

    def fit(
        self,
        data: Data,
        until: Instant | None = None,
        train_days: float = 365,
        *,
        tuned: Mapping[str, dict[str, Any]] | None = None,
        start: Self | None = None,
        work: Work | None = None,
    ) -> Self:
        """Train on the ``train_days`` up to and including ``until``, by default the last measurement.

        An earlier model's ``tuned`` settings take the place of the searches. If ``start`` is a model of this recipe
        with those settings, its signal stages and features stay, and its learners are updated where their method can.
        """
        from wind.engine.training.context import TrainingRecord
        from wind.engine.training.granules import fit_granules
        from wind.engine.training.site import fit_site_model, training_for

        site = self._site(data)
        work = work or Work()
        record = TrainingRecord(tuned=deepcopy(dict(tuned or {})))
        plan = self._plan(site, until, train_days, learn=True)
        older = start._fitted if start and start.tuned == record.tuned else None
        self._model = fit_site_model(plan, self.quantiles, self.seed, work, record, older)
        if self.recipe.granule_forecast and plan.main is not None:
            training = training_for(plan.layouts[plan.main], self.seed, work, record)
            self._granules = fit_granules(self._model.models[plan.main].predictor, training)
        self.capacity_kw = site.capacity_kw
        self.tuned = record.tuned
        self.notes = record.notes
        self.diagnostics = record.diagnostics
        self.trials = pd.concat(record.trials, ignore_index=True) if record.trials else pd.DataFrame()
        self.version = fingerprint(self._state())
        return self

    def predict(self, data: Data, issue_times: IssueTimes = None, *, work: Work | None = None) -> pd.DataFrame:
        """The forecast table for each issue time, by default the last measurement's.

        Each forecast uses only what was known at its issue time, whatever else ``data`` holds. Where the
        model lacks recent data, a fallback forecasts and the rows are marked.
        """
        issued = self.issue(data, issue_times, work=work)
        for problem in issued.problems:
            warnings.warn(problem.message, WindWarning, stacklevel=2)
        return issued.table

    def issue(
        self,
        data: Data,
        issue_times: IssueTimes = None,
        *,
        work: Work | None = None,
        checkpoint: State | None = None,
        declared_by: pd.DatetimeIndex | None = None,
    ) -> Issued:
        """``predict`` for the pipeline's own use: it returns its problems in place of warning.

        ``declared_by`` has a time for each issue time, by default itself. Outages that were known by then count.
        """
        site = self._site(data)
        model = self._fitted
        times = issue_grid(site, issue_times)
        leads = self._leads(site)
        if times[0] < model.trained_until:
            raise ConfigError(
                f"The model was trained on data up to {model.trained_until:%Y-%m-%d %H:%M}, so it cannot issue a "
                f"forecast at {times[0]:%Y-%m-%d %H:%M}; choose a later issue time, or train up to that one."
            )
        states = self._calibration_states(checkpoint, newest_measurement=times[0] - site.delay_steps * site.step)
        if checkpoint and not states:
            raise StaleCheckpoint(f"The checkpoint is not of the model '{self.name}' before this time; leave it out.")

        view = model.view(site, times, leads, states)
        context = ForecastContext(work or Work(), states)
        forecast = model.forecast(view, leads, times if declared_by is None else declared_by, context)
        table = forecast_table(
            site,
            times,
            forecast.values,
            forecast.is_fallback,
            target=self.target,
            model=self.name,
            version=self.version,
            quantiles=self.quantiles,
            state=forecast.states,
            lacked=forecast.lacked,
        )
        if self._granules and model.main:
            granules = predict_granules(model.main.predictor, self._granules, view.from_newest_arrival(), leads)
            granules[forecast.is_fallback.any(axis=1)] = np.nan
            table[list(GRANULE_COLUMNS)] = np.repeat(granules, leads, axis=0)
        checkpoint = None
        if context.calibration_states:
            checkpoint = {"version": self.version, "models": context.calibration_states}
        recent_scores = None
        if model.main and model.main.horizon_leads == leads:
            recent_scores = context.recent_scores.get(model.main.name)
        return Issued(table, forecast.problems, checkpoint, recent_scores)

    def _calibration_states(self, checkpoint: State | None, newest_measurement: pd.Timestamp) -> dict[str, State]:
        """Those of the checkpoint; none if a forecast cannot go on from it."""
        if not checkpoint or checkpoint.get("version") != self.version:
            return {}
        states = dict(checkpoint.get("models", {}))
        return states if self._fitted.can_resume(states, newest_measurement) else {}

    def reads_from(self, issue_time: pd.Timestamp, checkpoint: State | None = None) -> pd.Timestamp:
        """The earliest measurement, and valid time of weather, that a model's forecast at this time depends on."""
        return self._fitted.reads_from(issue_time, self._calibration_states(checkpoint, issue_time))

    @property
    def held_out(self) -> pd.DataFrame:
        """Normal scores of out-of-sample outcomes, by issue time and lead. A model may have none."""
        own = self._fitted.models.get(Role.OWN)
        if own is None or not own.held_out_scores:
            return pd.DataFrame()
        scores = own.held_out_scores["scores"].astype(float)
        times = pd.to_datetime(own.held_out_scores["times"], utc=True).rename("issue_time")
        return pd.DataFrame(scores, index=times, columns=leads_up_to(scores.shape[1]))

    def components(self, data: Data, until: Instant | None = None, steps: int = 256) -> pd.DataFrame:
        """The latest value of each component at the ``steps`` times up to ``until``; empty without any."""
        site = self._site(data)
        model = self._fitted
        pipelines = model.main.predictor.pipelines if model.main else []
        pipeline = next((pipeline for pipeline in pipelines if pipeline.recipe.transforms), None)
        if pipeline is None:
            return pd.DataFrame()
        times = pd.date_range(end=issue_grid(site, until)[0], periods=steps, freq=site.step, unit="ns")
        arrival_times = times + site.delay_steps * site.step
        view = model.view(site, arrival_times, leads=1, calibration_states={}).from_newest_arrival()
        values = pipeline.components(view, Work())[:, :, -1] * view.unit(NOW)
        names = component_names(pipeline.recipe, values.shape[1])
        return pd.DataFrame(values, index=view.origin_times.rename("time"), columns=names).reset_index()

    def explain(self, data: Data, issue_times: IssueTimes = None) -> pd.DataFrame:
        """SHAP values: each input's part in the forecast change, averaged over the leads, per issue time."""
        site = self._site(data)
        model = self._fitted
        if model.main is None:
            raise ModelError("The model is a generic power curve so far, with no inputs to weigh; train on more days.")
        times = issue_grid(site, issue_times)
        view = model.view(site, times, model.main.leads, calibration_states={}).from_newest_arrival()
        return pd.DataFrame(shap_values(model.main, view), index=times.rename("issue_time"))

    def _state(self) -> State:
        return {
            "recipe": self.recipe,
            "target": self.target,
            "horizon": format_duration(self.horizon),
            "capacity_kw": float(self.capacity_kw) if self.capacity_kw else None,
            "seed": self.seed,
            "quantiles": self.quantiles,
            "model": self._fitted.state(),
            "granules": self._granules,
        }

    def to_files(self) -> dict[str, bytes]:
        """The contents of a saved model, by file name."""
        if self.recipe.sees_future:
            raise ModelError(f"The model '{self.name}' has seen the future, so it cannot be saved; unset whole_series.")
        about = {"name": self.name, "tuned": self.tuned, "notes": self.notes, "diagnostics": self.diagnostics}
        return storage.encode(self._state(), about)

    @classmethod
    def from_files(cls, files: Mapping[str, bytes]) -> Self:
        stored = storage.decode(files)
        fitted = stored["fitted"]
        about = stored["about"]
        settings = {key: fitted[key] for key in ("target", "horizon", "capacity_kw", "seed", "quantiles")}
        loaded = cls(Recipe.restore(fitted["recipe"]), name=about["name"], **settings)
        loaded._model = SiteModel.restore(loaded.recipe, loaded.target, loaded.quantiles, fitted["model"])
        loaded._granules = fitted["granules"]
        loaded.version = stored["version"]
        loaded.tuned = about["tuned"]
        loaded.notes = about["notes"]
        loaded.diagnostics = about["diagnostics"]
        return loaded

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the model into ``folder`` as JSON and safetensors."""
        storage.write_folder(Path(folder), self.to_files())

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> Self:
        """Read a saved model. This never runs code from the files."""
        files = storage.read_folder(Path(folder))
        try:
            return cls.from_files(files)
        except ModelError as error:
            raise ModelError(f"In {folder}: {error}") from None
