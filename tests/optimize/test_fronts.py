import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymoo.indicators.igd import IGD
from pymoo.problems import get_problem
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

from wind.optimize import PARETO_OPTIMIZERS
from wind.optimize.base import Scored
from wind.optimize.fronts import Archive, GridArchive, compromise, front_rows, pareto_order
from wind.optimize.search import Search, minimize

SEARCHING = [name for name in PARETO_OPTIMIZERS.entries if name != "random-front"]


def median_distance(name, problem, function):
    """The inverted generational distance to pymoo's front, over three seeds."""
    search = Search(optimizer=name, agents=50, iterations=100)
    fronts = [minimize(search, function, 4, seed=seed).losses for seed in range(3)]
    for front in fronts:
        assert len(NonDominatedSorting().do(front, only_non_dominated_front=True)) == len(front) <= 100
    return np.median([IGD(problem.pareto_front())(front) for front in fronts])


@pytest.mark.parametrize("name", SEARCHING)
@pytest.mark.parametrize("benchmark", ["zdt1", "zdt2", "zdt3"])
def test_finds_the_zdt_fronts(name, benchmark):
    problem = get_problem(benchmark, n_var=4)
    assert median_distance(name, problem, problem.evaluate) < 0.04


@pytest.mark.parametrize("name", SEARCHING)
def test_beats_random_points_when_the_front_is_off_the_bounds(name):
    problem = get_problem("zdt1", n_var=4)

    def shifted(points):
        return problem.evaluate(np.abs(points - [0, 0.3, 0.6, 0.7]))

    random = shifted(np.random.default_rng(0).random((5050, 4)))
    assert median_distance(name, problem, shifted) < 0.7 * IGD(problem.pareto_front())(random[front_rows(random)])


@given(st.lists(st.tuples(st.integers(0, 8), st.integers(0, 8)), min_size=1, max_size=30, unique=True))
def test_ranks_agree_with_pymoo(pairs):
    losses = np.array(pairs, dtype=float)
    fronts, ranks = NonDominatedSorting().do(losses, return_rank=True)
    assert set(front_rows(losses)) == set(fronts[0])
    assert list(ranks[pareto_order(losses)]) == sorted(ranks)


def test_ends_come_first_and_the_most_crowded_last():
    losses = np.array([[0, 10], [1, 9], [2, 8], [6, 4], [10, 0]], dtype=float)
    assert list(pareto_order(losses)) == [0, 4, 3, 2, 1]


def test_the_compromise_ignores_units():
    assert compromise(np.array([[0, 9000], [0.2, 3000], [1, 0]])) == 1


@pytest.mark.parametrize("build", [Archive, lambda first, rng: GridArchive(first, rng, cells=10)])
def test_a_full_archive_thins_its_crowd(build):
    places = np.append(np.linspace(0, 0.01, 300), [0.4, 0.7, 1])
    archive = build(Scored(places[:, None], np.column_stack([places, 1 - places])), np.random.default_rng(0))
    assert len(archive.front.points) == 100
    assert {0, 0.4, 0.7, 1} <= set(archive.front.points[:, 0])
    assert np.mean([archive.lonely()[0] > 0.1 for _ in range(200)]) > 0.6
    assert np.mean([archive.crowded()[0] > 0.1 for _ in range(200)]) < 0.05
