"""The wind track of GEFCom2014 (Hong et al. 2016), with windlake's public interface.

    python benchmarks/gefcom2014.py --data wind.csv.gz --out forecasts.parquet

The data has the columns zone, time, power (a share of capacity), u10, v10, u100 and v100. Each month is forecast at
once, from the weather of all ten zones and from no power of that month. The score is the pinball loss over the
quantiles 1% to 99%, averaged over zones and hours, then over months.
"""

import argparse
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from wind import Forecaster, Site

LEVELS = np.arange(1, 100) / 100
COLUMNS = [f"q{percent:02d}" for percent in range(1, 100)]
WEATHER = ["u10", "v10", "u100", "v100"]
MODELS = {"auto": {"features.history": False}, "climatology": {}}


def read(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path)
    return table.assign(time=pd.to_datetime(table["time"], utc=True), site="zone" + table["zone"].astype(str))


def known_site(table: pd.DataFrame, name: str, start: pd.Timestamp, end: pd.Timestamp) -> Site:
    """A zone as a contestant had it: power up to ``start``, and every zone's weather up to ``end``."""

    def zone(name: str, neighbours: list[Site]) -> Site:
        rows = table[(table["site"] == name) & (table["time"] <= end)]
        power = rows.loc[rows["time"] <= start, ["time", "power"]].rename(columns={"power": "power_kw"})
        weather = rows[["time", *WEATHER]].rename(columns={"time": "valid_time"})
        return Site(power, name=name, capacity_kw=1, weather=weather, neighbours=neighbours)

    return zone(name, [zone(other, []) for other in table["site"].unique() if other != name])


def forecast(table: pd.DataFrame, model: str, task: tuple[str, pd.Timestamp]) -> pd.DataFrame:
    name, start = task
    end = start + pd.offsets.MonthBegin()
    site = known_site(table, name, start, end)
    forecaster = Forecaster(model, target="power", horizon=end - start, quantiles=LEVELS, overrides=MODELS[model])
    return forecaster.fit(site, start, train_days=np.inf).predict(site, start)


def monthly_pinball(table: pd.DataFrame, forecasts: pd.DataFrame) -> pd.Series:
    measured = table.dropna(subset="power").rename(columns={"time": "valid_time"})
    rows = forecasts.merge(measured, on=["site", "valid_time"])
    errors = rows[["power"]].to_numpy() - rows[COLUMNS].to_numpy()
    losses = pd.Series((errors * (LEVELS - (errors < 0))).mean(axis=1))
    return losses.groupby(rows["issue_time"].dt.strftime("%Y-%m").rename("month")).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, help="the competition's data as one CSV file")
    parser.add_argument("--out", type=Path, required=True, help="the Parquet file for auto's forecasts")
    parser.add_argument("--zones", type=int, nargs="+", help="forecast only these; every zone's weather is still used")
    parser.add_argument("--choosing", action="store_true", help="July to December 2012, the year for choosing settings")
    parser.add_argument("--months", nargs="+", metavar="YYYY-MM", help="other months than the twelve of 2013")
    arguments = parser.parse_args()
    if not arguments.data.is_file():
        parser.error(f"{arguments.data} is not a file")
    if not arguments.out.parent.is_dir():
        parser.error(f"the folder {arguments.out.parent} does not exist")
    table, began = read(arguments.data), time.perf_counter()
    year, first = (2012, 7) if arguments.choosing else (2013, 1)
    months = pd.to_datetime(arguments.months or [f"{year}-{month:02d}" for month in range(first, 13)], utc=True)
    tasks = [(f"zone{zone}", start) for start in months for zone in arguments.zones or table["zone"].unique()]

    os.environ.update(OMP_NUM_THREADS="1", MKL_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    forecasts = {}
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for model in MODELS:
            parts = []
            for part in pool.map(partial(forecast, table, model), tasks):
                parts.append(part)
                print(f"\r{model}: {len(parts)} of {len(tasks)}", end="", file=sys.stderr, flush=True)
            print(file=sys.stderr)
            forecasts[model] = pd.concat(parts, ignore_index=True)
    forecasts["auto"].to_parquet(arguments.out)

    scores = pd.DataFrame({model: monthly_pinball(table, rows) for model, rows in forecasts.items()})
    scores.loc["mean"] = scores.mean()
    print(scores.round(5).to_string())
    print(f"{time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main()
