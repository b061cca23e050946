"""Files in, canonical tables out."""

from pathlib import Path

import pandas as pd

from wind.core.errors import InputError
from wind.core.schema import MEASUREMENTS
from wind.readers.options import ReaderOptions
from wind.readers.result import REJECTED_COLUMNS, FileSummary, Reading


def read(paths: list[Path], options: ReaderOptions, *, weather: bool, capacity_kw: float | None = None) -> Reading:
    """Read canonical CSV and Parquet files into one table."""
    try:
        table = pd.concat(pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path) for path in paths)
        keys = [key for key in ("issue_time", "valid_time") if key in table] if weather else ["time"]
        values = [name for name in table if name not in keys and (weather or name in MEASUREMENTS)]
        times = {key: pd.to_datetime(table[key], utc=True, format="ISO8601").dt.as_unit("ns") for key in keys}
        table = table[values].astype(float).assign(**times)[keys + values]
    except (ValueError, KeyError, OSError) as error:
        raise InputError(f"{paths[0]}: not a canonical table ({error}).") from None
    table = table.drop_duplicates(keys, keep="last").sort_values(keys).reset_index(drop=True)
    rejected = pd.DataFrame(columns=list(REJECTED_COLUMNS)).astype("str").astype({"line": "int64"})
    return Reading({"": table}, rejected, [], [FileSummary(str(path)) for path in paths])
