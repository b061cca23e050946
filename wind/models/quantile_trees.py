"""The default model's boosted quantile trees. Neighbouring leads share trees, with the lead among the inputs."""

from typing import Any, ClassVar, Literal, TypedDict

import numpy as np
from pydantic import Field

from wind.core.parts import Range, per_budget
from wind.core.quantiles import read
from wind.core.state import Array, State
from wind.models.arrays import lead_chances
from wind.models.base import FitContext, Inputs, Samples
from wind.models.cases import ByCase, Cases
from wind.models.forests import Forest, both_ways, forest_sum, from_lightgbm, joined

GROWN = (0.08, 0.5, 0.92)
GROWN_WITH_WEATHER = (0.05, 0.25, 0.5, 0.75, 0.95)
"""The quantile levels that get trees of their own, without weather and with it. Chosen by hand."""
BAND_EDGES = (1, 8)
"""The first lead, the next seven and the rest get trees of their own: shared ones neglect the first."""
PATIENCE = 25
"""Rounds without a gain on validation data, after which boosting stops. Chosen by hand."""
TIED_SHARE = 0.04
UPDATE_SHARE = 0.02
UPDATE_THINNING = 4
"""An update adds this share of the trees, grown on one in so many of the pairs."""


class TreesState(TypedDict):
    forests: list[list[Forest]]
    """By band and grown level."""
    counts: list[list[int]]
    grown: list[float]
    levels: list[float]


def _forests(state: State) -> list[list[Forest]]:
    """Older states have ``models`` in their place: LightGBM's text, as bytes."""
    texts = state.get("models", ())
    return state.get("forests") or [[from_lightgbm(text.tobytes().decode()) for text in band] for band in texts]


def _bands(leads: int) -> list[Array]:
    return [band for band in np.split(np.arange(leads), BAND_EDGES) if len(band)]


def _table(inputs: Inputs, rows: Array, leads: Array) -> Array:
    return np.hstack([inputs.flat()[rows], inputs.future[rows, leads], leads[:, None]], dtype=np.float32)


def _pairs(samples: Samples, band: Array, count: int, generator: np.random.Generator) -> tuple[Array, Array]:
    """At most ``count`` measured (row, lead) pairs, as a table and its targets."""
    rows, places = np.nonzero(np.isfinite(samples.targets[:, band]))
    leads = band[places]
    if len(rows) > count:
        keys = generator.exponential(size=len(rows)) / lead_chances(samples.inputs.leads)[leads]
        chosen = np.sort(np.argpartition(keys, count)[:count])
        rows = rows[chosen]
        leads = leads[chosen]
    return _table(samples.inputs, rows, leads), samples.targets[rows, leads]


def _tail_scores(levels: Any) -> Array:
    """Logits, ln(τ / (1 - τ)). Read on these, quantiles beyond the grown ones get heavier tails than normal."""
    return np.log(levels) - np.log1p(-np.asarray(levels))


