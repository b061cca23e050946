"""A pretrained model as a pipeline: it runs a few times a day, and each run serves the issue times up to the next."""

from collections import OrderedDict
from dataclasses import dataclass
from threading import Lock
from typing import Self

import numpy as np
import pandas as pd

from wind.core.problems import Problem
from wind.core.quantiles import KNOTS
from wind.core.reuse import work_key
from wind.core.state import Array
from wind.core.work import Device, Work
from wind.engine.predictors.pipeline import Pipeline
from wind.engine.training.context import Training
from wind.engine.training.learners import FitJob
from wind.features.design import Design
from wind.features.hourly import HOUR, period, run_rows, series_at
from wind.inputs.timeline import Timeline, ahead
from wind.models.base import Inputs
from wind.models.pretrained import Chronos, WeightsError
from wind.recipes.recipe import Recipe

MEMORY_HOURS = 5
"""How long an error of the forecast takes to fade to 1 / e."""
TASK_RUNS, REMEMBERED_RUNS = 32, 1024
OLDEST_SLOTS = 3
"""No run is older than this many times ``every_hours`` when the next comes."""

_recent: OrderedDict[str, Array] = OrderedDict()
_recent_guard = Lock()


def _run(shared: tuple[Chronos, int, Device], task: dict[str, Array]) -> dict[str, Array] | str:
    """Each series' quantiles, or why there are none. Series of one shape go through the model together."""
    learner, leads, device = shared
    results: dict[str, Array] = {}
    try:
        for shape in {series.shape for series in task.values()}:
            keys = [key for key, series in task.items() if series.shape == shape]
            stack = np.array([task[key] for key in keys])
            inputs = Inputs(stack[:, :-leads], np.empty((len(stack), 0)), stack[:, -leads:, 1:])
            results |= dict(zip(keys, learner.predict({"levels": KNOTS}, inputs, device), strict=True))
    except WeightsError as error:
        return str(error)
    return results


def _runs(learner: Chronos, series: list[Array], leads: int, work: Work) -> list[Array]:
    """(leads, knots) for each series: from this process's memory, from the cache, or else from the model."""
    keys = [work_key("pretrained", learner.revision, leads, each) for each in series]
    with _recent_guard:
        found = {key: _recent[key] for key in keys if key in _recent}
    found |= {key: kept["quantiles"] for key in keys if key not in found and (kept := work.cache.load_state(key))}
    due = [(key, each) for key, each in zip(keys, series, strict=True) if key not in found]

    def keep(_: object, made: dict[str, Array] | str) -> None:
        for key, quantiles in () if isinstance(made, str) else made.items():
            work.cache.save_state(key, {"quantiles": quantiles})

    if tasks := [dict(due[start : start + TASK_RUNS]) for start in range(0, len(due), TASK_RUNS)]:
        for made in work.mapper("pretrained", _run, tasks, shared=(learner, leads, work.device), gpu=True, keep=keep):
            if isinstance(made, str):
                raise WeightsError(made)
            found |= made
    with _recent_guard:
        _recent.update(found)
        while len(_recent) > REMEMBERED_RUNS:
            _recent.popitem(last=False)
    return [found[key] for key in keys]


