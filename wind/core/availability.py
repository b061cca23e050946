"""Declared outages, derating and set points."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from wind.core.errors import InputError
from wind.core.measurements import finite_numbers, utc_times
from wind.core.state import Array

KINDS = ("outage", "limit")
"""An outage scales the output by the share of capacity that is available. A limit caps it, as a set point does."""
REQUIRED = ("start", "end", "available_kw")
COLUMNS = (*REQUIRED, "known_from", "kind")


def availability_table(table: pd.DataFrame) -> pd.DataFrame | None:
    """``table`` checked, with all of ``COLUMNS``, in the order in which its rows became known; None if it is empty.

    A row without ``known_from`` was known in advance.
    """
    if table.empty:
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
    return table.sort_values(
        ["known_from", "available_kw"], ascending=[True, False], na_position="first", ignore_index=True
    )


class Available(NamedTuple):
    """The kW that outages leave, and the set point; infinite where nothing was declared."""

    outage_kw: Array
    limit_kw: Array


def available(table: pd.DataFrame | None, times: pd.DatetimeIndex, known_at: pd.DatetimeIndex) -> Available:
    """Where rows of a kind overlap, the one that became known last stands, and of those known at once the lowest."""
    found = Available(np.full(len(times), np.inf), np.full(len(times), np.inf))
    if table is None or not len(times):
        return found
    order = np.argsort(times, kind="stable")
    ticks, known = (each.as_unit("ns").asi8[order] for each in (times, known_at))
    starts, ends, since = (pd.DatetimeIndex(table[name]).asi8 for name in ("start", "end", "known_from"))
    firsts, lasts = np.searchsorted(ticks, starts), np.searchsorted(ticks, ends)
    kinds, power = table["kind"].to_numpy(), table["available_kw"].to_numpy()
    for row in np.flatnonzero(firsts < lasts):
        span = slice(firsts[row], lasts[row])
        found[KINDS.index(kinds[row])][order[span][known[span] >= since[row]]] = power[row]
    return found