class QuantileTrees(ByCase):
    """LightGBM grows a few quantiles with random splits, and the others are read between them."""

    head: Literal["quantile"] = "quantile"
    trees: int = Field(100, ge=1, le=10_000, description="The most trees per quantile.")
    leaves: int = Field(24, ge=4, le=1024, description="Leaves in a tree.")
    leaf_rows: int = Field(200, ge=1, description="The fewest lines in a leaf.")
    learning_rate: float = Field(0.1, gt=0, le=1, description="Factor on each new tree.")
    feature_share: float = Field(0.3, gt=0, le=1, description="Share of the inputs per tree.")
    pairs: int = Field(30_000, ge=100, description="The most pairs of issue time and lead per band of leads.")

    takes_missing = updates_refit = True
    effort: ClassVar = {"trees": per_budget(50, 100, 200), "pairs": per_budget(10_000, 30_000, 100_000)}

    def search_space(self) -> dict[str, Range]:
        return {
            "leaves": Range(low=6, high=64, log=True, integer=True),
            "leaf_rows": Range(low=20, high=1000, log=True, integer=True),
            "feature_share": Range(low=0.1, high=0.8),
        }

    def usual_cases(self) -> Cases:
        """Weather explains much, and smoothly: that calls for more trees, each small and free to pick its inputs."""
        weather: dict[str, float] = {"trees": 3 * self.trees, "leaves": self.leaves // 2}
        weather |= {"learning_rate": self.learning_rate / 2, "feature_share": self.feature_share**0.5}
        one_lead: dict[str, float] = {"leaf_rows": self.leaf_rows // 3}
        # Over many leads each outcome recurs in many pairs, so a share of them and fewer, bolder trees do.
        leads = {"trees": 3 * self.trees // 2, "learning_rate": self.learning_rate, "pairs": self.pairs // 3}
        return {"weather": weather | leads, "one_lead": one_lead, "one_lead_weather": weather | one_lead}

    def fit(self, train: Samples, valid: Samples | None, context: FitContext) -> State:
        return dict(self.case_of(train.inputs)._grow(train, valid, context))

    def _grow(self, train: Samples, valid: Samples | None, context: FitContext) -> TreesState:
        import lightgbm

        generator = np.random.default_rng(context.seed)
        older = _forests(context.start) if context.start and valid is None else []
        grown = GROWN_WITH_WEATHER if train.inputs.foresees else GROWN
        settings: dict[str, Any] = {
            "objective": "quantile",
            "num_leaves": self.leaves,
            "learning_rate": self.learning_rate,
            "feature_fraction": self.feature_share,
            "extra_trees": True,
            "max_bin": 63,
            "bin_construct_sample_cnt": 5000,
            "force_col_wise": True,
            "deterministic": True,
            "num_threads": 1,
            "verbose": -1,
        }
        forests: list[list[Forest]] = []
        counts = []
        for number, band in enumerate(_bands(train.inputs.leads)):
            table, targets = _pairs(train, band, self.pairs // (UPDATE_THINNING if older else 1), generator)
            settings["min_data_in_leaf"] = max(1, min(self.leaf_rows, len(targets) // 20))
            if np.mean(targets == targets.max()) > TIED_SHARE:
                # Trees that start at the highest target, such as rated power, see one gradient and never split.
                targets = targets + generator.normal(0, 1e-4, len(targets))
            lines = lightgbm.Dataset(table, targets, params=settings)
            later = [] if valid is None else [lines.create_valid(*_pairs(valid, band, self.pairs // 4, generator))]
            stopping: list[Any] = [lightgbm.early_stopping(PATIENCE, verbose=False)] if later else []
            # A refit has no validation data, and more to learn from than the first fit.
            rounds = min(self.trees, 2 * max(context.earlier["counts"][number])) if context.earlier else self.trees
            rounds = int(np.ceil(UPDATE_SHARE * self.trees)) if older else rounds
            forests.append([])
            for index, level in enumerate(grown):
                if older:
                    lines.set_init_score(forest_sum(older[number][index], both_ways(table))[:, 0])
                own = settings | {"alpha": level, "seed": int(generator.integers(2**31))}
                booster = lightgbm.train(own, lines, rounds, later, callbacks=stopping, keep_training_booster=True)
                forest = from_lightgbm(booster.model_to_string())
                forests[-1].append(joined(older[number][index], forest) if older else forest)
            counts.append([len(forest["roots"]) for forest in forests[-1]])
        return TreesState(forests=forests, counts=counts, grown=list(grown), levels=list(context.levels))

    def predict(self, state: State, inputs: Inputs) -> Array:
        grown = np.empty((len(inputs), inputs.leads, len(state["grown"])))
        for band, forests in zip(_bands(inputs.leads), _forests(state), strict=True):
            table = both_ways(_table(inputs, np.repeat(np.arange(len(inputs)), len(band)), np.tile(band, len(inputs))))
            for index, forest in enumerate(forests):
                grown[:, band, index] = forest_sum(forest, table).reshape(len(inputs), len(band))
        return read(np.sort(grown), _tail_scores(state["grown"]), _tail_scores(state["levels"])).astype(np.float32)
