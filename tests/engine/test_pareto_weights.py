import numpy as np
import pytest

from wind.core.errors import ConfigError, HistoryError
from wind.engine.training.pareto_weights import pareto_weights
from wind.optimize import PARETO_OPTIMIZERS
from wind.optimize.search import Search

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def scores(predictions, observed, weights, floor):
    errors = predictions @ weights - observed
    return np.array([100 * np.mean(np.abs(errors) / np.maximum(observed, floor)), np.mean(errors**2)])


@pytest.fixture(scope="module")
def members(turbine):
    """Four nearly collinear forecasts of the power half an hour ahead."""
    power = turbine["power_kw"].clip(lower=0).dropna().iloc[:3000]
    smoothed = [power.ewm(alpha=alpha).mean() for alpha in (1, 0.7, 0.3, 0.1)]
    return np.column_stack(smoothed)[:-3], power.to_numpy()[3:]


@pytest.mark.parametrize("name", [name for name in PARETO_OPTIMIZERS.entries if name != "random-front"])
def test_the_front_reaches_least_squares_and_the_choice_beats_equal_weights(name, members):
    weights, front = pareto_weights(*members, Search(optimizer=name, agents=30, iterations=100), seed=0, floor=100)
    chosen, equal = scores(*members, weights, 100), scores(*members, np.full(4, 0.25), 100)
    least = scores(*members, np.linalg.lstsq(*members)[0], 100)[1]
    assert (np.abs(weights) <= 2).all()
    assert (chosen < equal).all()
    assert np.isclose(front, chosen).all(axis=1).any()
    assert (np.diff(front, axis=0) * [1, -1] > 0).all()
    assert least <= front[-1, 1] < 1.005 * least


@pytest.mark.parametrize("name", PARETO_OPTIMIZERS.entries)
def test_the_smallest_search_is_no_worse_than_equal_weights(name, members):
    for seed in range(5):
        weights, _ = pareto_weights(*members, Search(optimizer=name, agents=2, iterations=1), seed=seed, floor=100)
        assert (scores(*members, weights, 100) <= scores(*members, np.full(4, 0.25), 100)).all()


def test_recovers_known_weights_and_skips_missing_rows():
    rng = np.random.default_rng(0)
    predictions = rng.uniform(4, 12, (500, 1)) + rng.normal(0, 0.1, (500, 4))
    observed = predictions @ [1.5, -0.8, 0.3, 0]
    observed[3], predictions[7, 1] = np.nan, np.nan
    search = Search(optimizer="imosfo", agents=30, iterations=100)
    weights, _ = pareto_weights(predictions, observed, search, seed=0, floor=1)
    np.testing.assert_allclose(weights, [1.5, -0.8, 0.3, 0], atol=0.05)


@pytest.mark.parametrize("predictions", [np.zeros((9, 4)), np.ones((9, 4)), np.ones((9, 1)), np.array([[1.0, 2, 3]])])
@pytest.mark.parametrize("value", [0.0, 1.0, 50.0])
def test_degenerate_members_give_bounded_weights(predictions, value):
    observed = np.full(len(predictions), value)
    weights, front = pareto_weights(predictions, observed, Search(optimizer="imosfo"), seed=0, floor=0.5)
    assert (np.abs(weights) <= 2).all()
    assert np.isfinite(front).all()
    assert abs(predictions[0] @ weights - value) <= abs(predictions[0].mean() - value) + 1e-9


def test_refuses_what_cannot_work(members):
    with pytest.raises(ConfigError, match="imosfo"):
        pareto_weights(*members, Search(optimizer="pso"), seed=0, floor=1)
    with pytest.raises(HistoryError, match="more days"):
        pareto_weights(members[0], members[1] * np.nan, Search(optimizer="moda"), seed=0, floor=1)


def test_with_an_origin_the_weights_act_on_changes_from_it():
    rng = np.random.default_rng(0)
    latest, changes = rng.uniform(4, 12, 500), rng.normal(0, 0.3, (500, 3))
    search, true = Search(optimizer="imosfo", agents=30, iterations=100), [0.5, -0.4, 0.2]
    weights, _ = pareto_weights(
        latest[:, None] + changes, latest + changes @ true, search, seed=0, floor=1, origin=latest
    )
    np.testing.assert_allclose(weights, true, atol=0.05)
