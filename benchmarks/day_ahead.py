"""48-hour forecasts on the farms of GEFCom2012, beside LightGBM and probabilistic persistence, as a Markdown table.

    python benchmarks/day_ahead.py FOLDER --keep LAKE [--model auto --model auto-chronos] [--since 2010-08-02]

FOLDER has farmN_power.csv.gz, scaled to 1,000 kW, and farmN_weather.csv.gz. Each month is forecast every 12 hours by a
model that is trained up to its start. ``--since`` drops the history before a date, but not for the references.
Each cell gives the farms in turn.
"""

import argparse
import sys
from pathlib import Path

import accuracy
import pandas as pd
import peers

from wind import Forecaster, Site
from wind.core.work import Work
from wind.lake import Lake


def _site(folder: Path, farm: int, since: str = "") -> Site:
    power, runs = (pd.read_csv(folder / f"farm{farm}_{name}.csv.gz") for name in ("power", "weather"))
    return Site(power[power["time"] >= since], capacity_kw=1000, weather=runs[runs["valid_time"] >= since])


def _month(arguments: argparse.Namespace, farm: int, month: str) -> pd.DataFrame:
    """Every model's forecasts and the references'. The learners and the references are kept for another run."""
    start, cache = pd.Timestamp(month, tz="UTC"), Lake(arguments.keep).cache
    times = pd.date_range(start, start + pd.offsets.MonthBegin(), freq="12h", inclusive="left")
    site, work, tables = _site(arguments.folder, farm, arguments.since), Work(cache=cache), []
    for name in arguments.model or ["auto"]:
        model = Forecaster(name, target="power", horizon="48h", quantiles=peers.LEVELS, overrides={"backups": False})
        tables.append(model.fit(site, start, work=work).issue(site, times, work=work).table)
    whole = _site(arguments.folder, farm)
    key = f"references {whole.fingerprint()} {month}"
    if (kept := cache.load_tables(key)) is None:
        cache.save_tables(key, kept := {"all": pd.concat(accuracy.references(whole, "power", tables[0]))})
    print(f"farm {farm}, {month}", file=sys.stderr)
    return pd.concat([*tables, kept["all"]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--keep", type=Path, required=True, help="a folder for finished work")
    parser.add_argument("--model", action="append")
    parser.add_argument("--since", default="", metavar="YYYY-MM-DD")
    parser.add_argument("--farms", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--months", nargs="+", default=["2010-09", "2010-10", "2010-11", "2010-12"], metavar="YYYY-MM")
    arguments = parser.parse_args()
    results = {}
    for farm in arguments.farms:
        table = pd.concat([_month(arguments, farm, month) for month in arguments.months], ignore_index=True)
        results[farm] = accuracy.scores(_site(arguments.folder, farm), "power", table).droplevel("lead")
    accuracy.print_table(pd.concat(results, names=["farm"]))


if __name__ == "__main__":
    main()
