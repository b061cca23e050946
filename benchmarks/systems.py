"""The published systems beside LightGBM, all trained on the year before each test month, over several seeds.

    python benchmarks/systems.py --out FOLDER [--budget standard] [--seeds 3] [MODEL...]
    python benchmarks/systems.py --out FOLDER --gefcom2012 DATA woa-cnn-bilstm

The first forecasts the demo turbine's power four hours ahead in four months of 2015. The second forecasts farms 1 to 3
two days ahead from September to December 2010; DATA holds farmN_power.csv.gz and farmN_weather.csv.gz. Forecasts are
kept in FOLDER, so a run resumes. Backups are not trained: they only forecast when inputs are lost.
"""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path

import accuracy
import pandas as pd
from studies import SYSTEMS

from wind import Forecaster, Site, demo


def cases(gefcom: Path | None) -> Iterator[tuple[Site, str, str, list[str]]]:
    """Each site with its horizon, the time between issues, and its test months."""
    if gefcom is None:
        site = Site(pd.read_csv(demo.TURBINE), name="turbine", capacity_kw=2050)
        yield site, "4h", "10min", ["2015-03", "2015-06", "2015-09", "2015-12"]
        return
    for name in ("farm1", "farm2", "farm3"):
        power, weather = (pd.read_csv(gefcom / f"{name}_{table}.csv.gz") for table in ("power", "weather"))
        site = Site(power, name=name, capacity_kw=1000, weather=weather)
        yield site, "48h", "12h", ["2010-09", "2010-10", "2010-11", "2010-12"]


def forecast(model: Forecaster, site: Site, month: str, every: str, tune_once: bool) -> pd.DataFrame:
    start, began = pd.Timestamp(month, tz="UTC"), time.process_time()
    times = pd.date_range(start, start + pd.offsets.MonthBegin(), freq=every, inclusive="left")
    table = (
        model.fit(site, start, tuned=model.tuned if tune_once else None)
        .issue(site, times[times <= site.measurements.index[-1]])
        .table
    )
    print(f"{site.name} {month} {model.name}: {time.process_time() - began:.0f} CPU seconds", flush=True)
    if site.weather is None:
        return table[((table["valid_time"] - table["issue_time"]) / site.step).isin(accuracy.STEPS)]
    return table


def scores(site: Site, folder: Path, budget: str) -> pd.DataFrame:
    """Per model, seed and lead, for every forecast that is kept in ``folder``."""
    kept = pd.concat(map(pd.read_parquet, sorted(folder.glob(f"{site.name} {budget} *.parquet"))))
    if not (file := folder / f"{site.name} references.parquet").exists():
        pd.concat(accuracy.references(site, "power", kept)).to_parquet(file)
    found = accuracy.scores(site, "power", pd.concat([kept, pd.read_parquet(file)], ignore_index=True)).reset_index()
    found[["model", "seed"]] = found["model"].str.partition(", seed ")[[0, 2]]
    return found.set_index(["model", "seed", "lead"])


def report(found: pd.DataFrame) -> None:
    """The mean over the seeds, and then each seed's gain over LightGBM, averaged over the leads or farms."""
    accuracy.print_table(found.groupby(["model", "site", "lead"], sort=False).mean())
    print("\nOver LightGBM, %, by seed", found.groupby(["model", "seed"])["LightGBM"].mean().round(2), sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=", ".join(SYSTEMS))
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--budget", default="standard")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--gefcom2012", type=Path, metavar="DATA")
    parser.add_argument("--tune-once", action="store_true", help="keep the first month's tuned settings")
    parser.add_argument("--no-scores", action="store_true", help="only forecast")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    found = {}
    for site, horizon, every, months in cases(arguments.gefcom2012):
        prefix = f"{site.name} {arguments.budget}"
        settings = {"target": "power", "horizon": horizon, "budget": arguments.budget, "overrides": {"backups": False}}
        for seed in range(arguments.seeds):
            for system in arguments.models or SYSTEMS:
                name = f"{system}, seed {seed}"
                if not (file := arguments.out / f"{prefix} {name}.parquet").exists():
                    model = Forecaster(system, seed=seed, name=name, **settings)
                    tables = [forecast(model, site, month, every, arguments.tune_once) for month in months]
                    pd.concat(tables).to_parquet(file)
        if not arguments.no_scores:
            found[site.name] = scores(site, arguments.out, arguments.budget)
    if found:
        report(pd.concat(found, names=["site"]))


if __name__ == "__main__":
    main()
