"""Fitting a recipe to a site, and forecasting with the result. Backtests and live runs both come through here."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from wind.cleaning.flags import fit_rules
from wind.core.errors import ConfigError, HistoryError
from wind.core.site import Site
from wind.core.state import Array, State
from wind.core.times import format_duration
from wind.core.work import Work
from wind.engine.blend import Mixture, Predictor, prepare, restore
from wind.engine.calibration import Calibration, stride
from wind.engine.fitting import Training, fit_learners, pinball
from wind.engine.pipeline import CHUNK_PAIRS, MAX_PAIRS, Pipeline
from wind.engine.splits import Block, Blocks, split
from wind.engine.splits import fewest_rows as fewest
from wind.features.timeline import Timeline, ahead
from wind.features.weather import weather_at
from wind.recipes.recipe import Recipe

LOOKBACK_STEPS = 1500
"""Beyond the window: enough for the longest context feature and for a day of frozen one-minute values."""
CALIBRATION_PAIRS = 400_000


def _dated_weather(site: Site) -> bool:
    return any(each.weather is not None and "issue_time" in each.weather for each in (site, *site.neighbours))


def _informed(recipe: Recipe, timeline: Timeline, rows: Array, leads: int) -> Array:
    """(rows, leads): where the recipe has the inputs that it cannot do without."""
    known = np.ones((len(rows), leads), bool)
    if recipe.uses_history:
        known &= timeline.informed(rows, recipe.cleaning)[:, None]
    elif recipe.uses_weather:
        weather = weather_at(timeline.site, timeline.times[rows], np.arange(1, leads + 1))
        known &= np.any([np.isfinite(values) for values in weather.values()], axis=0)
    return known


def lay_out(
    recipe: Recipe, site: Site, target: str, leads: int, until: pd.Timestamp, train_days: float
) -> tuple[Timeline, Blocks, int]:
    """The training period, its blocks, and the leads to learn; an error if they cannot support the recipe.

    Without history or dated weather, a forecast depends on its valid time alone, so one lead serves all.
    """
    recipe.check_installed()
    if recipe.uses_weather and not recipe.uses_history and site.weather is None:
        raise HistoryError(
            f"Site '{site.name}' has no weather to forecast from; ingest some, or set features.history=true."
        )
    if not recipe.uses_history and not (recipe.uses_weather and _dated_weather(site)):
        leads = 1
    known = site.as_of(until)
    earliest = until - pd.Timedelta(days=min(train_days, 36_500))
    measured = known.observed(target).loc[earliest + pd.Timedelta(1) :].dropna().index
    if not len(measured):
        raise HistoryError(
            f"Site '{site.name}' has no {target} history in the {train_days:g} days up to {until:%Y-%m-%d %H:%M}; "
            "add data, or choose a period that follows some."
        )
    first, last = measured[0], measured[-1]
    known = known.with_measurements(known.measurements.loc[first:last])
    rules, end = fit_rules(known, outliers=any(pipeline.cleaning.mask for pipeline in recipe.pipelines)), last
    if recipe.sees_future:
        known, end = site.with_measurements(site.measurements.loc[first:]), site.measurements.index[-1]
    timeline = Timeline(known, target, rules, first - site.step, end + leads * site.step)

    final = (last - first) // site.step + 1
    rows = np.flatnonzero(~timeline.excluded[:final])
    rows = rows[_informed(recipe, timeline, rows, 1)[:, 0]]
    if not recipe.learns and recipe.uses_history:
        rows = rows[np.isfinite(timeline.outcomes[rows])]
    shares = recipe.blocks if recipe.learns else None
    whole = Block(rows, final).latest(recipe.max_rows and max(recipe.max_rows, 2 * fewest(leads, shares)))
    return timeline, split(timeline, whole, leads, shares), leads


def _fit_pipelines(pipelines: list[Pipeline], training: Training, *, refit: bool) -> None:
    jobs = [job for pipeline in pipelines for job in pipeline.jobs(training, refit=refit)]
    work = training.work if any(pipeline.recipe.learns for pipeline in pipelines) else Work()
    members = (member for pipeline in pipelines for member in pipeline.members)
    for member, job, state in zip(members, jobs, fit_learners("refit" if refit else "train", jobs, work), strict=True):
        member["learner"] = state
        if state.get("curve") and not refit:
            curves = training.record.diagnostics.setdefault("curves", {})
            curves[job.name] = {"train": list(state.get("train_curve", [])), "valid": list(state["curve"])}


def _held_out(training: Training) -> list[int]:
    blocks = training.blocks.validation, training.blocks.calibration
    return [training.timeline.times[block.rows[0]].value for block in blocks]


def _notes(recipe: Recipe, timeline: Timeline, predictor: Predictor) -> list[str]:
    weather = any(pipeline.sees_weather for pipeline in predictor.pipelines)
    # A recipe with context takes whatever a site has, so weather is only missed if the site has some.
    expected = timeline.site.weather is not None or not recipe.features.context
    notes = {
        "No forecast weather covers the training period, so the model runs on history alone.": (
            recipe.uses_weather and expected and not weather
        ),
        "The weather has no issue times, so it counts as known in advance.": weather
        and not _dated_weather(timeline.site),
        "Power-curve cleaning needs both power and wind speed, so it had nothing to do.": (
            any(pipeline.cleaning.mask for pipeline in recipe.pipelines) and timeline.rules["bands"] is None
        ),
        "The whole series was preprocessed at once: this skill is unattainable in operation.": recipe.sees_future,
    }
    return [note for note, applies in notes.items() if applies]


@dataclass(frozen=True)
class Model:
    """A fitted recipe. ``leads`` is how many the predictor forecasts: all of the horizon's, or one that serves all."""

    recipe: Recipe
    target: str
    step: pd.Timedelta
    leads: int
    first: pd.Timestamp
    last: pd.Timestamp
    rules: State
    predictor: Predictor
    calibration: Calibration
    held_out: list[int]
    """When the validation and the calibration block began, in nanoseconds; empty if that is not known."""

    @classmethod
    def fit(cls, recipe: Recipe, quantiles: tuple[float, ...], training: Training, start: Self | None = None) -> Self:
        timeline, leads, record = training.timeline, training.leads, training.record
        predictor = prepare(recipe, "", training, start.to_update(recipe, training) if start else {})
        _fit_pipelines(predictor.pipelines, training, refit=False)
        if isinstance(predictor, Mixture):
            predictor.weigh(training)

        block = training.blocks.calibration.thinned((CALIBRATION_PAIRS if recipe.learns else MAX_PAIRS) // leads)
        forecasts = predictor.predict(timeline, block.rows, leads, training.work)
        calibration = Calibration.fit(recipe, quantiles, timeline, block, forecasts, training.seed)
        some = np.linspace(0, len(block.rows) - 1, min(len(block.rows), CHUNK_PAIRS // leads + 1)).astype(int)
        valid, outcomes = ahead(block.rows[some], leads), block.outcomes(timeline.outcomes, leads)[some]
        values = np.clip(calibration.apply(forecasts[some], None)[..., 1:], 0, timeline.ceiling[valid, None])
        record.diagnostics["pinball"] = pinball(
            outcomes * timeline.unit[valid], values * timeline.unit[valid, None], quantiles
        )

        if again := [pipeline for pipeline in predictor.pipelines if pipeline.recipe.refit]:
            _fit_pipelines(again, training, refit=True)
        record.notes.extend(_notes(recipe, timeline, predictor))
        first, last = timeline.times[1], timeline.times[block.end]
        return cls(
            recipe,
            timeline.target,
            timeline.step,
            leads,
            first,
            last,
            timeline.rules,
            predictor,
            calibration,
            _held_out(training),
        )

    def to_update(self, recipe: Recipe, training: Training) -> dict[str, Pipeline]:
        """The pipelines that a later fit may start from: none that has learnt from what that fit holds out."""
        ours = self.recipe, self.target, self.step, self.leads
        alike = ours == (recipe, training.timeline.target, training.timeline.step, training.leads)
        if not (alike and self.held_out and np.less_equal(self.held_out, _held_out(training)).all()):
            return {}
        return {pipeline.name: pipeline for pipeline in self.predictor.pipelines if not pipeline.recipe.refit}

    def state(self) -> State:
        return {
            "step": format_duration(self.step),
            "leads": self.leads,
            "first": self.first.isoformat(),
            "last": self.last.isoformat(),
            "rules": self.rules,
            "predictor": self.predictor.state(),
            "offsets": self.calibration.offsets,
            "shift": self.calibration.shift,
            "held_out": self.held_out,
        }

    @classmethod
    def restore(cls, recipe: Recipe, target: str, quantiles: tuple[float, ...], state: State) -> Self:
        first, last = (pd.Timestamp(state[key]).as_unit("ns") for key in ("first", "last"))
        predictor = restore(recipe, "", state["predictor"])
        calibration = Calibration(recipe, quantiles, state["offsets"], state["shift"])
        return cls(
            recipe,
            target,
            pd.Timedelta(state["step"]),
            state["leads"],
            first,
            last,
            state["rules"],
            predictor,
            calibration,
            state.get("held_out", []),
        )

    def timeline(self, site: Site, start: pd.Timestamp, end: pd.Timestamp, leads: int) -> Timeline:
        """The stretch that forecasts issued from ``start`` to ``end`` read."""
        if site.step != self.step:
            raise ConfigError(
                f"The model was trained on {format_duration(self.step)} steps but site '{site.name}' has "
                f"{format_duration(site.step)} steps; resample the data or train again."
            )
        lookback = LOOKBACK_STEPS + max(pipeline.window for pipeline in self.recipe.pipelines)
        start = start - lookback * self.step
        if self.recipe.sees_future:
            start, end = self.first - self.step, max(end, site.measurements.index[-1])
        return Timeline(site, self.target, self.rules, site.floor(start), end + (leads + 1) * self.step)

    def forecast(self, site: Site, issue_times: pd.DatetimeIndex, leads: int, work: Work) -> Array:
        """(issue times, leads, 1 + quantiles) in kW or m/s; NaN where the model lacks its inputs.

        ``issue_times`` ascend. Adaptation replays forecasts from the end of training on a fixed grid, so a
        forecast is the same whichever other issue times are asked for.
        """
        if self.leads < leads and self.recipe.uses_weather and _dated_weather(site):
            raise ConfigError(
                f"The weather of site '{site.name}' now has issue times, unlike in training; train again."
            )
        timeline = self.timeline(site, self.last if self.recipe.adaptive else issue_times[0], issue_times[-1], leads)
        issues = timeline.positions(issue_times)
        wanted = issues[:, None] if self.leads == leads else ahead(issues, leads) - 1
        replayed = issues[:0]
        if self.recipe.adaptive:
            replayed = np.arange(timeline.positions(pd.DatetimeIndex([self.last]))[0], issues[-1], stride(self.leads))
            replayed = replayed[timeline.times[replayed] < site.measurements.index.max()]
        rows = np.union1d(wanted, replayed)
        forecasts = self.predictor.predict(timeline, rows, self.leads, work)
        informed = _informed(self.recipe, timeline, rows, self.leads)

        shifts = None
        if self.recipe.adaptive:
            replayed = replayed[informed[np.searchsorted(rows, replayed), 0] & ~timeline.excluded[replayed]]
            earlier = forecasts[np.searchsorted(rows, replayed)]
            shifts = self.calibration.shifts(timeline, Block(replayed, issues[-1]), earlier, issues, stride(self.leads))

        places, valid = np.searchsorted(rows, wanted), ahead(issues, leads)
        result = np.empty((len(issues), leads, 1 + len(self.calibration.quantiles)))
        size = CHUNK_PAIRS // leads + 1
        for part in (slice(start, start + size) for start in range(0, len(issues), size)):
            chosen = forecasts[places[part]].reshape(-1, leads, forecasts.shape[-1])
            moved = None if shifts is None else np.broadcast_to(shifts[part], (len(chosen), leads, shifts.shape[-1]))
            result[part] = self.calibration.apply(chosen, moved)
        np.clip(result, 0, timeline.ceiling[valid, None], out=result)
        result *= timeline.unit[valid, None]
        result[~informed[places].reshape(-1, leads)] = np.nan
        return result
