"""Ridge regression: a linear model per lead on the history and on that lead's weather."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from wind.core.parts import Range
from wind.core.state import Array
from wind.models.arrays import cell_weights, hold_out, in_blocks, row_weights
from wind.models.base import FitContext, Inputs, PointLearner, Progress, Samples

PENALTIES = tuple(10.0**power for power in (-5, -4, -3, -2.5, -2, -1.5, -1, -0.5, 0, 0.5, 1, 3))


class RidgeState(Progress):
    coefficients: Array
    """(leads, features): the intercept, the history, then that lead's weather."""


def _history(inputs: Inputs) -> Array:
    return np.hstack([np.ones((len(inputs), 1)), inputs.flat()])


def _moments(samples: Samples) -> tuple[Array, Array, Array]:
    """Per lead, the weighted sums X'X, X'y and y'y over the rows where that lead was measured."""
    history = _history(samples.inputs)
    weights = row_weights(samples)
    cells = cell_weights(samples)
    targets = np.nan_to_num(samples.targets).astype(np.float64)
    whole = history.T @ (history * weights[:, None])
    history_cross = (cells * targets).T @ history
    grams = []
    crosses = []
    for lead in range(samples.inputs.leads):
        missing = np.isnan(samples.targets[:, lead])
        absent = history[missing]
        future = samples.inputs.future[:, lead].astype(np.float64)
        weighted = future * cells[:, lead, None]
        mixed = weighted.T @ history
        own = whole - absent.T @ (absent * weights[missing, None])
        grams.append(np.block([[own, mixed.T], [mixed, weighted.T @ future]]))
        crosses.append(np.concatenate([history_cross[lead], weighted.T @ targets[:, lead]]))
    return np.array(grams), np.array(crosses), (cells * targets**2).sum(axis=0)


def _solve(samples: Samples, penalties: Sequence[float]) -> list[Array]:
    """For each penalty, (leads, features) coefficients. The intercept shrinks too, towards persistence."""
    grams, crosses, _ = _moments(samples)
    scale = np.maximum(grams[:, :1, :1], 1.0) * np.eye(grams.shape[1])
    return [np.linalg.solve(grams + penalty * scale, crosses[..., None])[..., 0] for penalty in penalties]


def _best_penalty(train: Samples, valid: Samples) -> tuple[float, Array]:
    grams, crosses, squares = _moments(valid)
    solutions = _solve(train, PENALTIES)
    errors = [
        squares.sum() - 2 * (solution * crosses).sum() + np.einsum("li,lij,lj->", solution, grams, solution)
        for solution in solutions
    ]
    best = int(np.argmin(errors))
    return PENALTIES[best], solutions[best]


class Ridge(PointLearner):
    """Minimises the mean squared error plus ``l2`` times the sum of squared coefficients."""

    l2: float | None = Field(None, gt=0, description="The penalty; chosen on validation data if unset.")

    def search_space(self) -> dict[str, Range]:
        return {"l2": Range(low=PENALTIES[0], high=10, log=True)}

    def fit(self, train: Samples, valid: Samples | None, context: FitContext) -> RidgeState:
        if self.l2 is None and valid is not None:
            penalty, coefficients = _best_penalty(train, valid)
        else:
            penalty = self.l2 or _best_penalty(*hold_out(train))[0]
            [coefficients] = _solve(train, [penalty])
        return {"coefficients": coefficients, "settled": {"l2": penalty}}

    def predict(self, state: RidgeState, inputs: Inputs) -> Array:
        coefficients = state["coefficients"]
        split = coefficients.shape[1] - inputs.future.shape[2]
        on_history = coefficients[:, :split].T.copy()
        on_future = coefficients[:, split:]
        return in_blocks(lambda block: _history(block) @ on_history + (block.future * on_future).sum(axis=2), inputs)
