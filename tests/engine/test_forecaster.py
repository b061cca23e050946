import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from wind import Forecaster, Site, WindError
from wind.recipes.presets import PRESETS

TRAINED = "2014-01-08"
ISSUES = pd.date_range("2014-01-08", "2014-01-10", freq="50min", tz="UTC")


def quantiles(table):
    return table.filter(regex=r"^q\d").to_numpy()


@pytest.mark.parametrize("name", PRESETS)
def test_a_saved_preset_gives_the_same_sound_forecasts(name, cheap, site, tmp_path):
    model = cheap(name, target="wind_speed").fit(site, TRAINED)
    table = model.predict(site, ISSUES)
    assert len(table) == 3 * len(ISSUES) and not table["fallback"].any()
    assert (np.diff(quantiles(table), prepend=0) >= 0).all() and np.isfinite(table["point"]).all()

    model.save(tmp_path)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["model.json", "model.safetensors"]
    loaded = Forecaster.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.predict(site, ISSUES), table, check_exact=True)
    pd.testing.assert_frame_equal(loaded.predict(site, ISSUES[-1]), table.tail(3).reset_index(drop=True), rtol=1e-6)


def test_persistence_is_the_latest_value_plus_the_quantiles_of_past_changes(days):
    model = Forecaster("persistence", target="wind_speed", horizon="30min", quantiles=[0.25, 0.75])
    row, speed = model.fit(days).predict(days).iloc[-1], days["wind_speed_ms"]
    assert row["point"] == pytest.approx(speed.iloc[-1])
    assert list(row[["q25", "q75"]]) == pytest.approx(speed.iloc[-1] + speed.diff(3).quantile([0.25, 0.75]), abs=0.02)


def test_climatology_is_the_quantiles_of_past_values(days):
    model = Forecaster("climatology", target="wind_speed", horizon="30min", quantiles=[0.1, 0.9])
    assert quantiles(model.fit(days).predict(days))[0] == pytest.approx(days["wind_speed_ms"].quantile([0.1, 0.9]))


def test_the_seed_changes_a_forecast_and_the_name_does_not(cheap, days):
    def points(name, seed):
        site = Site(days, name=name)
        return cheap("linear", {"learner": "scn"}, seed=seed).fit(site).predict(site)["point"].tolist()

    assert points("hill", 0) == points("dale", 0) != points("hill", 1)


@pytest.mark.filterwarnings("ignore:No power_kw has arrived")
def test_a_long_gap_is_bridged_by_a_marked_fallback(cheap, days):
    model, silent = cheap("linear").fit(days, TRAINED), days[~days["time"].between("2014-01-09", "2014-01-09T12:00Z")]
    table = model.predict(silent, ["2014-01-09T00:20", "2014-01-09T06:00", "2014-01-09T13:00"])
    assert table.groupby("issue_time")["fallback"].all().tolist() == [False, True, False]
    assert (np.diff(quantiles(table), prepend=0, append=2050) >= 0).all()


def test_a_grid_off_the_hour_keeps_its_minutes(cheap, days):
    shifted = days.assign(time=days["time"] + pd.Timedelta("4min"))
    table = cheap("linear").fit(shifted, TRAINED).predict(shifted, "2014-01-09T12:00")
    assert table["valid_time"].dt.strftime("%H:%M").tolist() == ["12:04", "12:14", "12:24"]


def test_components_add_up_to_the_measurement(cheap, days):
    model = cheap("linear", {"decomposition": "vmd", "window": 64}, target="wind_speed").fit(days, TRAINED)
    parts = model.components(days, steps=20).set_index("time")
    assert parts.sum(axis=1).to_numpy() == pytest.approx(days["wind_speed_ms"].tail(20).to_numpy())


def test_shap_values_find_the_one_input_that_matters(cheap):
    random = np.random.default_rng(0)
    cause, times = random.normal(size=1500), pd.date_range("2020-01-01", periods=1500, freq="10min")
    data = pd.DataFrame({"time": times, "wind_speed_ms": 8 + np.roll(cause, 1), "temperature_c": cause})
    data["pressure_hpa"] = random.normal(1000, 1, 1500)
    model = cheap("linear", {"features.covariates": True}, target="wind_speed", horizon="10min").fit(data, times[1400])
    sizes = model.explain(data, times[1400:]).abs().mean()
    assert sizes["temperature_c"] > 10 * sizes["pressure_hpa"]


def test_a_granule_forecast_is_ordered(cheap, days):
    table = cheap("linear", {"granule_forecast": True}).fit(days, TRAINED).predict(days, ISSUES)
    granules = table[["granule_low", "granule_mean", "granule_high"]].to_numpy()
    assert (np.diff(granules, prepend=0, append=2050) >= 0).all() and (granules[:, 2] > granules[:, 0]).any()


def test_a_weather_model_without_weather_says_so(cheap, days):
    assert "history alone" in cheap("linear", {"features.weather": True}).fit(days).notes[0]


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda days: Forecaster("linaer", target="power", horizon="1h"), "linear"),
        (lambda days: Forecaster("linear", target="power", horizon="25min").fit(days), "multiple"),
        (lambda days: Forecaster("linear", target="power", horizon="1h").fit(days.head(50)), "too little history"),
        (lambda days: Forecaster("linear", target="power", horizon="1h").predict(days), "call fit"),
        (lambda days: Forecaster("linear", target="power", horizon="1h").fit(days).predict(days, TRAINED), "later"),
        (
            lambda days: Forecaster("linear", target="power", horizon="1h").fit(days[:999]).predict(days[::6]),
            "resample",
        ),
    ],
)
def test_mistakes_get_one_line(act, words, days):
    with pytest.raises(WindError, match=words) as caught:
        act(days)
    assert "\n" not in str(caught.value)


def test_a_model_that_saw_the_future_cannot_be_saved(cheap, days, tmp_path):
    model = cheap("linear", {"denoiser": "ssa", "whole_series": True}).fit(days, TRAINED)
    with pytest.raises(WindError, match="seen the future"):
        model.save(tmp_path)


def test_a_stored_auto_forecasts_without_the_libraries_that_trained_it(cheap, days, tmp_path):
    cheap("auto").fit(days, TRAINED).save(tmp_path)
    days[days["time"] <= TRAINED].to_parquet(tmp_path / "days.parquet")
    script = (
        "import sys, pandas, wind\n"
        "table = wind.Forecaster.load('.').predict(pandas.read_parquet('days.parquet'))\n"
        "print(table['fallback'].any(), {'torch', 'lightgbm', 'sklearn', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True, cwd=tmp_path).strip() == "False set()"


def test_a_linear_model_loads_no_heavy_library():
    script = (
        "import sys, pandas, wind, wind.demo\n"
        "wind.Forecaster('linear', target='power', horizon='1h').fit(pandas.read_csv(wind.demo.TURBINE, nrows=900))\n"
        "print(sorted({'torch', 'prefect', 'dask'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
