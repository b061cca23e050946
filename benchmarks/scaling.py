"""How the pipeline scales, on the demo data. Prints a line of JSON for each measurement.

    python benchmarks/scaling.py [workers] [history] [sites]

``workers`` runs a search on one Dask worker and on two. ``history`` and ``sites`` run a backtest at two sizes, ten
times apart. A fixed start-up flatters the ratio of their times, so they also give the ratio of the library's work
alone.
"""

import argparse
import json
import tempfile
import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd
from meter import Cost, measure

from flows.runtime.session import current_cluster, runtime
from wind import Forecaster, demo
from wind.config import Compute
from wind.core.work import Work
from wind.lake import Lake
from wind.operations.ingest.files import ingest

SEARCHED = {
    "decomposition": "none",
    "booster": "none",
    "features.selection": False,
    "tuning.learner.agents": 30,
    "tuning.learner.iterations": 2,
}
"""One network of issa-otdbo-bitcn-bilstm, with the paper's population."""
SEARCH_DAYS = 20
TEST = ("--test", "2015-12-01/2015-12-08", "--budget", "quick", "--workers", 2)


def _search(workers: int) -> tuple[float, Forecaster]:
    """The seconds from a search's first candidate to its last, on workers that have loaded torch."""
    from tasks.mapper import DaskMapper

    data, moments = pd.read_csv(demo.TURBINE, parse_dates=["time"]), []

    def fit(work: Work, changes: dict[str, Any]) -> Forecaster:
        settings = {"target": "wind_speed", "horizon": "1h", "budget": "quick", "overrides": SEARCHED | changes}
        return Forecaster("issa-otdbo-bitcn-bilstm", **settings).fit(data, "2015-03-01", SEARCH_DAYS, work=work)

    with runtime(Compute(workers=workers, device="cpu"), server=False):
        mapper = DaskMapper(current_cluster.get())

        def timed(*arguments: Any, **hints: Any) -> list[Any]:
            began, results = time.perf_counter(), mapper(*arguments, **hints)
            if hints.get("fine"):
                moments.extend([began, time.perf_counter()])
            return results

        fit(Work(mapper, device="cpu"), {"learner.epochs": 1, "tuning.learner.evaluations": 4})
        model = fit(Work(timed, device="cpu"), {})
    return moments[-1] - moments[0], model


def workers() -> dict[str, Any]:
    """They agree if every trial has the same loss and the fitted models are identical."""
    (baseline_s, alone), (ours_s, shared) = _search(1), _search(2)
    trials = shared.trials.drop(columns="seconds")
    return {
        "name": "workers",
        "ratio": baseline_s / ours_s,
        "ours_s": ours_s,
        "baseline_s": baseline_s,
        "agrees": trials.equals(alone.trials.drop(columns="seconds")) and shared.version == alone.version,
        "detail": (
            f"OTDBO over {len(trials)} BiTCN-BiLSTM candidates on {SEARCH_DAYS} days; the two workers were busy "
            f"{shared.trials['seconds'].sum() / (2 * ours_s):.0%} of the time"
        ),
    }


def _backtest(sites: int, *options: object) -> Cost:
    """A backtest in a new lake. Each site is the demo turbine at a scale of its own, so that they share no work."""
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), pd.read_csv(demo.TURBINE, parse_dates=["time"])
        for number in range(sites):
            scale = 1 + number / 100
            rows.assign(power_kw=rows["power_kw"] * scale).to_parquet(file := folder / "site.parquet")
            capacity = demo.TURBINE_CAPACITY_KW * scale
            ingest(Lake(folder / "data_lake"), f"site{number}", [file], capacity_kw=capacity)
        return measure(folder, "backtest", *TEST, *options)


def _growth(small: Cost, large: Cost) -> dict[str, Any]:
    return {
        "ratio": round(large.wall_s / small.wall_s, 2),
        "work_ratio": round(large.work_s / small.work_s, 2),
        "memory_ratio": round(large.peak_mb / small.peak_mb, 2),
        "small": asdict(small),
        "large": asdict(large),
    }


def history() -> dict[str, Any]:
    """A decomposing model on 60 days and on 600, without the budget's limit on training rows."""
    model = ("--model", "ssa-tasma-vmd-scn", "--horizon", "1h", "--set", "max_rows=none", "--set", "learner=ridge")
    return _growth(*(_backtest(1, *model, "--train-days", days) for days in (60, 600)))


def sites() -> dict[str, Any]:
    """``linear`` on 3 sites and on 30."""
    return _growth(*(_backtest(count, "--model", "linear", "--horizon", "1h") for count in (3, 30)))


MEASUREMENTS: dict[str, Callable[[], dict[str, Any]]] = {
    "workers": workers,
    "history": history,
    "sites": sites,
}


def main() -> None:
    """Take the named measurements, or all of them."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(MEASUREMENTS))
    names = parser.parse_args().names or MEASUREMENTS
    if unknown := set(names) - set(MEASUREMENTS):
        parser.error(f"no such measurement: {', '.join(sorted(unknown))}")
    for name in names:
        print(json.dumps({"name": name, **MEASUREMENTS[name]()}), flush=True)


if __name__ == "__main__":
    main()
