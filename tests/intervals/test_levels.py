import numpy as np
import pytest
from scipy.stats import norm

from wind.core.errors import ConfigError, HistoryError
from wind.intervals import INTERVALS
from wind.intervals.levels import offsets_at

LEVELS = np.array([0.05, 0.5, 0.95])


def _method(kind="kde"):
    return INTERVALS.build({"kind": kind, "by_level": True})


@pytest.mark.parametrize("kind", ["kde", "gaussian", "mixture", "conformal", "empirical"])
def test_offsets_follow_a_spread_and_a_bias_that_depend_on_the_forecast(kind):
    rng = np.random.default_rng(0)
    forecasts = rng.uniform(0, 1, (20_000, 1))
    outcomes = forecasts + rng.normal(0.1 * forecasts, 0.05 + 0.2 * forecasts)
    asked = np.array([[0.15], [0.5], [0.85]])
    found = offsets_at(*_method(kind).fit_by_level(outcomes, forecasts, LEVELS), asked)[:, 0]
    np.testing.assert_allclose(found, norm.ppf(LEVELS, 0.1 * asked, 0.05 + 0.2 * asked), atol=0.02)


@pytest.mark.parametrize("forecasts", [np.linspace(0, 1, 100), np.full(2000, 0.3)], ids=["few", "equal"])
def test_forecasts_that_cannot_be_told_apart_share_one_density(forecasts):
    errors = np.random.default_rng(0).normal(size=(len(forecasts), 1))
    fitted = _method().fit_by_level(forecasts[:, None] + errors, forecasts[:, None], LEVELS)
    found = offsets_at(*fitted, np.array([[-5.0], [0.3], [5.0]]))
    np.testing.assert_allclose(found, np.tile(_method().fit(errors, LEVELS), (3, 1, 1)), atol=1e-9)


def test_a_lead_without_outcomes_borrows_from_the_others_and_none_at_all_is_an_error():
    forecasts = np.tile(np.linspace(0, 1, 900)[:, None], 3)
    outcomes = forecasts + np.random.default_rng(0).normal(size=(900, 1)) * [1, np.nan, 3]
    found = offsets_at(*_method().fit_by_level(outcomes, forecasts, LEVELS), forecasts[::100])
    np.testing.assert_allclose(found[:, 1], (found[:, 0] + found[:, 2]) / 2)
    with pytest.raises(HistoryError, match="No measurement"):
        _method().fit_by_level(outcomes * np.nan, forecasts, LEVELS)


def test_a_learners_own_quantiles_are_not_grouped():
    with pytest.raises(ConfigError, match="already follow the level"):
        _method("quantile")
