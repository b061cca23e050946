import numpy as np
import pytest

from wind.optimize import OPTIMIZERS, PARETO_OPTIMIZERS, beetle
from wind.optimize.search import Search, minimize

SINGLE = list(OPTIMIZERS.entries)
EVERY = SINGLE + list(PARETO_OPTIMIZERS.entries)
SHIFT = np.array([3.0, -6, 7, -2, 5])

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def sphere(points, centre=SHIFT):
    return ((20 * points - 10 - centre) ** 2).sum(axis=1)


def rastrigin(points):
    shifted = (20 * points - 10 - SHIFT) / 2
    return (shifted**2 - 10 * np.cos(2 * np.pi * shifted) + 10).sum(axis=1)


def best_losses(function, seeds, **settings):
    return np.array([minimize(Search(**settings), function, 5, seed=seed).losses[0] for seed in range(seeds)])


def bowl(search, points):
    near, far = ((points - 0.3) ** 2).sum(axis=1), ((points - 0.8) ** 2).sum(axis=1)
    return np.column_stack([near, far]) if search.pareto else near


def asked(search, dimensions, function=bowl, seed=0, start=None):
    """Every batch of a run, and its result."""
    run, batches = search.begin(dimensions, seed=seed, start=start), []
    while not run.done:
        batches.append(run.ask())
        run.tell(function(search, run.ask()))
    return batches, run.result()


@pytest.mark.parametrize("name", [name for name in SINGLE if name not in ("random", "tpe")])
@pytest.mark.parametrize(("function", "share"), [(sphere, 0.5), (rastrigin, 0.8)])
def test_beats_random_search_on_shifted_functions(name, function, share):
    ours, baseline = (
        best_losses(function, 7, optimizer=each, agents=30, evaluations=3000) for each in (name, "random")
    )
    assert np.median(ours) < share * np.median(baseline)


def test_tpe_beats_random_search():
    ours, baseline = (best_losses(sphere, 3, optimizer=each, agents=5, evaluations=80) for each in ("tpe", "random"))
    assert np.median(ours) < 0.5 * np.median(baseline)


def test_tasma_reaches_the_reference_precision():
    losses = best_losses(lambda points: sphere(points, 3), 20, optimizer="tasma", agents=30, iterations=100)
    assert np.median(losses) < 2e-5
    assert losses.max() < 1e-4


def test_slime_mould_still_converges_when_losses_are_tiny():
    losses = best_losses(lambda points: 1e-6 * sphere(points), 5, optimizer="sma", agents=30, iterations=100)
    assert np.median(losses) < 1e-6 * 0.1


def test_tasma_starts_with_opposite_pairs_and_costs_double():
    batches, _ = asked(Search(optimizer="tasma", agents=6, iterations=4), 3)
    np.testing.assert_allclose(batches[0][:6] + batches[0][6:], 1)
    assert sum(map(len, batches)) == 2 * 6 + 2 * 6 * 4


@pytest.mark.parametrize(("name", "peak"), [("otdbo", 0.4), ("imosfo", 0.7)])
def test_chaotic_starts_follow_the_tent_map(name, peak):
    first = Search(optimizer=name, agents=200).begin(2, seed=1).ask()
    np.testing.assert_allclose(first[1:], np.minimum(first[:-1] / peak, (1 - first[:-1]) / (1 - peak)))
    assert np.histogram(first, bins=4, range=(0, 1))[0].min() > 60


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize(
    ("agents", "iterations", "dimensions"), [(2, 1, 1), (3, 1, 4), (2, 6, 2), (4, 3, 1), (5, 2, 3)]
)
def test_tiny_searches_stay_in_the_cube_and_keep_their_best(name, agents, iterations, dimensions):
    search = Search(optimizer=name, agents=agents, iterations=iterations)
    batches, result = asked(search, dimensions)
    points = np.vstack(batches)
    assert len(points) >= agents * (iterations + 1)
    assert ((points >= 0) & (points <= 1)).all()
    assert len(np.unique(points, axis=0)) > len(batches[0])
    np.testing.assert_array_equal(result.losses, bowl(search, result.points))
    np.testing.assert_array_equal(result.losses.min(axis=0), bowl(search, points).min(axis=0))


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("evaluations", [1, 4, 9, 14, 23])
def test_spends_exactly_the_evaluations(name, evaluations):
    batches, result = asked(Search(optimizer=name, agents=4, iterations=1, evaluations=evaluations), 2)
    assert sum(map(len, batches)) == evaluations
    assert np.isfinite(result.losses).all()


@pytest.mark.parametrize("name", EVERY)
def test_the_seed_decides_the_run(name):
    search = Search(optimizer=name, agents=4, iterations=3)
    first, again, other = (np.vstack(asked(search, 2, seed=seed)[0]) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("name", EVERY)
def test_start_points_come_first_even_if_they_outnumber_the_agents(name):
    start = np.random.default_rng(0).random((5, 2))
    batches, _ = asked(Search(optimizer=name, agents=2, iterations=3), 2, start=start)
    np.testing.assert_array_equal(batches[0], start)


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("loss", [np.nan, np.inf, -np.inf, 1e300, 5.0])
@pytest.mark.parametrize("edge", [-1, 0.5])
def test_failures_and_plateaus_do_not_spoil_the_moves(name, loss, edge):
    def patchy(search, points):
        losses = bowl(search, points)
        losses[points[:, 0] > edge] = loss
        return losses

    batches, result = asked(Search(optimizer=name, agents=6, iterations=3), 2, patchy)
    assert np.isfinite(np.vstack(batches)).all()
    if edge > 0:
        assert (result.points[:, 0] <= edge).all()


@pytest.mark.parametrize("optimizer", [beetle.DungBeetle, beetle.Otdbo])
def test_rollers_dance_in_one_generation_of_ten(optimizer, monkeypatch):
    rolls, roll = [], optimizer._roll
    monkeypatch.setattr(optimizer, "_roll", lambda *arguments: rolls.append(1) or roll(*arguments))
    asked(Search(optimizer="otdbo" if optimizer is beetle.Otdbo else "dbo", agents=4, iterations=400), 2)
    assert len(rolls) == pytest.approx(360, abs=20)
