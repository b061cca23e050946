"""Users' files, as loggers, SCADA systems and spreadsheets write them, into canonical tables.

Importing this package loads neither pandas nor pyarrow, so the command line can list the options at once.
"""

from collections.abc import Iterable
from pathlib import Path

from wind.readers.options import ReaderOptions
from wind.readers.paths import expand
from wind.readers.result import Reading

__all__ = ["ReaderOptions", "Reading", "expand", "read_measurements", "read_weather"]


def read_measurements(
    paths: Iterable[str | Path], options: ReaderOptions | None = None, capacity_kw: float | None = None
) -> Reading:
    """Read files into tables of ``time`` and measurement columns, or raise an ``InputError`` that says why not.

    ``capacity_kw`` is the largest capacity of what one table describes. Power far from it is a unit error.
    """
    from wind.readers.read import read

    return read(expand(paths), options or ReaderOptions(), weather=False, capacity_kw=capacity_kw)


def read_weather(paths: Iterable[str | Path], options: ReaderOptions | None = None) -> Reading:
    """Read weather forecasts into tables of ``issue_time`` (if known), ``valid_time`` and numeric columns."""
    from wind.readers.read import read

    return read(expand(paths), options or ReaderOptions(), weather=True)
