"""Fitting the generic curve's scale and spread to what little a new site has measured."""

import numpy as np
import pandas as pd

from wind.core.quantiles import normal_scores, pinball
from wind.engine.predictors.generic_curve import GenericCurve, smoothed_wind, target_at
from wind.inputs.outcomes import Outcomes
from wind.inputs.view import NOW

# All of these were chosen by hand.
SCALES = np.geomspace(0.5, 3, 37)
SPREADS_MS = np.geomspace(1, 4, 9)
SCORED_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
USUAL_SPREAD_MS = 2.0
PRIOR_DAYS = 20
"""The spread starts from the usual one, which counts as this many days of evidence."""
UNFITTED_SPREAD_MS = 2.5
FEWEST_SAMPLES = 6
MOST_SAMPLES = 600
LEAST_PENALTY = 0.01
"""In pinball loss. It keeps the penalty on an unusual scale from vanishing with the loss."""


def fit_generic_curve(outcomes: Outcomes, levels: tuple[float, ...]) -> GenericCurve:
    """The pair with the least pinball loss. With hardly any data, the forecast wind is taken for the hub's."""
    measured = np.flatnonzero(np.isfinite(outcomes.values))
    rows = measured[:: len(measured) // MOST_SAMPLES + 1]
    speed = smoothed_wind(outcomes.view(rows), NOW)
    has_wind = np.isfinite(speed[:, 0])
    if has_wind.sum() < FEWEST_SAMPLES:
        return GenericCurve(1.0, UNFITTED_SPREAD_MS, levels)
    days = len(measured) * outcomes.step / pd.Timedelta(days=1) * has_wind.mean()
    observed = outcomes.values[rows[has_wind]]

    scores = normal_scores(SCORED_LEVELS)
    losses = np.empty((len(SCALES), len(SPREADS_MS)))
    for row, column in np.ndindex(losses.shape):
        winds = SCALES[row] * speed[has_wind] + SPREADS_MS[column] * scores
        losses[row, column] = pinball(observed, target_at(winds, outcomes.column), SCORED_LEVELS)
    # A calm spell fits any small scale, so near ties go to the scale nearest to 1.
    losses += (losses.min() + LEAST_PENALTY) * np.log(SCALES)[:, None] ** 2 / (2 * days + 2)
    best_scale, best_spread = np.unravel_index(np.argmin(losses), losses.shape)

    spread = (days * SPREADS_MS[best_spread] + PRIOR_DAYS * USUAL_SPREAD_MS) / (days + PRIOR_DAYS)
    allowance_for_the_fit = np.sqrt(1 + 1 / (days + 1))
    return GenericCurve(float(SCALES[best_scale]), float(spread * allowance_for_the_fit), levels)
