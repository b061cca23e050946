"""Finding a place on a grid, and what is found there."""

import re
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from wind.core.errors import InputError
from wind.core.schema import HUMIDITY, PRESSURE, SPEED, TEMPERATURE
from wind.core.state import Array
from wind.core.wording import quoted
from wind.readers.columns.units import find_unit

Place = tuple[float, float]
"""Latitude and longitude, in degrees."""
EARTH_KM = 6371.0
LONE_NODE_DEG = 0.25
"""How far a node reaches where no neighbour shows the spacing."""
REANALYSIS_CLASSES = ("ea", "l5", "ei", "rr", "ur", "e6")
"""The values of ecCodes' ``marsClass`` for reanalyses, among them ERA5, ERA5-Land and ERA-Interim."""
_BLOCK_NODES = 100_000


@dataclass
class NodeValues:
    """A file's values at one node."""

    samples: list[pd.DataFrame] = field(default_factory=list)
    """``issue_time``, ``valid_time``, ``member``, ``quantity``, ``height``, ``bearing`` and ``value``."""
    other_levels: set[str] = field(default_factory=set)
    """Where else it has wind."""
    about: str = ""
    """What it says of its origin."""
    is_reanalysis: bool = False
    """Whether its class in ECMWF's archive is that of a reanalysis."""


def converted(quantity: str, values: Any, unit: str) -> Any:
    """``values`` in m/s, degrees, °C, hPa or percent. Without a unit they are in m/s, K or Pa."""
    unit = unit.strip().lower()
    if quantity == TEMPERATURE:
        return values if "c" in unit else values - 273.15
    if quantity == PRESSURE:
        return values * {"hpa": 1, "mb": 1, "mbar": 1, "millibar": 1, "millibars": 1, "kpa": 10}.get(unit, 0.01)
    if quantity == HUMIDITY:
        return values * (100 if unit == "1" else 1)
    if quantity == "direction":
        return values
    # CF writes "m s-1" and "km hour-1", and GRIB "m s**-1".
    speed_unit = find_unit(SPEED, unit or "m/s") or find_unit(SPEED, re.sub(r"[ .]+(\w+?)[*^]*-1$", r"/\1", unit))
    if speed_unit is None:
        raise InputError(f"its wind is in the unknown unit {quoted(unit)}; convert it to m/s.")
    return values * speed_unit.factor


def distance_km(latitudes: Any, longitudes: Any, place: Place) -> Array:
    """The haversine formula: 2 R asin sqrt(sin^2(dlat / 2) + cos lat1 cos lat2 sin^2(dlon / 2))."""
    north, east = np.deg2rad(np.asarray(latitudes, float)), np.deg2rad(np.asarray(longitudes, float))
    own_north, own_east = np.deg2rad(place)
    half = np.sin((north - own_north) / 2) ** 2 + np.cos(north) * np.cos(own_north) * np.sin((east - own_east) / 2) ** 2
    return 2 * EARTH_KM * np.arcsin(np.sqrt(np.minimum(half, 1)))


def bearing(start: Place, end: Place) -> float:
    """Degrees clockwise from north at which the great circle leaves ``start`` for ``end``."""
    north, to_north, east = np.deg2rad([start[0], end[0], end[1] - start[1]])
    ahead = np.cos(north) * np.sin(to_north) - np.sin(north) * np.cos(to_north) * np.cos(east)
    return float(np.rad2deg(np.arctan2(np.sin(east) * np.cos(to_north), ahead)))


def _outside(place: Place, node: Place) -> InputError:
    return InputError(
        f"the site at {place[0]:g}, {place[1]:g} lies outside its grid, {distance_km(*node, place):,.0f} km from the "
        f"nearest node at {node[0]:.2f}, {(node[1] + 180) % 360 - 180:.2f}; check the latitude and the longitude."
    )


def on_axes(latitudes: Array, longitudes: Array, place: Place) -> tuple[int, int]:
    """The row and column of the nearest node of a grid of parallels and meridians."""
    found, inside = [], True
    for axis, wanted in zip((latitudes, longitudes), place, strict=True):
        offsets = (np.asarray(axis, float) - wanted + 180) % 360 - 180
        found.append(index := int(np.argmin(np.abs(offsets))))
        gaps = np.abs((np.diff(offsets[max(0, index - 1) : index + 2]) + 180) % 360 - 180)
        inside &= abs(offsets[index]) <= (0.501 * gaps.max() if len(gaps) else LONE_NODE_DEG)
    if not inside:
        raise _outside(place, (float(latitudes[found[0]]), float(longitudes[found[1]])))
    return found[0], found[1]


@dataclass
class Mesh:
    """Nodes with a latitude and a longitude each, in arrays that may be on disk."""

    latitudes: Any
    longitudes: Any

    def place(self, node: tuple[int, ...]) -> Place:
        """Where a node is."""
        return float(self.latitudes[node]), float(self.longitudes[node])

    def _beside(self, node: tuple[int, ...], axis: int, step: int) -> Place | None:
        moved = (*node[:axis], node[axis] + step, *node[axis + 1 :])
        return self.place(moved) if 0 <= moved[axis] < self.latitudes.shape[axis] else None

    def nearest(self, place: Place, ordered: bool = True) -> tuple[int, ...]:
        """The nearest node, sought a block of rows at a time. Nodes that are not ``ordered`` show no spacing."""
        shape, least, node = self.latitudes.shape, np.inf, (0,) * self.latitudes.ndim
        rows = max(1, _BLOCK_NODES // int(np.prod(shape[1:])))
        for first in range(0, shape[0], rows):
            block = distance_km(self.latitudes[first : first + rows], self.longitudes[first : first + rows], place)
            own = np.unravel_index(np.argmin(np.nan_to_num(block, nan=np.inf)), block.shape)
            if block[own] < least:
                least, node = block[own], (first + int(own[0]), *map(int, own[1:]))
        around = [self._beside(node, *move) for move in product(range(len(shape) * ordered), (-1, 1))]
        gaps = [float(distance_km(*other, self.place(node))) for other in around if other]
        # The middle of a square cell lies 0.71 of its side from its corners.
        reach = (0.75 if len(shape) > 1 else 1.5) * max(gaps) if gaps else np.deg2rad(LONE_NODE_DEG) * EARTH_KM
        if not least <= reach:
            raise _outside(place, self.place(node))
        return node

    def bearing(self, node: tuple[int, ...], axis: int) -> float:
        """The bearing in which an axis's index rises at a node: the mean of both sides'."""
        sides = [(self._beside(node, axis, step), turn) for step, turn in ((1, 0), (-1, 180))]
        angles = np.deg2rad([bearing(self.place(node), other) + turn for other, turn in sides if other])
        if not len(angles):
            raise InputError("its wind follows the grid, and one row does not show which way; cut out a larger area.")
        return float(np.rad2deg(np.arctan2(np.sin(angles).sum(), np.cos(angles).sum())))
