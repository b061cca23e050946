import numpy as np
import pytest

from wind.engine.predictors.drift import expected_changes, fit_drift
from wind.features.named import NamedInputs

RANDOM = np.random.default_rng(0)
LATEST, WIND = RANDOM.random(200), RANDOM.random((200, 2))
MOVES = np.array([-0.1, -0.9]) * LATEST[:, None] + np.array([0.2, 0.7]) * WIND + 0.05


def inputs(**future):
    return NamedInputs(static={"power_kw": LATEST}, future=future)


def test_a_linear_pull_is_recovered_per_lead_despite_unmeasured_outcomes():
    drift = fit_drift(inputs(weather_speed=WIND), "power_kw", np.where(WIND > 0.9, np.nan, MOVES))
    assert expected_changes(inputs(weather_speed=WIND), drift, MOVES.shape) == pytest.approx(MOVES)


def test_lost_weather_counts_as_the_usual_wind():
    drift = fit_drift(inputs(weather_speed=WIND), "power_kw", MOVES)
    usual = expected_changes(inputs(weather_speed=np.full_like(WIND, WIND.mean())), drift, MOVES.shape)
    assert expected_changes(inputs(), drift, MOVES.shape) == pytest.approx(usual)


def test_there_is_no_drift_without_weather():
    assert fit_drift(inputs(weather_speed=WIND * np.nan), "power_kw", MOVES) is None
    assert not expected_changes(inputs(), None, MOVES.shape).any()
