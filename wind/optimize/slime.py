"""The slime mould algorithm (Li et al. 2020) and TASMA, its variant with four added strategies."""

import math

import numpy as np

from wind.core.state import Array
from wind.optimize.base import Batches, Optimizer, Scored, Swarm
from wind.optimize.moves import spiral, standardised

RESTART_SHARE = 0.03
"""The chance that an agent starts anew at a random point: z of Li et al. (2020)."""


def _ooze(swarm: Swarm, mould: Scored, passed: float, donors: int) -> Array:
    """The slime mould's move for a ranked population, steered by its best ``donors`` agents."""
    gaps = standardised(mould.losses)[:, None]
    side = np.where(np.arange(swarm.agents) < swarm.agents / 2, 1, -1)[:, None]
    weight = 1 + side * swarm.uniform() * np.log10(1 + gaps)
    first, second = mould.points[swarm.rng.integers(donors, size=(2, *swarm.shape)), np.arange(swarm.shape[1])]
    approaching = swarm.best + math.atanh(1 - passed) * swarm.uniform(-1, 1) * (weight * first - second)
    shrinking = (1 - passed) * swarm.uniform(-1, 1) * mould.points
    return np.where(swarm.uniform() < _approach_chance(mould.losses, swarm.best_loss), approaching, shrinking)


def _approach_chance(losses: Array, best: float) -> Array:
    """tanh of each agent's gap to the best loss, (agents, 1).

    Gaps that spread less than 1 are stretched to that. As published, losses that differ by hundredths would
    leave nearly every agent contracting towards the lower bounds.
    """
    chance = np.ones(len(losses))
    finite = np.isfinite(losses)
    if finite.any():
        gaps = np.minimum(losses[finite] - best, 1e6)
        chance[finite] = np.tanh(gaps / np.clip(gaps.std(), 1e-12, 1))
    return chance[:, None]


def _restart_some(swarm: Swarm, points: Array) -> Array:
    return np.where(swarm.each() < RESTART_SHARE, swarm.uniform(), points)


def _fuch_map(swarm: Swarm) -> Array:
    """A first generation from the chaotic map c -> cos(1 / c^2)."""
    chaos = swarm.uniform(0.1, 0.9)
    for agent in range(1, swarm.agents):
        mapped = np.cos(1 / chaos[agent - 1] ** 2)
        chaos[agent] = np.where(np.abs(mapped) < 1e-8, chaos[agent], mapped)
    return np.abs(chaos)


class SlimeMould(Optimizer):
    """Agents far from the best loss approach the best point; the others contract."""

    def explore(self, swarm: Swarm) -> Batches[None]:
        mould = yield from swarm.populate()
        for passed in swarm.schedule():
            mould = yield from swarm.evaluate(_restart_some(swarm, _ooze(swarm, mould.ranked(), passed, swarm.agents)))


class Tasma(Optimizer):
    """Adds a chaotic start with opposites, a narrowing choice of donors, a spiral and a greedy bee step.

    An iteration costs two evaluations per agent.
    """

    def explore(self, swarm: Swarm) -> Batches[None]:
        agents = swarm.agents
        chaos = _fuch_map(swarm)
        mould = yield from swarm.populate(np.vstack([chaos, 1 - chaos]))
        for passed in swarm.schedule():
            mould = mould.ranked()
            donors = math.ceil(agents - (agents - max(2, agents // 2)) * passed)
            spiralling = spiral(mould.points, swarm.best, swarm.each(-1, 1))
            moved = np.where(swarm.each() < 0.5, spiralling, _ooze(swarm, mould, passed, donors))
            mould = yield from swarm.evaluate(_restart_some(swarm, moved))

            points = mould.points
            wandering = swarm.uniform(-1, 1) * (points - points[swarm.others()])
            bees = yield from swarm.evaluate(points + wandering + swarm.uniform(0, 1.5) * (swarm.best - points))
            mould = mould.improved(bees)
