"""Replace all that arrived after a time t: no scenario, total, ramp or schedule issued up to t may move."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from wind import Forecaster, Site
from wind.config.products import Ramps, Schedule
from wind.products import outlook as outlooks
from wind.products.outlook import Outlook
from wind.products.portfolios import total_forecast
from wind.products.ramps import with_ramps
from wind.products.scenarios import Scenarios
from wind.products.schedules import DeliveryDay
from wind.products.totals import Total

TRAINED, NOW = pd.Timestamp("2014-03-25T00:00Z"), pd.Timestamp("2014-03-29T10:00Z")
HOUR = pd.Timedelta("1h")
ISSUES = pd.DatetimeIndex([NOW - 30 * HOUR, NOW])
SCHEDULE = Schedule(site="north", timezone="Europe/Berlin", surplus_cost=10, shortfall_cost=30)
RAMPS = Ramps(size=0.1)


@pytest.fixture(scope="module")
def world(turbine):
    """Builds two sites of different steps, whose measurements come an hour late."""
    power = turbine.set_index("time").loc[:"2014-04-05", ["power_kw"]]

    def build(replaced=False):
        outage = {
            "start": [NOW + HOUR],
            "end": [NOW + 30 * HOUR],
            "available_kw": [100],
            "known_from": [NOW + HOUR / 60],
        }
        sites = []
        for name, step in (("hill", "1h"), ("dale", "30min")):
            values = power.resample(step, closed="right", label="right").mean()
            if replaced:
                later = values.index > NOW - HOUR
                values.loc[later, "power_kw"] = np.random.default_rng(0).uniform(0, 2000, later.sum())
            declared = pd.DataFrame(outage) if replaced else None
            sites.append(Site(values, name=name, capacity_kw=2050, measurement_delay="1h", availability=declared))
        return sites

    return build


@pytest.fixture(scope="module")
def models(world):
    return [Forecaster("linear", target="power", horizon="38h", budget="quick").fit(site, TRAINED) for site in world()]


@pytest.fixture
def as_released(monkeypatch):
    """Models that kept no held-out scores."""
    monkeypatch.setattr(Forecaster, "held_out", pd.DataFrame())


def products(sites, models):
    seen = [Outlook.of(site, model.issue(site, ISSUES).table, model) for site, model in zip(sites, models, strict=True)]
    return {
        "scenarios": models[0].scenarios(sites[0], ISSUES, 50),
        "ramps": with_ramps(seen[1].table, sites[1], RAMPS, models[1]),
        "portfolio": total_forecast(Total("north", {}, sites), seen, ISSUES, (0.1, 0.9), RAMPS),
        "schedule": DeliveryDay.of(SCHEDULE, date(2014, 3, 30), Scenarios(seen)).table("day-ahead", (0.1, 0.9)),
    }


def moved(world, models):
    before, after = products(world(), models), products(world(replaced=True), models)
    assert not before["schedule"]["fallback"].any()
    return [name for name in before if not before[name].equals(after[name])]


def test_no_product_sees_the_future(world, models):
    assert all(len(model.held_out) for model in models)
    assert moved(world, models) == []


def test_nor_does_one_that_learns_from_the_outcomes_since_training(world, models, as_released):
    assert moved(world, models) == []


def test_it_fails_for_dependence_that_is_learnt_from_later_outcomes(world, models, as_released, monkeypatch):
    honest = outlooks._replayed_scores

    def early(model, site, measured, times, work):
        return honest(model, site, measured, times + 72 * HOUR, work).drop(columns=outlooks.USABLE_FROM)

    monkeypatch.setattr(outlooks, "_replayed_scores", early)
    assert moved(world, models) == ["scenarios", "ramps", "portfolio", "schedule"]


def test_scenarios_have_the_published_margins_whichever_others_are_asked_for(world, models, as_released, tmp_path):
    site, model = world()[0], models[0]
    alone = model.scenarios(site, NOW, 1000)
    model.save(tmp_path / "model")
    among = Forecaster.load(tmp_path / "model").scenarios(site, [TRAINED, *ISSUES, NOW + 72 * HOUR], 1000)
    pd.testing.assert_frame_equal(among[among["issue_time"] == NOW].reset_index(drop=True), alone)
    found = alone.groupby("valid_time")["value"].quantile([0.05, 0.5, 0.95]).unstack()
    np.testing.assert_allclose(found, model.predict(site, NOW)[["q05", "q50", "q95"]], atol=10)
