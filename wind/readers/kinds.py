"""The kinds of series that the readers know, and what sets each apart."""

from collections.abc import Callable
from dataclasses import dataclass

from wind.readers.columns.choice import ColumnChoice, measurement_columns, price_columns, weather_columns
from wind.readers.formats.layout import Layout
from wind.readers.log import Log
from wind.readers.options import ReaderOptions


@dataclass(frozen=True)
class TableKind:
    """What a table holds."""

    time: str
    """The name of the column that says which time a row is about."""
    choose_columns: Callable[[Layout, ReaderOptions, Log], ColumnChoice]
    """Decides what each column is, or stops with the choices."""
    has_runs: bool = False
    """Whether its rows are forecasts from an issue time. Other rows are means over a period, which their time ends."""


MEASUREMENT_TABLE = TableKind("time", measurement_columns)
WEATHER_TABLE = TableKind("valid_time", weather_columns, has_runs=True)
PRICE_TABLE = TableKind("time", price_columns)
