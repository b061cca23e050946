"""Column names of the measurement, weather, price and forecast tables."""

import re
from collections.abc import Iterable
from typing import Literal

from wind.core.errors import ConfigError

Target = Literal["power", "wind_speed"]

POWER = "power_kw"
SPEED = "wind_speed_ms"
DIRECTION = "wind_direction_deg"
TEMPERATURE = "temperature_c"
PRESSURE = "pressure_hpa"
HUMIDITY = "humidity_pct"
DENSITY = "air_density_kgm3"
MEASUREMENTS = (POWER, SPEED, DIRECTION, TEMPERATURE, PRESSURE, HUMIDITY, DENSITY)

DAY_AHEAD = "day_ahead_price"
INTRADAY = "intraday_price"
IMBALANCE = "imbalance_price"
SURPLUS = "surplus_price"
SHORTFALL = "shortfall_price"
PRICE_COLUMNS = (DAY_AHEAD, INTRADAY, IMBALANCE, SURPLUS, SHORTFALL)
"""All are per MWh."""
KNOWN_FROM = "known_from"

DEFAULT_SOURCE = "default"
"""The source of weather that names none."""

TARGET_COLUMNS: dict[str, str] = {"power": POWER, "wind_speed": SPEED}
TARGET_UNITS: dict[str, str] = {"power": "kW", "wind_speed": "m/s"}

FORECAST_COLUMNS = (
    "site",
    "target",
    "model",
    "model_version",
    "issue_time",
    "valid_time",
    "lead_minutes",
    "point",
    "fallback",
)
GRANULE_COLUMNS = ("granule_low", "granule_mean", "granule_high")
"""The low, mean and high of the whole horizon, in the tables of recipes with ``granule_forecast``."""
CONDITION_COLUMNS = ("state", "lacked")
"""Text, after the quantiles: one of ``STATES``, and the inputs that were missing or unfit, separated by commas."""
STATES = ("normal", "young", "no model", "restart", "input lost", "late", "storm", "derated", "stopped", "declared")
"""What a forecast was made in. Where several apply, the last counts."""
DEFAULT_QUANTILES = (0.0125, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 0.9, 0.925, 0.95, 0.975, 0.9875)
MAX_QUANTILES = 99

_QUANTILE_COLUMN = re.compile(r"q(\d\d)(?:_(\d+))?")


def quantile_column(level: float) -> str:
    """The column of a quantile: 0.05 is ``q05`` and 0.0125 is ``q01_25``."""
    whole, fraction = f"{level * 100:07.4f}".split(".")
    return f"q{whole}_{fraction}".rstrip("0").rstrip("_") if int(fraction) else f"q{whole}"


def quantile_levels(columns: Iterable[str]) -> dict[str, float]:
    """The quantile columns among ``columns`` with their levels, lowest first."""
    matches = (_QUANTILE_COLUMN.fullmatch(str(column)) for column in columns)
    levels = {match[0]: round(float(f"{match[1]}.{match[2] or 0}") / 100, 6) for match in matches if match}
    return dict(sorted(levels.items(), key=lambda pair: pair[1]))


def check_quantiles(levels: Iterable[float]) -> tuple[float, ...]:
    """``levels`` sorted and without repeats, or an error if they cannot be forecast."""
    checked = tuple(sorted({round(float(level), 6) for level in levels}))
    if not 1 <= len(checked) <= MAX_QUANTILES:
        raise ConfigError(f"{len(checked)} quantiles were asked for; give between 1 and {MAX_QUANTILES}.")
    if not all(0 < level < 1 for level in checked):
        raise ConfigError("Quantiles must lie strictly between 0 and 1, such as 0.05, 0.5 and 0.95.")
    return checked
