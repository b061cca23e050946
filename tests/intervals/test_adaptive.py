import numpy as np
import pytest
from scipy.stats import norm

from wind.intervals.adaptive import Tracker

LEVELS = (0.05, 0.5, 0.95)
SCORES = norm.ppf(LEVELS)


def track(rows, quantiles, outcomes, ceilings, *, wanted, **settings):
    return Tracker(**settings).follow(rows, quantiles, outcomes, ceilings, wanted)


def shifts(outcomes, rate=0.01):
    """The shifts at each row for forecasts of a standard normal around 100."""
    rows, leads = outcomes.shape
    forecasts, positions = np.broadcast_to(100 + SCORES, (rows, leads, 3)), np.arange(rows)
    settings = {"levels": LEVELS, "shift": np.zeros((leads, 3)), "rate": rate, "stride": 1, "wanted": positions}
    return track(positions, forecasts, 100 + outcomes, np.full(outcomes.shape, np.inf), **settings)


def test_intervals_regain_their_coverage_when_the_spread_doubles():
    outcomes = np.random.default_rng(0).normal(0, 2, (6000, 1))
    bounds = (SCORES + shifts(outcomes))[2000:, 0]
    assert np.mean((bounds[:, 0] <= outcomes[2000:, 0]) & (outcomes[2000:, 0] <= bounds[:, 2])) == pytest.approx(
        0.9, abs=0.01
    )


def test_an_outcome_counts_from_its_arrival():
    outcomes = np.full((10, 3), np.nan)
    outcomes[4] = 9
    assert np.argmax(shifts(outcomes)[:, :, 2] > 0, axis=0).tolist() == [5, 6, 7]


def test_a_quantile_clipped_at_zero_learns_nothing_from_a_calm():
    assert shifts(np.full((50, 1), -100.0))[-1, 0, 0] < 0
    calm = np.broadcast_to(SCORES - 5, (50, 1, 3))
    settings = {"levels": LEVELS, "shift": np.zeros((1, 3)), "rate": 0.01, "stride": 1, "wanted": np.array([49])}
    assert not track(np.arange(50), calm, np.zeros((50, 1)), np.ones((50, 1)), **settings).any()


def test_a_quantile_a_rounding_error_under_the_ceiling_learns_nothing_from_rated_power():
    rated, ceilings = np.broadcast_to(1 - 1e-7 + 1e-9 * SCORES, (50, 1, 3)), np.ones((50, 1))
    settings = {"levels": LEVELS, "shift": np.zeros((1, 3)), "rate": 0.01, "stride": 1, "wanted": np.array([49])}
    assert not track(np.arange(50), rated, ceilings, ceilings, **settings).any()
