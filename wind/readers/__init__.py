"""Users' files, as loggers, SCADA systems and spreadsheets write them, into canonical tables.

Importing this package loads neither pandas nor pyarrow, so the command line can list the options at once.
"""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wind.core.errors import WindWarning
from wind.readers.options import ReaderOptions
from wind.readers.outcome import Reading
from wind.readers.paths import expand

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "ReaderOptions",
    "Reading",
    "expand",
    "read_availability",
    "read_forecasts",
    "read_frame",
    "read_measurements",
    "read_prices",
    "read_weather",
]

Paths = str | Path | Iterable[str | Path]


def _files(paths: Paths) -> list[Path]:
    return expand([paths] if isinstance(paths, str | Path) else paths)


def read_measurements(
    paths: Paths, options: ReaderOptions | None = None, capacity_kw: float | None = None, *, for_lake: bool = False
) -> Reading:
    """Read files into tables of ``time`` and measurement columns, or raise an ``InputError`` that says why not.

    ``capacity_kw`` is the largest capacity of what one table describes. Power far from it is a unit error.
    ``for_lake``, rows that depend on those of other files are left as written; see ``Reading.aggregation``.
    """
    from wind.readers.read import measurements

    return measurements(_files(paths), options or ReaderOptions(), capacity_kw, for_lake=for_lake)


def read_weather(
    paths: Paths, options: ReaderOptions | None = None, *, latitude: float | None = None, longitude: float | None = None
) -> Reading:
    """Read weather into tables of ``source`` and ``issue_time`` (if known), ``valid_time`` and numeric columns.

    GRIB and NetCDF files are read at the coordinates.
    """
    from wind.readers.read import weather

    return weather(_files(paths), options or ReaderOptions(), latitude, longitude)


def read_prices(paths: Paths, options: ReaderOptions | None = None) -> Reading:
    """Read prices into a table of ``time``, ``known_from`` (if stated) and those price columns that the files have."""
    from wind.readers.read import prices

    return prices(_files(paths), options or ReaderOptions())


def read_frame(
    paths: Paths,
    weather: bool = False,
    *,
    capacity_kw: float | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    **options: Any,
) -> "pd.DataFrame":
    """The table that ``wind inspect --csv`` prints. ``options`` are reader options, and notices become warnings."""
    given = ReaderOptions.parse(options)
    if weather:
        reading = read_weather(paths, given, latitude=latitude, longitude=longitude)
    else:
        reading = read_measurements(paths, given, capacity_kw)
    for notice in reading.notices:
        warnings.warn(notice, WindWarning, stacklevel=2)
    return reading.frame()


def read_availability(
    paths: Paths, options: ReaderOptions | None = None, capacity_kw: float | None = None, *, site: str | None = None
) -> "pd.DataFrame":
    """Read outages and limits into a checked availability table, with the reader's notices in ``attrs["notices"]``.

    A row that cannot be read refuses its file. ``capacity_kw`` turns a share or a percentage into kW.
    If the file has a column of sites, only the rows of ``site`` are read.
    """
    from wind.readers.outages import availability

    reading = availability(_files(paths), options or ReaderOptions(), capacity_kw, site)
    table = reading.frame()
    table.attrs["notices"] = reading.notices
    return table


def read_forecasts(paths: Paths, options: ReaderOptions | None = None) -> Reading:
    """Read somebody's forecasts: ``issue_time`` (if known), ``valid_time``, and each other column under its header.

    Numbers keep their unit, which is in the header if the file states it, and no rows are merged.
    """
    from wind.readers.records import forecasts

    return forecasts(_files(paths), options or ReaderOptions())
