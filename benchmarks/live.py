"""Scores of ``auto`` under the faults of a live site and in its first weeks, and the alerts of real sites.

    python benchmarks/live.py faults|young|alerts FOLDER [--budget quick]
    python benchmarks/live.py checks|detection DATA

FOLDER holds GEFCom2012's farmN_power.csv.gz and farmN_weather.csv.gz, with the power scaled to 1,000 kW. DATA holds
that folder as gefcom2012, and the other files that real_sites.py reads. ``checks`` counts the false alerts of the
checks of inputs, and ``detection`` tries them on made-up faults. Neither fits a learner.
"""

import argparse
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from input_checks import false_alerts, made_up_faults

from wind import Forecaster, Site, demo
from wind.config import load_config
from wind.core.quantiles import pinball
from wind.core.schema import quantile_column
from wind.lake import Lake
from wind.operations.ingest.sources import ingest_sources
from wind.operations.models.retraining import train
from wind.operations.plan import RunPlan
from wind.operations.site_run import SiteRun

LEVELS = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
DAY = pd.Timedelta(days=1)
SEPTEMBER = pd.Timestamp("2010-09-01T00:00Z")
MARCH = pd.Timestamp("2015-03-01T00:00Z")
Fit = Callable[..., Forecaster]


@cache
def read(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path)
    return table.assign(**{name: pd.to_datetime(table[name], utc=True) for name in table if name.endswith("time")})


def farm(folder: Path, number: int, **changes: Any) -> Site:
    power, weather = (read(folder / f"farm{number}_{kind}.csv.gz") for kind in ("power", "weather"))
    return Site(**{"measurements": power, "weather": weather, "capacity_kw": 1000} | changes)


def turbine(**changes: Any) -> Site:
    return Site(**{"measurements": read(demo.TURBINE), "capacity_kw": demo.TURBINE_CAPACITY_KW} | changes)


def fit(
    budget: Any, site: Site, horizon: str, until: pd.Timestamp, days: int = 365, backups: bool = False
) -> Forecaster:
    model = Forecaster(target="power", horizon=horizon, budget=budget, overrides={"backups": backups})
    return model.fit(site, until, days)


def show(label: str, table: pd.DataFrame, truth: Site) -> float:
    """Print a row of scores, and return the pinball loss."""
    outcomes = truth.observed("power").reindex(table["valid_time"]).to_numpy()
    measured = np.isfinite(outcomes)
    table = table[measured]
    outcomes = outcomes[measured]
    loss = pinball(outcomes, table[list(map(quantile_column, LEVELS))].to_numpy(), LEVELS)
    inside = (table["q05"] - 0.01 <= outcomes) & (outcomes <= table["q95"] + 0.01)
    print(f"| {label} | {loss:.1f} | {100 * inside.mean():.1f} | {len(table):,} |", flush=True)
    return loss


def faults(folder: Path, fit: Fit) -> None:
    issues = pd.date_range(MARCH, periods=1460, freq="h")
    sound = turbine()
    late = turbine(measurement_delay="2h")
    model = fit(sound, "4h", MARCH, 180)
    show("turbine, sound", model.issue(sound, issues).table, sound)
    show("2 h late, undeclared", model.issue(late, issues).table, sound)
    show("2 h late, trained for it", fit(late, "4h", MARCH, 180).issue(late, issues).table, sound)
    frame = read(demo.TURBINE)
    stormy = turbine(measurements=frame.assign(power_kw=frame["power_kw"].mask(frame["wind_speed_ms"] > 12, 0)))
    table = fit(stormy, "4h", MARCH, 180).issue(stormy, issues).table
    show("cut-out at 12 m/s, near it", table[table["state"] == "storm"], stormy)
    show(
        "cut-out at 12 m/s, over it",
        table[table["valid_time"].isin(frame["time"][frame["wind_speed_ms"] > 12])],
        stormy,
    )
    for days in (40, 130):
        show(f"{days} days of training", fit(sound, "4h", MARCH, days).issue(sound, issues).table, sound)

    issues = pd.date_range(SEPTEMBER, periods=240, freq="12h")
    sound = farm(folder, 1)
    blind = farm(folder, 1, weather=None)
    model = fit(sound, "48h", SEPTEMBER, backups=True)
    power = sound.measurements
    show("farm 1, sound", model.issue(sound, issues).table, sound)
    show("weather lost", model.issue(blind, issues).table, sound)
    show("trained without weather", fit(blind, "48h", SEPTEMBER).issue(blind, issues).table, sound)
    show("measurements lost", model.issue(farm(folder, 1, measurements=power[:SEPTEMBER]), issues).table, sound)
    start = pd.Timestamp("2010-11-10T00:00Z")
    end = pd.Timestamp("2010-11-17T00:00Z")
    stopped = farm(folder, 1, measurements=power.mul((power.index < start) | (power.index >= end), axis=0))
    table = model.issue(stopped, issues[(issues >= start + 2 * DAY) & (issues < end)]).table
    show("undeclared stop, from its third day", table, stopped)
    show("the two days after it", model.issue(stopped, pd.date_range(end, periods=4, freq="12h")).table, stopped)


