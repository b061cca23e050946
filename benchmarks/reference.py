"""Show that a change to the code changes no forecast.

    python benchmarks/reference.py freeze FOLDER     # before the change
    python benchmarks/reference.py compare FOLDER    # after it

The cases are every preset, each fault of an input, young sites, a portfolio and a schedule, on the demo data. Learners
train only briefly, since the point is which code runs and not how well it forecasts.
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import wind
from wind import Forecaster, Site
from wind.config.products import Schedule
from wind.products.outlook import Outlook, outlook_at
from wind.products.portfolios import total_forecast
from wind.products.scenarios import Scenarios
from wind.products.schedules import DeliveryDay
from wind.products.totals import Total
from wind.recipes.presets import PRESETS, resolve
from wind.recipes.recipe import Recipe

CAPACITY_KW = 2050
TOLERANCE = 0.01
"""In kW or m/s. Learners compute in single precision, which is good to about 0.001 kW here."""
LEAST_EFFORT = {"epochs": 2, "iterations": 1, "trees": 10, "rows": 300}
HOUR = pd.Timedelta(hours=1)
DAY = pd.Timedelta(days=1)
TRAINED = pd.Timestamp("2014-02-01T00:00Z")
FAULT = TRAINED + DAY
ISSUES = pd.date_range(TRAINED, TRAINED + 4 * DAY, freq="50min")
Case = Callable[[], pd.DataFrame]


@cache
def measurements() -> pd.DataFrame:
    table = pd.read_csv(Path(wind.__file__).parent / "demo/turbine.csv.gz", parse_dates=["time"])
    return table[table["time"] < TRAINED + 6 * DAY]


@cache
def weather(seed: int = 0) -> pd.DataFrame:
    """Made-up runs: every 6 hours for 18, the coming wind with an error of 1 m/s."""
    wind_speed = measurements().set_index("time")["wind_speed_ms"].interpolate()
    issue_times = wind_speed.index[::36].repeat(19)
    valid_times = issue_times + np.tile(np.arange(19), len(issue_times) // 19) * HOUR
    speed = wind_speed.reindex(valid_times).to_numpy() + np.random.default_rng(seed).normal(size=len(valid_times))
    runs = {"issue_time": issue_times, "valid_time": valid_times, "u100": 0.8 * speed, "v100": 0.6 * speed}
    return pd.DataFrame(runs).dropna()


def site(data: pd.DataFrame | None = None, **facts: Any) -> Site:
    neighbour = Site(measurements(), name="neighbour", weather=weather(1), measurement_delay="30min")
    usual = {"capacity_kw": CAPACITY_KW, "weather": weather(), "weather_delay": "1h", "neighbours": [neighbour]}
    return Site(measurements() if data is None else data, **usual | facts)


def shrunk(settings: Any) -> Any:
    if not isinstance(settings, dict):
        return settings
    return {
        key: min(value, LEAST_EFFORT[key]) if key in LEAST_EFFORT and isinstance(value, int) else shrunk(value)
        for key, value in settings.items()
    }


def untrained(name: str, overrides: dict[str, Any] | None = None, target: str = "power") -> Forecaster:
    recipe = Recipe.parse(shrunk(resolve(name, "quick", overrides).model_dump()))
    return Forecaster(recipe, name=name, target=target, horizon="1h")


def forecast(model: Forecaster, data: Site) -> pd.DataFrame:
    """The forecasts after a round trip through the model's files, with what they warn of."""
    stored = model if model.recipe.sees_future else Forecaster.from_files(model.to_files())
    issued = stored.issue(data, ISSUES[model.trained_until <= ISSUES])
    messages = [*model.notes, *(problem.message for problem in issued.problems)]
    return issued.table.drop(columns="model_version").assign(warnings=" ".join(sorted(messages)))


def fitted_and_forecast(
    name: str, overrides: dict[str, Any] | None = None, days: float = 9, **facts: Any
) -> pd.DataFrame:
    target = facts.pop("target", "power")
    data = site(**facts)
    return forecast(untrained(name, overrides, target).fit(data, TRAINED, days), data)


@cache
def auto() -> Forecaster:
    return untrained("auto").fit(site(), TRAINED)


def faulty(**columns: Any) -> pd.DataFrame:
    """The measurements with other values in these columns for two days."""
    data = measurements()
    during = data["time"].between(FAULT, FAULT + 2 * DAY)
    return data.assign(**{name: data[name].mask(during, values) for name, values in columns.items()})


def faulty_sites() -> dict[str, Site]:
    data = measurements()
    runs = weather()
    later = runs["issue_time"] > FAULT
    in_km_per_hour = np.where(later, 3.6, 1)
    outage = {"start": [FAULT + HOUR / 4], "end": [FAULT + DAY], "available_kw": [500], "known_from": [FAULT - HOUR]}
    gusts = np.random.default_rng(0).normal(size=len(data))
    return {
        "no fault": site(),
        "gaps": site(data[np.random.default_rng(0).random(len(data)) > 0.3]),
        "measurements end": site(data[data["time"] < FAULT]),
        "weather ends": site(weather=runs[~later]),
        "all ends": site(data[data["time"] < FAULT], weather=runs[~later]),
        "weather in another unit": site(
            weather=runs.assign(u100=runs["u100"] * in_km_per_hour, v100=runs["v100"] * in_km_per_hour)
        ),
        "no neighbour": site(neighbours=[]),
        "stuck meter": site(faulty(power_kw=1234.5, wind_speed_ms=9.1), weather=runs[~later]),
        "dead anemometer": site(faulty(wind_speed_ms=0.1 * np.abs(gusts))),
        "stop": site(faulty(power_kw=0)),
        "stop without anemometer": site(faulty(power_kw=0, wind_speed_ms=np.nan)),
        "derating": site(faulty(power_kw=data["power_kw"] / 2)),
        "storm": site(faulty(wind_speed_ms=24 + gusts, power_kw=2040 + gusts)),
        "outage": site(availability=pd.DataFrame(outage)),
        "capacity change": site(capacity_changes={FAULT: 3000}),
    }


