"""The batch ask/tell interface of every optimizer. All of them minimise over the unit cube."""

from abc import abstractmethod
from collections.abc import Generator, Iterator
from itertools import count
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np

from wind.core.parts import Part
from wind.core.state import Array

T = TypeVar("T")
Batches = Generator[Array, Array, T]
"""Yields batches of points, is sent their losses, and returns a result."""


class Scored(NamedTuple):
    """Points, a row each, and their losses: (rows,) for one objective and (rows, 2) for two."""

    points: Array
    losses: Array

    def take(self, rows: Array | slice) -> "Scored":
        return Scored(self.points[rows], self.losses[rows])

    def join(self, other: "Scored") -> "Scored":
        return Scored(np.concatenate([self.points, other.points]), np.concatenate([self.losses, other.losses]))

    def ranked(self) -> "Scored":
        """Lowest loss first; ties keep their order."""
        return self.take(np.argsort(self.losses, kind="stable"))

    def improved(self, rivals: "Scored", owners: Array | None = None) -> "Scored":
        """Each agent's better point. ``owners`` is the agent of each rival; by default they pair off in order."""
        points = self.points.copy()
        losses = self.losses.copy()
        for rival, owner in enumerate(range(len(losses)) if owners is None else owners):
            if rivals.losses[rival] < losses[owner]:
                points[owner] = rivals.points[rival]
                losses[owner] = rivals.losses[rival]
        return Scored(points, losses)


class Swarm:
    """What an optimizer works with: random draws, the schedule, evaluation and the best point so far."""

    def __init__(
        self, agents: int, dimensions: int, iterations: int, evaluations: int | None, seed: int, start: Array | None
    ) -> None:
        self.agents = agents
        self.shape = (agents, dimensions)
        self.iterations = iterations if evaluations is None else max(1, evaluations // agents - 1)
        self.evaluations = evaluations
        self.rng = np.random.default_rng(seed)
        self.start = np.empty((0, dimensions)) if start is None else start
        self.generation = 0
        self.spent = 0
        self.best = np.full(dimensions, 0.5)
        self.best_loss = np.inf
        self._loss_shape: tuple[int, ...] = ()

    def schedule(self) -> Iterator[float]:
        """The share of the search that has passed, once per iteration.

        It stays inside (0, 1): at 1 most moves shrink to nothing, which would waste a short search.
        """
        for generation in count(1):
            if generation > self.iterations if self.evaluations is None else self.spent >= self.evaluations:
                return
            self.generation = generation
            yield generation / (self.iterations + 1) if self.evaluations is None else self.spent / self.evaluations

    def populate(self, points: Array | None = None) -> Batches[Scored]:
        """Evaluate the first generation, uniform by default, with the start points in its first places.

        If that makes more points than agents, the best stay; with two objectives, the optimizer chooses.
        """
        points = self.uniform() if points is None else points
        first = yield from self.evaluate(np.concatenate([self.start, points[len(self.start) :]]))
        if len(first.points) > self.agents and first.losses.ndim == 1:
            return first.ranked().take(slice(self.agents))
        return first

    def evaluate(self, points: Array) -> Batches[Scored]:
        """Clip and evaluate a batch. Points that fail, or lie beyond the last evaluation, get an infinite loss."""
        points = np.clip(points, 0, 1)
        allowed = len(points) if self.evaluations is None else min(len(points), self.evaluations - self.spent)
        if not allowed:
            return Scored(points, np.full((len(points), *self._loss_shape), np.inf))
        found = yield points[:allowed].copy()
        self.spent += allowed
        self._loss_shape = found.shape[1:]
        losses = np.full((len(points), *self._loss_shape), np.inf)
        finite = np.flatnonzero(np.isfinite(found).reshape(allowed, -1).all(axis=1))
        losses[finite] = found[finite]
        if losses.ndim == 1 and (losses.min() < self.best_loss or not self.generation):
            self.best = points[losses.argmin()].copy()
            self.best_loss = float(losses.min())
        return Scored(points, losses)

    def uniform(self, low: float = 0, high: float = 1) -> Array:
        """(agents, dimensions): a draw for each coordinate."""
        return self.rng.uniform(low, high, self.shape)

    def each(self, low: float = 0, high: float = 1) -> Array:
        """(agents, 1): a draw for each agent."""
        return self.rng.uniform(low, high, (self.agents, 1))

    def others(self) -> Array:
        """For each agent, the index of another one."""
        return (np.arange(self.agents) + self.rng.integers(1, self.agents, self.agents)) % self.agents


class Optimizer(Part):
    """A population method. It proposes each batch from a frozen population, so a batch can run in parallel."""

    extra: ClassVar[str | None] = None
    """The optional package that it needs."""

    @abstractmethod
    def explore(self, swarm: Swarm) -> Batches[Scored | None]:
        """Run the search. A method for two objectives returns its front."""


class AskTell:
    """One run of an optimizer: until ``done``, ``ask`` for a batch and ``tell`` its losses."""

    def __init__(self, optimizer: Optimizer, swarm: Swarm) -> None:
        self.swarm = swarm
        self.done = False
        self._front: Scored | None = None
        self._batches = optimizer.explore(swarm)
        self._batch = next(self._batches)

    def ask(self) -> Array:
        """(points, dimensions), in the unit cube."""
        return self._batch

    def tell(self, losses: Array) -> None:
        """The losses of the batch, in its order; anything that is not finite counts as worst."""
        if len(losses) != len(self._batch):
            raise ValueError(f"{len(losses)} losses were given for {len(self._batch)} points")
        try:
            self._batch = self._batches.send(np.asarray(losses, dtype=float))
        except StopIteration as end:
            self.done = True
            self._front = end.value

    def progress(self) -> tuple[int, int]:
        """Finished and total generations, or evaluations if their number is set."""
        swarm = self.swarm
        if swarm.evaluations is not None:
            return swarm.spent, swarm.evaluations
        return swarm.generation + self.done, swarm.iterations + 1

    def result(self) -> Scored:
        """The front, or the best point as a single row."""
        return self._front or Scored(self.swarm.best[None], np.array([self.swarm.best_loss]))
