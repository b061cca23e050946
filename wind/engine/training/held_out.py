"""How a model's held-out outcomes fell within its forecasts. Scenarios learn their dependence from that."""

import numpy as np
import pandas as pd

from wind.core.state import State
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
    outcomes = training.outcomes
    rows = np.union1d(training.blocks.validation.rows, training.blocks.calibration.rows)
    end = training.blocks.whole.end
    delay_steps = min(outcomes.site.delay_steps, model.extra_leads)
    issue_times = outcomes.times.asi8[rows + delay_steps]
    spacing = _spacing(len(rows) * outcomes.step)
    is_on_grid = -issue_times % spacing.value < outcomes.step.value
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
