"""The Bayesian extreme learning machine (Soria-Olivas et al. 2011)."""

import numpy as np
from pydantic import Field

from wind.core.parts import Range
from wind.core.state import Array
from wind.models.base import Progress
from wind.models.scn import INPUT_SCALE, activations, draw_candidates
from wind.models.tabular import FeatureTable, Predictor, Tabular

UPDATES = 200
"""The most rounds of re-estimating the two precisions. Chosen by hand."""


class ElmModel(Progress):
    nodes: Array
    weights: Array
    offset: Array


def evidence_weights(hidden: Array, outputs: Array) -> Array:
    """(nodes, outputs): posterior means, each output's prior and noise precisions set by MacKay's updates.

    m = (H'H + (a / c) I)^-1 H'y. With g = sum(s / (s + a / c)) over the eigenvalues s of H'H, the prior's precision is
    a = g / m'm and the noise's is c = (n - g) / |y - Hm|^2 (MacKay 1992).
    """
    spectrum, axes = np.linalg.eigh(hidden.T @ hidden)
    spectrum = np.maximum(spectrum, 0)[:, None]
    projected = axes.T @ (hidden.T @ outputs)
    squares = np.square(outputs).sum(axis=0)
    ratio = np.ones(outputs.shape[1])  # The prior's precision over the noise's.
    for _ in range(UPDATES):
        means = projected / (spectrum + ratio)
        determined = (spectrum / (spectrum + ratio)).sum(axis=0)
        residual = squares - (means * (2 * projected - spectrum * means)).sum(axis=0)
        noise = np.maximum(residual, 0) / np.maximum(len(hidden) - determined, 1)
        ratio = np.clip(noise * determined / np.maximum(np.square(means).sum(axis=0), 1e-30), 1e-8, 1e12)
    return axes @ (projected / (spectrum + ratio))


class BayesianElm(Tabular):
    """A fixed random sigmoid layer under a Bayesian linear regression."""

    units: int = Field(100, ge=1, le=2000, description="Hidden nodes.")

    def search_space(self) -> dict[str, Range]:
        return {"units": Range(low=20, high=300, integer=True)}

    def fit_table(self, train: FeatureTable, valid: FeatureTable | None, random: np.random.Generator) -> ElmModel:
        nodes = draw_candidates(random, 1, self.units, train.features.shape[1])
        nodes[:, :-1] *= INPUT_SCALE
        hidden = activations(train.features, nodes)
        roots = np.sqrt(train.weights)[:, None]
        centre = np.average(hidden, axis=0, weights=train.weights)
        offset = np.average(train.outputs, axis=0, weights=train.weights)
        weights = evidence_weights((hidden - centre) * roots, (train.outputs - offset) * roots)
        return {"nodes": nodes, "weights": weights, "offset": offset - centre @ weights}

    def predictor(self, model: ElmModel) -> Predictor:
        return lambda features: activations(features, model["nodes"]) @ model["weights"] + model["offset"]