def brought_forward(run: Array, hours: Array, start: float, ages: Array, latest: Array, leads: Array) -> Array:
    """(rows, leads, knots): a ``run`` (hours, knots) that began at the value ``start``, as seen ``ages`` hours later.

    Its error is taken for an Ornstein-Uhlenbeck process with the time constant T, whose spread grows as
    g(t) = √(1 - exp(-2 t / T)). At the age a and the lead h, with the median m and the ``latest`` measurement y:

    quantile = m(a + h) + (y - m(a)) exp(-h / T) + (run's quantile - m)(a + h) g(h) / g(a + h)
    """

    def growth(time: Array) -> Array:
        return np.asarray(np.sqrt(-np.expm1(-2 * time / MEMORY_HOURS)))

    def median(time: Array) -> Array:
        return np.asarray(np.interp(time, np.append(0, hours), np.append(start, middle)))

    middle, valid = run[:, run.shape[1] // 2], ages[:, None] + leads
    spreads = np.stack([np.interp(valid, hours, each / growth(hours)) for each in run.T - middle], axis=-1)
    centre = median(valid) + np.nan_to_num(latest - median(ages))[:, None] * np.exp(-leads / MEMORY_HOURS)
    return np.asarray(centre[..., None] + spreads * growth(leads)[:, None])


@dataclass
class Pretrained(Pipeline):
    """It has no ``members``. Its forecast is NaN where it has none, and a blend then does without it."""

    @classmethod
    def prepare(cls, recipe: Recipe, name: str, training: Training, start: Pipeline | None) -> Self:
        """Without its weights it records no revision, and stays silent until the next training."""
        timeline, blocks, learner = training.timeline, training.blocks, recipe.learner
        assert isinstance(learner, Chronos)
        design = Design.fit(recipe.features, recipe.cleaning, timeline, blocks.fit.rows, recipe.window, training.seed)
        try:
            learner = learner.pinned()
        except WeightsError as error:
            if not name:
                raise
            learner = learner.updated(revision=None)
            training.record.notes.append(str(error))
        runs = run_rows(timeline, design.sources(timeline.site), learner.every_hours)
        held_out = (runs >= blocks.validation.rows[0]).sum()
        timeline.memo[f"days between runs of {name}"] = max(1, round(held_out / learner.fit_runs))
        return cls(name, recipe.model_copy(update={"learner": learner}), design, 0.0)

    @property
    def learner(self) -> Chronos:
        assert isinstance(self.recipe.learner, Chronos)
        return self.recipe.learner

    @property
    def sees_weather(self) -> bool:
        return any(self.design.state.get("sources", ()))

    def jobs(self, training: Training, *, refit: bool = False) -> list[FitJob]:
        return []

    def predict(self, timeline: Timeline, rows: Array, leads: int, work: Work) -> Array:
        # Weather counts once a measurement has followed it: else each lateness of the data would need its own runs.
        learner, step, timeline = self.learner, timeline.step / HOUR, timeline.after_waiting(0)
        result, size = np.full((len(rows), leads, len(KNOTS)), np.nan), period(timeline.step)
        sources = self.design.sources(timeline.site) if self.sees_weather else []
        runs = np.append(-1, run_rows(timeline, sources, learner.every_hours))
        origins = runs[np.searchsorted(runs, rows, "right") - 1]
        # Training can afford only some days. They go by the calendar, so that the next training finds them cached.
        days = timeline.times.asi8[origins] // pd.Timedelta(days=1).value
        wanted = np.unique(
            origins[(origins >= 0) & (days % timeline.memo.get(f"days between runs of {self.name}", 1) == 0)]
        )
        back = int(np.ceil(learner.context_hours / step / size))
        forward = int(np.ceil((leads + OLDEST_SLOTS * learner.every_hours / step) / size))
        series = series_at(timeline, wanted, sources, back, forward, clock=self.recipe.features.clock)
        readable = {origin: each for origin, each in zip(wanted, series, strict=True) if each is not None}
        try:
            if learner.revision is None:
                raise WeightsError(f"The weights of '{learner.model}' could not be had in training; train again.")
            made = _runs(learner, list(readable.values()), forward, work)
        except WeightsError as error:
            problem = Problem(
                "pretrained", learner.model, "no weights", f"Forecasts do without the pretrained model. {error}"
            )
            timeline.problems.extend({problem} - {*timeline.problems})
            return result

        hours, values = (np.arange(1, forward + 1) * size - (size - 1) / 2) * step, timeline.values(timeline.column)
        for (origin, each), run in zip(readable.items(), made, strict=True):
            served, start = origins == origin, each[np.isfinite(each[:, 0]), 0][-1]
            ages, latest = (rows[served] - origin) * step, values[rows[served]]
            result[served] = brought_forward(run, hours, start, ages, latest, np.arange(1, leads + 1) * step)
        return np.clip(result, 0, timeline.ceiling[ahead(rows, leads), None])
