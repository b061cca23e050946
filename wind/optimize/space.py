"""Between a point of the unit cube and the settings that it stands for."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from wind.core.errors import ConfigError
from wind.core.parts import Range
from wind.core.state import Array


def check_space(space: Mapping[str, Range]) -> None:
    """Refuse an integer range that holds no integer."""
    for name, span in space.items():
        if span.integer and math.ceil(span.low) > span.high:
            raise ConfigError(f"The range of '{name}', {span.low:g} to {span.high:g}, holds no whole number; widen it.")


def _ends(span: Range) -> tuple[float, float]:
    """What 0 and 1 stand for on the range's scale. Integers get half a step more, so the ends are not slighted."""
    low, high = (math.ceil(span.low) - 0.5, math.floor(span.high) + 0.5) if span.integer else (span.low, span.high)
    return (math.log(low), math.log(high)) if span.log else (low, high)


def decode(space: Mapping[str, Range], point: Array) -> dict[str, Any]:
    """The settings at ``point``, to six significant digits. Axes are in order of name."""
    params: dict[str, Any] = {}
    for (name, span), share in zip(sorted(space.items()), point.tolist(), strict=True):
        low, high = _ends(span)
        value = low + share * (high - low)
        value = math.exp(value) if span.log else value
        if span.integer:
            params[name] = min(max(round(value), math.ceil(span.low)), math.floor(span.high))
        else:
            params[name] = min(max(float(f"{value:.6g}"), span.low), span.high)
    return params


def encode(space: Mapping[str, Range], params: Mapping[str, Any]) -> Array:
    """The point nearest to ``params``. A setting that is absent or not a number takes the middle of its range."""
    point = np.full(len(space), 0.5)
    for axis, (name, span) in enumerate(sorted(space.items())):
        low, high = _ends(span)
        if isinstance(value := params.get(name), int | float) and high > low:
            value = min(max(value, span.low), span.high)
            point[axis] = ((math.log(value) if span.log else value) - low) / (high - low)
    return point
