import numpy as np
import pandas as pd
import pytest
import scoringrules

from wind.config.products import Schedule
from wind.evaluate.ramp_scores import brier_scores, reliability
from wind.evaluate.schedule_scores import buyer_scores, energy_score, variogram_score


def test_energy_and_variogram_scores_by_hand():
    observed, paths = np.array([1.0, 3, 2]), np.array([[0.0, 2, 2], [2, 3, 5], [1, 1, 0]]).T
    assert energy_score(observed, paths) == pytest.approx(1.171820, abs=1e-6)
    assert variogram_score(observed, paths) == pytest.approx(1.111159, abs=1e-6)


def test_energy_and_variogram_scores_are_those_of_scoringrules():
    observed, *paths = np.random.default_rng(0).gamma(2, size=(41, 24))
    paths = np.array(paths)
    assert energy_score(observed, paths.T) == pytest.approx(scoringrules.es_ensemble(observed, paths, backend="numpy"))
    theirs = scoringrules.vs_ensemble(observed, paths, p=0.5, backend="numpy")
    assert variogram_score(observed, paths.T) == pytest.approx(theirs)


def test_buyers_scores_by_hand():
    intervals = pd.DataFrame(
        {
            "delivery_day": ["a", "a", "b", "b", "b"],
            "bid_mwh": [5, 1, 5, 9, 0],
            "delivered_mwh": [2, 5, 4, 1, 0],
            "available_mwh": [10, 10, 5, 10, 0],
            "exempt": [False, False, False, True, False],
        }
    )
    schedule = Schedule(site="hill", surplus_cost=10, shortfall_cost=30, bands=[{"above": 0.3, "surplus_cost": 6}])
    assert buyer_scores(schedule, intervals, "bid_mwh") == pytest.approx(
        {
            "bias": (30 - 40 + 20) / 3,
            "nmae": 30,
            "nrmse": np.sqrt((900 + 1600 + 400) / 3),
            "accuracy": 100 - (np.sqrt(1250) + 20) / 2,
            "qualification": 50,
            "imbalance_cost": (90 + 40 + 30 + 240) / 12,
            "bands_cost": 6 / 12,
        }
    )


def test_brier_skill_and_reliability_by_hand():
    probability, happened = np.array([0, 0, 0.5, 0.5]), np.array([False, False, False, True])
    scores = brier_scores(probability, happened)
    assert (scores["brier"], scores["skill"]) == pytest.approx((0.125, 100 / 3))
    assert reliability(probability, happened).to_numpy().tolist() == [[0, 0, 2], [50, 50, 2]]
