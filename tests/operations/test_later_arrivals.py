"""Whatever arrives after a run's time changes nothing that the run publishes or tells."""

import numpy as np
import pandas as pd
import pytest

from wind.config import load_config
from wind.lake import Lake
from wind.operations.plan import RunPlan
from wind.operations.run import run

HOUR = pd.Timedelta(hours=1)
DAY = pd.Timedelta(days=1)
START = pd.Timestamp("2020-03-01T00:00Z")
CAPACITY_KW = 2000
CONFIG = """
[sites.hill]
sources = "scada.csv"
capacity_kw = 2000
horizon = "48h"
model = "linear"
budget = "quick"
measurement_delay = "{delay_minutes}min"
availability.sources = "outages.csv"
weather.sources = "weather.csv"
weather.delay = "{weather_delay_hours}h"
ramps = {{ size = 0.2, window = "3h" }}
set.features.weather = true
set.backups = false
[portfolios.north]
sites = ["hill"]
[schedules.day]
site = "north"
issue_at = "{gate:%H:%M}"
"""


class World:
    """A random site, a gate on its 30th day, and a run at that gate or some hours late."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        step = pd.Timedelta(minutes=int(random.choice([30, 60])))
        self.delay = pd.Timedelta(minutes=int(random.choice([0, 20, 120])))
        self.weather_delay = int(random.integers(0, 6)) * HOUR
        self.gate = START + 30 * DAY + pd.Timedelta(minutes=int(random.integers(6 * 60, 15 * 60)))
        self.now = self.gate + int(random.choice([0, 3])) * HOUR

        times = pd.date_range(START, START + 38 * DAY, freq=step)
        gusts = pd.Series(random.normal(size=len(times)), times).rolling("12h").mean()
        speed = (8 + 3 * gusts / gusts.std()).clip(0.5, 24)
        power = CAPACITY_KW / (1 + np.exp((9 - speed) / 1.4)) + random.normal(0, 20, len(times))
        self.scada = pd.DataFrame({"time": times, "wind_speed_ms": speed.to_numpy(), "power_kw": power.to_numpy()})
        # In half of the worlds the feed has just been silent, so that alerts are raised.
        silence = (seed % 2) * 8 * HOUR
        self.scada = self.scada[
            ~self.scada["time"].between(self.now - self.delay - silence, self.now - self.delay, "right")
        ]

        issued = pd.date_range(START, START + 34 * DAY, freq="12h").repeat(72)
        valid = issued + np.tile(np.arange(1, 73), len(issued) // 72) * HOUR
        forecast_speed = speed.reindex(valid).to_numpy() * random.lognormal(0, 0.1, len(valid))
        self.weather = pd.DataFrame({"issue_time": issued, "valid_time": valid, "wind_speed_ms": forecast_speed})
        start = self.gate + int(random.integers(14, 30)) * HOUR
        self.outages = pd.DataFrame(
            {"start": [start], "end": [start + 3 * HOUR], "available_kw": [500], "known_from": [self.gate - DAY]}
        )

    def alter_later_arrivals(self, random):
        """Gales, zeros, fill values or other units, with rows left out, and outages that are declared later."""
        later = self.scada["time"] + self.delay > self.now
        for column, extremes in (("power_kw", [0, CAPACITY_KW, -9999]), ("wind_speed_ms", [0, 38, 999])):
            self.scada.loc[later, column] = random.choice(extremes, later.sum())
        self.scada = self.scada[~later | (random.random(len(later)) < 0.8)]
        later = self.weather["issue_time"] + self.weather_delay > self.now
        self.weather.loc[later, "wind_speed_ms"] *= random.choice([0, 1.944, 3.6], later.sum())
        just_after = self.now + pd.Timedelta(minutes=1)
        self.outages.loc[1] = [self.now - 5 * DAY, self.now + 5 * DAY, 0, just_after]

    def results(self, folder):
        """All that a night and then a refresh publish and raise."""
        folder.mkdir()
        for name in ("scada", "weather", "outages"):
            getattr(self, name).to_csv(folder / f"{name}.csv", index=False)
        settings = {"delay_minutes": self.delay.seconds // 60, "weather_delay_hours": self.weather_delay // HOUR}
        (folder / "wind.toml").write_text(CONFIG.format(gate=self.gate, **settings))
        config = load_config(folder / "wind.toml")
        lake = Lake(folder / "lake")
        outcomes = []
        for kind, time in (("nightly", self.gate - 12 * HOUR), ("refresh", self.now)):
            outcomes += run(RunPlan.of_fleet(lake, config, kind, time)).outcomes
        assert [outcome.failures for outcome in outcomes] == [[]] * 4
        alerts = [(alert.site, alert.identity, alert.message) for outcome in outcomes for alert in outcome.alerts]
        return lake.forecasts.read(), lake.schedules.read("day", self.gate.date() + DAY), alerts


@pytest.mark.parametrize("seed", range(4))
def test_later_arrivals_change_no_forecast_schedule_or_alert(tmp_path, seed):
    world = World(seed)
    forecasts, schedule, alerts = world.results(tmp_path / "plain")
    assert forecasts.groupby(["site", "issue_time"]).ngroups == 4 and not forecasts["fallback"].all()
    assert len(schedule) == 97 and (seed % 2 == 0 or any(identity[0] == "stale" for _, identity, _ in alerts))

    world.alter_later_arrivals(np.random.default_rng(seed))
    altered_forecasts, altered_schedule, altered_alerts = world.results(tmp_path / "altered")
    pd.testing.assert_frame_equal(altered_forecasts, forecasts, check_exact=True)
    pd.testing.assert_frame_equal(altered_schedule, schedule, check_exact=True)
    assert altered_alerts == alerts
