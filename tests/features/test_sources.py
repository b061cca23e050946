import numpy as np
import pandas as pd
import pytest

from wind import Forecaster, Site
from wind.features.fitting.sources import fit_sources
from wind.inputs.outcomes import Outcomes
from wind.inputs.profile import InputProfile
from wind.inputs.weather import weather_at

HOURS = pd.date_range("2020-01-01", periods=2400, freq="h", tz="UTC")
WIND = 8 + 4 * np.sin(np.arange(len(HOURS)) / 9) + np.random.default_rng(0).normal(0, 1, len(HOURS))


def curve(speed):
    return 1000 * np.clip((speed - 3) / 10, 0, 1)


def source(name, seed, error=1.0, factor=1.0, span=slice(None)):
    speed = factor * np.abs(WIND + np.random.default_rng(seed).normal(0, error, len(HOURS)))
    return pd.DataFrame({"source": name, "valid_time": HOURS, "wind_speed_ms": speed})[span]


def site(*sources):
    return Site(pd.DataFrame({"time": HOURS, "power_kw": curve(WIND)}), capacity_kw=1000, weather=pd.concat(sources))


def consensus(farm):
    period = {"start": HOURS[0], "end": HOURS[-1], "trained_until": HOURS[-1]}
    sources = fit_sources(Outcomes.for_training(farm, "power", InputProfile.blank(), **period), fit_end=2000)
    speed = weather_at(farm, HOURS, np.array([0]), sources=sources)["speed"][:, 0]
    return speed, {each["name"]: each["weight"] for each in sources}


@pytest.mark.parametrize("first_ends", [1800, 1400], ids=["overlapping", "in turn"])
def test_the_scale_holds_when_one_source_takes_over_from_another(first_ends):
    speed, _ = consensus(site(source("old", 1, span=slice(first_ends)), source("new", 2, 1, 0.6, slice(1400, None))))
    assert speed[1800:].mean() == pytest.approx(WIND[1800:].mean(), rel=0.03)


def test_weights_follow_the_inverse_of_the_error_variance():
    _, weights = consensus(site(source("good", 1, 0.7), source("poor", 2, 1.4)))
    assert weights["good"] == pytest.approx(0.8, abs=0.07)


def test_a_vendors_power_sharpens_the_wind():
    vendor = source("vendor", 2, 0.5)
    vendor["power_kw"] = curve(vendor.pop("wind_speed_ms"))
    speed, _ = consensus(site(source("model", 1), vendor))
    assert np.std(speed - WIND) < 0.65


def test_two_sources_beat_one_and_losing_one_costs_only_its_share():
    first, second, later = source("first", 1), source("second", 2, factor=0.6), HOURS[2000:-3]

    def fitted(*sources):
        overrides = {"blend.members": ["trees"]}
        model = Forecaster(target="power", horizon="2h", budget="quick", overrides=overrides)
        return Forecaster.from_files(model.fit(site(*sources), later[0]).to_files())

    def error(model, *sources):
        table = model.predict(site(*sources), later)
        return np.abs(table["point"] - curve(WIND[HOURS.get_indexer(table["valid_time"])])).mean()

    both, alone = fitted(first, second), error(fitted(second), second)
    assert error(both, first, second) < 0.9 * alone
    assert error(both, first[:1990], second) < 1.1 * alone
