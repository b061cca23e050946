"""Score the output of ``wind backtest --out`` beside LightGBM and probabilistic persistence, as a Markdown table.

    python benchmarks/accuracy.py MEASUREMENTS.csv FORECASTS.parquet... --capacity-kw N [--weather RUNS.csv]

The forecasts must be of one site and target. The references are fitted again for each month, on the year before it.
Without weather, leads of 1, 6 and 24 steps are scored. With it, all leads are pooled and LightGBM sees the weather run.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import peers

from wind import Site

KEYS = ["issue_time", "valid_time"]
STEPS = (1, 6, 24)
DAY_AHEAD = pd.Timedelta("12h")


def _months(forecasts: pd.DataFrame) -> Iterator[pd.DatetimeIndex]:
    times = pd.DatetimeIndex(forecasts["issue_time"].unique()).sort_values()
    for month in np.unique(months := times.strftime("%Y-%m")):
        yield times[months == month]


def _rows(times: pd.DatetimeIndex, ahead: pd.Timedelta, quantiles: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(quantiles, columns=peers.COLUMNS).assign(issue_time=times, valid_time=times + ahead)


def references(site: Site, target: str, forecasts: pd.DataFrame) -> Iterator[pd.DataFrame]:
    measured = site.observed(target)
    inputs, ceiling = peers.history_inputs(site.measurements, measured), site.ceiling(target, measured.index)[0]
    leads = ((forecasts["valid_time"] - forecasts["issue_time"]) // site.step).unique()
    for times in _months(forecasts):
        if site.weather is not None:
            yield peers.from_weather(measured, site.weather, times, ceiling).assign(model="LightGBM")
        for lead in leads:
            ahead = lead * site.step
            yield _rows(times, ahead, peers.persistence(measured, times, lead, ceiling)).assign(model="persistence")
            if site.weather is None:
                yield _rows(times, ahead, peers.from_history(inputs, times, lead, ceiling)).assign(model="LightGBM")


def scores(site: Site, target: str, table: pd.DataFrame) -> pd.DataFrame:
    """Per model and lead, on the rows that every model forecast and that were measured at both ends."""
    now, later = (site.observed(target).reindex(table[key]).to_numpy() for key in KEYS)
    everyone = table.groupby(KEYS)["model"].transform("size") == table["model"].nunique()
    table = table.assign(now=now, outcome=later)[everyone & np.isfinite(now + later)]
    minutes = (table["valid_time"] - table["issue_time"]) // pd.Timedelta(minutes=1)
    table["lead"] = "all" if site.weather is not None else minutes

    def score(rows: pd.DataFrame) -> pd.Series:
        outcome, point = rows["outcome"], rows["point"].fillna(rows["q50"])
        far = rows[rows["valid_time"] - rows["issue_time"] > DAY_AHEAD]
        return pd.Series(
            {
                "far": peers.pinball(far["outcome"], far[peers.COLUMNS].to_numpy()) if len(far) else np.nan,
                "pinball": peers.pinball(outcome, rows[peers.COLUMNS].to_numpy()),
                "mae": 100 * (1 - (outcome - point).abs().mean() / (outcome - rows["now"]).abs().mean()),
                "coverage": 100 * outcome.between(rows["q05"], rows["q95"]).mean(),
            }
        )

    result = table.groupby(["model", "lead"], sort=False).apply(score)
    for name in ("persistence", "LightGBM"):
        result[name] = 100 * (1 - result["pinball"].div(result.loc[name, "pinball"], level="lead"))
    result["day_ahead"] = 100 * (1 - result["far"].div(result.loc["LightGBM", "far"], level="lead"))
    return result


def print_table(result: pd.DataFrame) -> None:
    """A row per model. A cell has a figure for each value of the other index levels."""
    columns = {
        "pinball": ("Pinball loss", "{:.4g}"),
        "persistence": ("Over persistence, %", "{:+.1f}"),
        "LightGBM": ("Over LightGBM, %", "{:+.1f}"),
        "day_ahead": ("Beyond 12 h, %", "{:+.1f}"),
        "mae": ("MAE over persistence, %", "{:+.1f}"),
        "coverage": ("90% coverage", "{:.1f}"),
    }
    columns = {name: column for name, column in columns.items() if result[name].notna().any()}
    print("| Model |", *(f"{title} |" for title, _ in columns.values()))
    print("|---|" + "--:|" * len(columns))
    for model, rows in result.groupby("model", sort=False):
        cells = (" / ".join(map(form.format, rows.sort_index()[name])) for name, (_, form) in columns.items())
        print(f"| {model} |", *(f"{cell} |" for cell in cells))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("measurements", type=Path, help="a CSV file with the canonical columns")
    parser.add_argument("forecasts", type=Path, nargs="+")
    parser.add_argument("--capacity-kw", type=float, required=True)
    parser.add_argument("--weather", type=Path, help="a CSV file with issue_time, valid_time, u and v")
    arguments = parser.parse_args()
    weather = arguments.weather and pd.read_csv(arguments.weather)
    site = Site(pd.read_csv(arguments.measurements), capacity_kw=arguments.capacity_kw, weather=weather)
    forecasts = pd.concat(map(pd.read_parquet, arguments.forecasts)).query("model != ['persistence', 'climatology']")
    if len(forecasts[["site", "target"]].drop_duplicates()) != 1:
        parser.error("the forecasts are not of one site and target")
    if weather is None:
        forecasts = forecasts[((forecasts["valid_time"] - forecasts["issue_time"]) / site.step).isin(STEPS)]
    target = forecasts["target"].iloc[0]
    print_table(scores(site, target, pd.concat([forecasts, *references(site, target, forecasts)], ignore_index=True)))


if __name__ == "__main__":
    main()
