"""The stochastic configuration network, SC-III (Wang and Li 2017).

Sigmoid nodes are added one at a time. Each is the best of a random draw that passes a test on the
residual, and all output weights are then refitted, here by growing a QR factorisation.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field

from wind.core.parts import Range, per_budget
from wind.core.state import Array
from wind.models.arrays import sigmoid
from wind.models.base import Progress
from wind.models.tabular import FeatureTable, Predictor, TableState, Tabular

SCALES = (0.5, 1, 3, 5, 7, 9, 15, 25, 50, 100, 150, 200)
"""Half-widths of the ranges that candidates are drawn from, tried in order."""
CONTRACTIONS = (0.9, 0.99, 0.999, 0.9999, 0.99999)
"""The r of the inequality, tried in order for each draw."""
TOLERANCE = 1e-4
LEAST_NORM = 1e-6
INPUT_SCALE = 0.25
"""Takes standardised inputs to about the unit range that ``SCALES`` is meant for."""


class ScnModel(Progress):
    nodes: Array
    """(size, features + 1): input weights, then the bias."""
    weights: Array
    """(size, outputs)."""


@dataclass(frozen=True)
class Growth:
    """A network of some size, with its node outputs factorised as H = QR."""

    nodes: Array
    triangle: Array
    """R."""
    projections: Array
    """Q' times the outputs."""
    error: float
    """The mean squared training error of the least-squares output weights."""

    def output_weights(self, penalty: float) -> Array:
        """Minimises the sum of squared errors plus ``penalty`` times the sum of squared weights."""
        gram = self.triangle.T @ self.triangle + penalty * np.eye(len(self.nodes))
        return np.linalg.solve(gram, self.triangle.T @ self.projections)


def draw_candidates(random: np.random.Generator, scale: float, count: int, features: int) -> Array:
    """(count, features + 1): input weights and a bias for each candidate."""
    return random.uniform(-scale, scale, (count, features + 1))


def activations(features: Array, nodes: Array) -> Array:
    """(lines, nodes): h = 1 / (1 + exp(-(w.x + b))), in float64."""
    return sigmoid(features @ nodes[:, :-1].T + nodes[:, -1])


class _Scorer:
    """Scores a whole draw in single precision, a slice of lines at a time so that it stays in cache."""

    SLICE = 512

    def __init__(self, features: Array, roots: Array) -> None:
        lines = np.column_stack([features, np.ones(len(features))]).astype(np.float32)
        self.parts = [slice(start, start + self.SLICE) for start in range(0, len(lines), self.SLICE)]
        self.lines = [np.ascontiguousarray(lines[part].T) for part in self.parts]
        self.weights = np.square(roots).astype(np.float32)

    def explained(self, candidates: Array, weighted_residual: Array) -> Array:
        """(candidates, outputs): (e.h)^2 / (h.h), the squared error that the node h would take from the residual e."""
        from wind.models.scn_kernel import activate

        candidates = candidates.astype(np.float32)
        products = np.zeros((len(candidates), weighted_residual.shape[1]))
        norms = np.zeros(len(candidates))
        for part, lines in zip(self.parts, self.lines, strict=True):
            hidden = candidates @ lines
            activate(hidden, self.weights[part], norms)
            products += hidden @ weighted_residual[part]
        # A node that is off on every line would need an output weight beyond all reason.
        return np.square(products) / np.where(norms > LEAST_NORM, norms, np.inf)[:, None]


def admitted(explained: Array, errors: Array) -> Array:
    """The candidates that pass the supervisory inequality, best first (Wang and Li 2017).

    A candidate passes if xi_q = (e_q.h)^2 / (h.h) - (1 - r) e_q.e_q > 0 for every output q, at the first r that any
    passes. The best has the largest sum of xi_q. ``errors`` holds e_q.e_q; an output with none left cannot object.
    """
    least = (explained[:, errors > 0] / errors[errors > 0]).min(axis=1, initial=1)
    passing = next((found for r in CONTRACTIONS if len(found := np.flatnonzero(least > 1 - r))), np.zeros(0, int))
    return passing[np.argsort(-explained[passing].sum(axis=1), kind="stable")]


