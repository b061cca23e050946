"""The switches that turn a preset back into its paper's system, each against a value worked out apart."""

import numpy as np
import pandas as pd
import pytest

from wind import Forecaster, Site
from wind.recipes.systems import SYSTEMS

pytestmark = pytest.mark.filterwarnings("ignore::wind.WindWarning")

START = pd.Timestamp("2020-01-01", tz="UTC")
STATIC = {"adaptive": False, "widening": False}


def speeds(values):
    return pd.DataFrame({"time": pd.date_range(START, periods=len(values), freq="10min"), "wind_speed_ms": values})


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def fitted(data, until=None, **overrides):
    return Forecaster("linear", target="wind_speed", horizon="10min", overrides=overrides).fit(data, until)


def width(model, data):
    forecast = model.predict(data).iloc[0]
    return forecast["q95"] - forecast["q05"]


def test_a_learner_that_learns_nothing_gives_the_latest_value_on_changes_and_the_mean_on_levels():
    values = 8 + noise(1500)
    values[-1] = 11
    data = speeds(values)
    untrained = {"learner": "bp", "learner.epochs": 0, **STATIC}
    assert fitted(data, **untrained).predict(data)["point"][0] == pytest.approx(11, abs=0.01)
    on_levels = fitted(data, **untrained, **{"features.changes": False})
    assert on_levels.predict(data)["point"][0] == pytest.approx(values[:1050].mean(), abs=0.02)


def test_intervals_come_from_the_errors_of_the_block_that_is_named():
    spreads = np.repeat([0.2, 1.0], [1600, 400])
    data = speeds(8 + spreads * noise(2000))
    assert width(fitted(data, error_block="fit", **STATIC), data) == pytest.approx(2 * 1.645 * 0.2, rel=0.15)
    assert width(fitted(data, error_block="calibration", **STATIC), data) == pytest.approx(2 * 1.645, rel=0.15)


def test_a_short_history_widens_the_intervals_unless_that_is_turned_off():
    data = speeds(8 + noise(1500))
    assert width(fitted(data, adaptive=False), data) > 1.1 * width(fitted(data, **STATIC), data)


def test_without_early_stopping_a_network_trains_on_noise_for_all_its_epochs():
    data = speeds(8 + np.cumsum(0.05 * noise(1000)))
    network = {"learner": "bp", "learner.epochs": 12, "learner.patience": 1, **STATIC}
    stopped = fitted(data, **network)
    assert len(stopped.diagnostics["curves"]["bp"]["train"]) < 12
    through = fitted(data, early_stopping=False, **network)
    longer = fitted(data, early_stopping=False, **network | {"learner.epochs": 13})
    assert through.predict(data)["point"][0] != longer.predict(data)["point"][0]


@pytest.mark.parametrize(
    ("name", "shown"),
    [("noa-wt-bitcn-bigru", "denoised"), ("ssa-tasma-vmd-scn", "component"), ("woa-cnn-bilstm", "weather")],
)
def test_a_printed_learner_reads_only_what_its_paper_gives_it(cheap, site, name, shown):
    model = cheap(name, {"as_printed": True, "tuning": "none", "backups": False}).fit(site, "2014-01-09")
    parts = model.explain(site, ["2014-01-09T06:00", "2014-01-09T18:00"]).abs().sum()
    used = parts.index[parts > 1e-6].drop("power_kw", errors="ignore")  # The change starts from the latest value.
    assert len(used) > 0
    assert all(input_name.startswith(shown) for input_name in used)


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_printed_system_forecasts_from_the_past_alone_and_can_be_saved(cheap, days, name, tmp_path):
    issue_time = pd.Timestamp("2014-01-09T12:00Z")
    site = Site(days, capacity_kw=2050)
    two_components = {"decomposition.modes": 1} if "decomposition" in SYSTEMS[name].preset else {}
    model = cheap(name, {"as_printed": True, "tuning": "none", **two_components}).fit(site, "2014-01-09")
    model.save(tmp_path)
    past = Site(days[days["time"] <= issue_time], capacity_kw=2050)
    forecast = model.predict(site, [issue_time])
    assert not forecast["fallback"].any()
    pd.testing.assert_frame_equal(forecast, Forecaster.load(tmp_path).predict(past, [issue_time]))


def test_granules_of_the_whole_series_see_the_future_and_trailing_ones_do_not():
    values = 8 + np.cumsum(0.1 * noise(1000))
    changed = values + 3 * (np.arange(1000) > 900)
    issue_time = [START + 900 * pd.Timedelta("10min")]

    def forecast(series, whole_series):
        overrides = {"features.granules": True, "whole_series": whole_series, **STATIC}
        model = fitted(speeds(series), START + pd.Timedelta(days=5), **overrides)
        return model.predict(speeds(series), issue_time)["point"][0]

    assert forecast(changed, whole_series=False) == forecast(values, whole_series=False)
    assert forecast(changed, whole_series=True) > forecast(values, whole_series=True) + 0.05


@pytest.mark.parametrize(("extra_leads", "learnt"), [(True, 13), (False, 1)])
def test_a_model_learns_two_hours_beyond_its_horizon_unless_that_is_turned_off(extra_leads, learnt):
    assert fitted(speeds(8 + noise(1000)), extra_leads=extra_leads)._fitted.main.leads == learnt
