import math

import numpy as np
import pytest
import scoringrules
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.api import OLS
from statsmodels.stats.multitest import multipletests

from wind.core.schema import DEFAULT_QUANTILES
from wind.evaluate.metrics import central_intervals, interval_scores, point_scores, quantile_losses
from wind.evaluate.significance import dependence_span, diebold_mariano, holm, paired_t, two_sample_t
from wind.evaluate.summary import number


def test_point_scores_match_values_worked_by_hand():
    scores = point_scores(np.array([1.0, 2, 3, 6]), np.array([2.0, 2, 1, 7]), np.array([10.0, 10, 20, 20]))
    assert scores == pytest.approx(
        {
            "mae": 1,
            "mse": 1.5,
            "rmse": 1.5**0.5,
            "mape": 100 * (1 + 2 / 3 + 1 / 6) / 4,
            "mape_floored": 100 * (1 + 2 / 3 + 1 / 6) / 4,
            "r2": 1 - 6 / 14,
            "nmse": 6 / 14,
            "theil_u1": 6**0.5 / (50**0.5 + 58**0.5),
            "agreement": 1 - 6 / (9 + 4 + 4 + 49),
            "agreement_absolute": 1 - 4 / 14,
            "bias": 0,
            "max_error": 2,
            "nmae": 6.25,
            "nrmse": (225 / 4) ** 0.5,
            "ncc": 15 / (14 * 22) ** 0.5,
            "snr": 10 * math.log10(50 / 6),
        }
    )


@pytest.mark.filterwarnings("error")
def test_a_division_by_zero_is_undefined():
    calm = point_scores(np.zeros(3), np.zeros(3), np.full(3, np.inf))
    defined = {name for name, value in calm.items() if number(value) != "undefined"}
    assert defined == {"mae", "mse", "rmse", "bias", "max_error"}
    nothing = np.array([])
    assert all(map(math.isnan, point_scores(nothing, nothing, nothing).values()))
    assert all(map(math.isnan, interval_scores(nothing, nothing, nothing, 90).values()))
    assert math.isnan(point_scores(np.full(3, 0.1), np.ones(3), np.ones(3))["r2"])


def test_one_zero_undoes_mape_but_not_the_floored_one():
    scores = point_scores(np.array([0.0, 20]), np.array([1.0, 20]), np.full(2, np.inf))
    assert math.isnan(scores["mape"])
    assert scores["mape_floored"] == pytest.approx(50)


@given(st.integers(0, 1000), st.sampled_from([50, 80, 97.5]))
def test_interval_and_pinball_scores_agree_with_scoringrules(seed, coverage):
    generator = np.random.default_rng(seed)
    observed, quantiles = generator.normal(size=40), np.sort(generator.normal(size=(40, 13)))
    low, high, alpha = quantiles[:, 2], quantiles[:, -3], 1 - coverage / 100
    expected = scoringrules.interval_score(observed, low, high, alpha, backend="numpy").mean()
    scores = interval_scores(observed, low, high, coverage)
    assert (scores["interval_score"], scores["ais"]) == pytest.approx((expected, 2 * alpha * expected))
    levels = np.array(DEFAULT_QUANTILES)
    pinball = scoringrules.quantile_score(observed[:, None], quantiles, levels, backend="numpy").mean(axis=1)
    assert quantile_losses(observed, quantiles, DEFAULT_QUANTILES)["pinball"] == pytest.approx(pinball)


def test_the_ends_of_an_interval_count_as_inside():
    scores = interval_scores(np.array([0.0, 1, 3, 5]), np.ones(4), np.full(4, 3.0), 90)
    assert (scores["picp"], scores["width"], scores["pinaw"]) == (50, 2, 40)


@pytest.mark.parametrize(("levels", "within"), [(DEFAULT_QUANTILES, 0.04), (tuple(np.arange(1, 100) / 100), 0.002)])
def test_crps_approaches_the_closed_form(levels, within):
    observed = np.random.default_rng(0).normal(size=2000)
    quantiles = np.broadcast_to(stats.norm.ppf(levels), (2000, len(levels)))
    exact = scoringrules.crps_normal(observed, 0.0, 1.0, backend="numpy").mean()
    assert quantile_losses(observed, quantiles, levels)["crps"].mean() == pytest.approx(exact, rel=within)


def test_central_intervals_need_both_ends():
    assert list(central_intervals(DEFAULT_QUANTILES)) == [50, 80, 85, 90, 95, 97.5]
    assert central_intervals((0.05, 0.1, 0.5, 0.9)) == {80: (1, 3)}


def test_diebold_mariano_gives_the_known_values():
    differences = np.array([1.0, 2, -1, 3, 0, 2, 1, 4])
    assert diebold_mariano(differences, 1)[0] == pytest.approx(2.645751, abs=1e-6)
    assert diebold_mariano(differences, 2) == pytest.approx((3.384456, 0.011687), abs=1e-6)
    assert np.isnan([diebold_mariano(differences, 8), diebold_mariano(np.full(8, 0.1), 2)]).all()


@given(st.integers(0, 1000), st.integers(1, 12))
def test_the_tests_agree_with_statsmodels_and_scipy(seed, horizon):
    one, other = np.random.default_rng(seed).normal(size=(2, 60)) * [[1], [2]]
    robust = OLS(one - other, np.ones(60)).fit(cov_type="HAC", cov_kwds={"maxlags": horizon - 1}).tvalues[0]
    correction = ((61 - 2 * horizon + horizon * (horizon - 1) / 60) / 60) ** 0.5
    assert diebold_mariano(one - other, horizon)[0] == pytest.approx(robust * correction)
    assert paired_t(one - other) == pytest.approx(tuple(stats.ttest_rel(one, other)))
    assert two_sample_t(one, other[:9]) == pytest.approx(tuple(stats.ttest_ind(one, other[:9], equal_var=False)))


def test_overlapping_forecasts_are_not_mistaken_for_evidence():
    noise = np.random.default_rng(0).normal(size=(300, 1023))
    equal_models = [np.convolve(row, np.ones(24), "valid") for row in noise]
    assert np.mean([diebold_mariano(row, dependence_span(24, 1000))[1] < 0.05 for row in equal_models]) < 0.1
    assert np.mean([paired_t(row)[1] < 0.05 for row in equal_models]) > 0.5


def test_holm_agrees_with_statsmodels_and_skips_undefined_tests():
    p_values = [0.04, 0.001, 0.6, 0.011, 0.012, 0.04, 0.9]
    corrected = holm(np.array([np.nan, *p_values]))
    assert np.isnan(corrected[0])
    assert corrected[1:] == pytest.approx(multipletests(p_values, method="holm")[1])
