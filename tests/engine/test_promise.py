"""The promise itself: whatever arrives after an issue time changes nothing that is issued at it.

Sites are drawn at random, and their futures are replaced by extremes. Only public names are used, so the test also runs
on earlier releases.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

from wind import Forecaster, Site, WindWarning

MINUTE = pd.Timedelta("1min")
HOUR = pd.Timedelta("1h")
DAY = pd.Timedelta("1D")
START = pd.Timestamp("2021-03-01T00:00Z")
CAPACITY_KW = 2000
TRAINING_STEPS = 900
RECIPES = [
    ("linear", {"features.weather": True, "features.context": True, "backups": False}),
    ("linear", {"features.weather": True, "features.covariates": True, "cleaning.mask": True, "backups": False}),
    ("linear", {"features.weather": True, "features.history": False}),
    ("linear", {"features.weather": True, "cold_start": True, "denoiser": "wavelet", "window": 64, "backups": False}),
]
EXTREMES = {
    "gale": lambda values: values + 25,
    "zeros": lambda values: 0 * values,
    "markers": lambda values: 0 * values - 999,
    "knots": lambda values: 1.944 * values,
    "removed": lambda values: np.nan * values,
}


@dataclass(frozen=True)
class World:
    measurements: pd.DataFrame
    neighbour: pd.DataFrame
    runs: pd.DataFrame
    outages: pd.DataFrame
    step: pd.Timedelta
    measurement_delay: pd.Timedelta
    neighbour_delay: pd.Timedelta
    weather_delays: dict
    capacity_kw: float | None

    def site(self):
        weather = {"weather": self.runs, "weather_delay": self.weather_delays}
        neighbour = Site(self.neighbour, measurement_delay=self.neighbour_delay, **weather)
        return Site(
            self.measurements,
            capacity_kw=self.capacity_kw,
            measurement_delay=self.measurement_delay,
            availability=self.outages,
            neighbours=[neighbour],
            **weather,
        )


def measured(times, wind, random):
    speed = np.abs(wind + random.normal(0, 0.3, len(wind)))
    power = CAPACITY_KW * np.clip((speed - 3) / 9, 0, 1) ** 2 + random.normal(0, 5, len(wind))
    table = pd.DataFrame({"time": times, "wind_speed_ms": speed, "power_kw": power})
    return table.assign(wind_direction_deg=random.uniform(180, 270, len(wind)))[random.random(len(wind)) > 0.02]


def weather_runs(source, times, wind, random):
    issued = pd.date_range(START, times[-1], freq="6h").repeat(18)
    valid = issued + np.tile(np.arange(1, 19), len(issued) // 18) * HOUR
    speed = np.interp(valid.as_unit("ns").asi8, times.as_unit("ns").asi8, wind) + random.normal(0, 1, len(valid))
    return pd.DataFrame({"source": source, "issue_time": issued, "valid_time": valid, "wind_speed_ms": np.abs(speed)})


def random_world(random):
    step = pd.Timedelta(minutes=random.choice([10, 15, 30, 60]))
    times = pd.date_range(START + random.choice([0, 4]) * MINUTE, periods=TRAINING_STEPS + 8 * DAY // step, freq=step)
    wind = np.zeros(len(times))
    for now in range(1, len(wind)):
        wind[now] = 0.95 * wind[now - 1] + random.normal(0, 0.8)
    wind = np.abs(8 + wind)
    sources = ["first", "second"][: random.integers(1, 3)]
    starts = times[np.sort(random.integers(len(times), size=30))] + random.integers(60) * MINUTE
    outages = {
        "start": starts,
        "end": starts + random.integers(10, 240, 30) * MINUTE,
        "known_from": starts + random.integers(-24, 6, 30) * HOUR,
        "available_kw": random.choice([0.0, 700, 1500], 30),
    }
    return World(
        measurements=measured(times, wind, random),
        neighbour=measured(times, wind, random),
        runs=pd.concat([weather_runs(source, times, wind, random) for source in sources], ignore_index=True),
        outages=pd.DataFrame(outages),
        step=step,
        measurement_delay=random.choice([0, 0, 25, 120]) * MINUTE,
        neighbour_delay=random.choice([0, 40, 180]) * MINUTE,
        weather_delays={source: random.choice([0, 1, 5]) * HOUR for source in ("first", "second", "third")},
        capacity_kw=random.choice([CAPACITY_KW, CAPACITY_KW, None]),
    )


def in_trouble(world, now, trouble, random):
    """The hours up to ``now`` in one of the states that bring other code into play."""
    data = world.measurements
    recent = data["time"].between(now - 16 * HOUR, now + HOUR)
    noise = random.normal(size=len(data))
    readings = {
        "none": {},
        "squall": {"wind_speed_ms": 24 + 0.3 * noise, "power_kw": CAPACITY_KW - np.abs(noise)},
        "stop": {"power_kw": 0.0},
        "stuck": {"wind_speed_ms": 9.1, "power_kw": 1234.5},
        "gap": {"wind_speed_ms": np.nan, "power_kw": np.nan},
    }[trouble]
    data = data.assign(**{name: data[name].mask(recent, values) for name, values in readings.items()})
    is_lost = world.runs["issue_time"].between(now - DAY, now) & (random.random() < 0.3)
    return replace(world, measurements=data, runs=world.runs[~is_lost])


def with_other_future(world, now, extreme, random):
    """All that has not arrived by ``now`` is altered or removed, and a source, a height and an outage are added."""

    def altered(table, is_later):
        columns = table.columns.intersection(["wind_speed_ms", "power_kw"])
        table = table.assign(**{name: table[name].mask(is_later, extreme(table[name])) for name in columns})
        return table[~(is_later & table["wind_speed_ms"].isna())]

    runs = world.runs
    is_later = runs["issue_time"] + runs["source"].map(world.weather_delays) > now
    runs = altered(runs.assign(u100=np.where(is_later, 30.0, np.nan), v100=np.where(is_later, 1.0, np.nan)), is_later)
    added_runs = runs[(runs["source"] == "first") & (runs["issue_time"] > now)].assign(source="third")
    added_outage = {"start": [now - DAY], "end": [now + DAY], "known_from": [now + MINUTE], "available_kw": [0.0]}
    return replace(
        world,
        measurements=altered(world.measurements, world.measurements["time"] + world.measurement_delay > now),
        neighbour=altered(world.neighbour, world.neighbour["time"] + world.neighbour_delay > now),
        runs=pd.concat([runs, added_runs]) if random.random() < 0.5 else runs,
        outages=pd.concat([world.outages[world.outages["known_from"] <= now], pd.DataFrame(added_outage)]),
    )


def issued(model, world, times):
    """The forecast table, and what it warns of."""
    site = world.site()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", WindWarning)
        table = model.predict(site, times)
    return table, [str(warning.message) for warning in caught if warning.category is WindWarning]


@pytest.mark.filterwarnings("ignore::wind.WindWarning")
@pytest.mark.parametrize("seed", range(8))
def test_nothing_that_arrives_later_changes_a_model_a_forecast_or_a_warning(seed):
    random = np.random.default_rng(seed)
    world = random_world(random)
    name, overrides = RECIPES[seed % len(RECIPES)]
    trained_until = world.site().floor(START + TRAINING_STEPS * world.step)

    def fitted(world):
        model = Forecaster(name, target="power", horizon="4h", budget="quick", overrides=overrides)
        return model.fit(world.site(), trained_until)

    model = fitted(world)
    extremes = list(EXTREMES.values())
    assert fitted(with_other_future(world, trained_until, extremes[seed % 5], random)).version == model.version

    for turn, trouble in enumerate(["squall", "none", "stop", "stuck", "gap"]):
        now = trained_until + random.integers(DAY // world.step, 4 * DAY // world.step) * world.step
        real = in_trouble(world, now, trouble, random)
        other = with_other_future(real, now, extremes[(turn + seed // 4) % 5], random)
        expected, expected_warnings = issued(model, real, now)

        table, other_warnings = issued(model, other, now)
        pd.testing.assert_frame_equal(table, expected, atol=1e-3, rtol=0)
        assert other_warnings == expected_warnings

        # A backtest asks for later issue times in the same call, so it holds their data too.
        table, _ = issued(model, other, [now, now + 3 * DAY])
        pd.testing.assert_frame_equal(table[table["issue_time"] == now], expected, atol=1e-3, rtol=0)
