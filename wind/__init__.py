"""Wind speed and power forecasts with calibrated intervals.

The names in ``__all__`` are the public Python interface. They load on first use, so that
``import wind`` stays instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wind.api import Forecaster, Portfolio, Schedule, Site, WindError, WindWarning, backtest, read

__all__ = ["Forecaster", "Portfolio", "Schedule", "Site", "WindError", "WindWarning", "backtest", "read"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'wind' has no attribute {name!r}")
    return getattr(import_module("wind.api"), name)
