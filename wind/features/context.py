"""What the recent past says beyond the target's own lags. A value at a step uses only that step and earlier ones.

All widths and lags are in steps. They and the weights were chosen by hand. None reads back further than 150 steps.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wind.core.schema import HUMIDITY, POWER, PRESSURE, SPEED, TEMPERATURE
from wind.core.state import Array, fingerprint
from wind.inputs.curves import read_curve
from wind.inputs.profile import InputProfile
from wind.inputs.trace import MAX_GAP
from wind.inputs.trailing import held, trailing_sum
from wind.inputs.view import WholeSeries
from wind.inputs.weather_columns import Columns

MEAN_WIDTHS = (3, 6, 18, 72, 144)
FADING_WEIGHTS = {2: 0.15, 5: 0.3, 10: 0.3, 24: 0.25}
"""By width: a mix of means whose weights halve about every four steps, and that forgets for good after 24."""
NOISE_FLOOR = {POWER: 0.002, SPEED: 0.03}
"""As a share of rated power, and in m/s. It keeps the logarithm of a flat stretch finite."""
SWING_FLOOR = 0.005
WANDER_FLOOR = 1e-4
"""The same for the direction's change in radians, and for its circular variance."""
GUST_FACTOR = 1.5
"""A gust, as a multiple of the wind's recent change from step to step."""
WIND_CHANGE_MS = 2


@dataclass(frozen=True)
class RecentContext:
    """Recent changes, gustiness, direction, air, the power curve and neighbours. It is a ``TrailingFeature``."""

    power_curve: Array | None
    neighbour_profiles: Sequence[InputProfile]

    @cached_property
    def key(self) -> str:
        return fingerprint("context", self.power_curve, [profile.state() for profile in self.neighbour_profiles])

    def compute(self, series: WholeSeries) -> Columns:
        own = series.own
        features = _direction(own) | _air(own)
        for column in (POWER, SPEED):
            if column not in own:
                continue
            if column != series.target_column:
                features |= _level_and_lags(own[column], column)
            features |= _variability(own[column], column)
        if self.power_curve is not None:
            features |= _power_curve(own, self.power_curve)
        for number, neighbour in enumerate(series.neighbours, start=1):
            features |= {f"neighbour{number}_{name}": values for name, values in _neighbour(neighbour, own).items()}
        return {name: values.astype(np.float32) for name, values in features.items()}


def _filled(columns: Mapping[str, Array], name: str) -> Array:
    """A column with each value held through a short gap; all NaN if it is not measured."""
    if name not in columns:
        return np.full(len(next(iter(columns.values()))), np.nan)
    return held(columns[name], MAX_GAP)


def _lagged(series: Array, lag: int = 1) -> Array:
    return np.concatenate([np.full(lag, np.nan), series])[: len(series)]


def _change(series: Array, lag: int = 1) -> Array:
    return series - _lagged(series, lag)


def _mean(series: Array, width: int) -> Array:
    """Of the known ones among the last ``width`` values."""
    counts = trailing_sum(np.isfinite(series), width)
    return trailing_sum(series, width) / np.where(counts > 0, counts, np.nan)


def _highest(series: Array, width: int) -> Array:
    """Among the last ``width`` values. Each round doubles the span that a value stands for."""
    span = 1
    while span < width:
        series = np.fmax(series, _lagged(series, min(span, width - span)))
        span *= 2
    return series


def _fading_mean(series: Array) -> Array:
    return np.maximum(sum(_mean(series, width) * weight for width, weight in FADING_WEIGHTS.items()), 0)


def _level_and_lags(values: Array, column: str) -> Columns:
    now = held(values, MAX_GAP)
    features = {f"{column}_level": now}
    for lag in (1, 2, 3, 5):
        features[f"{column}_lag{lag}"] = _lagged(now, lag) - now
    return features


def _variability(values: Array, column: str) -> Columns:
    """Means and extremes as distances from the latest value, and the size of recent changes."""
    now = held(values, MAX_GAP)
    jumps = np.abs(_change(values))
    floor = NOISE_FLOOR[column]
    features = {}
    for width in MEAN_WIDTHS:
        features[f"mean{width}"] = _mean(now, width) - now
        features[f"gustiness{width}"] = np.log(_mean(jumps, width).clip(min=0) + floor)
    features["last_jump"] = np.log(jumps + floor)
    features["fading_gustiness"] = np.log(_fading_mean(jumps) + floor)
    for width in (6, 36):
        features[f"high{width}"] = _highest(now, width) - now
        features[f"low{width}"] = -_highest(-now, width) - now
    return {f"{column}_{name}": series for name, series in features.items()}


def _direction(own: Mapping[str, Array]) -> Columns:
    sin = _filled(own, "direction_sin")
    cos = _filled(own, "direction_cos")

    def turn(lag: int) -> Array:
        """The sine of the angle by which the wind has veered."""
        return sin * _lagged(cos, lag) - cos * _lagged(sin, lag)

    swing = np.hypot(_change(sin), _change(cos))
    features = {
        "direction_sin": sin,
        "direction_cos": cos,
        "direction_sin2": 2 * sin * cos,
        "direction_cos2": cos**2 - sin**2,
        "direction_swing": np.log(_fading_mean(swing) + SWING_FLOOR),
        "direction_turn1": turn(1),
    }
    for width in (3, 18):
        steadiness = np.hypot(_mean(sin, width), _mean(cos, width))
        features[f"direction_turn{width}"] = turn(width)
        features[f"direction_wander{width}"] = np.log((1 - steadiness).clip(min=0) + WANDER_FLOOR)
    return features


def _air(own: Mapping[str, Array]) -> Columns:
    features = {}
    for column in (TEMPERATURE, PRESSURE, HUMIDITY):
        if column not in own:
            continue
        now = _filled(own, column)
        for lag in (1, 3, 6, 36):
            features[f"{column}_change{lag}"] = _change(now, lag)
        features[f"{column}_anomaly"] = now - _mean(now, 144)
        features[f"{column}_swing"] = _mean(np.abs(_change(now)), 6).clip(min=0) ** 0.5
    return features


def _power_curve(own: Mapping[str, Array], curve: Array) -> Columns:
    speed = _filled(own, SPEED)
    power = _filled(own, POWER)
    expected = read_curve(curve, speed)
    features = {
        "curve_shortfall": expected - power,
        "curve_shortfall6": _mean(expected - power, 6),
        "curve_mean18": read_curve(curve, _mean(speed, 18)) - power,
    }
    # How far the power moves if the wind does: little in calm and at rated power, much in between.
    gust = GUST_FACTOR * _fading_mean(np.abs(_change(speed)))
    wind_changes = {"gust": gust, "lull": -gust, "stronger": WIND_CHANGE_MS, "weaker": -WIND_CHANGE_MS}
    for name, wind_change in wind_changes.items():
        power_change = read_curve(curve, speed + wind_change) - expected
        features[f"curve_{name}"] = np.log(np.abs(power_change) + NOISE_FLOOR[POWER])
    return features


def _neighbour(theirs: Mapping[str, Array], own: Mapping[str, Array]) -> Columns:
    features = {}
    for column in (POWER, SPEED):
        now = _filled(theirs, column)
        features[f"{column}_level"] = now
        features[f"{column}_lead"] = now - _filled(own, column)
        for lag in (1, 3):
            features[f"{column}_change{lag}"] = _change(now, lag)
        for width in (6, 18):
            features[f"{column}_mean{width}"] = _mean(now, width) - now
    return features
