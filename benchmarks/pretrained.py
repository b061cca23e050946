"""What the pretrained member adds to a site's cost, in CPU seconds, as JSON.

    python benchmarks/pretrained.py [--train-days 365]

The site is the demo turbine with a 24-hour horizon. Its weather is made up from the measurements, a run every six
hours, so only the cost means anything. Each step is a first training, the next night's update, or a day of ten-minute
forecasts from a checkpoint. ``load_s`` is what each process that runs the model pays once.
"""

import argparse
import json
import resource
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from wind import Forecaster, Site, demo
from wind.core.work import Work
from wind.lake import Lake
from wind.models.base import Inputs
from wind.models.pretrained import Chronos

FIRST, SECOND = pd.Timestamp("2015-03-01T02:00Z"), pd.Timestamp("2015-03-02T02:00Z")


def _site() -> Site:
    table = pd.read_csv(demo.TURBINE, parse_dates=["time"])
    wind = table.set_index("time")["wind_speed_ms"].interpolate().rolling(18, center=True).mean()
    runs = pd.DataFrame({"issue_time": wind.index[::36].repeat(36)})
    runs["valid_time"] = runs["issue_time"] + pd.to_timedelta(runs.index % 36, unit="h")
    speed = wind.reindex(runs["valid_time"]).to_numpy() + np.random.default_rng(0).normal(0, 1, len(runs))
    return Site(table, capacity_kw=demo.TURBINE_CAPACITY_KW, weather=runs.assign(u100=0.8 * speed, v100=0.6 * speed))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--train-days", type=float, default=365)
    days, site, costs = parser.parse_args().train_days, _site(), {}

    @contextmanager
    def timed(step: str, sign: int = 1) -> Iterator[None]:
        began = time.process_time()
        yield
        costs[step] = costs.get(step, 0) + sign * (time.process_time() - began)

    with timed("load_s"):
        shortest = Inputs(np.ones((1, 1, 1)), np.ones((1, 0)), np.ones((1, 1, 0)))
        Chronos(kind="chronos").pinned().predict({"levels": [0.5]}, shortest)
    for name, sign in (("auto", -1), ("auto-chronos", 1)):
        with tempfile.TemporaryDirectory() as folder:
            work, checkpoint = Work(cache=Lake(folder).cache), None
            old, new = (Forecaster(name, target="power", horizon="24h") for _ in range(2))
            with timed("first_night_s", sign):
                old.fit(site, FIRST, days, work=work)
            with timed("day_of_refreshes_s", sign):
                for now in pd.date_range(FIRST, SECOND, freq="10min"):
                    checkpoint = old.issue(site.as_of(now), now, work=work, checkpoint=checkpoint).checkpoint
            with timed("second_night_s", sign):
                new.fit(site, SECOND, days, start=old, work=work)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps({key: round(value, 1) for key, value in (costs | {"peak_mb": peak_mb}).items()}))


if __name__ == "__main__":
    main()
