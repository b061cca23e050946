"""The public functions and classes."""

from wind.core.errors import WindError, WindWarning
from wind.core.site import Site
from wind.engine.forecaster import Forecaster

__all__ = ["Forecaster", "Site", "WindError", "WindWarning"]
