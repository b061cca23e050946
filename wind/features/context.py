"""What the recent past says beyond the target's own lags. Every value at t uses rows up to t only."""

import numpy as np

from wind.core.schema import HUMIDITY, POWER, PRESSURE, SPEED, TEMPERATURE
from wind.core.state import Array, State
from wind.inputs.curves import read_curve
from wind.inputs.profile import InputProfile
from wind.inputs.timeline import Timeline
from wind.inputs.trace import MAX_GAP
from wind.inputs.trailing import held, trailing_sum

WIDTHS = (3, 6, 18, 72, 144)
NOISE_FLOOR = {POWER: 0.002, SPEED: 0.03}
"""Keeps the logarithm of a flat stretch finite."""

Table = dict[str, Array]


def _held(values: Array) -> Array:
    return held(values, MAX_GAP)


def _shift(series: Array, lag: int = 1) -> Array:
    return np.concatenate([np.full(lag, np.nan), series])[: len(series)]


def _diff(series: Array, lag: int = 1) -> Array:
    return series - _shift(series, lag)


def _mean(series: Array, width: int) -> Array:
    """Of the known ones among the last ``width`` values."""
    counts = trailing_sum(np.isfinite(series), width)
    return trailing_sum(series, width) / np.where(counts > 0, counts, np.nan)


def _highest(series: Array, width: int) -> Array:
    span = 1
    while span < width:
        series, span = np.fmax(series, _shift(series, min(span, width - span))), 2 * span
    return series


def _fading(series: Array) -> Array:
    """A mean that halves its weights about every four steps, and forgets for good after 24."""
    shares = {2: 0.15, 5: 0.3, 10: 0.3, 24: 0.25}
    return np.maximum(sum(_mean(series, width) * share for width, share in shares.items()), 0)


def _movement(values: Array, column: str, *, with_lags: bool) -> Table:
    now, jumps = _held(values), np.abs(_diff(values))
    table = {"level": now} if with_lags else {}
    table |= {f"lag{lag}": _shift(now, lag) - now for lag in (1, 2, 3, 5) if with_lags}
    for width in WIDTHS:
        table[f"mean{width}"] = _mean(now, width) - now
        table[f"gustiness{width}"] = np.log(_mean(jumps, width).clip(min=0) + NOISE_FLOOR[column])
    table["last_jump"] = np.log(jumps + NOISE_FLOOR[column])
    table["fading_gustiness"] = np.log(_fading(jumps) + NOISE_FLOOR[column])
    for width in (6, 36):
        table |= {f"high{width}": _highest(now, width) - now, f"low{width}": -_highest(-now, width) - now}
    return {f"{column}_{name}": series for name, series in table.items()}


def _direction(timeline: Timeline) -> Table:
    sin, cos = _held(timeline.values("direction_sin")), _held(timeline.values("direction_cos"))
    table = {"direction_sin": sin, "direction_cos": cos}
    table |= {"direction_sin2": 2 * sin * cos, "direction_cos2": cos**2 - sin**2}
    swing = np.hypot(_diff(sin), _diff(cos))
    table |= {
        "direction_swing": np.log(_fading(swing) + 0.005),
        "direction_turn1": sin * _shift(cos) - cos * _shift(sin),
    }
    for width in (3, 18):
        table[f"direction_turn{width}"] = sin * _shift(cos, width) - cos * _shift(sin, width)
        steadiness = np.hypot(_mean(sin, width), _mean(cos, width))
        table[f"direction_wander{width}"] = np.log((1 - steadiness).clip(min=0) + 1e-4)
    return table


def _air(timeline: Timeline) -> Table:
    table: Table = {}
    for column in (TEMPERATURE, PRESSURE, HUMIDITY):
        if column in timeline.sound:
            now = _held(timeline.values(column))
            table |= {f"{column}_change{lag}": _diff(now, lag) for lag in (1, 3, 6, 36)}
            table[f"{column}_anomaly"] = now - _mean(now, 144)
            table[f"{column}_swing"] = _mean(np.abs(_diff(now)), 6).clip(min=0) ** 0.5
    return table


def _power_curve(timeline: Timeline, curve: Array) -> Table:
    speed, power = _held(timeline.values(SPEED)), _held(timeline.values(POWER))
    shortfall = read_curve(curve, speed) - power
    table = {"curve_shortfall": shortfall, "curve_shortfall6": _mean(shortfall, 6)}
    table["curve_mean18"] = read_curve(curve, _mean(speed, 18)) - power
    # How far the power moves if the wind does: little in calm and at rated power, much in between.
    gust = 1.5 * _fading(np.abs(_diff(speed)))
    for name, move in (("gust", gust), ("lull", -gust), ("stronger", 2), ("weaker", -2)):
        moved = read_curve(curve, speed + move) - read_curve(curve, speed)
        table[f"curve_{name}"] = np.log(np.abs(moved) + NOISE_FLOOR[POWER])
    return table


def _neighbour(timeline: Timeline, index: int, rules: InputProfile) -> Table:
    site = timeline.site.neighbours[index]
    theirs = Timeline(site, timeline.target, rules, site.floor(timeline.times[0]), site.floor(timeline.times[-1]))
    # A neighbour whose data comes later than the site's own is read that much further back.
    latest = theirs.positions(
        timeline.times - max(site.measurement_delay - timeline.site.measurement_delay, 0 * site.step)
    )
    latest = np.maximum(latest, 0)
    table = {}
    for column in (POWER, SPEED):
        now = _held(theirs.values(column)[latest])
        table[f"{column}_level"] = now
        table[f"{column}_lead"] = now - _held(timeline.values(column))
        table |= {f"{column}_change{lag}": _diff(now, lag) for lag in (1, 3)}
        table |= {f"{column}_mean{width}": _mean(now, width) - now for width in (6, 18)}
    return {f"neighbour{index + 1}_{name}": series for name, series in table.items()}


def context(timeline: Timeline, power_curve: Array | None, neighbour_rules: list[State]) -> dict[str, Array]:
    """Recent changes, gustiness, direction, air, the power curve and neighbours, at every position."""
    table = _direction(timeline) | _air(timeline)
    for column in (POWER, SPEED):
        if column in timeline.sound:
            table |= _movement(timeline.values(column), column, with_lags=column != timeline.column)
    if power_curve is not None:
        table |= _power_curve(timeline, power_curve)
    for index, rules in enumerate(neighbour_rules[: len(timeline.site.neighbours)]):
        table |= _neighbour(timeline, index, InputProfile.restore(rules))
    return {name: series.astype(np.float32) for name, series in table.items()}
