import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from wind import Forecaster, Site, WindWarning
from wind.core.quantiles import KNOTS
from wind.engine.training.blend_weights import pinball_weights

HOURS = pd.date_range("2020-01-01", periods=3000, freq="h", tz="UTC")
TRAINED, LATER = HOURS[2500], HOURS[2500:-10]


def auto(**options):
    return Forecaster("auto", **{"target": "power", "horizon": "3h", "budget": "quick"} | options)


def curve(speed):
    return 1000 * np.clip((speed - 4) / 7, 0, 1)


@pytest.fixture(scope="module")
def farm():
    """Power follows a known curve of the forecast wind plus an error of 1 m/s."""
    random = np.random.default_rng(0)
    forecast = 8 + 6 * np.sin(np.arange(len(HOURS)) / 9) + random.normal(0, 1, len(HOURS)).clip(-2, 2)
    power = pd.DataFrame({"time": HOURS, "power_kw": curve(forecast + random.normal(0, 1, len(HOURS)))})
    return power, pd.DataFrame({"valid_time": HOURS, "wind_speed_ms": forecast})


@pytest.mark.parametrize("history", [True, False])
def test_it_finds_the_true_quantiles_from_weather(history, farm):
    site = Site(farm[0], capacity_kw=1000, weather=farm[1])
    table = auto(overrides={"features.history": history}).fit(site, TRAINED).predict(site, LATER)
    speed = farm[1].set_index("valid_time")["wind_speed_ms"][table["valid_time"]].to_numpy()
    for column, level in (("q10", 0.1), ("q50", 0.5), ("q90", 0.9)):
        assert np.abs(table[column] - curve(speed + norm.ppf(level))).mean() < 45
    width = table["q95"] - table["q05"]
    assert width[np.abs(speed - 7.5) < 1].mean() > 3 * max(width[speed < 2].mean(), width[speed > 13].mean())


def test_lost_weather_widens_the_forecast_and_does_not_stop_it(farm):
    full = Site(farm[0], capacity_kw=1000, weather=farm[1])
    model = auto().fit(full, TRAINED)
    informed = model.predict(full, LATER)
    with pytest.warns(WindWarning, match="weather is missing"):
        blind = model.predict(Site(farm[0], capacity_kw=1000), LATER)
    assert not blind["fallback"].any()
    assert (blind["q95"] - blind["q05"]).mean() > (informed["q95"] - informed["q05"]).mean()


def test_a_neighbour_upwind_is_used():
    speed = 8 + np.random.default_rng(0).normal(0, 1, len(HOURS))
    upwind = Site(pd.DataFrame({"time": HOURS, "wind_speed_ms": speed}))
    site = Site(pd.DataFrame({"time": HOURS, "wind_speed_ms": np.roll(speed, 1)}), neighbours=[upwind])
    table = auto(target="wind_speed", horizon="1h").fit(site, TRAINED).predict(site, LATER)
    assert np.abs(table["point"] - speed[2500:-10]).mean() < 0.3


def test_doubled_capacity_doubles_the_forecast_and_an_outage_is_not_learnt(farm, cheap):
    def points(power, **facts):
        site = Site(power, capacity_kw=1000, weather=farm[1], **facts)
        model = cheap("auto", {"features.history": False}, horizon="3h").fit(site, TRAINED)
        return model.predict(site, LATER[::20])["point"].to_numpy()

    power, outage = farm[0], [(HOURS[500], HOURS[900])]
    doubled = power.assign(power_kw=power["power_kw"] * np.where(HOURS[2000] < HOURS, 2, 1))
    assert points(doubled, capacity_changes={HOURS[2000]: 2000}) == pytest.approx(2 * points(power))
    stopped = power.assign(power_kw=power["power_kw"].mask(power.index.isin(range(501, 901)), 0))
    assert points(stopped, exclusions=outage) == pytest.approx(points(power, exclusions=outage))


def test_ninety_nine_quantiles_are_ordered(cheap, days):
    table = cheap("auto", quantiles=np.arange(1, 100) / 100).fit(days).predict(days)
    values = table[[f"q{percent:02d}" for percent in range(1, 100)]].to_numpy()
    assert (np.diff(values, prepend=0, append=2050) >= 0).all()


def test_a_member_keeps_weight_only_where_it_earns_it():
    outcomes = np.random.default_rng(0).normal(size=4000)
    right = np.tile(norm.ppf(KNOTS), (4000, 1))
    assert pinball_weights(np.array([right, right + 3]), outcomes).tolist() == [1, 0]
    assert pinball_weights(np.array([right - 1, right + 1]), outcomes) == pytest.approx([0.5, 0.5], abs=0.06)
