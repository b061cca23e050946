"""Score portfolios, schedules, bids and ramps on real sites, or measure the memory of a portfolio of a hundred.

    python benchmarks/markets.py farms FOLDER       farm{1,2,3}_{power,weather}.csv.gz of GEFCom2012
    python benchmarks/markets.py bias FOLDER        the same farms, with a bias put into their weather
    python benchmarks/markets.py turbines FILE      La Haute Borne's turbines in one long table
    python benchmarks/markets.py memory

Each site's model is fitted once, before the test period. Totals are scored over all leads, and schedules are of hourly
energy, issued at 11:00 UTC with costs of 10 and 30.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from wind import Forecaster, Site, demo
from wind.config import load_config
from wind.config.products import Ramps, Schedule
from wind.core.periods import Intervals
from wind.evaluate.folds import Fold, parse_fold
from wind.evaluate.metrics import improvement, quantile_losses
from wind.evaluate.ramp_scores import brier_scores
from wind.evaluate.schedule_scores import day_scores
from wind.evaluate.schedules import OWN, SIMPLER, delivery_days
from wind.evaluate.settlement import delivered
from wind.lake import Lake
from wind.operations.ingest.sources import ingest_sources
from wind.operations.models.retraining import train
from wind.products.bids import imbalance_cost
from wind.products.outlook import Outlook, outlook_at
from wind.products.portfolios import total_forecast
from wind.products.ramps import COLUMNS, events, ramp_forecast, window_steps
from wind.products.scenarios import TOTAL_COUNT, Scenarios, quantiles_of
from wind.products.schedules import DeliveryDay, with_day_total
from wind.products.totals import Total

SCHEDULE = Schedule(site="total", interval="1h", surplus_cost=10, shortfall_cost=30)
RAMPS = Ramps(size=0.3, window="4h")
FARM_TEST = "2010-03-01/2011-01-01"
BIAS_FROM = pd.Timestamp("2010-04-01T00:00Z")


def farms(folder: Path) -> list[Site]:
    def table(number: int, kind: str) -> pd.DataFrame:
        return pd.read_csv(folder / f"farm{number}_{kind}.csv.gz")

    return [Site(table(n, "power"), name=f"farm{n}", capacity_kw=1000, weather=table(n, "weather")) for n in (1, 2, 3)]


def turbines(file: Path) -> list[Site]:
    return [Site(rows, name=name, capacity_kw=2050) for name, rows in pd.read_csv(file).groupby("turbine")]


def fitted(site: Site, horizon: str, fold: Fold, budget: str, keep: Path | None) -> Forecaster:
    folder = keep and keep / f"{site.name}-{horizon}-{fold.start:%Y%m%d}-{budget}"
    if folder and folder.exists():
        return Forecaster.load(folder)
    model = Forecaster(target="power", horizon=horizon, budget=budget).fit(site, fold.start - pd.Timedelta(days=1))
    if folder:
        model.save(folder)
    return model


def outlooks_of(sites: list[Site], models: list[Forecaster], times: pd.DatetimeIndex) -> list[Outlook]:
    return [outlook_at(model, site, times)[0] for site, model in zip(sites, models, strict=True)]


def score_total(total: Site, outlooks: list[Outlook]) -> None:
    levels = outlooks[0].levels
    table = total_forecast(total, outlooks, outlooks[0].issue_times, tuple(levels.values()))
    observed = total.observed("power").reindex(table["valid_time"]).to_numpy()
    methods = {OWN: table[list(levels)], "summed quantiles": sum(each.table[list(levels)] for each in outlooks)}
    losses = []
    for name, quantiles in methods.items():
        quantiles, outcome = quantiles[np.isfinite(observed)], observed[np.isfinite(observed)]
        losses.append(quantile_losses(outcome, quantiles.to_numpy(), list(levels.values()))["pinball"].mean())
        inside = (quantiles["q05"] <= outcome) & (outcome <= quantiles["q95"])
        print(f"Total, {name}: pinball {losses[-1]:.2f} kW, 90% coverage {inside.mean():.1%}")
    print(f"Gain over summed quantiles: {improvement(*losses):.1f}%")


def score_ramps(sites: list[Site], outlooks: list[Outlook]) -> None:
    pairs = []
    for site, outlook in zip(sites, outlooks, strict=True):
        table, power = ramp_forecast(outlook, RAMPS), site.observed("power")
        change = (power - power.shift(window_steps(site, RAMPS))).reindex(table["valid_time"]).to_numpy()
        both = table[list(COLUMNS)].to_numpy().T, events(change, RAMPS.size * site.capacity_kw)
        pairs.append(np.stack(both)[..., np.isfinite(change)])
    probability, happened = np.concatenate(pairs, axis=-1)
    scores = {name: brier_scores(probability[index], happened[index]) for index, name in enumerate(COLUMNS)}
    print(pd.DataFrame(scores).T.round(3).to_string())


def score_schedule(total: Site, outlooks: list[Outlook], fold: Fold) -> None:
    methods = {OWN: Scenarios(outlooks, TOTAL_COUNT)}
    methods |= {name: Scenarios(outlooks, TOTAL_COUNT, ranks) for name, ranks in SIMPLER.items()}
    rows, paid = [], np.zeros(2)
    for day in delivery_days(SCHEDULE, fold):
        for name, drawn in methods.items():
            delivery = DeliveryDay.of(SCHEDULE, day, drawn)
            observed = with_day_total(delivered(total, Intervals.between(delivery.edges)))
            rows.append({"method": name} | day_scores(observed, delivery.energy, list(outlooks[0].levels.values())))
            if name == OWN:
                bids = quantiles_of(delivery.energy[:-1], [0.25, 0.5])
                paid += np.nansum(imbalance_cost(SCHEDULE, observed[:-1, None], bids), axis=0)
    print(pd.DataFrame(rows).groupby("method", sort=False).mean().round(4).to_string())
    print(f"The bid costs {improvement(*paid):.1f}% less than the median")


def accuracy(sites: list[Site], fold: Fold, horizon: str, every: str, budget: str, keep: Path | None) -> None:
    total = Total.of_sites("total", sites)
    models = [fitted(site, horizon, fold, budget, keep) for site in sites]
    outlooks = outlooks_of(sites, models, fold.issue_times(total, pd.Timedelta(every)))
    score_total(total, outlooks)
    score_ramps(sites, outlooks)
    if pd.Timedelta(horizon) < SCHEDULE.reach():
        models = [fitted(site, "37h", fold, budget, keep) for site in sites]
    times = pd.DatetimeIndex([SCHEDULE.issue_time(day) for day in delivery_days(SCHEDULE, fold)])
    score_schedule(total, outlooks_of(sites, models, times), fold)


def bias(sites: list[Site], fold: Fold, budget: str, keep: Path | None) -> None:
    """How often the power falls under each quartile in the fourth to ninth week of a bias in the forecast wind."""
    times = pd.date_range(BIAS_FROM + pd.Timedelta(weeks=3), BIAS_FROM + pd.Timedelta(weeks=9), freq="12h")
    for site in sites:
        model = fitted(site, "48h", fold, budget, keep)
        for factor in (0.85, 1, 1.15):
            factors = np.where(site.weather["issue_time"] >= BIAS_FROM, factor, 1)
            weather = site.weather.assign(u=site.weather["u"] * factors, v=site.weather["v"] * factors)
            table = model.issue(Site(site.measurements, capacity_kw=site.capacity_kw, weather=weather), times).table
            observed = site.observed("power").reindex(table["valid_time"]).to_numpy()
            # At a bound, an outcome that equals the quantile is neither under it nor over it.
            shares = [
                (observed <= table[name])[table[name].between(0, 1000, "neither")].mean() for name in ("q25", "q75")
            ]
            print(f"{site.name}, wind times {factor}: {shares[0]:.1%} under q25, {shares[1]:.1%} under q75")


def memory(count: int) -> None:
    """Each site has a year of the demo turbine's ten-minute values, and the first one's model for 38 hours."""
    with tempfile.TemporaryDirectory() as name:
        folder, names = Path(name), [f"site{number}" for number in range(count)]
        settings = 'sources = "year.csv"\ncapacity_kw = 2050\nhorizon = "38h"\nbudget = "quick"\nmodel = "linear"'
        tables = [f"[sites.{site}]\n{settings}" for site in names]
        tables += [f"[portfolios.all]\nsites = {names}", '[schedules.next]\nsite = "all"\ntimezone = "Europe/Paris"']
        (folder / "wind.toml").write_text("\n".join(tables))
        pd.read_csv(demo.TURBINE).query("time < '2015-01-01'").to_csv(folder / "year.csv", index=False)
        config, lake, model = load_config(folder / "wind.toml"), Lake(folder / "data_lake"), None
        for site in names:
            ingest_sources(lake, site, config)
            model = model or train(
                lake, lake.site(site, config), lake.settings(site, config), config, as_of="2014-12-29"
            )
            with lake.models.editing(site, "power") as ledger:
                lake.models.add(ledger, site, model, "benchmark")
                ledger.promote(model.version, model.trained_until)
        for command in ("forecast --site all", "schedule next"):
            words = [sys.executable, "-m", "flows.cli", *command.split(), "--as-of", "2014-12-30T10:00Z"]
            process = subprocess.Popen(words, cwd=folder, stdout=subprocess.DEVNULL)
            _, status, used = os.wait4(process.pid, 0)
            assert not status
            print(f"wind {command}: {used.ru_maxrss / 1024:.0f} MB at most, {used.ru_utime + used.ru_stime:.0f} CPU s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["farms", "bias", "turbines", "memory"])
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--test", help="Default: March to December 2010 for farms, 2015-03-01/2015-06-01 else.")
    parser.add_argument("--budget", default="standard")
    parser.add_argument("--keep", type=Path, help="A folder that keeps the fitted models for later runs.")
    parser.add_argument("--sites", type=int, default=100)
    given = parser.parse_args()
    if given.what == "memory":
        memory(given.sites)
    elif given.what == "bias":
        bias(farms(given.data), parse_fold(given.test or FARM_TEST), given.budget, given.keep)
    elif given.what == "farms":
        accuracy(farms(given.data), parse_fold(given.test or FARM_TEST), "48h", "12h", given.budget, given.keep)
    else:
        accuracy(
            turbines(given.data),
            parse_fold(given.test or "2015-03-01/2015-06-01"),
            "4h",
            "3h",
            given.budget,
            given.keep,
        )


if __name__ == "__main__":
    main()
