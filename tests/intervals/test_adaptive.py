import numpy as np
import pytest
from scipy.stats import norm

from wind.core.quantiles import KNOTS
from wind.intervals.adaptive import LastingBias, Tracker

LEVELS = (0.05, 0.5, 0.95)
SCORES = norm.ppf(LEVELS)


def track(rows, quantiles, outcomes, ceilings, *, wanted, **settings):
    return Tracker(**settings).follow(rows, quantiles, outcomes, ceilings, wanted)


def shifts(outcomes, rate=0.01):
    """The shifts at each row for forecasts of a standard normal around 100."""
    rows, leads = outcomes.shape
    forecasts, positions = np.broadcast_to(100 + SCORES, (rows, leads, 3)), np.arange(rows)
    settings = {"levels": LEVELS, "shift": np.zeros((leads, 3)), "rate": rate, "spacing": 1, "wanted": positions}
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
    settings = {"levels": LEVELS, "shift": np.zeros((1, 3)), "rate": 0.01, "spacing": 1, "wanted": np.array([49])}
    assert not track(np.arange(50), calm, np.zeros((50, 1)), np.ones((50, 1)), **settings).any()


def test_a_quantile_a_rounding_error_under_the_ceiling_learns_nothing_from_rated_power():
    rated, ceilings = np.broadcast_to(1 - 1e-7 + 1e-9 * SCORES, (50, 1, 3)), np.ones((50, 1))
    settings = {"levels": LEVELS, "shift": np.zeros((1, 3)), "rate": 0.01, "spacing": 1, "wanted": np.array([49])}
    assert not track(np.arange(50), rated, ceilings, ceilings, **settings).any()


def shares_under_the_quartiles(outcomes, bias):
    """Over the second half of the outcomes, for standard normal forecasts and a slow rate."""
    rows, scores = np.arange(len(outcomes)), norm.ppf(KNOTS)
    forecasts = np.broadcast_to(100 + scores, (len(rows), 1, len(KNOTS)))
    settings = {"levels": KNOTS, "shift": np.zeros((1, len(KNOTS))), "rate": 1e-4, "spacing": 1, "bias": bias}
    found = track(rows, forecasts, 100 + outcomes[:, None], np.full((len(rows), 1), np.inf), wanted=rows, **settings)
    quartiles = (scores + found[:, 0])[:, [KNOTS.index(0.25), KNOTS.index(0.75)]]
    return (outcomes[:, None] <= quartiles)[len(rows) // 2 :].mean(axis=0), found


def test_a_lasting_bias_is_corrected_at_every_level():
    outcomes = np.random.default_rng(0).normal(0.7, 1, 1600)
    assert shares_under_the_quartiles(outcomes, None)[0][0] < 0.15
    shares, _ = shares_under_the_quartiles(outcomes, LastingBias(np.zeros(1), rate=1 / 300))
    assert shares == pytest.approx([0.25, 0.75], abs=0.04)


def test_noise_is_seldom_taken_for_a_bias():
    outcomes = np.random.default_rng(0).normal(0, 1, 1600)
    _, with_bias = shares_under_the_quartiles(outcomes, LastingBias(np.zeros(1), rate=1 / 300))
    assert np.abs(with_bias - shares_under_the_quartiles(outcomes, None)[1]).mean() < 0.005
