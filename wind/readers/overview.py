"""The step, span and gaps of a canonical table, in words."""

import numpy as np
import pandas as pd

from wind.core.schema import POWER
from wind.core.steps import step_of
from wind.core.times import format_duration
from wind.core.wording import counted, listed
from wind.readers.columns import vocabulary as words
from wind.readers.columns.headers import parse_header
from wind.readers.outcome import Reading

_POWER_WORDS = words.QUANTITIES[POWER] | words.ENERGY
_OTHER_QUANTITIES = words.OTHER.union(*words.QUANTITIES.values())


def _minute(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%d %H:%M}"


def table_step(table: pd.DataFrame) -> pd.Timedelta | None:
    """The commonest step between a table's times, or None if it has only one."""
    step = step_of(pd.DatetimeIndex(table["time" if "time" in table else "valid_time"]).asi8)
    return None if step is None else pd.Timedelta(step)


def overview(table: pd.DataFrame) -> dict[str, str]:
    """Labelled facts about the times of a table of measurements or weather."""
    times = table["time" if "time" in table else "valid_time"].drop_duplicates().sort_values(ignore_index=True)
    facts = {"Rows": f"{len(table):,}", "Span": f"{_minute(times.iloc[0])} to {_minute(times.iloc[-1])} UTC"}
    if (step := table_step(table)) is not None:
        missing = (times.diff() / step).round().fillna(1).clip(lower=1).to_numpy(np.int64) - 1
        facts |= {"Step": format_duration(step), "Gaps": "none"}
        if missing.any():
            longest = int(missing.argmax())
            facts["Gaps"] = (
                f"{(missing > 0).sum():,}, {counted(int(missing.sum()), 'step')} in all; the longest is "
                f"{counted(int(missing[longest]), 'step')} after {_minute(times[longest - 1])}"
            )
    if "issue_time" in table and table["issue_time"].notna().any():
        leads = table["valid_time"] - table["issue_time"]
        between = step_of(pd.DatetimeIndex(table["issue_time"].dropna()).asi8)
        every = "" if between is None else f", every {format_duration(pd.Timedelta(between))}"
        facts["Runs"] = f"{table['issue_time'].nunique():,}{every}"
        facts["Leads"] = f"{format_duration(leads.min())} to {format_duration(leads.max())}"
    if "source" in table:
        facts["Sources"] = listed(table["source"].unique())
    return facts


def column_ranges(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each value column: how many values it has and lacks, and their range."""
    values = table.select_dtypes("number")
    facts = {"values": values.count(), "missing": values.isna().sum()}
    facts |= {"lowest": values.min(), "mean": values.mean(), "highest": values.max()}
    return pd.DataFrame(facts).rename_axis("column").reset_index()


def missing_power(reading: Reading) -> str | None:
    """For a site with a capacity: that no power was read, and which of the unused columns are likely to hold it."""
    if any(column.name == POWER for file in reading.files for column in file.columns):
        return None
    unused = dict.fromkeys(name for file in reading.files for name in file.unused)
    headers = {name: parse_header(name) for name in unused}
    likely = [name for name, header in headers.items() if header.has(_POWER_WORDS) or header.unit(POWER)]
    likely = likely or [name for name, header in headers.items() if not header.has(_OTHER_QUANTITIES)] or list(unused)
    told = "A capacity is given, but no column was recognised as power, so wind speed is what can be forecast"
    if not likely:
        return f"{told}."
    fix = f"give --column {POWER}=HEADER, and --unit {POWER}=UNIT unless it is in kW"
    return f"{told}. If power is in {listed(likely)}, {fix}."
