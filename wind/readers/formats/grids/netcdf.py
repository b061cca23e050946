"""NetCDF 3 and 4, read lazily so that only one node's values are loaded."""

import re
import warnings
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import netCDF4  # noqa: F401 - xarray would miss it only later, and less clearly
import numpy as np
import pandas as pd
import xarray as xr

from wind.core.errors import InputError
from wind.core.schema import HUMIDITY, PRESSURE, TEMPERATURE
from wind.readers.formats.grids.nodes import REANALYSIS_CLASSES, Mesh, NodeValues, Place, bearing, converted, on_axes

_NAMES = {
    "u": r"u|uas|ugrd|uwnd|u_?wind|wind_?u|x_wind|(grid_)?eastward_wind|u_component_of_wind",
    "v": r"v|vas|vgrd|vwnd|v_?wind|wind_?v|y_wind|(grid_)?northward_wind|v_component_of_wind",
    "speed": r"si|ws|wind_?speed|sfcwind",
    "direction": r"wdir|wd|wind_(from_)?direction",
    TEMPERATURE: r"t|tas|tmp|(air_)?temperature",
    PRESSURE: r"sp|ps|psfc|pres(sure)?_?(surface|sfc)|surface_(air_)?pressure",
    HUMIDITY: r"r|rh|hurs|relative_humidity",
}
"""Names and standard names, once a height and its words are taken out."""
_HEIGHT = re.compile(r"_?(\d+)_?(?:m(?:aboveground)?)?(?:_|$|(?=[uvt]$))|_height_above_ground")
_WIND = ("u", "v", "speed", "direction")
_RUNS = ("forecast_reference_time", "issue_time", "init_time", "initial_time", "reference_time", "reftime")
_STEPS = ("forecast_period", "step", "lead_time", "leadtime", "prediction_timedelta")
_MEMBERS = ("realization", "number", "member", "ensemble_member", "ens", "expver")
_HIGHEST_M = 400


def _named(data: xr.Dataset | xr.DataArray, names: Iterable[str]) -> xr.DataArray | None:
    """The first variable that has one of ``names`` as its name or its standard name."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords
    for name in names:
        for key, variable in variables.items():
            if name in (str(key).lower(), variable.attrs.get("standard_name")):
                return data[key]
    return None


def _node(data: xr.Dataset, place: Place) -> tuple[dict[Hashable, int], Mesh | None]:
    north, east = _named(data, ("latitude", "lat", "nav_lat")), _named(data, ("longitude", "lon", "nav_lon"))
    if north is None or east is None or north.ndim > 2:
        raise InputError("has no latitude and longitude for its nodes; download it with them.")
    if north.dims != east.dims or not north.dims:
        row, column = on_axes(np.atleast_1d(north.values), np.atleast_1d(east.values), place)
        return dict.fromkeys(north.dims, row) | dict.fromkeys(east.dims, column), None
    mesh = Mesh(north.variable, east.variable)
    return dict(zip(north.dims, mesh.nearest(place, ordered=north.ndim == 2), strict=True)), mesh


def _bearing(data: xr.Dataset, variable: xr.DataArray, node: dict[Hashable, int], mesh: Mesh | None) -> float:
    """The bearing of the axis that a component's v follows."""
    names = f"{variable.name} {variable.attrs.get('standard_name')}"
    along = re.search(r"[xy]_wind|grid_(east|north)ward", names) or variable.attrs.get("GRIB_uvRelativeToGrid")
    if not along or mesh is None or len(node) < 2:
        return 0.0
    index, mapping = tuple(node.values()), variable.attrs.get("grid_mapping")
    if mapping in data and "grid_north_pole_latitude" in (said := data[mapping].attrs):
        return bearing(mesh.place(index), (said["grid_north_pole_latitude"], said["grid_north_pole_longitude"]))
    dims = list(node)
    axis = int(data[dims[1]].attrs.get("axis") == "Y" or str(dims[1]).lower() in ("y", "rlat"))
    along_y = data[dims[axis]].values
    falling = (
        along_y[0] > along_y[-1] if dims[axis] in data.coords else variable.attrs.get("GRIB_jScansPositively") == 0
    )
    return mesh.bearing(index, axis) + 180 * bool(falling)


def _quantity(variable: xr.DataArray) -> tuple[str | None, float | None]:
    """What a variable holds, and the height that its name or its description gives."""
    name = str(variable.name).lower().replace("-", "_")
    described = str(variable.attrs.get("long_name", "")).lower()
    in_name, in_words = _HEIGHT.search(name), re.search(r"(\d+)[ -]?(?:m|met(?:re|er)s?)\b", described)
    height = (
        (in_name and in_name[1]) or (in_words and in_words[1]) or (10 if name in ("uas", "vas", "sfcwind") else None)
    )
    if re.search(r"gust|max|min(?![a-z])|neutral|spread|hpa|mb\b", f"{name} {described}"):
        return None, None
    for text in (_HEIGHT.sub("", name), variable.attrs.get("standard_name", "")):
        for quantity, pattern in _NAMES.items():
            if re.fullmatch(pattern, text):
                return quantity, 2.0 if name == "tas" else height and float(height)
    return None, None


