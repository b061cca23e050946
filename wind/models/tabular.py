"""The base of learners that see a plain table: its layout, its scaling and a guard against overfitting.

Without weather a table has a line per issue time and an output per lead. With weather it has a line
per issue time and lead, and one output, so that all leads share what is learned about the weather.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, ClassVar, TypedDict, cast

import numpy as np
from pydantic import Field

from wind.core.state import Array
from wind.models.arrays import hold_out, in_blocks, lead_basis, row_weights
from wind.models.base import FitContext, Inputs, LearnerState, PointLearner, Progress, Samples
from wind.models.ridge import Ridge

SHRINK_KNOTS = 6
"""Knots over the leads, between which the shrinking factor is interpolated. Chosen by hand."""
Predictor = Callable[[Array], Array]
Shrink = Annotated[
    tuple[Annotated[float, Field(ge=0, le=2)], ...] | None,
    Field(
        min_length=1,
        description="Factors on the prediction, from the first lead to the last; chosen on validation data if unset.",
    ),
]


class Scaling(TypedDict):
    """Per feature, over the training table."""

    low: Array
    high: Array
    mean: Array
    spread: Array


class TableState(Progress):
    model: LearnerState
    """The result of ``fit_table``."""
    scaling: Scaling
    long: bool
    """Whether the table has a line per issue time and lead."""
    shrink: Array
    """(leads,)."""


@dataclass(frozen=True)
class FeatureTable:
    """Finite float32 features and outputs, with a weight per line."""

    features: Array
    """(lines, features), standardised and within the training range."""
    outputs: Array
    """(lines, outputs)."""
    weights: Array
    """(lines,), with mean 1."""

    def __len__(self) -> int:
        return len(self.weights)

    def error(self, predictions: Array) -> float:
        """The weighted mean squared error."""
        return float(self.weights @ np.square(predictions - self.outputs).mean(axis=1) / len(self))


def _long_features(inputs: Inputs, rows: Array, leads: Array) -> Array:
    position = np.log1p(leads)[:, None]
    return np.hstack([inputs.flat()[rows], inputs.future[rows, leads], position], dtype=np.float32)


def _wide_features(inputs: Inputs) -> Array:
    flat = inputs.flat()
    return flat if flat.shape[1] else np.zeros((len(flat), 1), np.float32)


def _scaling(features: Array) -> Scaling:
    spread = features.std(axis=0, dtype=np.float64)
    return {
        "low": features.min(axis=0),
        "high": features.max(axis=0),
        "mean": features.mean(axis=0, dtype=np.float64).astype(np.float32),
        "spread": np.where(spread > 1e-6, spread, 1).astype(np.float32),
    }


def _scaled(features: Array, scaling: Scaling) -> Array:
    """Standardised features. Beyond the training range a model answers as it does at the range's edge."""
    return (np.clip(features, scaling["low"], scaling["high"]) - scaling["mean"]) / scaling["spread"]


def _completed(samples: Samples) -> Array:
    """The targets, with a linear model's estimate in place of those that were not measured."""
    missing = np.isnan(samples.targets)
    rows = np.flatnonzero(missing.any(axis=1))
    if not len(rows):
        return samples.targets
    linear = Ridge.parse({"kind": "ridge", "l2": 0.01})
    estimates = linear.predict(linear.fit(samples, None, FitContext()), samples.inputs.take(rows))
    targets = samples.targets.copy()
    targets[missing] = estimates[missing[rows]]
    return targets


@dataclass(frozen=True)
class _Lines:
    """A table before scaling, with the lead of each output and whether it was measured."""

    features: Array
    outputs: Array
    weights: Array
    leads: Array
    measured: Array

    def table(self, scaling: Scaling) -> FeatureTable:
        return FeatureTable(_scaled(self.features, scaling), self.outputs, self.weights / self.weights.mean())


def _lines(samples: Samples, long: bool, limit: int, random: np.random.Generator) -> _Lines:
    measured = np.isfinite(samples.targets)
    chosen = np.flatnonzero(measured) if long else np.arange(len(samples))
    if len(chosen) > limit:
        chosen = np.sort(random.choice(chosen, limit, replace=False))
    if long:
        rows, leads = np.divmod(chosen, samples.inputs.leads)
        features = _long_features(samples.inputs, rows, leads)
        cells = (rows[:, None], leads[:, None])
        return _Lines(features, samples.targets[cells], row_weights(samples)[rows], cells[1], measured[cells])
    leads = np.broadcast_to(np.arange(samples.inputs.leads), (len(chosen), samples.inputs.leads))
    features = _wide_features(samples.inputs)[chosen]
    return _Lines(features, _completed(samples)[chosen], row_weights(samples)[chosen], leads, measured[chosen])


