"""Train each published system at its paper's budget on a month of 15-minute data, and forecast the next three days.

    python benchmarks/paper.py --lake /tmp/paper [MODEL...]

The data is the demo farm's power, averaged to that step. A line of JSON is printed for each model. Running again
with the same lake resumes an interrupted one, and then times only the rest of it.
"""

import argparse
import json
import tempfile
from dataclasses import asdict
from pathlib import Path

import pandas as pd
from meter import measure
from studies import SYSTEMS

from wind import demo
from wind.evaluate.summary import overall, read_metrics
from wind.lake import Lake
from wind.operations.ingest.files import ingest

OPTIONS = ("--budget", "paper", "--train-days", 30, "--horizon", "1h", "--test", "2015-06-01/2015-06-04")


def quarter_hours() -> pd.DataFrame:
    """Each value is the mean over the fifteen minutes up to its stamp, as far as they had been measured by then.

    At a quarter past, the ten-minute value that ends at twenty past is still to come, so the one before is held.
    """
    rows = pd.read_csv(demo.FARM, parse_dates=["time"], index_col="time").drop(columns="wind_direction_deg")
    rows = rows["2015-04-25":"2015-06-05"]
    known = ((2 * rows + rows.shift()) / 3).asfreq("30min")
    held = rows[rows.index.minute % 30 == 10].shift(freq="5min")
    return pd.concat([known, held]).sort_index().asfreq("15min").reset_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--lake", type=Path, required=True, help="a folder for the runs and their reports")
    parser.add_argument("models", nargs="*", metavar="MODEL", help=", ".join(SYSTEMS))
    arguments = parser.parse_args()
    lake = Lake(arguments.lake.resolve())
    with tempfile.TemporaryDirectory() as folder:
        quarter_hours().to_parquet(file := Path(folder, "farm.parquet"))
        ingest(lake, "farm", [file], capacity_kw=demo.FARM_CAPACITY_KW)
        for model in arguments.models or SYSTEMS:
            cost = measure(Path(folder), "backtest", "--lake", lake.url, "--model", model, *OPTIONS)
            scores = overall(read_metrics(lake, lake.runs.ids()[0])).loc[model]
            found = {name: round(float(scores[name]), 1) for name in ("skill_mae", "skill_pinball", "picp90")}
            print(json.dumps({"name": model, **asdict(cost), **found}), flush=True)


if __name__ == "__main__":
    main()