def grow(table: FeatureTable, most: int, candidates: int, random: np.random.Generator) -> Iterator[Growth]:
    """The network after each new node, until it has ``most``, fits the table, or no candidate passes."""
    features = table.features.astype(np.float64)
    roots = np.sqrt(table.weights)
    residual = table.outputs * roots[:, None]
    scorer = _Scorer(features, roots)
    nodes = np.zeros((most, features.shape[1] + 1))
    basis = np.zeros((most, len(table)))
    triangle = np.zeros((most, most))
    projections = np.zeros((most, residual.shape[1]))

    def passing() -> Iterator[Array]:
        weighted = (residual * roots[:, None]).astype(np.float32)
        errors = np.square(residual).sum(axis=0)
        for scale in SCALES:
            draw = draw_candidates(random, scale, candidates, features.shape[1])
            yield from draw[admitted(scorer.explained(draw, weighted), errors)]

    for size in range(most):
        for node in passing():
            column = activations(features, node[None])[:, 0] * roots
            length = np.linalg.norm(column)
            known = np.zeros(size)
            for _ in range(2):  # A second pass restores the orthogonality that rounding takes from the first.
                overlap = basis[:size] @ column
                column -= overlap @ basis[:size]
                known += overlap
            novelty = np.linalg.norm(column)
            if novelty >= 1e-8 * max(float(length), 1):
                break
        else:
            return
        nodes[size] = node
        basis[size] = column / novelty
        triangle[: size + 1, size] = [*known, novelty]
        projections[size] = basis[size] @ residual
        residual -= np.outer(basis[size], projections[size])
        error = float(np.square(residual).mean())
        yield Growth(nodes[: size + 1], triangle[: size + 1, : size + 1], projections[: size + 1], error)
        if error < TOLERANCE**2:
            return


class Scn(Tabular):
    """A stochastic configuration network with the size that does best on validation data."""

    nodes: int = Field(100, ge=0, le=2000, description="The most hidden nodes.")
    candidates: int = Field(100, ge=1, le=10_000, description="Candidate nodes in each draw.")
    l2: float = Field(1e-4, gt=0, description="Penalty on the output weights, which keeps them small.")
    patience: int = Field(25, ge=1, description="Growth stops after this many nodes with no gain on validation data.")

    effort: ClassVar = {
        "nodes": per_budget(60, 100, 100),
        "candidates": per_budget(30, 50, 100),
        "patience": per_budget(20, 25, 100),
        "max_rows": per_budget(20_000, 60_000, 60_000),
    }

    def search_space(self) -> dict[str, Range]:
        return {"l2": Range(low=1e-7, high=1e-2, log=True), "nodes": Range(low=10, high=100, integer=True)}

    def fit_table(self, train: FeatureTable, valid: FeatureTable | None, random: np.random.Generator) -> ScnModel:
        scaled = FeatureTable(train.features * INPUT_SCALE, train.outputs, train.weights)
        nodes = np.zeros((0, train.features.shape[1] + 1))
        weights = np.zeros((0, train.outputs.shape[1]))
        curve: list[float] = []
        train_curve: list[float] = []
        if valid is not None:
            features = valid.features.astype(np.float64) * INPUT_SCALE
            hidden = np.zeros((self.nodes, len(valid)))
            best = valid.error(np.zeros(1))
        for size, network in enumerate(grow(scaled, self.nodes, self.candidates, random), start=1):
            fitted = network.output_weights(self.l2 * len(train))
            train_curve.append(network.error)
            if valid is not None:
                hidden[size - 1] = activations(features, network.nodes[-1:])[:, 0]
                curve.append(valid.error(hidden[:size].T @ fitted))
                if curve[-1] >= best:
                    if size - len(nodes) >= self.patience:
                        break
                    continue
                best = curve[-1]
            nodes = network.nodes.copy()
            weights = fitted
        return {
            "nodes": nodes,
            "weights": weights,
            "curve": curve,
            "train_curve": train_curve,
            "settled": {"nodes": len(nodes)},
        }

    def update_table(self, start: TableState, train: FeatureTable) -> ScnModel:
        """The same nodes, with new output weights. Finding the nodes is nearly all of the work."""
        nodes = start["model"]["nodes"]
        hidden = activations(train.features * INPUT_SCALE, nodes)
        weighted = hidden.T * train.weights
        gram = weighted @ hidden + self.l2 * len(train) * np.eye(len(nodes))
        return {"nodes": nodes, "weights": np.linalg.solve(gram, weighted @ train.outputs)}

    def predictor(self, model: ScnModel) -> Predictor:
        return lambda features: activations(features * INPUT_SCALE, model["nodes"]) @ model["weights"]

    def table_layer(self, model: ScnModel) -> Predictor:
        return lambda features: activations(features * INPUT_SCALE, model["nodes"])
