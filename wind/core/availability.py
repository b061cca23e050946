"""Declared outages, derating and set points."""

import numpy as np
import pandas as pd

from wind.core.errors import InputError
from wind.core.measurements import finite_numbers, utc_times

KINDS = ("outage", "limit")
"""An outage scales the output by the share of capacity that is available. A limit caps it, as a set point does."""
REQUIRED = ("start", "end", "available_kw")
COLUMNS = (*REQUIRED, "known_from", "kind")


def availability_table(table: pd.DataFrame | None) -> pd.DataFrame | None:
    """``table`` checked, with all of ``COLUMNS``, in the order in which its rows became known; None if it is empty.

    A row without ``known_from`` was known in advance.
    """
    if table is not None and not isinstance(table, pd.DataFrame):
        raise InputError(f"A {type(table).__name__} is not an availability table; give a pandas DataFrame.")
    if table is None or table.empty:
        return None
    if missing := [name for name in REQUIRED if name not in table]:
        raise InputError(f"The availability has no '{missing[0]}' column; give {', '.join(REQUIRED)}.")
    table = table.reindex(columns=COLUMNS).reset_index(drop=True)
    times = {
        name: utc_times(
            table[name].astype(object) if table[name].isna().all() else table[name], f"availability's {name}"
        )
        for name in ("start", "end", "known_from")
    }
    kinds = table["kind"].astype(object).fillna("").astype(str).str.strip().str.lower().replace("", KINDS[0])
    power = finite_numbers(table[["available_kw"]], "availability's available_kw")["available_kw"]
    table = table.assign(**times, kind=kinds, available_kw=power)
    faults = {
        "does not end after its start; give both times, in that order": ~(table["end"] > table["start"]),
        "has no available_kw of 0 or more; give the kW that remain": ~(power >= 0),
        f"has an unknown kind; use {' or '.join(KINDS)}": ~kinds.isin(KINDS),
    }
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(f"Row {np.argmax(rows) + 1} of the availability {fault}.")
    return table.sort_values("known_from", kind="stable", na_position="first", ignore_index=True)
