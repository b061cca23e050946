"""Optimizers for two objectives. Each returns at most 100 points of its front."""

import math

import numpy as np

from wind.core.state import Array
from wind.optimize.base import Batches, Optimizer, Scored, Swarm
from wind.optimize.fronts import ARCHIVE_SIZE, Archive, GridArchive, dominates, front_rows, pareto_order
from wind.optimize.moves import hunt, levy, spiral, tent_map

POLLINATION_RATE = 0.1
MORTALITY_RATE = 0.1
TENT_PEAK = 0.7


class Sunflower(Optimizer):
    """MOSFO (Pereira and Gomes 2023): the best plants pollinate, the worst die, the rest grow towards a sun."""

    def explore(self, swarm: Swarm) -> Batches[Scored]:
        agents = swarm.agents
        pollinating, dying = (max(1, round(rate * agents)) for rate in (POLLINATION_RATE, MORTALITY_RATE))
        plants = yield from swarm.populate(self._first(swarm))
        archive = GridArchive(plants, swarm.rng, cells=30)
        plants = plants.take(pareto_order(plants.losses)[:agents])
        for _ in swarm.schedule():
            points = plants.points
            towards = archive.leaders(1, 1)[0] - points
            distance = np.linalg.norm(towards, axis=1, keepdims=True)
            moved = points + self._stride(swarm) * towards / np.maximum(distance, 0.5)
            pollen = points[1 : pollinating + 1]
            moved[:pollinating] = pollen + swarm.each()[:pollinating] * (points[:pollinating] - pollen)
            moved[-dying:] = swarm.uniform()[-dying:]
            grown = yield from swarm.evaluate(moved)
            archive.offer(grown)
            replaced = ~dominates(plants.losses, grown.losses)
            replaced[-dying:] = True
            plants = plants.join(grown).take(np.arange(agents) + agents * replaced)
            plants = plants.take(pareto_order(plants.losses))
        return archive.front

    def _first(self, swarm: Swarm) -> Array:
        return swarm.uniform()

    def _stride(self, swarm: Swarm) -> Array:
        """A draw per coordinate: with one per plant, a concave front often collapses to one of its ends."""
        return swarm.uniform()


class ImprovedSunflower(Sunflower):
    """IMOSFO (Geng et al.): a tent map start, and Student t strides whose tails thin with each iteration."""

    def _first(self, swarm: Swarm) -> Array:
        return tent_map(swarm, TENT_PEAK)

    def _stride(self, swarm: Swarm) -> Array:
        return swarm.uniform() * np.abs(swarm.rng.standard_t(swarm.generation, (swarm.agents, 1)))


class ParetoWolf(Optimizer):
    """MOGWO (Mirjalili et al. 2016): each wolf follows three leaders from the archive."""

    def explore(self, swarm: Swarm) -> Batches[Scored]:
        pack = yield from swarm.populate()
        archive = GridArchive(pack, swarm.rng, cells=10)
        for passed in swarm.schedule():
            leaders = archive.leaders(swarm.agents, 3).swapaxes(0, 1)
            pack = yield from swarm.evaluate(hunt(swarm, pack.points[: swarm.agents], leaders, passed))
            archive.offer(pack)
        return archive.front


class Salp(Optimizer):
    """MSSA (Mirjalili et al. 2017): half of the chain circles the food, and each other salp follows the one ahead."""

    def explore(self, swarm: Swarm) -> Batches[Scored]:
        chain = yield from swarm.populate()
        archive = Archive(chain, swarm.rng)
        for passed in swarm.schedule():
            moved = archive.lonely() + 2 * math.exp(-((4 * passed) ** 2)) * swarm.uniform(-1, 1)
            for salp in range(swarm.agents // 2, swarm.agents):
                moved[salp] = (chain.points[salp] + moved[salp - 1]) / 2
            chain = yield from swarm.evaluate(moved)
            archive.offer(chain)
        return archive.front


class Dragonfly(Optimizer):
    """MODA (Mirjalili 2016): flocking among neighbours, drawn to food and pushed by an enemy."""

    def explore(self, swarm: Swarm) -> Batches[Scored]:
        flight = yield from swarm.populate()
        archive = Archive(flight, swarm.rng)
        velocity = swarm.uniform(-0.1, 0.1)
        for passed in swarm.schedule():
            points = flight.points[: swarm.agents]
            food = archive.lonely()
            enemy = archive.crowded()
            radius = 0.25 + 2 * passed
            near = (np.abs(points[:, None] - points) <= radius).all(axis=2) & ~np.eye(swarm.agents, dtype=bool)
            neighbours = near.sum(axis=1, keepdims=True)
            flocking = neighbours > 1
            shares = (near / np.maximum(neighbours, 1))[:, :, None]
            cohesion = flocking * ((shares * points).sum(axis=1) - points)
            separation = -neighbours * cohesion
            alignment = np.where(flocking, (shares * velocity).sum(axis=1), velocity)
            fed, threatened = ((np.abs(at - points) <= radius).all(axis=1, keepdims=True) for at in (food, enemy))

            social = separation + alignment + cohesion + threatened * (enemy + points)
            feeding = max(0, 0.1 - 0.2 * passed) * social + swarm.uniform(0, 2) * (food - points)
            roaming = swarm.uniform() * separation + swarm.uniform() * alignment + swarm.uniform() * cohesion
            alone = ~fed & ~flocking
            velocity = ~alone * np.clip((0.9 - 0.7 * passed) * velocity + np.where(fed, feeding, roaming), -0.1, 0.1)
            flight = yield from swarm.evaluate(points + velocity + alone * 0.01 * levy(swarm) * points)
            archive.offer(flight)
        return archive.front


class MothFlame(Optimizer):
    """NSMFO (Savsani and Tawhid 2017): moths spiral around ever fewer flames, the best points so far."""

    def explore(self, swarm: Swarm) -> Batches[Scored]:
        agents = swarm.agents
        moths = yield from swarm.populate()
        flames = moths.take(pareto_order(moths.losses)[:agents])
        for passed in swarm.schedule():
            lit = round(agents - (agents - 1) * passed)
            centres = flames.points[np.minimum(np.arange(agents), lit - 1)]
            moths = yield from swarm.evaluate(spiral(moths.points[:agents], centres, swarm.uniform(-1 - passed, 1)))
            pooled = flames.join(moths)
            flames = pooled.take(pareto_order(pooled.losses)[:agents])
        flames = flames.take(slice(ARCHIVE_SIZE))
        return flames.take(front_rows(flames.losses))


class RandomFront(Optimizer):
    """Uniform points, of which it keeps the front: the baseline."""

    def explore(self, swarm: Swarm) -> Batches[Scored]:
        archive = Archive((yield from swarm.populate()), swarm.rng)
        for _ in swarm.schedule():
            archive.offer((yield from swarm.evaluate(swarm.uniform())))
        return archive.front
