"""Intervals from one Gaussian, or a mixture of Gaussians, fitted to the errors."""

import numpy as np
from pydantic import Field

from wind.core.state import Array
from wind.intervals.base import IntervalMethod

MIXTURE_POINTS = 1000
ERRORS_PER_COMPONENT = 10


class Gaussian(IntervalMethod):
    """A normal distribution of the errors: offset = mean + standard deviation x the level's normal score."""

    def offsets(self, errors: Array, levels: Array) -> Array:
        from scipy.special import ndtri

        return errors.mean() + errors.std(ddof=min(1, len(errors) - 1)) * ndtri(levels)


def _fit_mixture(values: Array, components: int) -> tuple[Array, Array, Array]:
    """Weights, means and deviations, each (components, 1), by expectation-maximisation on standardised values.

    It starts from evenly spaced quantiles, so it needs no random draw. The floor on the variance lets a
    component sit on tied values, such as the zero errors of a calm.
    """
    means = np.quantile(values, (np.arange(components) + 0.5) / components)[:, None]
    variances = np.geomspace(0.25, 1, components)[np.argsort(np.argsort(np.abs(means[:, 0]), kind="stable")), None]
    weights = np.full((components, 1), 1 / components)
    last = -np.inf
    for _ in range(100):
        shares = weights / np.sqrt(variances) * np.exp(-0.5 * (values - means) ** 2 / variances) + 1e-300
        total = shares.sum(axis=0)
        shares /= total
        mass = shares.sum(axis=1, keepdims=True)
        weights = mass / len(values)
        means = (shares * values).sum(axis=1, keepdims=True) / mass
        variances = (shares * (values - means) ** 2).sum(axis=1, keepdims=True) / mass + 1e-6
        likelihood = np.log(total).mean()
        if likelihood - last < 1e-5:
            break
        last = likelihood
    return weights, means, np.sqrt(variances)


class Mixture(IntervalMethod):
    """A mixture of Gaussians, which can follow skewed and heavy-tailed errors."""

    components: int = Field(3, ge=1, le=10, description="Gaussians in the mixture; at most one for ten errors.")

    def offsets(self, errors: Array, levels: Array) -> Array:
        from scipy.special import ndtr

        if len(errors) > MIXTURE_POINTS:
            errors = errors[((np.arange(MIXTURE_POINTS) + 0.5) * len(errors) / MIXTURE_POINTS).astype(int)]
        centre = errors.mean()
        spread = errors.std()
        if errors[0] == errors[-1] or not spread:
            return np.full(len(levels), errors[0])
        components = min(self.components, max(1, len(errors) // ERRORS_PER_COMPONENT))
        weights, means, deviations = _fit_mixture((errors - centre) / spread, components)
        grid = np.sort((means + deviations * np.linspace(-6, 6, 401)).ravel())
        return centre + spread * np.interp(levels, (weights * ndtr((grid - means) / deviations)).sum(axis=0), grid)
