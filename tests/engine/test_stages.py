"""Each stage of the published systems acts: on a signal built so that it must help, removing it costs accuracy.

Where the learner is not the point, ridge regression stands in for it.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from wind import Forecaster, Site
from wind.features import phase_space
from wind.recipes.presets import resolve

SCN, NOA, ISSA = "ssa-tasma-vmd-scn", "noa-wt-bitcn-bigru", "issa-otdbo-bitcn-bilstm"
STEPS = np.arange(1500)
TIMES = pd.date_range("2020-01-01", periods=len(STEPS), freq="1h", tz="UTC")
TRAINED = 1200
NOISE = np.random.default_rng(0).standard_normal((4, len(STEPS)))
PLAIN = {"tuning": "none", "adaptive": False, "backups": False, "window": 128}
RIDGE = {"learner": "ridge", "intervals": "empirical", "booster": "none", "features.lags": 2}
MEMBERS = {
    "blend.members": "bilstm,cnn-gru",
    "blend.members.bilstm.learner": "ridge",
    "blend.members.cnn-gru.learner": "persistence",
}


def tone(period):
    return np.sin(2 * np.pi * STEPS / period)


def wander(noise, memory):
    """An autoregression with unit variance."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)


def speeds(signal, weather=None, **columns):
    return Site(pd.DataFrame({"time": TIMES, "wind_speed_ms": 12 + signal, **columns}), weather=weather)


def fitted(preset, site, overrides, horizon="1h"):
    target = "power" if site.capacity_kw else "wind_speed"
    model = Forecaster(preset, target=target, horizon=horizon, budget="quick", overrides=overrides)
    return model.fit(site, TIMES[TRAINED])


def forecasts(model, site):
    table = model.predict(site, TIMES[TRAINED:-12])
    return table.assign(outcome=site.observed(model.target)[table["valid_time"]].to_numpy())


def error(preset, site, overrides, horizon="1h"):
    table = forecasts(fitted(preset, site, overrides, horizon), site)
    return (table["point"] - table["outcome"]).abs().mean()


def error_ratio(preset, site, overrides, removal, horizon="1h"):
    """The preset's MAE as a share of its MAE after ``removal``."""
    kept = PLAIN | overrides
    return error(preset, site, kept, horizon) / error(preset, site, kept | removal, horizon)


TONES = speeds(2 * tone(31) + 2 * tone(7) + 0.5 * NOISE[0])
NOISY_SWELL = speeds(2 * tone(60) + NOISE[0])


@pytest.mark.parametrize(
    ("preset", "site", "others", "removal", "most"),
    [
        # The denoiser at its own default rank, which suits two tones. The preset keeps more, for real wind.
        pytest.param(SCN, TONES, {"decomposition": "none", "denoiser": "ssa"}, {"denoiser": "none"}, 0.93, id="ssa"),
        pytest.param(SCN, TONES, {"denoiser": "none"}, {"decomposition": "none"}, 0.7, id="vmd"),
        pytest.param(ISSA, TONES, {}, {"decomposition": "none"}, 0.9, id="adaptive-ssa"),
        pytest.param(NOA, NOISY_SWELL, {"features.phase_space": False}, {"denoiser": "none"}, 0.985, id="wavelet"),
        pytest.param(NOA, NOISY_SWELL, {"denoiser": "none"}, {"features.phase_space": False}, 0.95, id="phase-space"),
    ],
)
def test_a_signal_stage_finds_tones_that_two_lags_cannot(preset, site, others, removal, most):
    assert error_ratio(preset, site, RIDGE | others, removal) < most


def test_the_c_c_method_reads_the_denoised_series(monkeypatch):
    read, method = [], phase_space.cc_method
    monkeypatch.setattr(phase_space, "cc_method", lambda series: read.append(series) or method(series[:100]))
    for denoiser in ({}, {"denoiser": "none"}):
        fitted(NOA, NOISY_SWELL, PLAIN | RIDGE | denoiser)
    assert np.diff(read[0]).std() < 0.7 * np.diff(read[1]).std()


def test_the_joint_refit_cancels_the_errors_of_the_modes():
    small = {"learner.nodes": 3, "learner.candidates": 5}
    assert error_ratio(SCN, speeds(2 * wander(NOISE[0], 0.98)), small, {"joint": False}) < 0.97


def test_granules_tell_the_level_to_which_the_wind_returns():
    site = speeds(2 * tone(400) + NOISE[0])
    assert error_ratio("cgt-bf", site, MEMBERS | {"features.lags": 2}, {"features.granules": False}) < 0.95


