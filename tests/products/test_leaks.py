"""Alter, add or remove what arrives after a time t: no scenario, ramp, total or schedule issued up to t may move.

Each world is drawn from a seed: two sites with their own steps, grids, delays, outages and lengths of training.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd
import pytest

from wind import Forecaster, Site
from wind.config.products import Ramps, Schedule
from wind.products import outlook as outlooks
from wind.products import totals
from wind.products.outlook import outlook_at
from wind.products.portfolios import total_forecast
from wind.products.ramps import ramp_forecast
from wind.products.scenarios import Scenarios, site_scenarios
from wind.products.schedules import DeliveryDay
from wind.products.totals import Total

MINUTE = pd.Timedelta("1min")
HOUR = pd.Timedelta("1h")
DAY = pd.Timedelta("1D")
CAPACITY_KW = 2050
RAMPS = Ramps(size=0.1, window="3h")
STEPS = [("60min", "30min"), ("30min", "20min"), ("60min", "60min"), ("20min", "60min")]
FUTURES = {
    "gale": lambda values, column: 0 * values + (CAPACITY_KW if column == "power_kw" else 45),
    "zeros": lambda values, column: 0 * values,
    "sentinels": lambda values, column: 0 * values - 9999,
    "other units": lambda values, column: values * (0.001 if column == "power_kw" else 1.944),
    "nothing": lambda values, column: np.nan * values,
}


@dataclass
class Member:
    name: str
    measurements: pd.DataFrame
    runs: pd.DataFrame
    delay: pd.Timedelta
    outages: pd.DataFrame

    def site(self, now=None, future=None):
        """With a ``future``, all that arrives after ``now`` is replaced by it."""
        measurements, runs, outages = self.measurements, self.runs, self.outages
        if future:
            late = measurements.index + self.delay > now
            measurements = measurements.apply(lambda values: values.mask(late, FUTURES[future](values, values.name)))
            speeds = runs["wind_speed_ms"]
            runs = runs.assign(wind_speed_ms=speeds.mask(runs["issue_time"] > now, FUTURES[future](speeds, "speed")))
            outages = outages[outages["known_from"] <= now]
            if future == "nothing":
                measurements, runs = measurements[~late], runs.dropna()
            else:
                outages = outages.reset_index(drop=True)
                outages.loc[len(outages)] = [
                    now - 30 * HOUR - 7 * MINUTE,
                    now + 20 * HOUR + 7 * MINUTE,
                    0,
                    now + MINUTE,
                ]
        return Site(
            measurements,
            name=self.name,
            capacity_kw=CAPACITY_KW,
            measurement_delay=self.delay,
            weather=runs,
            availability=outages,
            checked=True,
        )


class World:
    def __init__(self, turbine, seed):
        self.random = random = np.random.default_rng(seed)
        zone = random.choice(["Europe/Berlin", "Asia/Kathmandu"])
        issue_at = f"11:{random.integers(60):02}"
        self.schedule = Schedule(site="north", timezone=zone, issue_at=issue_at, surplus_cost=10, shortfall_cost=30)
        self.day = (pd.Timestamp("2014-04-01") + random.integers(500) * DAY).date()
        self.now = self.schedule.issue_time(self.day)
        self.trained = self.now.floor("D") - 5 * DAY
        data = turbine.set_index("time").loc[self.now - 70 * DAY : self.now + 8 * DAY, ["power_kw", "wind_speed_ms"]]
        self.members = [self._member(data, *each) for each in zip(("hill", "dale"), STEPS[seed % 4], strict=True)]
        self.models = [
            Forecaster("linear", target="power", horizon="39h", budget="quick", overrides=overrides).fit(
                member.site(), self.trained, days
            )
            for member, days, overrides in zip(
                self.members, (65, 25), ({"features.weather": True, "backups": False}, {}), strict=True
            )
        ]

    def _member(self, data, name, step):
        random = self.random
        offset = random.choice([0, 10]) * MINUTE
        measurements = data.resample(step, closed="right", label="right", offset=offset).mean().round(2)
        runs = pd.DataFrame(
            {"issue_time": pd.date_range(data.index[0].floor("D"), data.index[-1], freq="12h").repeat(54)}
        )
        runs["valid_time"] = runs["issue_time"] + pd.to_timedelta(runs.index % 54 + 1, unit="h")
        speeds = data["wind_speed_ms"].interpolate().reindex(runs["valid_time"]).to_numpy()
        runs["wind_speed_ms"] = speeds * random.lognormal(0, 0.1, len(runs))
        starts = self.now + pd.to_timedelta(random.integers(-1500, 2000, 4), unit="min")
        outages = {
            "start": starts,
            "end": starts + pd.to_timedelta(random.integers(5, 400, 4), unit="min"),
            "available_kw": random.choice([0.0, 700.0], 4),
            "known_from": self.now + pd.to_timedelta(random.integers(-60, 60, 4), unit="min"),
        }
        return Member(name, measurements, runs.dropna(), random.choice([0, 0, 25, 60]) * MINUTE, pd.DataFrame(outages))

    def products(self, future=None):
        """As in a backtest, later forecasts are made in the same call. Only the rows up to ``now`` are returned."""
        sites = [member.site(self.now, future) for member in self.members]
        gates = pd.DatetimeIndex([self.now - 30 * HOUR, self.now, self.now + 30 * HOUR])
        seen = []
        for site, model in zip(sites, self.models, strict=True):
            seen.append(outlook_at(model, site, gates)[0])
        total = Total.of_sites("north", sites)
        tables = {
            "scenarios": site_scenarios(seen[1], 20),
            "ramps": ramp_forecast(seen[1], RAMPS),
            "total": total_forecast(total, seen, pd.DatetimeIndex(map(total.floor, gates[1:])), (0.1, 0.9), RAMPS),
            "schedule": DeliveryDay.of(self.schedule, self.day, Scenarios(seen)).table("day-ahead", (0.1, 0.9)),
        }
        return {name: table[table["issue_time"] <= self.now] for name, table in tables.items()}

    @cached_property
    def untouched(self):
        return self.products()


def moved(before, after):
    names = []
    for name, table in before.items():
        try:
            pd.testing.assert_frame_equal(table, after[name], rtol=1e-9, atol=1e-9)
        except AssertionError:
            names.append(name)
    return names


@pytest.fixture(scope="module")
def worlds(turbine):
    return cache(lambda seed: World(turbine, seed))


@pytest.fixture(scope="module")
def first_world(worlds):
    return worlds(0)


@pytest.mark.parametrize(("seed", "future"), list(zip([0, 0, 1, 1, 1, 2, 2, 2, 3, 3], 2 * list(FUTURES), strict=True)))
def test_no_product_sees_the_future(worlds, seed, future):
    world = worlds(seed)
    assert not world.untouched["schedule"]["fallback"].all()
    assert moved(world.untouched, world.products(future)) == []


def test_it_fails_for_dependence_that_is_learnt_from_later_outcomes(first_world, monkeypatch):
    honest = outlooks._error_history

    def early(*arguments):
        return honest(*arguments).drop(columns=outlooks.USABLE_FROM)

    monkeypatch.setattr(outlooks, "_error_history", early)
    assert moved(first_world.products(), first_world.products("other units")) == list(first_world.untouched)


def test_it_fails_for_a_total_that_ignores_its_members_delays(first_world, monkeypatch):
    monkeypatch.setattr(totals, "_measurement_delay", lambda site, total: pd.Timedelta(0))
    monkeypatch.setattr(first_world.members[0], "delay", 2 * HOUR)
    assert moved(first_world.products(), first_world.products("gale")) == ["total"]


def test_scenarios_have_the_published_margins_whichever_others_are_asked_for(first_world, tmp_path):
    site, model = first_world.members[1].site(), first_world.models[1]
    now = site.floor(first_world.now)
    alone = model.scenarios(site, now, 1000)
    model.save(tmp_path / "model")
    among = Forecaster.load(tmp_path / "model").scenarios(site, [now - 4 * DAY, now - DAY, now, now + 3 * DAY], 1000)
    pd.testing.assert_frame_equal(among[among["issue_time"] == now].reset_index(drop=True), alone)
    found = alone.groupby("valid_time")["value"].quantile([0.05, 0.5, 0.95]).unstack()
    np.testing.assert_allclose(found, model.predict(site, now)[["q05", "q50", "q95"]], atol=10)
