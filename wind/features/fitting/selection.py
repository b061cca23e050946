"""Chooses inputs by their out-of-bag importance in a random forest and their correlation with the target."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from wind.core.errors import HistoryError
from wind.core.state import Array
from wind.decompose.fitness import ncc

# All of these were chosen by hand.
MOST_ROWS = 3000
"""Rows that the forest sees, spread evenly; neighbouring rows say much the same."""
LEAST_ROWS = 20
IMPORTANT = 0.05
"""Importance that keeps an input whatever its correlation."""
USEFUL = 0.01
CORRELATED = 0.3
"""A lesser importance keeps an input that is also this well correlated."""
STRETCHES = 10
"""Trees draw whole stretches of time. A row left out among its neighbours would be foretold by any slow input."""
STANDARD_ERRORS = 3.0
"""By so many, over the stretches, an importance must stand clear of zero."""


class InputRelevance(TypedDict):
    importance: float
    correlation: float
    kept: bool


def select_inputs(
    inputs: Array, target: Array, names: Sequence[str], *, seed: int, trees: int = 100
) -> dict[str, InputRelevance]:
    """Judge each column of (rows, inputs), which may hold NaN, as a predictor of (rows,) ``target``.

    Importance is the rise in out-of-bag squared error when the column is shuffled, as a share of the
    target's variance. Correlation is Pearson's, and 0 for a constant. Rows are in time order, and an input is only
    kept if its importance stands clear of how it varies between stretches of time.
    """
    known = np.isfinite(target)
    inputs = np.where(np.isfinite(inputs[known]), inputs[known], np.nan)
    target = target[known]
    if len(target) < LEAST_ROWS:
        raise HistoryError(
            f"Selecting inputs needs {LEAST_ROWS} measured rows, not {len(target)}; train on a longer period."
        )
    if len(names) == 0:
        return {}
    rows = np.linspace(0, len(target) - 1, min(len(target), MOST_ROWS)).astype(int)
    rises = _out_of_bag_rises(inputs[rows].astype(np.float32), target[rows], seed, trees)
    chances = STANDARD_ERRORS * rises.std(axis=0, ddof=1) / np.sqrt(STRETCHES)
    verdicts: dict[str, InputRelevance] = {}
    for name, column, importance, chance in zip(names, inputs.T, rises.mean(axis=0).tolist(), chances, strict=True):
        present = ~np.isnan(column)
        correlation = float(np.nan_to_num(ncc(column[present], target[present]))) if present.any() else 0.0
        kept = importance >= max(float(chance), USEFUL if abs(correlation) >= CORRELATED else IMPORTANT)
        verdicts[name] = {"importance": importance, "correlation": correlation, "kept": kept}
    return verdicts


def _out_of_bag_rises(inputs: Array, target: Array, seed: int, trees: int) -> Array:
    """(stretches, inputs): the importance in each stretch, by the trees that did not draw it (Breiman 2001)."""
    from sklearn.tree import DecisionTreeRegressor

    width = inputs.shape[1]
    rises = np.zeros((STRETCHES, width))
    counts = np.zeros(STRETCHES)
    if np.ptp(target) == 0:
        return rises
    target = (target - target.mean()) / target.std()
    stretches = np.arange(len(target)) * STRETCHES // len(target)
    generator = np.random.default_rng(seed)
    for _ in range(trees):
        draws = np.bincount(generator.integers(STRETCHES, size=STRETCHES), minlength=STRETCHES)[stretches]
        unseen = np.flatnonzero(draws == 0)
        if not len(unseen):
            continue
        tree = DecisionTreeRegressor(min_samples_leaf=5, max_features=0.5, random_state=generator.integers(2**31))
        tree.fit(inputs, target, sample_weight=draws)
        # One copy of the unseen rows for each shuffled column, and a last one left as it is.
        copies = np.tile(inputs[unseen], (width + 1, 1, 1))
        for column in range(width):
            copies[column, :, column] = generator.choice(inputs[:, column], len(unseen))
        errors = (tree.predict(copies.reshape(-1, width)).reshape(width + 1, -1) - target[unseen]) ** 2
        np.add.at(rises, stretches[unseen], (errors[:-1] - errors[-1]).T)
        counts += np.bincount(stretches[unseen], minlength=STRETCHES)
    return rises / np.maximum(counts, 1)[:, None]
