"""The nutcracker optimizer, NOA (Abdel-Basset et al. 2023)."""

import numpy as np

from wind.core.state import Array
from wind.optimize.base import Batches, Optimizer, Swarm
from wind.optimize.moves import levy

JUMP_SHARE = 0.05
RECOVERY_SHARE = 0.2
FAR_CACHE_SHARE = 0.2
"""These three are the paper's δ, Pa2 and Prp."""


def _difference(swarm: Swarm, points: Array) -> Array:
    """For each agent, the vector between two different random agents."""
    return (points - points[swarm.others()])[swarm.rng.integers(swarm.agents, size=swarm.agents)]


def _half_changed(swarm: Swarm, points: Array, moved: Array) -> Array:
    """Each coordinate moves with chance one half, and at least one does, so that no evaluation is wasted."""
    draws = swarm.uniform()
    return np.where((draws < 0.5) | (draws == draws.min(axis=1, keepdims=True)), moved, points)


def _forage_or_store(swarm: Swarm, points: Array, passed: float) -> Array:
    flight = 0.05 * levy(swarm)
    kind = swarm.each()
    scale = np.select([kind < 0.5, kind < 0.75], [swarm.each(), swarm.rng.standard_normal(kind.shape)], flight[:, :1])
    difference = _difference(swarm, points)
    jump = scale * swarm.each() ** 2
    if passed < 0.5:
        foraging = points.mean(axis=0) + flight * difference + jump
    else:
        foraging = points[swarm.others()] + scale * difference + jump * (swarm.uniform() < JUMP_SHARE)

    kind = swarm.each()
    scale = swarm.each()
    drifting = points + scale * np.abs(flight) * (swarm.best - points) + swarm.each() * difference
    near_best = _half_changed(swarm, points, swarm.best + scale * difference)
    storing = np.select([kind < 0.5, kind < 0.75], [drifting, near_best], swarm.each(0, 1 - passed) * swarm.best)
    return np.where(swarm.each() < 1 - passed, _half_changed(swarm, points, foraging), storing)


def _search_or_recover(swarm: Swarm, points: Array, passed: float) -> tuple[Array, Array]:
    """The points to try and the agent of each: one for an agent that recovers, two for one that searches."""
    reach = passed ** (2 / swarm.generation) if swarm.rng.random() < 0.5 else (1 - passed) ** (2 * passed)
    step = reach * np.cos(swarm.each(0, np.pi))
    near = points + step * _difference(swarm, points)
    far = points + step * swarm.uniform() * (swarm.uniform() < FAR_CACHE_SHARE)
    cache = np.where(swarm.each() < 0.5, near, far)
    recovered = points + swarm.uniform() * (swarm.best - points) + swarm.uniform() * (cache - points[swarm.others()])
    recovers = swarm.each() < RECOVERY_SHARE
    searchers = np.flatnonzero(~recovers[:, 0] & (far != points).any(axis=1))
    first = np.where(recovers, _half_changed(swarm, points, recovered), near)
    return np.vstack([first, far[searchers]]), np.concatenate([np.arange(swarm.agents), searchers])


class Nutcracker(Optimizer):
    """Each generation either forages and stores or searches its caches. Every move is greedy."""

    def explore(self, swarm: Swarm) -> Batches[None]:
        birds = yield from swarm.populate()
        for passed in swarm.schedule():
            if swarm.rng.random() < 0.5:
                moved = _forage_or_store(swarm, birds.points, passed)
                owners = None
            else:
                moved, owners = _search_or_recover(swarm, birds.points, passed)
            redrawn = ((moved < 0) | (moved > 1)) & (swarm.rng.random((len(moved), 1)) < 0.5)
            rivals = yield from swarm.evaluate(np.where(redrawn, swarm.rng.random(moved.shape), moved))
            birds = birds.improved(rivals, owners)
