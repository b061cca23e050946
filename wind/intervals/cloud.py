"""The Gaussian cloud model: three numbers that describe errors, and droplets that picture them."""

import math
from dataclasses import dataclass

import numpy as np

from wind.core.errors import HistoryError
from wind.core.state import Array


@dataclass(frozen=True)
class Cloud:
    """A cloud, in the unit of its errors."""

    expectation: float
    """Ex, the mean: the forecast's bias."""
    entropy: float
    """En = sqrt(pi / 2) mean|x - Ex|: the cloud's width."""
    hyper_entropy: float
    """He = sqrt|variance - En^2|: its thickness, which is near 0 for normal errors."""

    def droplets(self, count: int = 1000, seed: int = 0) -> tuple[Array, Array]:
        """Values x ~ N(Ex, s^2) with s ~ N(En, He^2), and their memberships exp(-(x - Ex)^2 / (2 s^2))."""
        rng = np.random.default_rng(seed)
        spreads = rng.normal(self.entropy, self.hyper_entropy, count)
        scores = rng.standard_normal(count)
        return self.expectation + spreads * scores, np.where(spreads == 0, 1, np.exp(-0.5 * scores**2))


def fit_cloud(errors: Array) -> Cloud:
    """The cloud of the finite ``errors`` (Zhang et al. 2024, equations 15 to 19)."""
    errors = errors[np.isfinite(errors)].astype(float)
    if len(errors) < 2:
        raise HistoryError(f"A cloud model needs two or more errors, not {len(errors)}; test on a longer period.")
    expectation = float(errors.mean())
    entropy = math.sqrt(math.pi / 2) * float(np.abs(errors - expectation).mean())
    return Cloud(expectation, entropy, math.sqrt(abs(errors.var(ddof=1) - entropy**2)))