def test_imosfo_weighs_forecasts_and_granules_towards_the_member_that_knows():
    site = speeds(3 * tone(17) + 0.05 * NOISE[0])
    table = forecasts(fitted("cgt-bf", site, PLAIN | MEMBERS | {"granule_forecast": True}, "3h"), site)
    issues = table.groupby("issue_time")
    latest = site.observed("wind_speed")[table["issue_time"]].to_numpy()
    # Equal weights would leave half of the error of persistence, which is the other member.
    for forecast, outcome in ("point", table["outcome"]), ("granule_mean", issues["outcome"].transform("mean")):
        assert (table[forecast] - outcome).abs().mean() < 0.2 * (latest - outcome).abs().mean()


def test_selection_keeps_a_leading_input_and_is_deaf_to_a_random_walk():
    signal, overrides = 2 * NOISE[0], PLAIN | RIDGE | {"decomposition": "none"}
    columns = {"temperature_c": np.roll(signal, -1) + 0.2 * NOISE[1], "pressure_hpa": 1000 + 0.3 * NOISE[2].cumsum()}
    site, moved = speeds(signal, **columns), speeds(signal, **columns | {"pressure_hpa": 1000 + NOISE[3]})
    selecting, unselecting = (fitted(ISSA, site, overrides | off) for off in ({}, {"features.selection": False}))
    table = forecasts(selecting, site)
    assert (table["point"] - table["outcome"]).std() < 0.3
    assert forecasts(selecting, moved)["point"].equals(table["point"])
    assert not forecasts(unselecting, moved)["point"].equals(forecasts(unselecting, site)["point"])


def _turbine(speed, power):
    return Site(pd.DataFrame({"time": TIMES, "wind_speed_ms": speed, "power_kw": power}), capacity_kw=1000)


def test_dbscan_keeps_false_readings_out_of_the_forecast():
    speed = 8 + 1.5 * tone(200) + 0.05 * NOISE[0]
    power = 80 * speed + 3 * NOISE[1]
    site, errors = _turbine(speed, np.where(STEPS % 47, power, 0.3 * power)), []
    overrides = PLAIN | RIDGE | {"decomposition": "none", "features.covariates": False, "features.selection": False}
    for removal in ({}, {"cleaning.mask": False}):
        table = forecasts(fitted(ISSA, site, overrides | removal), site)
        errors.append(np.abs(table["point"] - power[TRAINED + 1 : -11]).mean())
    assert errors[0] < 0.6 * errors[1]


@pytest.mark.parametrize("preset", [SCN, ISSA, "cgt-bf", "woa-cnn-bilstm"])
def test_intervals_are_narrow_at_the_levels_where_errors_are_small(preset):
    site = _turbine(8 + NOISE[1], 300 * np.exp(0.5 * wander(NOISE[0], 0.9)))
    intervals = {f"intervals.{key}": value for key, value in resolve(preset).intervals}
    table = forecasts(fitted("linear", site, PLAIN | intervals | {"blocks.calibration": 0.45}), site)
    widths = table["q95"] - table["q05"]
    assert widths[table["point"] < 200].mean() < 0.6 * widths[table["point"] > 450].mean()


def test_the_cnn_bilstm_mends_weather_that_comes_at_the_wrong_time():
    signal = 2 * NOISE[0]
    site = speeds(signal, pd.DataFrame({"valid_time": TIMES, "wind_speed_ms": 12 + np.roll(signal, 1)}))
    small = {"learner.epochs": 4, "learner.units": 8, "learner.weather_batch": 256, "refit": False}
    assert error_ratio("woa-cnn-bilstm", site, small, {"learner.weather": "head"}, "8h") < 0.6


@pytest.mark.parametrize("preset", [NOA, ISSA, "woa-cnn-bilstm"])
def test_the_search_mends_a_learner_that_is_badly_set(preset):
    search = resolve(preset, "quick").tuning.learner.model_dump(exclude={"space", "evaluations"})
    overrides, site = {"learner.l2": 10.0, "backups": False}, speeds(3 * tone(17) + 0.05 * NOISE[0])
    assert error("linear", site, overrides | {"tuning.learner": search}) < 0.5 * error("linear", site, overrides)


@pytest.mark.parametrize(("preset", "poor"), [(SCN, {"decomposition.alpha": 5000}), (NOA, {"denoiser.alpha": 0.1})])
def test_a_quick_search_of_a_signal_stage_is_long_and_mends_a_poor_start(preset, poor):
    overrides = RIDGE | poor | {"backups": False, "window": 64, "tuning.learner": "none", "features.phase_space": False}
    model = fitted(preset, speeds(tone(31) + tone(7) * (tone(90) > 0.5) + 0.1 * NOISE[0] ** 3), overrides)
    assert len(model.trials) >= 100 and model.trials["loss"].min() < model.trials["loss"][0]
    [(key, value)] = poor.items()
    stage, setting = key.split(".")
    assert model.tuned[stage][setting] != value