def _best_shrink(lines: _Lines, predictions: Array, leads: int, most: float) -> list[float]:
    """Per lead, the least-squares factor on the predictions, pooled over neighbouring leads."""
    weighted = lines.weights[:, None] * lines.measured * predictions
    basis = lead_basis(leads, SHRINK_KNOTS)
    agreement, size = (
        np.bincount(lines.leads.ravel(), (weighted * values).ravel(), leads) @ basis
        for values in (lines.outputs, predictions)
    )
    return (basis @ np.clip(agreement / np.maximum(size, 1e-12), 0, most)).round(4).tolist()


class Tabular(PointLearner):
    """A learner on a ``FeatureTable``. Its predictions are scaled back to what the validation data bear out."""

    shrink: Shrink = None
    max_rows: int = Field(60_000, ge=10, description="A larger training table is sampled down to this many lines.")

    one_output: ClassVar[bool] = False
    """Whether the method needs a line per lead even without weather."""

    @abstractmethod
    def fit_table(self, train: FeatureTable, valid: FeatureTable | None, random: np.random.Generator) -> LearnerState:
        """The fitted model, with the keys of ``Progress`` that it has."""

    def update_table(self, start: TableState, train: FeatureTable) -> LearnerState | None:
        """The model of the state ``start``, brought up to date; None if the method has no cheaper way than a fit."""
        return None

    @abstractmethod
    def predictor(self, model: LearnerState) -> Predictor:
        """The function from (lines, features) to (lines, outputs)."""

    def table_layer(self, model: LearnerState) -> Predictor | None:
        """The function from (lines, features) to the hidden nodes, if the outputs are linear in them."""
        return None

    def last_layer(self, state: TableState, inputs: Inputs) -> Array | None:
        layer = None if state["long"] else self.table_layer(state["model"])
        return layer and in_blocks(lambda part: layer(_scaled(_wide_features(part), state["scaling"])), inputs)

    def fit(self, train: Samples, valid: Samples | None, context: FitContext) -> TableState:
        if valid is None and self.shrink is None:
            trial = self.fit(*hold_out(train), context)
            return self.updated(**trial["settled"]).fit(train, None, context)
        long = self.one_output or train.inputs.future.shape[2] > 0
        for_train, for_valid, for_model = np.random.default_rng(context.seed).spawn(3)
        lines = _lines(train, long, self.max_rows, for_train)
        scaling = _scaling(lines.features)
        later = None if valid is None else _lines(valid, long, self.max_rows, for_valid)
        table = lines.table(scaling)
        model = context.start and self.update_table(context.start, table)
        model = model or self.fit_table(table, later.table(scaling) if later else None, for_model)
        leads = train.inputs.leads
        if later and self.shrink is None:
            predictor = self.predictor(model)
            features = later.table(scaling).features
            predictions = np.concatenate(
                [predictor(part) for part in np.array_split(features, len(features) // 512 + 1)]
            )
            # One output for all leads also has to grow where the weather explains most.
            shrink = _best_shrink(later, predictions, leads, most=2 if train.inputs.future.shape[2] else 1)
        else:
            shrink = list(self.shrink or ())
        curves = cast(Progress, {key: model.pop(key) for key in ("curve", "train_curve") if key in model})
        return {
            **curves,
            "settled": {**model.pop("settled", {}), "shrink": shrink},
            "model": model,
            "scaling": scaling,
            "long": long,
            "shrink": np.interp(np.linspace(0, len(shrink) - 1, leads), np.arange(len(shrink)), shrink),
        }

    def predict(self, state: TableState, inputs: Inputs) -> Array:
        predictor = self.predictor(state["model"])

        def block(part: Inputs) -> Array:
            if state["long"]:
                features = _long_features(part, *np.divmod(np.arange(len(part) * part.leads), part.leads))
            else:
                features = _wide_features(part)
            return predictor(_scaled(features, state["scaling"])).reshape(len(part), part.leads) * state["shrink"]

        return in_blocks(block, inputs)
