"""Time the daily operations on the demo data.

    python benchmarks/operations.py nights [--model ssa-tasma-vmd-scn] [--budget quick] [--train-days 365]
    python benchmarks/operations.py updates [--model ssa-tasma-vmd-scn] [--budget quick]

``nights`` compares a night with one new day against the first, in one process and without the orchestrator.
``updates`` compares a model that is updated nightly for four weeks with one trained anew, on the days that follow each.
"""

import argparse
import json
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wind import Forecaster, Site, demo
from wind.config import Config, load_config
from wind.core.work import Work
from wind.lake import Lake
from wind.operations.monitor.scoring import row_losses
from wind.operations.outcome import raise_failures
from wind.operations.plan import RunPlan
from wind.operations.run import run

NOW = pd.Timestamp("2015-01-31T02:00Z")


def timed(function: Callable[[], object]) -> dict[str, float]:
    """Wall seconds, and CPU seconds of this process."""
    wall = time.perf_counter()
    cpu = time.process_time()
    function()
    return {"wall_s": round(time.perf_counter() - wall, 1), "cpu_s": round(time.process_time() - cpu, 1)}


def deliver(folder: Path, start: pd.Timestamp, end: pd.Timestamp) -> None:
    """Write a stretch of the demo turbine where the sites look for files."""
    rows = pd.read_csv(demo.TURBINE, parse_dates=["time"])
    rows[rows["time"].between(start, end, "right")].to_csv(folder / f"{end:%Y%m%d%H%M}.csv", index=False)


def configure(folder: Path, model: str, options: argparse.Namespace) -> Config:
    """A config of one site, with a year of data waiting."""
    deliver(folder, NOW - pd.Timedelta(days=365), NOW)
    keys = f"sources = '*.csv'\ncapacity_kw = {demo.TURBINE_CAPACITY_KW}\nmodel = '{model}'\n"
    keys += f"budget = '{options.budget}'\ntrain_days = {options.train_days}\n"
    (folder / "wind.toml").write_text(f"[sites.site0]\n{keys}")
    return load_config(folder / "wind.toml")


def nights(folder: Path, options: argparse.Namespace) -> dict[str, Any]:
    """The second night's CPU time as a share of the first's, after a warm-up that loads and compiles."""
    model = options.model or "ssa-tasma-vmd-scn"
    config = configure(folder, model, options)
    lake = Lake(folder / "lake")

    def night(lake: Lake, config: Config, now: pd.Timestamp) -> None:
        raise_failures(run(RunPlan.of_fleet(lake, config, "nightly", now, ["site0"])).outcomes)

    short = config.sites["site0"].updated(train_days=10, budget="quick")
    night(Lake(folder / "warm-up"), config.updated(sites={"site0": short}), NOW)
    first = timed(lambda: night(lake, config, NOW))
    deliver(folder, NOW, later := NOW + pd.Timedelta(days=1))
    second = timed(lambda: night(lake, config, later))
    updated = [decision.updated for decision in lake.models.registry("site0", "power").decisions]
    share = round(second["cpu_s"] / first["cpu_s"], 2)
    return {
        "model": model,
        "budget": options.budget,
        "first": first,
        "second": second,
        "share": share,
        "updated": updated,
    }


def updates(folder: Path, options: argparse.Namespace) -> dict[str, Any]:
    """The updated model's pinball loss over the new one's, from each of four first nights."""
    site = Site(pd.read_csv(demo.TURBINE), capacity_kw=demo.TURBINE_CAPACITY_KW)
    work = Work(cache=Lake(folder).cache)
    name = options.model or "ssa-tasma-vmd-scn"
    ratios = {}

    def fit(until: pd.Timestamp, **earlier: Any) -> Forecaster:
        model = Forecaster(name, target="power", horizon="2h", budget=options.budget)
        return model.fit(site, until, options.train_days, work=work, **earlier)

    for first in ("2014-03-01", "2014-05-01", "2014-07-15", "2014-10-01"):
        start, *later = pd.date_range(first, periods=29, tz="UTC")
        model = fit(start)
        losses = []
        for count, night in enumerate(later, 1):
            model = fit(night, tuned=model.tuned, start=model)
            if count % 4 == 0:
                times = pd.date_range(night, night + pd.Timedelta(days=4), freq=site.step, inclusive="left")
                tables = (each.predict(site, times, work=work) for each in (model, fit(night, tuned=model.tuned)))
                losses.append([row_losses(table, site, "power").mean() for table in tables])
        ratios[first] = round(np.divide(*np.mean(losses, axis=0)), 3)
    return {"model": name, "budget": options.budget, "ratios": ratios}


def main() -> None:
    """Print one line of JSON."""
    benchmarks = {function.__name__: function for function in (nights, updates)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("name", choices=benchmarks)
    parser.add_argument("--model")
    parser.add_argument("--budget", default="quick")
    parser.add_argument("--train-days", type=int, default=365)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        print(json.dumps({"name": options.name, **benchmarks[options.name](Path(folder), options)}))


if __name__ == "__main__":
    main()
