"""A quantile regression forest (Meinshausen 2006) of extremely randomised trees, on what describes each valid time."""

from typing import ClassVar, Literal, TypedDict, cast

import numpy as np
from pydantic import Field

from wind.core.parts import Range, per_budget
from wind.core.state import Array, State
from wind.models.base import FitContext, Inputs, Learner, Samples
from wind.models.forests import Forest, forest_mean, from_sklearn

EDGE_LEVELS = np.concatenate([[0, 0.005], np.linspace(0.02, 0.98, 33), [0.995, 1]])
"""The quantiles of all targets at which each leaf keeps its distribution."""
FULL = 255
CHUNK_LINES = 4000
"""Pairs of an issue time and a lead that are forecast at a time. Chosen by hand."""


class ForestState(TypedDict):
    forest: Forest
    """As from ``from_sklearn``. A leaf's values are its shares of targets up to each edge, out of ``FULL``."""
    edges: Array
    usual: Array
    """The shares of all targets."""
    levels: list[float]


def _described(future: Array) -> Array:
    return np.asarray(np.isfinite(future).sum(axis=-1) * 2 >= future.shape[-1])


class QuantileForest(Learner):
    """All leads share the trees. A forecast is the distribution of the targets that fell into the same leaves.

    F(y | x) = mean over trees of Σ w_i [y_i ≤ y] / Σ w_i, over the lines i in the leaf of x, with weights w_i
    """

    head: Literal["quantile"] = "quantile"
    trees: int = Field(30, ge=1, le=2000, description="Trees in the forest.")
    leaf_rows: int = Field(30, ge=1, description="The fewest lines in a leaf.")
    feature_share: float = Field(0.4, gt=0, le=1, description="Share of the inputs tried at each split.")
    pairs: int = Field(15_000, ge=100, description="The most pairs of issue time and lead.")
    recency: float = Field(8, ge=1, description="How many times as much the newest row counts as the oldest.")

    takes_missing = updates_refit = True
    effort: ClassVar = {"trees": per_budget(15, 30, 100), "pairs": per_budget(8000, 15_000, 50_000)}

    def search_space(self) -> dict[str, Range]:
        return {"leaf_rows": Range(low=10, high=200, log=True, integer=True), "feature_share": Range(low=0.1, high=1)}

    @staticmethod
    def _table(inputs: Inputs, rows: Array, leads: Array) -> Array:
        """The lead itself is an input only where nothing else is known of the valid time."""
        future = inputs.future[rows, leads] if inputs.foresees else np.c_[inputs.future[rows, leads], leads]
        return np.nan_to_num(np.hstack([inputs.flat()[rows], future], dtype=np.float32))

    def fit(self, train: Samples, valid: Samples | None, context: FitContext) -> State:
        from sklearn.ensemble import ExtraTreesRegressor

        measured = np.isfinite(train.targets)
        described = measured & _described(train.inputs.future)
        rows, leads = np.nonzero(described if described.any() else measured)
        chosen = np.random.default_rng(context.seed).permutation(len(rows))[: self.pairs]
        rows = rows[chosen]
        leads = leads[chosen]
        table = self._table(train.inputs, rows, leads)
        targets = train.targets[rows, leads]
        grown = ExtraTreesRegressor(
            self.trees, min_samples_leaf=self.leaf_rows, max_features=self.feature_share, random_state=context.seed
        ).fit(table, targets)

        forest = from_sklearn([tree.tree_ for tree in grown.estimators_])
        edges = np.quantile(targets, EDGE_LEVELS)
        cells = forest["leaf"][grown.apply(table) + forest["roots"]] * len(edges)
        cells = cells + np.searchsorted(edges, targets)[:, None]
        weights = np.repeat(self.recency ** (rows / len(train)), self.trees)
        counts = np.bincount(cells.ravel(), weights, len(forest["values"]) * len(edges)).reshape(-1, len(edges))
        counts = counts.cumsum(axis=1)
        forest["values"] = np.round(FULL * counts / counts[:, -1:]).astype(np.uint8)
        usual = counts.sum(axis=0) / counts[:, -1].sum()
        return dict(ForestState(forest=forest, edges=edges, usual=usual, levels=list(context.levels)))

    def predict(self, state: State, inputs: Inputs) -> Array:
        learnt = cast(ForestState, state)
        rows = max(1, CHUNK_LINES // inputs.leads)
        edges = learnt["edges"]
        levels = np.array(learnt["levels"])
        result = np.empty((len(inputs), inputs.leads, len(levels)), np.float32)
        for start in range(0, len(inputs), rows):
            part = inputs.take(slice(start, start + rows))
            table = self._table(part, *np.indices((len(part), part.leads)).reshape(2, -1))
            shares = forest_mean(learnt["forest"], table) / FULL
            shares[~_described(part.future).ravel()] = learnt["usual"]
            above = np.maximum((shares[:, :, None] < levels).sum(axis=1), 1)
            low, high = (np.take_along_axis(shares, index, 1) for index in (above - 1, above))
            between = np.clip((levels - low) / np.maximum(high - low, 1e-9), 0, 1)
            values = edges[above - 1] + between * (edges[above] - edges[above - 1])
            result[start : start + rows] = values.reshape(len(part), part.leads, -1)
        return result
