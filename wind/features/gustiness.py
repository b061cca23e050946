"""How much the target has lately moved from step to step. Errors are large in gusts, and small in steady wind."""

import numpy as np

from wind.core.state import Array
from wind.features.context import NOISE_FLOOR
from wind.inputs.view import View

WIDTHS = (2, 6, 24, 96)
"""In steps. Chosen by hand; on ten months of five sites these four did better than one width of 6."""


def gustiness(view: View) -> Array:
    """(rows, widths): the logarithm of the mean absolute change over the latest steps; NaN if none was measured."""
    changes = np.abs(np.diff(view.past_values(max(WIDTHS) + 1), axis=1))
    means = np.full((len(view), len(WIDTHS)), np.nan)
    for index, width in enumerate(WIDTHS):
        latest = changes[:, -width:]
        counts = np.isfinite(latest).sum(axis=1)
        np.divide(np.nansum(latest, axis=1), counts, out=means[:, index], where=counts > 0)
    return np.log(means + NOISE_FLOOR[view.column])
