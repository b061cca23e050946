"""Test functions for optimizers. Each takes points (count, dimensions) of the unit cube and gives their losses."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wind.core.state import Array
from wind.optimize.fronts import front_rows


@dataclass(frozen=True)
class Function:
    """A function of x in [-bound, bound] whose least value is 0, at x = 0."""

    formula: Callable[[Array], Array]
    bound: float

    def shifted(self, centre: Array) -> Callable[[Array], Array]:
        """With its minimum at ``centre`` of the unit cube: many optimizers drift to the middle, or to zero."""
        return lambda points: self.formula(2 * self.bound * (points - centre))


def _sphere(x: Array) -> Array:
    """sum x_i²"""
    return (x**2).sum(axis=1)


def _schwefel(x: Array) -> Array:
    """Schwefel's problem 1.2: sum_i (x_1 + ... + x_i)²"""
    return (x.cumsum(axis=1) ** 2).sum(axis=1)


def _rosenbrock(x: Array) -> Array:
    """sum 100 (z_{i+1} - z_i²)² + (z_i - 1)², with z = x + 1"""
    z = x + 1
    return (100 * (z[:, 1:] - z[:, :-1] ** 2) ** 2 + (z[:, :-1] - 1) ** 2).sum(axis=1)


def _rastrigin(x: Array) -> Array:
    """sum x_i² - 10 cos(2 pi x_i) + 10"""
    return (x**2 - 10 * np.cos(2 * np.pi * x) + 10).sum(axis=1)


def _ackley(x: Array) -> Array:
    """20 + e - 20 exp(-0.2 sqrt(mean x_i²)) - exp(mean cos(2 pi x_i))"""
    return 20 + math.e - 20 * np.exp(-0.2 * np.sqrt((x**2).mean(axis=1))) - np.exp(np.cos(2 * np.pi * x).mean(axis=1))


def _griewank(x: Array) -> Array:
    """1 + sum x_i² / 4000 - prod cos(x_i / sqrt(i))"""
    return 1 + (x**2).sum(axis=1) / 4000 - np.cos(x / np.sqrt(np.arange(1, x.shape[1] + 1))).prod(axis=1)


FUNCTIONS = {
    "sphere": Function(_sphere, 100),
    "schwefel": Function(_schwefel, 100),
    "rosenbrock": Function(_rosenbrock, 30),
    "rastrigin": Function(_rastrigin, 5.12),
    "ackley": Function(_ackley, 32),
    "griewank": Function(_griewank, 600),
}
"""Three with one valley and three with many, from the set of Yao, Liu and Lin (1999), with its bounds."""


@dataclass(frozen=True)
class Zdt:
    """f_1 = x_1 and f_2 = g h(f_1, g), with g = 1 + 9 mean(x_2...x_n) (Zitzler, Deb and Thiele 2000)."""

    shape: Callable[[Array, Array], Array]
    """h(f_1, g)"""

    def __call__(self, points: Array) -> Array:
        first = points[:, 0]
        distance = 1 + 9 * points[:, 1:].mean(axis=1)
        return np.column_stack([first, distance * self.shape(first, distance)])

    def front(self) -> Array:
        """Points of the true front, where g = 1."""
        losses = self(np.column_stack([np.linspace(0, 1, 1000), np.zeros(1000)]))
        return losses[front_rows(losses)]


ZDT = {
    "zdt1": Zdt(lambda f, g: 1 - np.sqrt(f / g)),
    "zdt2": Zdt(lambda f, g: 1 - (f / g) ** 2),
    "zdt3": Zdt(lambda f, g: 1 - np.sqrt(f / g) - f / g * np.sin(10 * np.pi * f)),
}


def front_distance(found: Array, true: Array) -> float:
    """The inverted generational distance: the mean distance from each point of ``true`` to the nearest ``found``."""
    from scipy.spatial import KDTree

    return float(KDTree(found).query(true)[0].mean())
