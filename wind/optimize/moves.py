"""Draws and moves that several optimizers share."""

import numpy as np

from wind.core.state import Array
from wind.optimize.base import Swarm


def levy(swarm: Swarm) -> Array:
    """Heavy-tailed steps with exponent 1.5, by Mantegna's method."""
    numerator, denominator = swarm.rng.standard_normal((2, *swarm.shape))
    return 0.6966 * numerator / np.abs(denominator) ** (2 / 3)


def spiral(points: Array, centre: Array, turn: Array) -> Array:
    """The place on a logarithmic spiral around ``centre``; a lower ``turn`` is nearer to it."""
    return centre + np.abs(centre - points) * np.exp(turn) * np.cos(2 * np.pi * turn)


def hunt(swarm: Swarm, points: Array, leaders: Array, passed: float) -> Array:
    """The grey wolves' move: the mean of a step towards each leader, (3, agents or 1, dimensions)."""
    stride, pull = swarm.rng.random((2, 3, *swarm.shape))
    return (leaders - 2 * (1 - passed) * (2 * stride - 1) * np.abs(2 * pull * leaders - points)).mean(axis=0)


def tent_map(swarm: Swarm, peak: float) -> Array:
    """A first generation in which each agent is the skewed tent (Kent) map of the one before."""
    points = swarm.uniform()
    for agent in range(1, swarm.agents):
        last = points[agent - 1]
        points[agent] = np.where(last < peak, last / peak, (1 - last) / (1 - peak))
    return points


def standardised(losses: Array) -> Array:
    """Losses from 0 (best) to 1 (worst or failed), for moves that would otherwise depend on their unit."""
    finite = np.isfinite(losses)
    if not finite.any():
        return np.ones_like(losses)
    gaps = losses - losses[finite].min()
    return np.where(finite, gaps / (gaps[finite].max() or 1), 1)
