import numpy as np
import pandas as pd
import pytest

from wind import Forecaster
from wind.intervals.scale import error_scales, fit_error_scale


def test_the_weights_of_a_known_law_are_found_and_the_level_is_not_taken_for_gustiness():
    random = np.random.default_rng(0)
    level = random.uniform(0, 1, 8000)
    gustiness = np.column_stack([random.normal(size=8000), 3 * level + random.normal(0, 0.5, 8000)])
    errors = np.exp(2 * level + 0.5 * gustiness[:, 0]) * random.normal(size=8000)
    scale = fit_error_scale(errors[:, None], level[:, None], gustiness)
    np.testing.assert_allclose(scale["weights"], [[0.5, 0]], atol=0.04)

    usual, highest, beyond = error_scales(scale, np.array([[np.nan] * 2, scale["high"], scale["high"] + 50]))[:, 0]
    assert usual == 1
    assert beyond == highest


@pytest.mark.parametrize("errors", [np.zeros((500, 1)), np.full((500, 1), np.nan), np.ones((20, 1))])
def test_errors_that_tell_nothing_are_not_scaled(errors):
    gustiness = np.random.default_rng(0).normal(size=(len(errors), 2))
    assert (error_scales(fit_error_scale(errors, np.ones(errors.shape), gustiness), gustiness) == 1).all()


@pytest.mark.parametrize("by_level", [True, False])
def test_intervals_cover_in_steady_and_in_gusty_spells_alike_and_survive_saving(by_level, tmp_path):
    times = pd.date_range("2020-01-01", periods=6000, freq="10min", tz="UTC")
    is_gusty = np.arange(6000) // 250 % 2 == 1
    speed = pd.Series(10 + np.where(is_gusty, 1.0, 0.1) * np.random.default_rng(0).normal(size=6000), times)
    data = speed.rename_axis("time").reset_index(name="wind_speed_ms")
    overrides = {"intervals": "kde", "intervals.by_level": by_level, "intervals.by_gustiness": True}
    overrides |= {"error_block": "whole", "adaptive": False, "widening": False}
    model = Forecaster("linear", target="wind_speed", horizon="10min", overrides=overrides).fit(data, times[3999])
    forecasts = model.predict(data, times[3999:-1])
    is_covered = pd.Series(speed[4000:].to_numpy()).between(forecasts["q05"], forecasts["q95"])
    assert is_covered[is_gusty[4000:]].mean() == pytest.approx(0.9, abs=0.05)
    assert is_covered[~is_gusty[4000:]].mean() == pytest.approx(0.9, abs=0.06)

    model.save(tmp_path)
    pd.testing.assert_frame_equal(Forecaster.load(tmp_path).predict(data, times[3999:-1]), forecasts)
