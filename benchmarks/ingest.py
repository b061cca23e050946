"""Ingest one year and then ten years of one-minute data into a new lake: under 2 GB, and in linear time.

python benchmarks/ingest.py [--years 10]
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MEMORY_LIMIT_GB = 2
SLOWDOWN_LIMIT = 1.5
ROWS_A_YEAR = 365 * 1440


def write_export(path: Path, years: int) -> None:
    """A SCADA export with day-first local stamps and decimal commas, which reads slower than the canonical form."""
    import numpy as np
    import pandas as pd

    from wind import demo

    values = pd.read_csv(demo.TURBINE).iloc[:, 1:].assign(pressure=1013.2)
    rows = np.array(values.to_csv(sep=";", decimal=",", header=False, index=False).splitlines(), object)
    clocks = np.array([f" {minute // 60:02}:{minute % 60:02};" for minute in range(1440)], object)
    with path.open("w", encoding="utf-8") as file:
        file.write("Time zone: Europe/Paris\nDate;Power (kW);Wind speed (m/s);Direction;Temperature;Pressure\n")
        for start in range(0, years * ROWS_A_YEAR, 1440 * 5):
            minutes = start + np.arange(1440 * 5)
            local = pd.to_datetime(minutes, unit="m", origin="2010-01-01", utc=True).tz_convert("Europe/Paris")
            codes, days = pd.factorize(local.tz_localize(None).normalize())
            dates = np.array(days.strftime("%d/%m/%Y"), object)[codes]
            file.write("\n".join(dates + clocks[local.hour * 60 + local.minute] + rows[minutes % len(rows)]) + "\n")


def ingest_once(path: Path) -> None:
    """Run in a process of its own, so that its peak memory is that of one ingest."""
    import pyarrow.dataset

    from wind.lake import Lake
    from wind.operations.ingest.files import ingest

    lake = path.with_suffix(".lake")
    start = time.process_time()
    ingest(Lake(str(lake)), "hill", [path], capacity_kw=2050)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    rows = pyarrow.dataset.dataset(lake / "measurements", partitioning="hive").count_rows()
    print(json.dumps({"rows": rows, "seconds": seconds, "peak_gb": peak / 1e9}))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--years", type=int, default=10)
    parser.add_argument("--once", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.once:
        ingest_once(arguments.once)
        return 0
    paces, sound = [], True
    for years in (1, arguments.years):
        with tempfile.TemporaryDirectory() as folder:
            write_export(path := Path(folder) / "export.csv", years)
            done = subprocess.run([sys.executable, __file__, "--once", path], check=True, stdout=subprocess.PIPE)
            result, megabytes = json.loads(done.stdout), path.stat().st_size / 1e6
        print(
            f"{years:2} years, {megabytes:.0f} MB: {result['rows']:,} rows in {result['seconds']:.1f} CPU seconds, ",
            end="",
        )
        print(f"peak {result['peak_gb']:.2f} GB")
        paces.append(result["seconds"] / years)
        sound &= result["rows"] == years * ROWS_A_YEAR and result["peak_gb"] < MEMORY_LIMIT_GB
    sound &= paces[1] / paces[0] < SLOWDOWN_LIMIT
    print(f"A row of the long file takes {paces[1] / paces[0]:.2f} times as long: {'met' if sound else 'NOT MET'}")
    return not sound


if __name__ == "__main__":
    sys.exit(main())
