"""One side of a row in ``population.py``: it fits a system, and prints what that took as JSON.

It runs in a process of its own, so that ``wind`` can be an earlier release's.
"""

import argparse
import json
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

import pandas as pd
import torch
from threadpoolctl import threadpool_limits
from torch.utils._python_dispatch import TorchDispatchMode

from wind import Forecaster, Site, demo
from wind.core.errors import WindWarning
from wind.core.work import Work, serial
from wind.models.neural import architectures

UNTIL = pd.Timestamp("2015-03-01", tz="UTC")
ISSUES = pd.date_range(UNTIL, periods=7 * 24, freq="1h")
SEARCH_LABEL = "tune learner"


class OperationCount(TorchDispatchMode):
    """Counts the tensor operations that compute or allocate. Views are free on any device."""

    count = 0

    def __torch_dispatch__(self, operation: Any, types: Any, arguments: Any = (), options: Any = None) -> Any:
        # ``_unsafe_view`` is a view too, though torch does not declare it as one.
        if not (operation.is_view or operation is torch.ops.aten._unsafe_view.default):
            self.count += 1
        return operation(*arguments, **(options or {}))


class SearchMeter:
    """A mapper that works in this process, and adds up what the learner's search takes."""

    def __init__(self, clock: Callable[[], float], counter: OperationCount | None) -> None:
        self.clock = clock
        self.counter = counter
        self.seconds = 0.0

    def __call__(self, label: str, *arguments: Any, **hints: Any) -> list[Any]:
        if label != SEARCH_LABEL:
            return serial(label, *arguments, **hints)
        began = self.clock()
        with self.counter or nullcontext():
            results = serial(label, *arguments, **hints)
        self.seconds += self.clock() - began
        return results


def median_error(model: Forecaster, site: Site) -> float:
    """The mean absolute error over the week after training, in kW."""
    table = model.predict(site, ISSUES)
    measured = site.measurements["power_kw"].reindex(table["valid_time"]).to_numpy()
    return float((table["q50"] - measured).abs().mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("--days", type=float, required=True)
    parser.add_argument("--device", required=True)
    parser.add_argument("--overrides", type=json.loads, default={})
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--count", action="store_true", help="count the search's tensor operations")
    parser.add_argument("--one-by-one", action="store_true", help="train each network alone, with torch's own layers")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", WindWarning)
    site = Site(pd.read_csv(demo.TURBINE), capacity_kw=demo.TURBINE_CAPACITY_KW)
    if arguments.one_by_one:
        for family in (architectures.Dense, architectures.Rnn, architectures.Tcn):
            family.stacks = False

    def fit(seed: int, work: Work) -> Forecaster:
        model = Forecaster(arguments.model, target="power", horizon="4h", seed=seed, overrides=arguments.overrides)
        return model.fit(site, UNTIL, arguments.days, work=work)

    clock = time.process_time if arguments.device == "cpu" else time.perf_counter
    counter = OperationCount() if arguments.count else None
    meter = SearchMeter(clock, counter)
    uses_gpu = arguments.device == "cuda" and not arguments.one_by_one
    work = Work(meter, device=arguments.device, **({"gpu_workers": 1} if uses_gpu else {}))
    torch.set_num_threads(1)
    with threadpool_limits(1):
        warm_up = Forecaster(arguments.model, target="power", horizon="4h", budget="quick")
        warm_up.fit(site, UNTIL, 7, work=Work(device=arguments.device))
        began = clock()
        if arguments.one_by_one or arguments.seeds == 1:
            models = [fit(seed, work) for seed in range(arguments.seeds)]
        else:
            from wind.engine.training.in_step import fit_in_step

            models = fit_in_step([partial(fit, seed) for seed in range(arguments.seeds)], work)
        seconds = clock() - began

    searches = [model.trials.query("search == @SEARCH_LABEL") for model in models if len(model.trials)]
    result = {
        "seconds": seconds,
        "search_seconds": meter.seconds,
        "operations": counter.count if counter else None,
        "losses": [trials["loss"].tolist() for trials in searches],
        "error_kw": sum(median_error(model, site) for model in models) / len(models),
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main()
