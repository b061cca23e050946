"""A pretrained model as a pipeline: it runs a few times a day, and each run serves the issue times up to the next."""

from collections import OrderedDict
from dataclasses import dataclass
from threading import Lock
from typing import NamedTuple

import numpy as np
import pandas as pd

from wind.core.problems import Problem
from wind.core.quantiles import KNOTS
from wind.core.reuse import work_key
from wind.core.state import Array
from wind.core.work import Device, Work
from wind.engine.predictors.pipeline import Pipeline
from wind.engine.predictors.protocol import ForecastContext
from wind.features.hourly import HOUR, IDLE_SLOTS, hourly_series, steps_per_period, steps_since_run
from wind.inputs.view import View, leads_up_to
from wind.models.base import Inputs
from wind.models.pretrained import Chronos, WeightsError

# All three were chosen by hand.
ERROR_DECAY_HOURS = 5
"""How long an error of the forecast takes to fade to 1 / e."""
RUNS_PER_TASK = 32
REMEMBERED_RUNS = 1024

_remembered: OrderedDict[str, Array] = OrderedDict()
_remembered_lock = Lock()


class _RunSettings(NamedTuple):
    learner: Chronos
    periods_ahead: int
    device: Device


def _run_model(settings: _RunSettings, task: dict[str, Array]) -> dict[str, Array] | str:
    """Each series' quantiles by its key, or why there are none. Series of one shape go through the model together."""
    results: dict[str, Array] = {}
    for shape in {series.shape for series in task.values()}:
        keys = [key for key, series in task.items() if series.shape == shape]
        batch = np.array([task[key] for key in keys])
        inputs = Inputs(
            past=batch[:, : -settings.periods_ahead],
            static=np.empty((len(batch), 0)),
            future=batch[:, -settings.periods_ahead :, 1:],
        )
        try:
            quantiles = settings.learner.predict({"levels": KNOTS}, inputs, settings.device)
        except WeightsError as error:
            return str(error)
        results |= dict(zip(keys, quantiles, strict=True))
    return results


def _runs(learner: Chronos, all_series: list[Array], periods_ahead: int, work: Work) -> list[Array]:
    """(periods, knots) for each series: from this process's memory, from the cache, or else from the model."""
    if learner.revision is None:
        raise WeightsError(f"The weights of '{learner.model}' could not be had in training; train again.")
    keys = [work_key("pretrained", learner.revision, periods_ahead, series) for series in all_series]
    with _remembered_lock:
        found = {key: _remembered[key] for key in keys if key in _remembered}
    for key in keys:
        if key not in found and (cached := work.cache.load_state(key)):
            found[key] = cached["quantiles"]

    def keep(_: object, result: dict[str, Array] | str) -> None:
        if not isinstance(result, str):
            for key, quantiles in result.items():
                work.cache.save_state(key, {"quantiles": quantiles})

    due = [(key, series) for key, series in zip(keys, all_series, strict=True) if key not in found]
    if tasks := [dict(due[start : start + RUNS_PER_TASK]) for start in range(0, len(due), RUNS_PER_TASK)]:
        settings = _RunSettings(learner, periods_ahead, work.device)
        for result in work.mapper("pretrained", _run_model, tasks, shared=settings, gpu=True, keep=keep):
            if isinstance(result, str):
                raise WeightsError(result)
            found |= result
    with _remembered_lock:
        _remembered.update(found)
        while len(_remembered) > REMEMBERED_RUNS:
            _remembered.popitem(last=False)
    return [found[key] for key in keys]


def brought_forward(run: Array, hours: Array, start: float, ages: Array, latest: Array, leads: Array) -> Array:
    """(rows, leads, knots): a ``run`` (hours, knots) that began at the value ``start``, as seen ``ages`` hours later.

    Its error is taken for an Ornstein-Uhlenbeck process with the time constant T, whose spread grows as
    g(t) = √(1 - exp(-2 t / T)). At the age a and the lead h, with the median m and the ``latest`` measurement y:

    quantile = m(a + h) + (y - m(a)) exp(-h / T) + (run's quantile - m)(a + h) g(h) / g(a + h)
    """
    medians = run[:, run.shape[1] // 2]

    def growth(time: Array) -> Array:
        return np.asarray(np.sqrt(-np.expm1(-2 * time / ERROR_DECAY_HOURS)))

    def median_at(time: Array) -> Array:
        return np.asarray(np.interp(time, np.append(0, hours), np.append(start, medians)))

    valid_hours = ages[:, None] + leads
    error_now = np.nan_to_num(latest - median_at(ages))
    centres = median_at(valid_hours) + error_now[:, None] * np.exp(-leads / ERROR_DECAY_HOURS)
    full_spreads = (run.T - medians) / growth(hours)
    spreads = np.stack([np.interp(valid_hours, hours, spread) for spread in full_spreads], axis=-1)
    return np.asarray(centres[..., None] + spreads * growth(leads)[:, None])


@dataclass
class Pretrained(Pipeline):
    """It has no ``models``. Its forecast is NaN where it has none, and a blend then does without it."""

    @property
    def learner(self) -> Chronos:
        assert isinstance(self.recipe.learner, Chronos)
        return self.recipe.learner

    @property
    def reads_weather(self) -> bool:
        return any(self.design.state.get("sources", ()))

    def at_runs(self, view: View) -> View:
        """For each row, the view at the model's newest run.

        Weather counts once a measurement has followed it. Otherwise each lateness of the data would need its own runs.
        """
        return view.rewound(steps_since_run(view, self.design.sources, self.learner.every_hours))

    def predict(self, view: View, leads: int, context: ForecastContext) -> Array:
        step_hours = view.step / HOUR
        period_steps = steps_per_period(view.step)
        oldest_run_steps = (IDLE_SLOTS + 1) * self.learner.every_hours / step_hours
        periods_back = int(np.ceil(self.learner.context_hours / step_hours / period_steps))
        periods_ahead = int(np.ceil((leads + oldest_run_steps) / period_steps))

        at_runs = self.at_runs(view)
        # The days go by the calendar, so that the next training finds them cached.
        days = at_runs.origin_nanoseconds // pd.Timedelta(days=1).value
        runs, _ = at_runs.take(days % context.days_between_runs.get(self.name, 1) == 0).distinct()
        clock = self.recipe.features.clock
        all_series = hourly_series(runs, self.design.sources, periods_back, periods_ahead, clock=clock)
        readable = {run: series for run, series in zip(runs.origins, all_series, strict=True) if series is not None}

        result = np.full((len(view), leads, len(KNOTS)), np.nan)
        try:
            forecasts = _runs(self.learner, list(readable.values()), periods_ahead, context.work)
        except WeightsError as error:
            message = f"Forecasts do without the pretrained model. {error}"
            problem = Problem("pretrained", self.learner.model, "no weights", message)
            if problem not in context.problems:
                context.problems.append(problem)
            return result

        middle_hours = (leads_up_to(periods_ahead) * period_steps - (period_steps - 1) / 2) * step_hours
        lead_hours = leads_up_to(leads) * step_hours
        latest = view.value(view.column)
        for (run, series), forecast in zip(readable.items(), forecasts, strict=True):
            rows = at_runs.origins == run
            target = series[:, 0]
            last_mean = target[np.isfinite(target)][-1]
            age_hours = (view.origins[rows] - run) * step_hours
            result[rows] = brought_forward(forecast, middle_hours, last_mean, age_hours, latest[rows], lead_hours)
        return np.clip(result, 0, view.ceiling(leads)[..., None])
