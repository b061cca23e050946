"""The output weights of all components' learners, fitted again together on the error of their sum.

The end of a trailing window is revised with every sample, so components make large moves that cancel in their sum.
Learners that are fitted apart each miss a part of those moves, and their misses do not cancel.
"""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from wind.core.state import Array
from wind.models.arrays import lead_spread

# Both were chosen by hand.
JOINT_KNOTS = 24
"""Forecasts that stand in for hidden nodes are pooled over the leads to this many."""
PENALTIES = tuple(10.0 ** np.arange(-6, 2.1, 0.5))
"""Those that are tried, as shares of the nodes' mean variance."""


class JointWeights(TypedDict):
    """One learner's part of the sum: (nodes - mean) @ weights, in the view's unit."""

    mean: Array
    weights: Array
    """(nodes, leads)."""
    penalty: float


class JointFit:
    """Ridge regression, W = (H'H / n + penalty v I)^-1 H'Y / n, of changes Y (rows, leads) on all learners' nodes H.

    The nodes are centred, and v is their mean variance. A lead's H'Y / n is the mean over its measured rows.
    """

    def __init__(self, layers: Sequence[Array], changes: Array) -> None:
        self.means = [layer.mean(axis=0, dtype=np.float64) for layer in layers]
        nodes = self._centred(layers)
        self.eigenvalues, self.axes = np.linalg.eigh(nodes.T @ nodes / len(nodes))
        measured_rows = np.maximum(np.isfinite(changes).sum(axis=0), 1)
        self.covariance = self.axes.T @ (nodes.T @ np.nan_to_num(changes)) / measured_rows
        """Of the changes with the nodes' principal components."""
        self.variance = float(self.eigenvalues.sum()) / max(len(self.eigenvalues), 1) + 1e-30
        self.spread = lead_spread(changes)

    def _centred(self, layers: Sequence[Array]) -> Array:
        nodes = np.hstack(layers, dtype=np.float64)
        nodes -= np.concatenate(self.means)
        return nodes

    def _solve(self, penalty: float) -> Array:
        return self.axes @ (self.covariance / (self.eigenvalues + penalty * self.variance)[:, None])

    def best_penalty(self, layers: Sequence[Array], changes: Array, apart: Array) -> float | None:
        """The penalty with the least error on later rows; None if the forecasts made ``apart`` have less still."""
        nodes = self._centred(layers)

        def error(forecasts: Array) -> float:
            return float(np.nanmean(np.square((forecasts - changes) / self.spread)))

        errors = {penalty: error(nodes @ self._solve(penalty)) for penalty in PENALTIES}
        best = min(errors, key=errors.__getitem__)
        return best if errors[best] < error(apart) else None

    def weights(self, penalty: float) -> list[JointWeights]:
        parts = np.split(self._solve(penalty), np.cumsum([len(mean) for mean in self.means])[:-1])
        return [
            {"mean": mean, "weights": part, "penalty": float(penalty)}
            for mean, part in zip(self.means, parts, strict=True)
        ]
