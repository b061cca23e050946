"""Lay out Hornsea 1 as a project, with its output, its prices and the grid operator's national wind forecast.

    python benchmarks/hornsea.py hornsea_market.csv.gz FOLDER

Then backtest its schedules in that folder with ``wind backtest --schedule``. The file is half-hourly, with ``time``,
``power_kw``, ``gb_offshore_forecast_mw``, ``gb_onshore_forecast_mw``, and the day-ahead, intraday and imbalance prices.
"""

import argparse
from pathlib import Path

import pandas as pd

FORECAST_PUBLISHED = pd.Timedelta(hours=18)
"""The file has no times of publication. The forecast is taken to arrive at 18:00 UTC on the day before."""
CONFIG = """\
[sites.hornsea]
sources = ["power.csv"]
capacity_kw = 1218000
horizon = "39h"
weather.sources = ["national-forecast.csv"]

[markets.gb]
sources = ["prices.csv"]
currency = "GBP"

[schedules.day-ahead]
site = "hornsea"
market = "gb"
timezone = "Europe/Paris"
issue_at = "09:20"
issue_timezone = "Europe/London"
interval = "30min"

[schedules.evening]
revises = "day-ahead"
issue_at = "19:30"
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", type=Path)
    parser.add_argument("folder", type=Path)
    given = parser.parse_args()
    table = pd.read_csv(given.file, parse_dates=["time"])
    day = (table["time"] - pd.Timedelta(minutes=30)).dt.floor("D")
    forecast = pd.DataFrame(
        {
            "issue_time": day - pd.Timedelta(days=1) + FORECAST_PUBLISHED,
            "valid_time": table["time"],
            "offshore": table["gb_offshore_forecast_mw"],
            "onshore": table["gb_onshore_forecast_mw"],
        }
    )
    given.folder.mkdir(parents=True, exist_ok=True)
    (given.folder / "wind.toml").write_text(CONFIG)
    table[["time", "power_kw"]].to_csv(given.folder / "power.csv", index=False)
    prices = table[["time", "day_ahead_price", "intraday_price", "imbalance_price"]]
    prices.to_csv(given.folder / "prices.csv", index=False)
    forecast.dropna().to_csv(given.folder / "national-forecast.csv", index=False)


if __name__ == "__main__":
    main()
