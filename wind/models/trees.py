"""Tree ensembles: the random forest and XGBoost."""

from typing import Annotated, Any, ClassVar, cast

import numpy as np
from pydantic import Field

from wind.core.parts import Range, per_budget
from wind.core.state import Array
from wind.models.base import Progress
from wind.models.forests import Forest, forest_mean, from_sklearn
from wind.models.tabular import FeatureTable, Predictor, Tabular

Rounds = Annotated[int, Field(ge=0, le=10_000, description="The most boosted trees.")]
Depth = Annotated[int, Field(ge=1, le=16, description="Levels of splits in a tree.")]
PATIENCE = 25
"""Rounds without a gain on validation data, after which boosting stops. Chosen by hand."""


class BoostedTrees(Progress):
    booster: Array
    """The bytes of XGBoost's UBJSON model; empty if no tree helped."""


class RandomForest(Tabular):
    """Breiman's random forest; a leaf holds a value for every output."""

    trees: int = Field(100, ge=1, le=2000, description="Trees in the forest.")
    leaf_rows: int = Field(20, ge=1, description="The fewest lines in a leaf.")
    tree_rows: int = Field(10_000, ge=10, description="The most lines drawn for one tree.")
    feature_share: float = Field(1 / 3, gt=0, le=1, description="Share of the inputs tried at each split.")

    effort: ClassVar = {"trees": per_budget(40, 100, 100), "tree_rows": per_budget(4000, 10_000, 30_000)}

    def search_space(self) -> dict[str, Range]:
        return {"leaf_rows": Range(low=5, high=200, log=True, integer=True), "feature_share": Range(low=0.1, high=1)}

    def fit_table(self, train: FeatureTable, valid: FeatureTable | None, random: np.random.Generator) -> Forest:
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
        return from_sklearn([tree.tree_ for tree in forest.estimators_])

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

    def fit_table(self, train: FeatureTable, valid: FeatureTable | None, random: np.random.Generator) -> BoostedTrees:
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
