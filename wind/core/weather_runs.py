"""A table of weather forecasts, checked and put in order."""

import pandas as pd

from wind.core.errors import InputError
from wind.core.measurements import finite_numbers, utc_times
from wind.core.schema import DEFAULT_SOURCE

KEYS = ["source", "issue_time", "valid_time"]


def weather_table(table: pd.DataFrame) -> pd.DataFrame:
    """The keys that ``table`` has and its numbers, sorted by the keys. Of rows with equal keys, the last counts.

    A source is dated if any of its rows has an issue time, and then its other rows are dropped. Beside a dated
    source, an undated one has NaT for its issue times.
    """
    if "valid_time" not in table:
        raise InputError("The weather has no 'valid_time' column; add one, and 'issue_time' if it is known.")
    times = [name for name in KEYS[1:] if name in table and (name == "valid_time" or table[name].notna().any())]
    values = table.drop(columns=KEYS, errors="ignore").select_dtypes("number").reset_index(drop=True)
    frame = finite_numbers(values, "weather").assign(
        **{key: utc_times(table[key], f"weather's {key}") for key in times}
    )
    if "source" in table:
        frame["source"] = table["source"].astype("string").fillna("").replace("", DEFAULT_SOURCE).to_numpy(object)
    if "issue_time" in frame:
        dated = frame["issue_time"].notna()
        frame = frame[dated | ~frame["source"].isin(frame["source"][dated].unique()) if "source" in frame else dated]
    keys = [name for name in KEYS if name in frame]
    frame = frame.dropna(subset="valid_time").drop_duplicates(keys, keep="last").sort_values(keys)
    return frame[[*keys, *values.columns]].reset_index(drop=True)


def by_source(table: pd.DataFrame | None) -> dict[str, pd.DataFrame]:
    """Each source's rows of a ``weather_table``, without the columns that only other sources fill."""
    if table is None or "source" not in table:
        return {} if table is None else {DEFAULT_SOURCE: table}
    groups = table.drop(columns="source").groupby(table["source"])
    return {str(name): rows.dropna(axis=1, how="all") if len(groups) > 1 else rows for name, rows in groups}
