"""The weather at one place in a GRIB or NetCDF file."""

import threading
from pathlib import Path

import numpy as np
import pandas as pd

from wind.core.errors import InputError, install_advice
from wind.core.schema import HUMIDITY, PRESSURE, SPEED, TEMPERATURE
from wind.readers.formats.grids.nodes import NodeValues
from wind.readers.log import Log
from wind.weather.sources import is_reanalysis

PAST_WEATHER = "is a reanalysis, which is no forecast"
_LONGEST_RUN = pd.Timedelta(days=46)
_KEYS = ["issue_time", "valid_time"]
_one_at_a_time = threading.Lock()
"""Neither HDF5 nor ecCodes' support for messages with several fields is safe in threads."""


def _wind(samples: pd.DataFrame) -> pd.DataFrame:
    """``uH`` and ``vH`` for each height H with both components, or with speed and direction.

    With a the bearing of the grid's y axis, east = u cos a + v sin a and north = v cos a - u sin a. An ensemble gives
    its mean speed, in the direction of its mean vector: the mean of components would be too calm.
    """
    columns: dict[str, pd.Series] = {}
    for height, rows in samples.groupby("height"):
        wide = rows.groupby([*_KEYS, "member", "quantity"], dropna=False)["value"].last().unstack()
        if {"u", "v"} <= set(wide):
            angle = np.deg2rad(rows["bearing"][rows["quantity"] == "u"].iloc[0])
            east = wide["u"] * np.cos(angle) + wide["v"] * np.sin(angle)
            north = wide["v"] * np.cos(angle) - wide["u"] * np.sin(angle)
        elif {"speed", "direction"} <= set(wide):
            east, north = (-wide["speed"] * part(np.deg2rad(wide["direction"])) for part in (np.sin, np.cos))
        else:
            continue
        members = pd.DataFrame({"u": east, "v": north, "speed": np.hypot(east, north)})
        mean = members.groupby(_KEYS, dropna=False).mean()
        heading = np.arctan2(mean["u"], mean["v"])
        columns |= {f"u{height:g}": mean["speed"] * np.sin(heading), f"v{height:g}": mean["speed"] * np.cos(heading)}
    return pd.DataFrame(columns)


def _table(found: NodeValues, log: Log) -> pd.DataFrame:
    samples = pd.concat(found.samples).dropna(subset=["value", "valid_time"]) if found.samples else pd.DataFrame()
    if found.samples and samples.empty:
        raise InputError("has only missing values at the node nearest to the site; check the coordinates.")
    wind = _wind(samples) if len(samples) else samples
    parts = [wind] if len(wind.columns) else []
    if not parts and len(samples) and len(speeds := samples[samples["quantity"] == "speed"]):
        nearest = speeds["height"].iloc[np.argmin(np.abs(speeds["height"] - 100))]
        means = speeds[speeds["height"] == nearest].groupby(_KEYS, dropna=False)["value"].mean()
        parts.append(means.to_frame(SPEED))
    if not parts:
        levels = f", only on {' and '.join(sorted(found.other_levels))}" if found.other_levels else ""
        raise InputError(
            f"has no wind at a height above ground{levels}; download u and v together, at 10 m or 100 m above ground."
        )
    for column in (TEMPERATURE, PRESSURE, HUMIDITY):
        if len(rows := samples[samples["quantity"] == column]):
            parts.append(rows.groupby(_KEYS, dropna=False)["value"].mean().to_frame(column))
    if (members := samples.groupby([*_KEYS, "quantity"], dropna=False)["member"].nunique().max()) > 1:
        log.notice(f"the {members} members of its ensemble are averaged.")
    table = parts[0].reset_index()
    for part in parts[1:]:
        table = table.merge(part.reset_index(), "outer", _KEYS)
    return table.round(dict.fromkeys(table.columns.drop(_KEYS), 5))


def _with_true_issue_times(table: pd.DataFrame, found: NodeValues, log: Log) -> pd.DataFrame:
    """The table without ``issue_time`` if it has no runs, or only seems to. What is no forecast is noted."""
    is_past = found.is_reanalysis or is_reanalysis(Path(log.name).name)
    if table["issue_time"].eq(table["valid_time"]).all():
        what = PAST_WEATHER if is_past else "is an analysis or a reanalysis, which is no forecast"
        log.notice(f"it holds only step 0, and {what}. Each value is known only from its own time on.")
        return table
    if table["issue_time"].isna().all():
        # A forecast's attributes may name the reanalysis that it started from, so they count only without runs.
        is_past = is_past or is_reanalysis(found.about) or np.ptp(table["valid_time"].array) > _LONGEST_RUN
    elif is_past:
        # ERA5-Land is coded as steps from each midnight, which were computed long afterwards.
        table = table.sort_values(["valid_time", "issue_time"]).groupby("valid_time", as_index=False).last()
    else:
        return table
    what = PAST_WEATHER if is_past else "names no run, so like a reanalysis it is no forecast"
    log.notice(f"it {what}. Its values count as known in advance, and scores that use them are too good.")
    return table.drop(columns="issue_time")


def read_grid(path: Path, latitude: float, longitude: float, log: Log) -> pd.DataFrame:
    """``issue_time`` if the file names its runs, ``valid_time``, and the values at the node nearest to the place."""
    with path.open("rb") as file:
        start = file.read(4)
    try:
        with _one_at_a_time:
            if start.startswith((b"CDF", b"\x89HDF")):
                from wind.readers.formats.grids.netcdf import read_netcdf as read
            else:
                from wind.readers.formats.grids.grib import read_grib as read
            found = read(path, (latitude, longitude))
    except ImportError:
        raise InputError(f"reading GRIB and NetCDF needs the grib extra; {install_advice('grib')}") from None
    table = _with_true_issue_times(_table(found, log), found, log)
    return table.assign(**{key: table[key].dt.tz_localize("UTC") for key in _KEYS if key in table})
