"""The CPU time and peak memory of fitting `auto` to a year of the demo turbine, without and with weather. Linux only.

    python benchmarks/fit.py [--release CHECKOUT] [--budget standard]

`--release` measures the code of another checkout too. Each fit runs in a process of its own.
"""

import argparse
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from wind import Forecaster, Site, demo

ROOT = Path(__file__).resolve().parents[1]
TRAINED_UNTIL = "2015-01-01"
CASES = ("history", "weather")


def made_up_runs(measurements: pd.DataFrame) -> pd.DataFrame:
    """Every 6 hours for 18: the coming wind with an error of 1 m/s."""
    wind_speed = measurements.set_index("time")["wind_speed_ms"].interpolate()
    issue_times = wind_speed.index[::36].repeat(18)
    valid_times = issue_times + pd.to_timedelta(np.tile(np.arange(1, 19), len(issue_times) // 18), unit="h")
    speed = wind_speed.reindex(valid_times).to_numpy() + np.random.default_rng(0).normal(size=len(valid_times))
    return pd.DataFrame({"issue_time": issue_times, "valid_time": valid_times, "wind_speed_ms": np.abs(speed)}).dropna()


def measure(case: str, budget: str) -> None:
    measurements = pd.read_csv(demo.TURBINE, parse_dates=["time"])
    weather = made_up_runs(measurements) if case == "weather" else None
    site = Site(measurements, capacity_kw=demo.TURBINE_CAPACITY_KW, weather=weather)
    began = time.process_time()
    Forecaster(target="power", horizon="4h", budget=budget).fit(site, TRAINED_UNTIL)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{time.process_time() - began:.1f} CPU s, {peak_mb:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--release", type=Path)
    parser.add_argument("--budget", default="standard")
    parser.add_argument("--case", choices=CASES, help="measure just this one, in this process")
    options = parser.parse_args()
    if options.case:
        measure(options.case, options.budget)
        return
    for case in CASES:
        for checkout in filter(None, (ROOT, options.release)):
            print(f"{case}, {checkout}: ", end="", flush=True)
            command = [sys.executable, __file__, "--case", case, "--budget", options.budget]
            subprocess.run(command, env=os.environ | {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1"}, check=True)


if __name__ == "__main__":
    main()