def _times(point: xr.DataArray, data: xr.Dataset) -> tuple[xr.DataArray | None, xr.DataArray]:
    """The issue and valid times. cfgrib calls the issue ``time``; most files mean the valid time by it."""
    issue, step, valid = (_named(data, names) for names in (_RUNS, _STEPS, ["valid_time"]))
    own = [point[dim] for dim in point.dims if point[dim].dtype.kind == "M"]
    time = data["time"] if "time" in data and (not own or "time" in point.dims) else next(iter(own[::-1]), None)
    if issue is None and time is not None and (step is not None or (valid is not None and valid.name != time.name)):
        issue = time if valid is None or set(time.dims) <= set(valid.dims) else None
    if valid is None and time is not None and (issue is None or issue.name != time.name):
        valid = time
    if step is not None and step.dtype.kind != "m":
        step = step.copy(data=step.values * pd.Timedelta(1, step.attrs.get("units", "hours")).to_timedelta64())
    if valid is None and issue is not None and step is not None:
        valid = issue + step
    if valid is None or valid.dtype.kind != "M" or (issue is not None and issue.dtype.kind != "M"):
        raise InputError("has no valid times in the standard calendar; download it with a time coordinate.")
    return issue, valid


def _samples(
    point: xr.DataArray, data: xr.Dataset, quantity: str, height: float | None, found: NodeValues
) -> pd.DataFrame | None:
    """One variable at the node, with a row for each time, member and height."""
    issue, valid = _times(point, data)
    heights: xr.DataArray | float | None = height
    rest = [dim for dim in point.dims if dim not in {*valid.dims, *(() if issue is None else issue.dims)}]
    members = [dim for dim in rest if str(dim).lower() in _MEMBERS or point[dim].attrs.get("standard_name") in _MEMBERS]
    other = "pressure levels" if "isobaric" in point.attrs.get("GRIB_typeOfLevel", "") else None
    for name in {*rest, *(name for name in point.coords if not point[name].ndim and height is None)} - set(members):
        level, unit = point[name], str(point[name].attrs.get("units", "")).lower()
        if unit in ("pa", "hpa", "mb", "mbar", "millibar", "millibars"):
            other = "pressure levels"
        elif re.match("height", str(level.attrs.get("standard_name", name)).lower()) or (unit == "m" and name in rest):
            heights = level
        elif level.size > 1:
            other = f"levels of '{name}'"
    if quantity != PRESSURE and (other or heights is None):
        found.other_levels |= {other or "a level that it does not state"} if quantity in _WIND else set()
        return None
    member = sum((point[dim].copy(data=np.arange(point.sizes[dim])) for dim in members if dim != "expver"), 0)
    parts: dict[str, Any] = {"value": point, "valid_time": valid, "member": member}
    parts["height"] = np.nan if heights is None else heights
    parts["issue_time"] = np.datetime64("NaT", "ns") if issue is None else issue
    arrays = xr.broadcast(*(xr.DataArray(part).reset_coords(drop=True) for part in parts.values()))
    rows = pd.DataFrame({name: array.values.ravel() for name, array in zip(parts, arrays, strict=True)})
    rows = rows[~(rows["height"] > (_HIGHEST_M if quantity in _WIND else 10)) | (quantity == PRESSURE)]
    values = converted(quantity, rows["value"].astype(float), str(point.attrs.get("units", "")))
    return rows.assign(quantity=quantity, value=values, height=rows["height"] if quantity in _WIND else np.nan)


def _check_length(path: Path, data: xr.Dataset) -> None:
    """NetCDF 3 reads zeros past the end of a file that was cut."""
    with path.open("rb") as file:
        classic = file.read(3) == b"CDF"
    numbers = (variable for variable in data.variables.values() if variable.dtype.kind in "fiuMm")
    if classic and path.stat().st_size < sum(
        v.size * np.dtype(v.encoding.get("dtype", "i1")).itemsize for v in numbers
    ):
        raise ValueError("it is shorter than its header says")


def read_netcdf(path: Path, place: Place) -> NodeValues:
    """The values at the nearest node."""
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            xr.open_dataset(path, engine="netcdf4", cache=False, decode_timedelta=False) as data,
        ):
            _check_length(path, data)
            found, (node, mesh) = NodeValues(about=" ".join(map(str, data.attrs.values()))), _node(data, place)
            for variable in data.data_vars.values():
                quantity, height = _quantity(variable)
                if quantity and set(node) <= set(variable.dims):
                    if variable.attrs.get("GRIB_marsClass") in REANALYSIS_CLASSES:
                        found.is_reanalysis = True
                    rows = _samples(variable.isel(node), data, quantity, height, found)
                    if rows is not None and len(rows):
                        found.samples.append(rows.assign(bearing=_bearing(data, variable, node, mesh)))
            return found
    except (OSError, ValueError, RuntimeError, OverflowError) as error:
        reason = " ".join(str(getattr(error, "strerror", None) or error).split())[:120].rstrip(".")
        raise InputError(f"is not a NetCDF file that can be read ({reason}); download it again.") from None
