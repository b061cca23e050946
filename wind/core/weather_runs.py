"""A table of weather forecasts, checked and put in order."""

import pandas as pd

from wind.core.errors import InputError
from wind.core.measurements import finite_numbers, utc_times


def weather_table(table: pd.DataFrame) -> pd.DataFrame:
    if "valid_time" not in table:
        raise InputError("The weather has no 'valid_time' column; add one, and 'issue_time' if it is known.")
    keys = [name for name in ("issue_time", "valid_time") if name in table and table[name].notna().any()]
    values = table.drop(columns=["issue_time", "valid_time"], errors="ignore").select_dtypes("number")
    frame = finite_numbers(values, "weather").assign(**{key: utc_times(table[key], f"weather's {key}") for key in keys})
    frame = frame.dropna(subset=keys).drop_duplicates(keys, keep="last").sort_values(keys)
    return frame[[*keys, *values.columns]].reset_index(drop=True)
