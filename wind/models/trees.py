"""Tree ensembles: the random forest and XGBoost."""

from typing import Annotated, Any, ClassVar, cast

import numpy as np
from pydantic import Field

from wind.core.parts import Range, per_budget
from wind.core.state import Array
from wind.models.base import Progress
from wind.models.tabular import Predictor, Table, Tabular

Rounds = Annotated[int, Field(ge=0, le=10_000, description="The most boosted trees.")]
Depth = Annotated[int, Field(ge=1, le=16, description="Levels of splits in a tree.")]
PATIENCE = 25


class Forest(Progress):
    """All trees' nodes in one table. ``leaf`` is a node's row in ``values``."""

    roots: Array
    children: Array
    feature: Array
    threshold: Array
    leaf: Array
    values: Array
    depth: int


class BoostedTrees(Progress):
    booster: Array
    """The bytes of XGBoost's UBJSON model; empty if no tree helped."""


def forest_arrays(trees: list[Any]) -> Forest:
    """scikit-learn's fitted ``tree_`` objects as one table of nodes, in which a leaf leads to itself."""
    roots = np.cumsum([0] + [tree.node_count for tree in trees[:-1]])
    children = np.concatenate([np.column_stack([tree.children_left, tree.children_right]) for tree in trees])
    leaf = children[:, 0] < 0
    children += np.repeat(roots, [tree.node_count for tree in trees])[:, None]
    children[leaf] = np.flatnonzero(leaf)[:, None]
    return {
        "roots": roots.astype(np.int32),
        "children": children.astype(np.int32),
        "feature": np.maximum(np.concatenate([tree.feature for tree in trees]), 0).astype(np.int32),
        "threshold": np.concatenate([tree.threshold for tree in trees]),
        "leaf": (np.cumsum(leaf) - 1).astype(np.int32),
        "values": np.concatenate([tree.value[tree.children_left < 0, :, 0] for tree in trees], dtype=np.float32),
        "depth": max(int(tree.max_depth) for tree in trees),
    }


def forest_mean(forest: Forest, features: Array) -> Array:
    """(lines, outputs): every line walks down every tree at once."""
    nodes = np.repeat(forest["roots"][:, None], len(features), axis=1)
    starts, flat = np.arange(len(features)) * features.shape[1], features.ravel()
    children = forest["children"].ravel()
    for _ in range(forest["depth"]):
        right = flat.take(starts + forest["feature"].take(nodes)) > forest["threshold"].take(nodes)
        nodes = children.take(2 * nodes + right)
    return forest["values"][forest["leaf"].take(nodes)].mean(axis=0, dtype=np.float64)


class RandomForest(Tabular):
    """Breiman's random forest; a leaf holds a value for every output."""

    trees: int = Field(100, ge=1, le=2000, description="Trees in the forest.")
    leaf_rows: int = Field(20, ge=1, description="The fewest lines in a leaf.")
    tree_rows: int = Field(10_000, ge=10, description="The most lines drawn for one tree.")
    feature_share: float = Field(1 / 3, gt=0, le=1, description="Share of the inputs tried at each split.")

    effort: ClassVar = {"trees": per_budget(40, 100, 100), "tree_rows": per_budget(4000, 10_000, 30_000)}

    def search_space(self) -> dict[str, Range]:
        return {"leaf_rows": Range(low=5, high=200, log=True, integer=True), "feature_share": Range(low=0.1, high=1)}

    def fit_table(self, train: Table, valid: Table | None, random: np.random.Generator) -> Forest:
        from sklearn.ensemble import RandomForestRegressor

        forest = RandomForestRegressor(
            self.trees,
            min_samples_leaf=self.leaf_rows,
            max_features=self.feature_share,
            max_samples=min(self.tree_rows, len(train)),
            random_state=int(random.integers(2**31)),
        )
        outputs = train.outputs if train.outputs.shape[1] > 1 else train.outputs[:, 0]
        forest.fit(train.features, outputs, sample_weight=train.weights)
        return forest_arrays([tree.tree_ for tree in forest.estimators_])

    def predictor(self, model: Forest) -> Predictor:
        return lambda features: forest_mean(model, features)


class XgBoost(Tabular):
    """One gradient-boosted model for all leads, with the lead among its inputs."""

    trees: Rounds = 300
    depth: Depth = 4
    learning_rate: float = Field(0.05, gt=0, le=1, description="Factor on each new tree.")
    l2: float = Field(50.0, ge=0, description="Penalty on the squared leaf values.")

    one_output = True
    effort: ClassVar = {
        "trees": per_budget(100, 300, 750),
        "learning_rate": per_budget(0.1, 0.05, 0.05),
        "max_rows": per_budget(40_000, 200_000, 500_000),
    }

    def search_space(self) -> dict[str, Range]:
        return {
            "depth": Range(low=1, high=8, integer=True),
            "learning_rate": Range(low=0.02, high=0.3, log=True),
            "l2": Range(low=1, high=1000, log=True),
        }

    def fit_table(self, train: Table, valid: Table | None, random: np.random.Generator) -> BoostedTrees:
        import xgboost

        tables = {"train_curve": train} if valid is None else {"train_curve": train, "curve": valid}
        sets = [
            (xgboost.DMatrix(table.features, table.outputs, weight=table.weights, nthread=1), name)
            for name, table in tables.items()
        ]
        settings = {"max_depth": self.depth, "eta": self.learning_rate, "lambda": self.l2, "base_score": 0.0}
        history: dict[str, Any] = {}
        booster = xgboost.train(
            {**settings, "min_child_weight": min(100, len(train) // 20), "max_bin": 64, "nthread": 1},
            sets[0][0],
            self.trees,
            evals=sets,
            early_stopping_rounds=None if valid is None else PATIENCE,
            evals_result=history,
            verbose_eval=False,
        )
        curves = {name: np.square(scores["rmse"]).tolist() for name, scores in history.items()}
        trees = self.trees
        if valid is not None:
            trees = int(np.argmin([valid.error(np.zeros(1)), *curves.get("curve", ())]))
        raw = booster[:trees].save_raw("ubj") if trees else b""
        return {"booster": np.frombuffer(raw, np.uint8), **cast(Progress, curves), "settled": {"trees": trees}}

    def predictor(self, model: BoostedTrees) -> Predictor:
        import xgboost

        if not len(model["booster"]):
            return lambda features: np.zeros((len(features), 1))
        booster = xgboost.Booster({"nthread": 1}, model_file=bytearray(model["booster"]))
        return lambda features: booster.inplace_predict(features)[:, None]
