"""Small commands beside a fresh Python process that does the same through the library.

    python benchmarks/startup.py [--model linear] [--repeats 3]

Each side is a whole process, with the site already in a lake or in a Parquet file, and each figure is the least of the
repeats. It exits with 1 if a command takes over 1.5 times the library's wall time. Run it on an idle machine.
"""

import argparse
import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from meter import environment

from wind import demo

TARGET = 1.5
WEEK, TRAINED, ISSUED = "2015-12-01/2015-12-08", "2015-12-30T00:00Z", "2015-12-31T12:00Z"
LOAD = f"""
import pandas as pd, wind
site = wind.Site(pd.read_parquet('site.parquet'), name='hill', capacity_kw={demo.TURBINE_CAPACITY_KW})
"""
CASES = {
    "backtest": (
        f"backtest --model {{model}} --budget quick --test {WEEK}",
        f"wind.backtest(site, '{{model}}', target='power', horizon='4h', test=['{WEEK}'], budget='quick')"
        ".report('report.html')",
    ),
    "train": (
        f"train --model {{model}} --budget quick --as-of {TRAINED}",
        f"wind.Forecaster('{{model}}', target='power', horizon='4h', budget='quick').fit(site, '{TRAINED}')"
        ".save('model')",
    ),
    "forecast": (f"forecast --as-of {ISSUED}", f"print(wind.Forecaster.load('model').predict(site, ['{ISSUED}']))"),
}
"""The command, and the library's counterpart."""


def run(folder: Path, *arguments: object) -> tuple[float, float]:
    """The wall and CPU seconds of ``python ARGUMENTS``."""
    wall, cpu = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=folder, env=environment(folder), capture_output=True
    )
    if done.returncode:
        sys.exit(done.stderr.decode())
    return time.perf_counter() - wall, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--model", default="linear")
    parser.add_argument("--repeats", type=int, default=3)
    options, costs = parser.parse_args(), {name: [] for name in CASES}
    with tempfile.TemporaryDirectory() as scratch:
        first = Path(scratch, "first")
        first.mkdir()
        pd.read_csv(demo.TURBINE, parse_dates=["time"]).to_parquet(first / "site.parquet")
        run(
            first,
            "-m",
            "flows.cli",
            "ingest",
            demo.TURBINE,
            "--site",
            "hill",
            "--capacity-kw",
            demo.TURBINE_CAPACITY_KW,
        )
        for repeat in range(options.repeats):
            folder = shutil.copytree(first, Path(scratch, str(repeat)))  # No finished work to resume from.
            for name, (command, script) in CASES.items():
                ours = run(folder, "-m", "flows.cli", *command.format(model=options.model).split())
                costs[name].append((*ours, *run(folder, "-c", LOAD + script.format(model=options.model))))
    missed = False
    for name, rows in costs.items():
        wall, cpu, library_wall, library_cpu = map(min, zip(*rows, strict=True))
        figures = {"wall_s": wall, "library_wall_s": library_wall, "ratio": wall / library_wall}
        figures |= {"cpu_s": cpu, "library_cpu_s": library_cpu, "cpu_ratio": cpu / library_cpu}
        print(json.dumps({"name": name, **{key: round(value, 2) for key, value in figures.items()}}))
        missed |= figures["ratio"] > TARGET
    return missed


if __name__ == "__main__":
    sys.exit(main())
