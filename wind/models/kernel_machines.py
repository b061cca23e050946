"""Learners on a Gaussian kernel: the general regression neural network and support vector regression."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from pydantic import Field

from wind.core.parts import Range, per_budget
from wind.core.state import Array
from wind.models.base import Progress
from wind.models.tabular import FeatureTable, Predictor, Tabular

SIGMAS = (0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0)
SIGMA_LINES = 2000
"""Validation lines on which the GRNN's width is chosen. Chosen by hand."""
SLICE = 64
"""Lines whose kernel values are in memory at a time. Chosen by hand."""
SMOOTHING = 0.05
"""The width over which the corner of the epsilon-insensitive loss is rounded."""


class GrnnModel(Progress):
    patterns: Array
    outputs: Array
    weights: Array
    sigma: float


class SvrModel(Progress):
    centres: Array
    gamma: float
    weights: Array
    offset: Array


def _sliced(function: Callable[[Array], Array], features: Array) -> Array:
    """``function`` of a few lines at a time, which bounds the size of a kernel matrix."""
    return np.concatenate([function(features[start : start + SLICE]) for start in range(0, len(features), SLICE)])


def _kernel_means(features: Array, model: GrnnModel, sigmas: tuple[float, ...]) -> Array:
    """(lines, sigmas, outputs): the patterns' outputs, averaged with the weights exp(-|x - p|^2 / (2 sigma^2))."""
    patterns = model["patterns"].T.astype(np.float64, order="C")
    weights = model["weights"][:, None]
    halved = 0.5 * np.square(patterns).sum(axis=0)
    weighted = np.hstack([model["outputs"] * weights, weights])

    def means(part: Array) -> Array:
        closeness = part @ patterns - halved
        closeness -= closeness.max(axis=1, keepdims=True)
        # The floor keeps the weights clear of subnormal numbers, which are slow.
        sums = np.stack([np.exp(np.maximum(closeness * sigma**-2, -60)) @ weighted for sigma in sigmas], axis=1)
        return sums[:, :, :-1] / sums[:, :, -1:]

    return _sliced(means, features)


class Grnn(Tabular):
    """The general regression neural network (Specht 1991): a kernel-weighted mean of the training outputs."""

    sigma: float | None = Field(None, ge=0.001, description="The kernel's width; chosen on validation data if unset.")

    effort: ClassVar = {"max_rows": per_budget(6000, 12_000, 30_000)}

    def search_space(self) -> dict[str, Range]:
        return {"sigma": Range(low=SIGMAS[0], high=SIGMAS[-1], log=True)}

    def fit_table(self, train: FeatureTable, valid: FeatureTable | None, random: np.random.Generator) -> GrnnModel:
        weights = train.weights.astype(np.float32)
        sigma = self.sigma or 1.0
        model: GrnnModel = {"patterns": train.features, "outputs": train.outputs, "weights": weights, "sigma": sigma}
        if self.sigma is None and valid is not None:
            lines = random.permutation(len(valid))[:SIGMA_LINES]
            some = FeatureTable(valid.features[lines], valid.outputs[lines], valid.weights[lines])
            means = _kernel_means(some.features, model, SIGMAS)
            sigma = SIGMAS[int(np.argmin([some.error(means[:, index]) for index in range(len(SIGMAS))]))]
        return {**model, "sigma": sigma, "settled": {"sigma": sigma}}

    def predictor(self, model: GrnnModel) -> Predictor:
        return lambda features: _kernel_means(features, model, (model["sigma"],))[:, 0]


def _gaussian(features: Array, centres: Array, gamma: float) -> Array:
    features = features.astype(np.float64)
    centres = centres.astype(np.float64)
    distances = np.square(features).sum(axis=1)[:, None] - 2 * features @ centres.T + np.square(centres).sum(axis=1)
    return np.exp(-gamma * np.maximum(distances, 0))


class Svr(Tabular):
    """Epsilon-insensitive regression with a Gaussian kernel, solved in the primal for all outputs at once.

    The kernel is expanded on ``centres`` training lines (the Nystroem method), so time grows in
    proportion to the data. With as many centres as lines it is the usual SVR.
    """

    cost: float = Field(0.1, gt=0, description="C, the price of an error beyond epsilon.")
    epsilon: float = Field(0.1, ge=0, description="Errors up to this size are free.")
    gamma: float = Field(0.5, gt=0, description="The kernel is exp(-gamma times the mean squared difference).")
    centres: int = Field(400, ge=1, le=5000, description="Training lines that the kernel is expanded on.")

    effort: ClassVar = {"centres": per_budget(200, 400, 1000), "max_rows": per_budget(20_000, 60_000, 60_000)}

    def search_space(self) -> dict[str, Range]:
        return {
            "cost": Range(low=0.01, high=10, log=True),
            "epsilon": Range(low=0.01, high=0.5, log=True),
            "gamma": Range(low=0.05, high=3, log=True),
        }

    def fit_table(self, train: FeatureTable, valid: FeatureTable | None, random: np.random.Generator) -> SvrModel:
        from scipy.optimize import minimize

        centres = train.features[random.permutation(len(train))[: self.centres]]
        gamma = self.gamma / train.features.shape[1]
        spectrum, axes = np.linalg.eigh(_gaussian(centres, centres, gamma))
        kept = spectrum > 1e-8 * spectrum[-1]
        whitening = axes[:, kept] / np.sqrt(spectrum[kept])
        mapped = _sliced(lambda part: (_gaussian(part, centres, gamma) @ whitening).astype(np.float32), train.features)
        mapped = np.hstack([mapped, np.ones((len(train), 1), np.float32)])
        costs = (self.cost * train.weights[:, None]).astype(np.float32)
        penalised = np.append(np.ones(kept.sum()), 0)[:, None]
        # In these coordinates the problem is about round, so few iterations are needed.
        curvature = (mapped.T @ (mapped * costs)).astype(np.float64) + np.eye(mapped.shape[1])
        rounding = np.linalg.inv(np.linalg.cholesky(curvature)).T

        def objective(flat: Array) -> tuple[float, Array]:
            weights = rounding @ flat.reshape(len(rounding), -1)
            errors = mapped @ weights.astype(np.float32) - train.outputs
            excess = np.maximum(np.abs(errors) - self.epsilon, 0)
            slope = np.minimum(excess / SMOOTHING, 1)
            loss = (costs * slope * (excess - 0.5 * SMOOTHING * slope)).sum(dtype=np.float64)
            gradient = penalised * weights + mapped.T @ (costs * np.copysign(slope, errors))
            return loss + 0.5 * (penalised * np.square(weights)).sum(), (rounding.T @ gradient).ravel()

        start = np.zeros(len(rounding) * train.outputs.shape[1])
        found = minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxiter": 60, "ftol": 1e-6})
        weights = rounding @ found.x.reshape(len(rounding), -1)
        return {"centres": centres, "gamma": gamma, "weights": whitening @ weights[:-1], "offset": weights[-1]}

    def predictor(self, model: SvrModel) -> Predictor:
        def values(part: Array) -> Array:
            return _gaussian(part, model["centres"], model["gamma"]) @ model["weights"] + model["offset"]

        return lambda features: _sliced(values, features)
