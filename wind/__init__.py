"""Wind speed and power forecasts with calibrated intervals.

The names in ``__all__`` are the public Python interface. They load on first use, so that
``import wind`` stays instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wind.core.errors import WindError
    from wind.core.site import Site
    from wind.recipes.forecaster import Forecaster

__all__ = ["Forecaster", "Site", "WindError"]

_HOMES = {"Forecaster": "wind.recipes.forecaster", "Site": "wind.core.site", "WindError": "wind.core.errors"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'wind' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