def young(folder: Path, fit: Fit) -> None:
    """September and October 2010, from one fit. Each farm is like the next."""
    issues = pd.date_range(SEPTEMBER, "2010-10-31T12:00Z", freq="12h")
    ratios = {}
    for number in (1, 2, 3):
        site = farm(folder, number)
        with_donor = farm(folder, number, like=[farm(folder, number % 3 + 1)])
        year = show(f"farm {number}, 365 days", fit(site, "48h", SEPTEMBER).issue(site, issues).table, site)
        for label, data, days in (
            ("7 days", site, 7),
            ("7 days, like", with_donor, 7),
            ("40 days", site, 40),
        ):
            loss = show(f"farm {number}, {label}", fit(data, "48h", SEPTEMBER, days).issue(data, issues).table, site)
            ratios.setdefault(label, []).append(loss / year - 1)
    print({label: f"{np.mean(each):+.1%}" for label, each in ratios.items()})


class Night(SiteRun):
    """What a night checks and publishes, without training."""

    def score_and_publish(self, site: Site) -> None:
        self._score(site.as_of(site.floor(self.plan.now)))
        self.run()


def alerts(folder: Path, budget: str) -> None:
    """A model trained on the first night publishes at 02:00 on each of 365, from files that hold the whole year."""
    sites = {
        "turbine": ("2015-01-01", f"sources = '{demo.TURBINE}'\ncapacity_kw = {demo.TURBINE_CAPACITY_KW}"),
        "farm1": (
            "2010-01-01",
            f"sources = '{folder}/farm1_power.csv.gz'\ncapacity_kw = 1000\nhorizon = '48h'\n"
            f"weather.sources = '{folder}/farm1_weather.csv.gz'",
        ),
    }
    for name, (first, keys) in sites.items():
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch, "wind.toml")
            path.write_text(f"[sites.{name}]\nbudget = '{budget}'\n{keys}")
            config = load_config(path)
            lake = Lake(Path(scratch, "lake"))
            nights = pd.date_range(f"{first}T02:00Z", periods=365)
            standing = set()
            count = 0
            ingest_sources(lake, name, config)
            site = lake.site(name, config)
            train(lake, site, lake.settings(name, config), config, as_of=nights[0])
            for now in nights:
                night = Night(RunPlan.of_fleet(lake, config, "refresh", now), name)
                night.score_and_publish(site)
                lake.forecasts.compact(name)
                for alert in night.outcome.alerts:
                    if alert.kind not in standing:
                        count += 1
                        print(f"{name} {now:%Y-%m-%d} {alert.kind}: {alert.message}", flush=True)
                standing = {alert.kind for alert in night.outcome.alerts}
            print(f"{name}: {count} alerts")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["faults", "young", "alerts", "checks", "detection"])
    parser.add_argument("folder", type=lambda text: Path(text).resolve())
    parser.add_argument("--budget", default="standard")
    arguments = parser.parse_args()
    if arguments.what == "checks":
        false_alerts(arguments.folder)
    elif arguments.what == "detection":
        made_up_faults(arguments.folder)
    elif arguments.what == "alerts":
        alerts(arguments.folder, arguments.budget)
    else:
        print("| Situation | Pinball loss, kW | 90% coverage | Rows |\n|---|--:|--:|--:|")
        {"faults": faults, "young": young}[arguments.what](arguments.folder, partial(fit, arguments.budget))