def updated() -> pd.DataFrame:
    model = untrained("auto").fit(site(), TRAINED + DAY, tuned=auto().tuned, start=auto())
    return forecast(model, site())


def explained() -> pd.DataFrame:
    return auto().explain(site(), ISSUES[:3]).reset_index()


def components() -> pd.DataFrame:
    data = site(measurement_delay="20min")
    return untrained("linear", {"decomposition": "vmd"}).fit(data, TRAINED, 4).components(data, FAULT)


def outlooks(horizon: str, times: pd.DatetimeIndex) -> list[Outlook]:
    """Of two sites, of which one has an outage."""
    found = []
    for data in (site(name="first"), faulty_sites()["outage"]):
        model = Forecaster("linear", target="power", horizon=horizon, budget="quick").fit(data, TRAINED)
        found.append(outlook_at(model, data, times)[0])
    return found


def portfolio() -> pd.DataFrame:
    members = outlooks("2h", ISSUES[::10])
    table = total_forecast(Total.of_outlooks("portfolio", members), members, ISSUES[::10], (0.05, 0.5, 0.95))
    return table.drop(columns="model_version")


def schedule() -> pd.DataFrame:
    settings = Schedule(site="portfolio", surplus_cost=10, shortfall_cost=30)
    day = FAULT.date()
    members = outlooks("38h", pd.DatetimeIndex([settings.issue_time(day)]))
    return DeliveryDay.of(settings, day, Scenarios(members)).table("day ahead", (0.05, 0.5, 0.95))


def cases() -> Iterator[tuple[str, Case]]:
    for name in PRESETS:
        yield name, partial(fitted_and_forecast, name)
    for name, data in faulty_sites().items():
        yield name, lambda data=data: forecast(auto(), data)
    undated = weather().drop_duplicates("valid_time", keep="last").drop(columns="issue_time")
    two_sources = pd.concat([weather().assign(source="first"), weather(2).assign(source="second")])
    weather_only = {"features.history": False}
    yield "delay", partial(fitted_and_forecast, "auto", days=30, measurement_delay="25min")
    yield "wind speed", partial(fitted_and_forecast, "auto", target="wind_speed")
    yield "no capacity", partial(fitted_and_forecast, "linear", capacity_kw=None)
    yield "two sources", partial(fitted_and_forecast, "auto", days=30, weather=two_sources, measurement_delay="10min")
    yield "weather only", partial(fitted_and_forecast, "auto", weather_only, days=30, measurement_delay="20min")
    yield "undated weather", partial(fitted_and_forecast, "auto", weather_only, days=30, weather=undated, neighbours=[])
    yield "young", partial(fitted_and_forecast, "auto", days=1)
    yield "young with a donor", partial(fitted_and_forecast, "auto", days=3, like=[site(name="donor")])
    yield "granules", partial(fitted_and_forecast, "linear", {"granule_forecast": True, "cleaning.mask": True})
    yield "whole series", partial(fitted_and_forecast, "linear", {"decomposition": "vmd", "whole_series": True})
    yield "portfolio", portfolio
    yield "schedule", schedule
    yield "updated", updated
    yield "explained", explained
    yield "components", components
    yield "held out", lambda: auto().held_out.rename(columns=str).reset_index()


def largest_difference(frozen: pd.DataFrame, table: pd.DataFrame) -> float:
    """Infinite if the tables differ in anything but their numbers."""
    numbers = frozen.select_dtypes("float").columns
    if list(frozen.columns) != list(table.columns) or len(frozen) != len(table):
        return np.inf
    labels_agree = frozen.drop(columns=numbers).astype(str).equals(table.drop(columns=numbers).astype(str))
    if not (labels_agree and frozen[numbers].isna().equals(table[numbers].isna())):
        return np.inf
    return float((frozen[numbers] - table[numbers]).abs().max().max())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=["freeze", "compare"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", help="by default, all")
    options = parser.parse_args()
    warnings.simplefilter("ignore", wind.WindWarning)
    options.folder.mkdir(parents=True, exist_ok=True)
    changed = []
    for name, case in cases():
        if options.cases and name not in options.cases:
            continue
        file = options.folder / f"{name}.parquet"
        if options.action == "freeze":
            case().to_parquet(file)
            print(f"{name}: frozen", flush=True)
            continue
        difference = largest_difference(pd.read_parquet(file), case())
        print(f"{name}: differs by {difference:.1e}", flush=True)
        if not difference <= TOLERANCE:
            changed.append(name)
    if changed:
        print(f"Changed: {', '.join(changed)}")
    return int(bool(changed))


if __name__ == "__main__":
    sys.exit(main())
