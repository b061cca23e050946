"""Chooses inputs by their out-of-bag importance in a random forest and their correlation with the target."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from wind.core.errors import HistoryError
from wind.core.state import Array
from wind.decompose.fitness import ncc

MOST_ROWS = 3000
"""Rows that the forest sees, spread evenly; neighbouring rows say much the same."""
LEAST_ROWS = 20
IMPORTANT = 0.05
"""Importance that keeps an input whatever its correlation."""
USEFUL, CORRELATED = 0.01, 0.3
"""A lesser importance keeps an input that is also this well correlated."""


class Verdict(TypedDict):
    importance: float
    correlation: float
    kept: bool


def select_inputs(
    inputs: Array, target: Array, names: Sequence[str], *, seed: int, trees: int = 100
) -> dict[str, Verdict]:
    """Judge each column of (rows, inputs), which may hold NaN, as a predictor of (rows,) ``target``.

    Importance is the rise in out-of-bag squared error when the column is shuffled, as a share of the
    target's variance. Correlation is Pearson's, and 0 for a constant. The most important input is always kept.
    """
    known = np.isfinite(target)
    inputs, target = np.where(np.isfinite(inputs[known]), inputs[known], np.nan), target[known]
    if len(target) < LEAST_ROWS:
        raise HistoryError(
            f"Selecting inputs needs {LEAST_ROWS} measured rows, not {len(target)}; train on a longer period."
        )
    if len(names) == 0:
        return {}
    rows = np.linspace(0, len(target) - 1, min(len(target), MOST_ROWS)).astype(int)
    importances = _out_of_bag_importance(inputs[rows].astype(np.float32), target[rows], seed, trees)
    verdicts: dict[str, Verdict] = {}
    for name, column, importance in zip(names, inputs.T, importances.tolist(), strict=True):
        present = ~np.isnan(column)
        correlation = float(np.nan_to_num(ncc(column[present], target[present]))) if present.any() else 0.0
        kept = importance >= (USEFUL if abs(correlation) >= CORRELATED else IMPORTANT)
        verdicts[name] = {"importance": importance, "correlation": correlation, "kept": kept}
    verdicts[names[int(importances.argmax())]]["kept"] = True
    return verdicts


def _out_of_bag_importance(inputs: Array, target: Array, seed: int, trees: int) -> Array:
    from sklearn.ensemble import RandomForestRegressor

    rise = np.zeros(inputs.shape[1])
    if np.ptp(target) == 0:
        return rise
    target = (target - target.mean()) / target.std()
    forest = RandomForestRegressor(trees, min_samples_leaf=5, max_features=0.5, random_state=seed).fit(inputs, target)
    generator = np.random.default_rng(seed)
    for tree, bag in zip(forest.estimators_, forest.estimators_samples_, strict=True):
        unseen = np.bincount(bag, minlength=len(target)) == 0
        # One copy of the unseen rows for each shuffled column, and a last one left as it is.
        copies = np.tile(inputs[unseen], (len(rise) + 1, 1, 1))
        for column in range(len(rise)):
            generator.shuffle(copies[column, :, column])
        predicted = tree.predict(copies.reshape(-1, len(rise))).reshape(len(copies), -1)
        errors = np.mean((predicted - target[unseen]) ** 2, axis=1)
        rise += errors[:-1] - errors[-1]
    return rise / trees
