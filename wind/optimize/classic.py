"""The usual rivals: random search, particle swarm, a genetic algorithm, wolves, whales and sparrows."""

import numpy as np

from wind.optimize.base import Batches, Optimizer, Swarm
from wind.optimize.moves import hunt, spiral, standardised


class RandomSearch(Optimizer):
    """Uniform draws: the baseline for every other method."""

    def explore(self, swarm: Swarm) -> Batches[None]:
        yield from swarm.populate()
        for _ in swarm.schedule():
            yield from swarm.evaluate(swarm.uniform())


class ParticleSwarm(Optimizer):
    """Inertia falls from 0.9 to 0.4, and a step is at most a fifth of the range."""

    def explore(self, swarm: Swarm) -> Batches[None]:
        flock = bests = yield from swarm.populate()
        velocity = swarm.uniform(-0.2, 0.2)
        for passed in swarm.schedule():
            pull = swarm.uniform(0, 2) * (bests.points - flock.points)
            pull += swarm.uniform(0, 2) * (swarm.best - flock.points)
            velocity = np.clip((0.9 - 0.5 * passed) * velocity + pull, -0.2, 0.2)
            flock = yield from swarm.evaluate(flock.points + velocity)
            bests = bests.improved(flock)


class Genetic(Optimizer):
    """Tournaments of two, blend crossover, Gaussian mutation and one elite."""

    def explore(self, swarm: Swarm) -> Batches[None]:
        population = (yield from swarm.populate()).ranked()
        for _ in swarm.schedule():
            # The population is ranked, so the lower index wins a tournament.
            mother, father = population.points[swarm.rng.integers(swarm.agents, size=(2, 2, swarm.agents)).min(axis=0)]
            share = np.where(swarm.each() < 0.8, swarm.uniform(-0.25, 1.25), 1)
            mutation = swarm.rng.normal(0, 0.1, swarm.shape) * (swarm.uniform() < 1 / swarm.shape[1])
            children = yield from swarm.evaluate(share * mother + (1 - share) * father + mutation)
            population = population.take(slice(1)).join(children).ranked().take(slice(swarm.agents))


class GreyWolf(Optimizer):
    """Mirjalili, Mirjalili and Lewis 2014: the pack follows the three best points so far."""

    def explore(self, swarm: Swarm) -> Batches[None]:
        pack = yield from swarm.populate()
        leaders = pack.ranked().take(slice(3))
        for passed in swarm.schedule():
            three = leaders.points[np.arange(3) % len(leaders.points), None]
            pack = yield from swarm.evaluate(hunt(swarm, pack.points, three, passed))
            leaders = leaders.join(pack).ranked().take(slice(3))


class Whale(Optimizer):
    """Mirjalili and Lewis 2016: encircle the best point or another whale, or spiral in on the best."""

    def explore(self, swarm: Swarm) -> Batches[None]:
        points, _ = yield from swarm.populate()
        for passed in swarm.schedule():
            stride = 2 * (1 - passed) * swarm.each(-1, 1)
            prey = np.where(np.abs(stride) < 1, swarm.best, points[swarm.others()])
            encircling = prey - stride * np.abs(swarm.each(0, 2) * prey - points)
            spiralling = spiral(points, swarm.best, swarm.each(-1, 1))
            points, _ = yield from swarm.evaluate(np.where(swarm.each() < 0.5, encircling, spiralling))


class Sparrow(Optimizer):
    """Xue and Shen 2020: a fifth produce, the rest follow or starve, and a tenth also scout."""

    def explore(self, swarm: Swarm) -> Batches[None]:
        rng = swarm.rng
        agents = swarm.agents
        rank = np.arange(1, agents + 1)[:, None]
        flock = yield from swarm.populate()
        for _ in swarm.schedule():
            flock = flock.ranked()
            points = flock.points
            best = flock.points[0]
            worst = flock.points[-1]
            if rng.random() < 0.8:
                producing = points * np.exp(-rank / ((1 - swarm.each()) * swarm.iterations))
            else:
                producing = points + rng.standard_normal((agents, 1))
            starving = rng.standard_normal((agents, 1)) * np.exp((worst - points) / rank**2)
            following = best + (rng.choice([-1, 1], swarm.shape) * np.abs(points - best)).mean(axis=1, keepdims=True)
            moved = np.select(
                [rank <= max(1, round(0.2 * agents)), rank > agents / 2], [producing, starving], following
            )

            gaps = standardised(flock.losses)[:, None]
            closing = best + rng.standard_normal(swarm.shape) * np.abs(points - best)
            fleeing = points + swarm.each(-1, 1) * np.abs(points - worst)
            scouts = rng.permutation(agents)[: max(1, round(0.1 * agents))]
            rivals = yield from swarm.evaluate(np.vstack([moved, np.where(gaps > 0, closing, fleeing)[scouts]]))
            flock = flock.improved(rivals, np.concatenate([np.arange(agents), scouts]))
