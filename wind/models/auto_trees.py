"""Boosted quantile trees for all leads at once, with the lead among their inputs."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from wind.core.parts import Range, per_budget
from wind.core.state import Array, State
from wind.models.base import FitContext, Inputs, Learner, Samples

GROWN = (0.08, 0.5, 0.92)
GROWN_WITH_WEATHER = (0.05, 0.25, 0.5, 0.75, 0.95)
PATIENCE = 30


def _table(inputs: Inputs, rows: Array, leads: Array) -> Array:
    return np.hstack([inputs.flat()[rows], inputs.future[rows, leads], leads[:, None]], dtype=np.float32)


def draw_leads(leads: int) -> Array:
    """How likely each lead is to be trained on. The first differ most from their neighbours, so they come up more."""
    chances = 1 / np.arange(1, leads + 1) + 3 / leads
    return chances / chances.sum()


def _pairs(samples: Samples, count: int, generator: np.random.Generator) -> tuple[Array, Array]:
    """At most ``count`` measured (row, lead) pairs, as a table and its targets."""
    rows, leads = np.nonzero(np.isfinite(samples.targets))
    if len(rows) > count:
        keys = generator.exponential(size=len(rows)) / draw_leads(samples.inputs.leads)[leads]
        chosen = np.sort(np.argpartition(keys, count)[:count])
        rows, leads = rows[chosen], leads[chosen]
    return _table(samples.inputs, rows, leads), samples.targets[rows, leads]


def _logits(levels: Array) -> Array:
    return np.log(levels / (1 - levels))


class QuantileTrees(Learner):
    """LightGBM grows a few quantiles, and the others are read between them."""

    head: Literal["quantile"] = "quantile"
    trees: int = Field(300, ge=1, le=10_000, description="The most trees per quantile.")
    leaves: int = Field(24, ge=2, le=1024, description="Leaves in a tree.")
    leaf_rows: int = Field(200, ge=1, description="The fewest lines in a leaf.")
    learning_rate: float = Field(0.08, gt=0, le=1, description="Factor on each new tree.")
    feature_share: float = Field(0.3, gt=0, le=1, description="Share of the inputs that a tree may use.")
    pairs: int = Field(80_000, ge=100, description="The most pairs of issue time and lead to train on.")
    levels: tuple[float, ...] = GROWN
    extra: bool = False

    takes_missing = True

    def search_space(self) -> dict[str, Range]:
        return {
            "leaves": Range(low=6, high=64, log=True, integer=True),
            "leaf_rows": Range(low=20, high=1000, log=True, integer=True),
            "feature_share": Range(low=0.1, high=0.8),
        }

    def fit(self, train: Samples, valid: Samples | None, context: FitContext) -> State:
        import lightgbm

        generator = np.random.default_rng(context.seed)
        settings: dict[str, Any] = {
            "objective": "quantile",
            "num_leaves": self.leaves,
            "min_data_in_leaf": self.leaf_rows,
            "learning_rate": self.learning_rate,
            "feature_fraction": self.feature_share,
            "extra_trees": self.extra,
            "max_bin": 63,
            "bin_construct_sample_cnt": 20_000,
            "force_col_wise": True,
            "deterministic": True,
            "num_threads": 1,
            "verbose": -1,
        }
        lines = lightgbm.Dataset(*_pairs(train, self.pairs, generator), params=settings)
        later = [] if valid is None else [lines.create_valid(*_pairs(valid, self.pairs // 4, generator))]
        models, counts = [], []
        for index, level in enumerate(self.levels):
            stopping = [lightgbm.early_stopping(PATIENCE, verbose=False)] if later else []
            own = settings | {"alpha": level, "seed": context.seed + index}
            booster = lightgbm.train(own, lines, self.trees, later, callbacks=stopping, keep_training_booster=True)
            counts.append(booster.best_iteration or self.trees)
            models.append(np.frombuffer(booster.model_to_string().encode(), np.uint8))
        return {"models": models, "levels": list(context.levels), "settled": {"trees": max(counts)}}

    def predict(self, state: State, inputs: Inputs) -> Array:
        import lightgbm
        from wind.intervals.adaptive import read

        table = _table(inputs, *np.divmod(np.arange(len(inputs) * inputs.leads), inputs.leads))
        boosters = (lightgbm.Booster(model_str=model.tobytes().decode()) for model in state["models"])
        grown = np.sort(np.column_stack([booster.predict(table, num_threads=1) for booster in boosters]))
        return read(grown, _logits(np.array(self.levels)), _logits(np.array(state["levels"]))).reshape(len(inputs), inputs.leads, -1)
