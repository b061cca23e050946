"""The dung beetle optimizer (Xue and Shen 2022) and OTDBO, its variant by Mai et al. 2025."""

import math
from dataclasses import dataclass

import numpy as np

from wind.core.state import Array
from wind.optimize.base import Batches, Optimizer, Scored, Swarm
from wind.optimize.moves import tent_map

KENT_PEAK = 0.4
OBSTACLE_CHANCE = 0.1


@dataclass(frozen=True)
class _Colony:
    """What one generation's moves start from."""

    bests: Scored
    earlier: Array
    """Each beetle's best point a generation before."""
    leader: Array
    """The best of the positions evaluated last."""
    worst: Array
    passed: float

    def area(self, centre: Array) -> tuple[Array, Array]:
        """The corners of a box around ``centre`` that shrinks as the search goes on."""
        return centre * self.passed, np.minimum(centre * (2 - self.passed), 1)


def _roles(swarm: Swarm) -> Array:
    """Roller 0, breeder 1, forager 2 or thief 3, in the shares 6:6:7:11. Under four beetles take turns."""
    agents = np.arange(swarm.agents)
    if swarm.agents < 4:
        return (agents - swarm.generation * swarm.agents) % 4
    counts = [max(1, round(swarm.agents * share / 30)) for share in (6, 6, 7)]
    return np.searchsorted(np.cumsum(counts), agents, side="right")


class DungBeetle(Optimizer):
    """Beetles roll, breed, forage or steal, each from its own best point."""

    def explore(self, swarm: Swarm) -> Batches[None]:
        bests = latest = yield from swarm.populate(self._first(swarm))
        earlier = bests.points
        for passed in swarm.schedule():
            leader, worst = latest.ranked().points[[0, -1]]
            colony = _Colony(bests, earlier, leader, worst, passed)
            roles = self._roll_or_dance, self._breed, self._forage, self._steal
            moves = np.stack([move(swarm, colony) for move in roles])
            latest = yield from swarm.evaluate(moves[_roles(swarm), np.arange(swarm.agents)])
            earlier = bests.points
            bests = bests.improved(latest)

    def _first(self, swarm: Swarm) -> Array:
        return swarm.uniform()

    def _roll_or_dance(self, swarm: Swarm, colony: _Colony) -> Array:
        """In one generation of ten the rollers meet an obstacle, and dance: x + tan(theta) |x - earlier x|."""
        if swarm.rng.random() >= OBSTACLE_CHANCE:
            return self._roll(swarm, colony)
        points = colony.bests.points
        degrees = swarm.rng.integers(1, 181, (swarm.agents, 1))
        return points + np.where(degrees % 90, np.tan(np.radians(degrees)), 0) * np.abs(points - colony.earlier)

    def _roll(self, swarm: Swarm, colony: _Colony) -> Array:
        """x + 0.3 |x - worst| + 0.1 a (earlier x), where a is 1, or one time in ten -1."""
        points = colony.bests.points
        deflection = np.where(swarm.each() < 0.9, 0.1, -0.1)
        return points + 0.3 * np.abs(points - colony.worst) + deflection * colony.earlier

    def _breed(self, swarm: Swarm, colony: _Colony) -> Array:
        points = colony.bests.points
        low, high = colony.area(colony.leader)
        step = swarm.uniform() * (points - low) + swarm.uniform() * (points - high)
        return np.clip(colony.leader + self._swirl(swarm, colony) * step, low, high)

    def _swirl(self, swarm: Swarm, colony: _Colony) -> Array | float:
        return 1.0

    def _forage(self, swarm: Swarm, colony: _Colony) -> Array:
        points = colony.bests.points
        low, high = colony.area(swarm.best)
        return (
            points + swarm.rng.standard_normal((swarm.agents, 1)) * (points - low) + swarm.uniform() * (points - high)
        )

    def _steal(self, swarm: Swarm, colony: _Colony) -> Array:
        distance = np.abs(colony.bests.points - colony.leader) + np.abs(colony.bests.points - swarm.best)
        return swarm.best + 0.5 * swarm.rng.standard_normal(swarm.shape) * distance


class Otdbo(DungBeetle):
    """Adds a Kent map start, the osprey's dive for the roll, a spiral when breeding and t jumps when foraging."""

    def _first(self, swarm: Swarm) -> Array:
        return tent_map(swarm, KENT_PEAK)

    def _roll(self, swarm: Swarm, colony: _Colony) -> Array:
        """x + r (fish - I x), where the fish is a random better beetle and I is 1 or 2 (equation 17)."""
        points, losses = colony.bests
        better = (losses < losses[:, None]).sum(axis=1)
        fish = colony.bests.ranked().points[swarm.rng.integers(np.maximum(better, 1))]
        return points + swarm.uniform() * (fish - swarm.rng.integers(1, 3, swarm.shape) * points)

    def _swirl(self, swarm: Swarm, colony: _Colony) -> Array:
        """exp(r l) cos(2 pi l), with r = exp(2 cos(pi t / T)) (equations 20 and 21)."""
        turn = swarm.each(-1, 1)
        return np.exp(math.exp(2 * math.cos(math.pi * colony.passed)) * turn) * np.cos(2 * np.pi * turn)

    def _forage(self, swarm: Swarm, colony: _Colony) -> Array:
        """On a coin flip, best (1 + t) with exp(4 (t / T)^2) degrees of freedom (equations 22 and 23)."""
        jump = swarm.rng.standard_t(math.exp(4 * colony.passed**2), (swarm.agents, 1))
        return np.where(swarm.each() < 0.5, super()._forage(swarm, colony), swarm.best * (1 + jump))
