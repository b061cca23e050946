"""GRIB 1 and 2, one field at a time."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import eccodes
import numpy as np
import pandas as pd

from wind.core.errors import InputError
from wind.core.schema import HUMIDITY, PRESSURE, TEMPERATURE
from wind.readers.formats.grids.nodes import REANALYSIS_CLASSES, Mesh, NodeValues, Place, bearing, converted, on_axes

_WIND = re.compile(r"(\d*)(u|v|si|ws|wdir)")
_PARTS = {"u": "u", "v": "v", "si": "speed", "ws": "speed", "wdir": "direction"}
_OTHERS = {"2t": TEMPERATURE, "sp": PRESSURE, "2r": HUMIDITY}
_MISSING = 1e20


class _Field:
    """The keys of one field; None for those that it lacks."""

    def __init__(self, handle: int) -> None:
        self.handle = handle

    def __getitem__(self, key: str) -> Any:
        return eccodes.codes_get(self.handle, key) if eccodes.codes_is_defined(self.handle, key) else None

    def time(self, prefix: str) -> str:
        return f"{self[f'{prefix}Date']:08}{self[f'{prefix}Time']:04}"


def _fields(path: Path) -> Iterator[_Field]:
    # Without this, v is skipped where it shares a message with u.
    eccodes.codes_grib_multi_support_on()
    with path.open("rb") as file:
        try:
            while (handle := eccodes.codes_grib_new_from_file(file)) is not None:
                try:
                    yield _Field(handle)
                finally:
                    eccodes.codes_release(handle)
        finally:
            eccodes.codes_grib_multi_support_reset_file(file)
            eccodes.codes_grib_multi_support_off()


def _node(field: _Field, place: Place) -> tuple[int, float]:
    """The place of the nearest node among a field's values, and the bearing of the grid's y axis there."""
    kind, columns, rows, by_column = field["gridType"], field["Ni"], field["Nj"], field["jPointsAreConsecutive"]
    if kind == "regular_ll" and not field["alternativeRowScanning"]:
        north, east = (
            [field[f"{name}Of{end}GridPointInDegrees"] for end in ("First", "Last")]
            for name in ("latitude", "longitude")
        )
        sign = -1 if field["iScansNegatively"] else 1
        width = (sign * (east[1] - east[0])) % 360 or 360 * (columns > 1)
        row, column = on_axes(
            np.linspace(north[0], north[1], rows), east[0] + sign * np.linspace(0, width, columns), place
        )
        return column * rows + row if by_column else row * columns + column, 0.0
    if kind in ("sh", "unstructured_grid"):
        raise InputError(f"its grid ({kind}) has no coordinates; download it on a latitude-longitude grid.")
    shape = [columns, rows] if by_column else [rows, columns]
    rectangular = columns and rows and columns * rows == field["numberOfPoints"]
    axes = (eccodes.codes_get_array(field.handle, key) for key in ("latitudes", "longitudes"))
    mesh = Mesh(*(axis.reshape(shape if rectangular else -1) for axis in axes))
    node, angle = mesh.nearest(place), 0.0
    if kind.startswith("rotated"):
        pole = -field["latitudeOfSouthernPoleInDegrees"], field["longitudeOfSouthernPoleInDegrees"] + 180
        angle = bearing(mesh.place(node), pole)
    elif rectangular and field["uvRelativeToGrid"]:
        angle = mesh.bearing(node, int(bool(by_column))) + 180 * (not field["jScansPositively"])
    return int(np.ravel_multi_index(node, mesh.latitudes.shape)), angle


def _quantity(field: _Field, found: NodeValues) -> tuple[str, float] | None:
    """What a field holds and at which height, if it is of use."""
    name, level = field["shortName"], field["typeOfLevel"]
    if field["stepType"] != "instant" or field["dataType"] == "es" or field["derivedForecast"] not in (None, 0, 1):
        return None
    if not (wind := _WIND.fullmatch(name)):
        return (_OTHERS[name], np.nan) if name in _OTHERS else None
    # In ECMWF's GRIB 1, 10 m is the level 0 of the surface, and only the name tells.
    if wind[1] or level == "heightAboveGround":
        return _PARTS[wind[2]], float(wind[1] or field["level"])
    found.other_levels.add("pressure levels" if level.startswith("isobaric") else f"{level} levels")
    return None


def read_grib(path: Path, place: Place) -> NodeValues:
    """The values at the nearest node."""
    found, rows = NodeValues(), []
    nodes: dict[tuple[str, int], tuple[int, float]] = {}
    try:
        for field in _fields(path):
            if (what := _quantity(field, found)) is None:
                continue
            if (grid := (field["md5GridSection"], field["uvRelativeToGrid"])) not in nodes:
                nodes[grid] = _node(field, place)
            index, angle = nodes[grid]
            if field["marsClass"] in REANALYSIS_CLASSES:
                found.is_reanalysis = True
            eccodes.codes_set(field.handle, "missingValue", _MISSING)
            value = eccodes.codes_get_double_element(field.handle, "values", index)
            value = np.nan if value in (_MISSING, 9999) else converted(what[0], value, field["units"])
            member = f"{field['number'] or 0}"
            rows.append((field.time("data"), field.time("validity"), member, *what, angle * bool(grid[1]), value))
    except eccodes.CodesInternalError as error:
        raise InputError(f"is not a whole GRIB file ({str(error).rstrip('.')}); download it again.") from None
    if rows:
        table = pd.DataFrame(
            rows, columns=["issue_time", "valid_time", "member", "quantity", "height", "bearing", "value"]
        )
        times = {key: pd.to_datetime(table[key], format="%Y%m%d%H%M") for key in ("issue_time", "valid_time")}
        found.samples.append(table.assign(**times))
    return found
