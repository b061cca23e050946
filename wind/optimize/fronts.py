"""Pareto dominance, and the archives that keep a spread-out front."""

import numpy as np

from wind.core.state import Array
from wind.optimize.base import Scored

ARCHIVE_SIZE = 100
"""The most points that a front keeps. Chosen by hand."""


def dominates(losses: Array, others: Array) -> Array:
    """Whether each row is no worse than the other in both objectives, and better in one."""
    return np.asarray((losses <= others).all(axis=-1) & (losses < others).any(axis=-1))


def front_rows(losses: Array) -> Array:
    """The rows that nothing dominates, without repeats, by rising first objective."""
    order = np.lexsort((losses[:, 1], losses[:, 0]))
    second = losses[order, 1]
    return order[np.append(True, second[1:] < np.minimum.accumulate(second)[:-1])]


def _scaled(losses: Array) -> Array:
    """Each objective of a front from 0 to 1."""
    if len(losses) == 1:
        return np.zeros_like(losses)
    return (losses - losses.min(axis=0)) / np.ptp(losses, axis=0)


def compromise(losses: Array) -> int:
    """The row of a front that is nearest to the ideal point, with both objectives scaled to [0, 1]."""
    return int(np.linalg.norm(_scaled(losses), axis=1).argmin())


def pareto_order(losses: Array) -> Array:
    """Rows front by front, and within a front the least crowded first."""
    left = np.arange(len(losses))
    fronts = []
    while len(left):
        rows = front_rows(losses[left])
        scaled = _scaled(losses[left[rows]])
        room = np.full(len(rows), np.inf)
        room[1:-1] = np.abs(scaled[2:] - scaled[:-2]).sum(axis=1)
        fronts.append(left[rows[np.argsort(-room, kind="stable")]])
        left = np.delete(left, rows)
    return np.concatenate(fronts)


class Archive:
    """The front so far. A member's crowd is the members within a twentieth of the range in both objectives."""

    def __init__(self, first: Scored, rng: np.random.Generator) -> None:
        self.rng = rng
        self.front = first.take(slice(0))
        self.offer(first)

    def offer(self, batch: Scored) -> None:
        """Admit what nothing dominates, then thin out crowded places. The front's two ends always stay."""
        pooled = self.front.join(batch)
        self.front = pooled.take(front_rows(pooled.losses))
        near = self._neighbours()
        crowds = near.sum(axis=1).astype(float)
        kept = np.ones(len(near), dtype=bool)
        for _ in range(len(near) - ARCHIVE_SIZE):
            dropped = 1 + self._draw((crowds * kept)[1:-1])
            kept[dropped] = False
            crowds -= near[dropped]
        self.front = self.front.take(kept)
        self._crowds = crowds[kept]

    def lonely(self) -> Array:
        """A random member, most likely from a sparse place."""
        return self.front.points[self._draw(1 / self._crowds)]

    def crowded(self) -> Array:
        """A random member, most likely from a dense place."""
        return self.front.points[self._draw(self._crowds)]

    def _neighbours(self) -> Array:
        first, second = _scaled(self.front.losses).T
        return (np.abs(first - first[:, None]) < 0.05) & (np.abs(second - second[:, None]) < 0.05)

    def _draw(self, weights: Array) -> int:
        total = np.cumsum(weights)
        return int(np.searchsorted(total, self.rng.random() * total[-1], side="right"))


class GridArchive(Archive):
    """An archive whose crowds are the cells of a grid over the front's range, widened by a tenth each side."""

    def __init__(self, first: Scored, rng: np.random.Generator, cells: int) -> None:
        self.cells = cells
        super().__init__(first, rng)

    def leaders(self, groups: int, size: int) -> Array:
        """(groups, size, dimensions): members of sparse cells, distinct within a group if there are enough."""
        # A cell weighs crowd^-4 and shares that among its members. Gumbel noise draws without replacement.
        keys = 5 * np.log(self._crowds) - self.rng.gumbel(size=(groups, len(self._crowds)))
        return self.front.points[np.argsort(keys, axis=1)[:, np.arange(size) % len(self._crowds)]]

    def _neighbours(self) -> Array:
        column, row = np.floor((_scaled(self.front.losses) + 0.1) / 1.2 * self.cells).T
        cell = column * self.cells + row
        return cell == cell[:, None]
