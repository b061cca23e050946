"""How a model's held-out outcomes fell within its forecasts. Scenarios learn their dependence from that."""

import numpy as np
import pandas as pd

from wind.core.state import Array, State
from wind.engine.calibration.calibrated import Calibrated
from wind.engine.training.context import Training
from wind.engine.training.splits import Block
from wind.inputs.view import ahead

MOST_ISSUE_TIMES = 600
"""Chosen by hand, to keep a stored model small."""
SPACINGS_HOURS = (1, 3, 6, 12, 24)
"""All sites take their issue times from these grids, so that the members of a portfolio share some."""


def held_out_scores(model: Calibrated, training: Training, horizon: int) -> State:
    """``times`` of issue in epoch nanoseconds, and the normal ``scores`` (times, horizon) of their outcomes."""
    rows = np.union1d(training.blocks.validation.rows, training.blocks.calibration.rows)
    return _scores(model, training, rows, horizon)


def moved_on(model: Calibrated, training: Training) -> State:
    """A model's scores, with the forecasts that have been completed since its training in place of the oldest.

    The learners have seen the first outcomes of some of these, but only the order of their scores is used.
    """
    old = model.held_out_scores
    if not old or model.leads == 1:
        return old
    whole = training.blocks.whole
    completed_at = whole.rows + model.leads
    is_new = (completed_at > training.outcomes.position(model.adapts_from)) & (completed_at <= whole.end)
    new = _scores(model, training, whole.rows[is_new], model.horizon_leads)
    if not new:
        return old
    is_kept = ~np.isin(old["times"], new["times"])
    return {key: np.concatenate([old[key][is_kept], new[key]])[-len(old["times"]) :] for key in old}


def _scores(model: Calibrated, training: Training, rows: Array, horizon: int) -> State:
    """For those of the rows whose issue times are on the grid; empty if none is."""
    outcomes = training.outcomes
    end = training.blocks.whole.end
    delay_steps = min(outcomes.site.delay_steps, model.extra_leads)
    issue_times = outcomes.times.asi8[rows + delay_steps]
    held_out_steps = len(np.union1d(training.blocks.validation.rows, training.blocks.calibration.rows))
    is_on_grid = -issue_times % _spacing(held_out_steps * outcomes.step).value < outcomes.step.value
    if not is_on_grid.any():
        return {}

    if model.leads == 1:
        # One lead serves all, so successive rows make up a forecast.
        by_valid_time = np.full(len(outcomes.times) + horizon, np.nan)
        by_valid_time[rows + 1] = model.margins.scores(training.verify(model.predictor, Block(rows, end)))[:, 0]
        scores = by_valid_time[ahead(rows[is_on_grid], horizon)]
    else:
        scores = model.margins.scores(training.verify(model.predictor, Block(rows[is_on_grid], end)))
        scores = scores[:, delay_steps : delay_steps + horizon]
    return {"times": issue_times[is_on_grid], "scores": scores.astype(np.float16)}


def _spacing(held_out: pd.Timedelta) -> pd.Timedelta:
    """The finest grid that gives no more than the most issue times, or else the coarsest."""
    spacings = [pd.Timedelta(hours=hours) for hours in SPACINGS_HOURS]
    return next((spacing for spacing in spacings if held_out <= spacing * MOST_ISSUE_TIMES), spacings[-1])
