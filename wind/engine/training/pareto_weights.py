"""Blend weights on the Pareto front of MAPE and MSE."""

import numpy as np

from wind.core.errors import HistoryError
from wind.core.state import Array
from wind.optimize.fronts import compromise, front_rows
from wind.optimize.search import Search, minimize

WEIGHT_LIMIT = 2.0
"""Weights lie between this and its negative, as in Geng et al."""
MAPE_FLOOR_SHARE = 0.25
"""Of the mean outcome; chosen by hand. Power is often near zero, where a relative error means nothing."""
_BLOCK_ROWS = 2048


def mape_floor(observed: Array) -> float:
    """The least denominator of a relative error."""
    return MAPE_FLOOR_SHARE * float(observed.mean()) + 1e-9


class _WeightedErrors:
    """Scores weights by their shift from equal weights, which keeps its precision when members nearly agree."""

    def __init__(self, predictions: Array, observed: Array, denominators: Array) -> None:
        rows, members = predictions.shape
        self.equal = np.full(members, 1 / members)
        columns = np.vstack([predictions.T, predictions.mean(axis=1) - observed])
        self.moments = np.einsum("ir,jr->ij", columns, columns) / rows
        self.relative = columns / denominators

    def losses(self, weights: Array) -> Array:
        """(candidates, 2): MAPE in percent, and MSE."""
        shifts = np.column_stack([weights - self.equal, np.ones(len(weights))])
        rows = self.relative.shape[1]
        total = np.zeros(len(weights))
        for first in range(0, rows, _BLOCK_ROWS):
            errors = shifts @ self.relative[:, first : first + _BLOCK_ROWS]
            total += np.abs(errors, out=errors).sum(axis=1)
        squared = np.einsum("ci,ij,cj->c", shifts, self.moments, shifts)
        return np.column_stack([100 * total / rows, np.maximum(squared, 0)])

    def axes(self, seeds: Array) -> tuple[Array, Array]:
        """The members' principal axes, as columns, and how far from equal weights to search along each.

        Members that nearly agree leave good weights in a thin slab, which a search along the weights' own axes
        seldom hits. The box holds the seeds and all weights with a lower MSE than equal ones, as those move the
        blend by at most twice its RMSE.
        """
        eigenvalues, directions = np.linalg.eigh(self.moments[:-1, :-1])
        useful = 2 * np.sqrt(self.moments[-1, -1]) / np.sqrt(np.maximum(eigenvalues, 1e-300))
        allowed = (WEIGHT_LIMIT + self.equal[0]) * np.abs(directions).sum(axis=0)
        seeded = np.abs((seeds - self.equal) @ directions).max(axis=0)
        return directions, np.maximum(np.minimum(useful, allowed), seeded + 1e-12)


def pareto_weights(
    predictions: Array, observed: Array, search: Search, *, seed: int, floor: float, origin: Array | float = 0.0
) -> tuple[Array, Array]:
    """A weight in [-2, 2] for each column of ``predictions`` (rows, members), and the front that was found.

    The front is (points, 2): MAPE in percent, rising, with denominators of at least ``floor``, and MSE. The
    weights are the compromise among its points that are no worse than equal weights on either count. Rows
    with a missing value are left out. The weights multiply each prediction's distance from ``origin``.
    """
    search.check(pareto=True)
    if floor <= 0:
        raise ValueError("the floor under MAPE's denominator must be positive")
    known = np.isfinite(predictions).all(axis=1) & np.isfinite(observed)
    if not known.any():
        raise HistoryError("No measurement falls in the block that weighs the blend's members; train on more days.")
    predicted_changes = (predictions.astype(float).T - origin).T
    observed_changes = observed.astype(float) - origin
    denominators = np.maximum(np.abs(observed), floor)
    blend = _WeightedErrors(predicted_changes[known], observed_changes[known], denominators[known])
    seeds = np.vstack([blend.equal, np.eye(len(blend.equal))])
    directions, reach = blend.axes(seeds)

    def to_weights(points: Array) -> Array:
        return np.clip(blend.equal + ((2 * points - 1) * reach) @ directions.T, -WEIGHT_LIMIT, WEIGHT_LIMIT)

    start = 0.5 + (seeds - blend.equal) @ directions / (2 * reach)
    found = minimize(search, lambda points: blend.losses(to_weights(points)), len(reach), seed=seed, start=start)
    weights = np.vstack([seeds, to_weights(found.points)])
    losses = blend.losses(weights)
    front = front_rows(losses)
    eligible = front[(losses[front] <= losses[0]).all(axis=1)]
    return weights[eligible[compromise(losses[eligible])]], losses[front]
