"""How the size of a forecast's error grows with the gustiness before it.

Each lead has a gamma regression with a logarithmic link (McCullagh and Nelder 1989):

    mean |error| = f(forecast) exp(weights . gustiness)

f is piecewise linear in its logarithm, and is not kept. It is there because gusts go with strong wind: without it, the
weights would also take up the effect of the forecast's level, which ``levels.py`` allows for.
"""

from typing import TypedDict

import numpy as np

from wind.core.state import Array

# All of these were chosen by hand.
LEVEL_KNOTS = 7
ROUNDS = 12
"""Of Fisher scoring."""
PENALTY = 0.003
"""On the squared weights, per row."""
LARGEST_RESIDUAL = 4.0
"""As a multiple of the expected size. It keeps one ramp from setting a weight."""
LEAST_ROWS = 100
"""A lead with fewer errors is not scaled."""


class ErrorScale(TypedDict):
    mean: Array
    low: Array
    high: Array
    """(widths,): the gustiness in training. A value beyond its range counts as the range's edge."""
    weights: Array
    """(leads, widths)."""


def _centred(scale: ErrorScale, gustiness: Array) -> Array:
    """A missing value stands at its mean."""
    return np.nan_to_num(np.clip(gustiness, scale["low"], scale["high"]) - scale["mean"])


def error_scales(scale: ErrorScale, gustiness: Array) -> Array:
    """(rows, leads): each error's expected size, as a multiple of that at the mean gustiness."""
    # A matrix product would round differently with the number of rows.
    return np.asarray(np.exp((_centred(scale, gustiness)[:, None, :] * scale["weights"]).sum(axis=-1)))


def _lead_weights(sizes: Array, forecasts: Array, gustiness: Array) -> Array:
    """The weights of one lead, from its absolute errors."""
    knots = np.linspace(forecasts.min(), forecasts.max() + 1e-9, LEVEL_KNOTS)
    level_terms = np.column_stack([np.interp(forecasts, knots, unit) for unit in np.eye(LEVEL_KNOTS)])
    terms = np.hstack([level_terms, gustiness])
    penalties = np.append(np.full(LEVEL_KNOTS, 1e-6), np.full(gustiness.shape[1], PENALTY))
    inverse_information = np.linalg.inv(terms.T @ terms / len(terms) + np.diag(penalties))

    # The floor keeps the long runs of exact zeros of an idle turbine from pulling a coefficient down without end.
    relative_sizes = sizes / sizes.mean() + 0.002
    coefficients = np.zeros(terms.shape[1])
    for _ in range(ROUNDS):
        residuals = np.minimum(relative_sizes / np.exp(terms @ coefficients) - 1, LARGEST_RESIDUAL)
        coefficients += inverse_information @ (terms.T @ residuals / len(terms) - penalties * coefficients)
    return coefficients[LEVEL_KNOTS:]


def fit_error_scale(errors: Array, forecasts: Array, gustiness: Array) -> ErrorScale:
    """``errors`` and the point ``forecasts`` are (rows, leads), and ``gustiness`` is (rows, widths). NaN is missing."""
    is_complete = np.isfinite(gustiness).all(axis=1)
    seen = gustiness[is_complete] if is_complete.any() else np.zeros((1, gustiness.shape[1]))
    weights = np.zeros((errors.shape[1], gustiness.shape[1]))
    scale = ErrorScale(mean=seen.mean(axis=0), low=seen.min(axis=0), high=seen.max(axis=0), weights=weights)
    centred = _centred(scale, gustiness)
    for lead in range(errors.shape[1]):
        rows = np.isfinite(errors[:, lead])
        sizes = np.abs(errors[rows, lead])
        if len(sizes) >= LEAST_ROWS and sizes.any():
            weights[lead] = _lead_weights(sizes, forecasts[rows, lead], centred[rows])
    return scale
