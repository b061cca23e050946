"""A period declared in any zone and at any step affects exactly the energy inside it.

Each world is drawn from a seed. What is expected is worked out minute by minute, from the same site without periods.
"""

from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from wind import Forecaster, Site
from wind.config.products import Schedule
from wind.core.periods import Intervals
from wind.products.outlook import Outlook, declaration_times
from wind.products.scenarios import Scenarios
from wind.products.schedules import DeliveryDay

MINUTE = pd.Timedelta("1min")
CAPACITY_KW = 1000
ZONES = ["UTC", "Europe/Berlin", "Asia/Kathmandu", "Asia/Kolkata", "America/St_Johns", "Australia/Lord_Howe"]
DAYS = [date(2026, 3, 29), date(2026, 4, 5), date(2026, 10, 25)]
KINDS = ["outage", "derating", "limit", "closure", "capacity"]


@dataclass
class World:
    schedule: Schedule
    day: date
    measurements: pd.DataFrame
    model: Forecaster
    periods: list[tuple[str, pd.Timestamp, pd.Timestamp, float]]
    """The kind, start, end and kW of each. No two touch the same step."""

    @classmethod
    def draw(cls, seed):
        random = np.random.default_rng(seed)
        zone = ZONES[seed % len(ZONES)]
        interval = f"{random.choice([5, 15, 30, 60])}min"
        schedule = Schedule(site="site", timezone=zone, interval=interval, issue_at=f"11:{random.integers(60):02}")
        day = random.choice(DAYS)
        step = pd.Timedelta(minutes=random.choice([10, 15, 30, 60]))
        last = schedule.issue_time(day).floor("h") - random.choice([0, 4, 30]) * MINUTE
        times = pd.date_range(end=last, periods=pd.Timedelta("16D") // step, freq=step)
        measurements = pd.DataFrame({"power_kw": random.uniform(200, 800, len(times))}, times)
        model = Forecaster("climatology", target="power", horizon="39h").fit(
            Site(measurements, capacity_kw=CAPACITY_KW)
        )
        periods = []
        for place, kind in enumerate(random.permutation(KINDS)):
            start = schedule.start(day) + (280 * place + random.integers(60)) * MINUTE
            end = start + random.integers(1, 150) * MINUTE
            kw = 0 if kind in ("outage", "closure") else random.integers(300, 700)
            periods.append((kind, start.tz_convert(zone), end.tz_convert(zone), float(kw)))
        return cls(schedule, day, measurements, model, periods)

    def site(self, declared):
        if not declared:
            return Site(self.measurements, capacity_kw=CAPACITY_KW)
        rows = []
        changes = {}
        for kind, start, end, kw in self.periods:
            if kind in ("closure", "capacity"):
                changes |= {start: kw, end: CAPACITY_KW}
            else:
                rows.append((start, end, kw, "limit" if kind == "limit" else "outage"))
        availability = pd.DataFrame(rows, columns=["start", "end", "available_kw", "kind"])
        # It becomes known at the gate, after the last step before it.
        availability["known_from"] = self.schedule.issue_time(self.day)
        return Site(self.measurements, capacity_kw=CAPACITY_KW, capacity_changes=changes, availability=availability)

    def outlook(self, declared):
        site = self.site(declared)
        gates = pd.DatetimeIndex([self.schedule.issue_time(self.day)])
        declared_by = declaration_times(site, gates)
        table = self.model.issue(site, gates, declared_by=declared_by).table
        return Outlook.of(site, table, declared_by=declared_by)

    def by_minute(self, outlook, free_kw):
        """From what each step could give, the power in each minute, by its start."""
        minutes = outlook.step // MINUTE
        starts = pd.date_range(outlook.issue_times[0], periods=outlook.leads * minutes, freq=MINUTE)
        power_kw = pd.DataFrame(np.repeat(free_kw, minutes, axis=0), starts)
        for kind, start, end, kw in self.periods:
            inside = (starts >= start) & (starts < end)
            if kind == "limit":
                power_kw[inside] = power_kw[inside].clip(upper=kw)
            else:
                power_kw[inside] *= kw / CAPACITY_KW
        return power_kw


def means(by_minute, edges):
    return np.array([by_minute[start : end - MINUTE].mean() for start, end in pairwise(edges)])


@pytest.fixture(scope="module", params=range(12))
def world(request):
    return World.draw(request.param)


def step_edges(outlook):
    return pd.to_datetime(outlook.step_edges(0), utc=True)


def test_forecasts(world):
    free = world.outlook(declared=False)
    expected = means(world.by_minute(free, free.quantiles[0]), step_edges(free))
    np.testing.assert_allclose(world.outlook(declared=True).quantiles[0], expected, atol=1e-3)


def touched_by_limit(world, edges, margin):
    [(start, end)] = [(start, end) for kind, start, end, _ in world.periods if kind == "limit"]
    return np.asarray((edges[1:] > start - margin) & (edges[:-1] < end + margin))


def assert_close(found, expected, limited):
    """Scenarios are read along straight lines between quantiles, which cut the corner that a set point makes."""
    np.testing.assert_allclose(found[~limited], expected[~limited], atol=1e-3)
    np.testing.assert_allclose(found[limited].mean(axis=1), expected[limited].mean(axis=1), rtol=0.03)


def test_scenarios_and_schedules(world):
    time = world.schedule.issue_time(world.day)
    free = world.outlook(declared=False)
    by_minute = world.by_minute(free, next(Scenarios([free], 50).paths(time)))
    scenarios = Scenarios([world.outlook(declared=True)], 50)
    steps = step_edges(free)
    assert_close(next(scenarios.paths(time)), means(by_minute, steps), touched_by_limit(world, steps, 0 * MINUTE))

    delivery = DeliveryDay.of(world.schedule, world.day, scenarios)
    edges = delivery.edges
    megawatt_hours_per_kw = np.asarray((edges[1:] - edges[:-1]) / pd.Timedelta("1h")) / 1000
    found_kw = delivery.energy[:-1] / megawatt_hours_per_kw[:, None]
    assert_close(found_kw, means(by_minute, edges), touched_by_limit(world, edges, free.step))
    most_kw = means(world.by_minute(free, np.full((free.leads, 1), float(CAPACITY_KW))), edges)[:, 0]
    np.testing.assert_allclose(delivery.available[:-1], most_kw * megawatt_hours_per_kw, atol=1e-9)


def test_exclusions(world):
    exclusions = [(start, end) for _, start, end, _ in world.periods]
    site = Site(world.measurements, capacity_kw=CAPACITY_KW, exclusions=exclusions)
    minutes = pd.date_range(world.measurements.index[-1], periods=3000, freq=MINUTE)
    excluded = pd.Series([any(start <= minute < end for start, end in exclusions) for minute in minutes], minutes)
    steps = pd.date_range(minutes[0], minutes[-1], freq=site.step)
    assert list(site.excluded(steps[1:])) == list(means(excluded, steps) > 0)
    edges = world.schedule.edges(world.day)
    assert list(site.excluded_over(Intervals.between(edges))) == list(means(excluded, edges) > 0)


def test_an_outage_is_placed_in_the_minutes_after_the_last_lead(normal):
    schedule = Schedule(site="hill", timezone="Asia/Kathmandu", interval="5min")
    day = date(2026, 6, 1)
    outage = pd.DataFrame({"start": ["2026-06-01T17:00Z"], "end": ["2026-06-01T18:05Z"], "available_kw": [0]})
    outlook = normal(time="2026-05-31T05:00Z", leads=37, spread=0, availability=outage)[1]
    energy = DeliveryDay.of(schedule, day, Scenarios([outlook], 1)).energy[:-1, 0]
    np.testing.assert_allclose(energy[-16:] * 12_000, [500] + [0] * 13 + [500] * 2)
