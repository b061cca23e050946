"""Sifting for EMD and ICEEMDAN: cubic-spline envelopes, with the end rule of Rilling, Flandrin and Gonçalvès (2003)."""

import numpy as np

from wind.core.state import Array
from wind.decompose.kernels import compiled

MIRRORED = 4
"""Extrema that are mirrored beyond each end."""


@compiled
def local_means(windows: Array, sifts: int) -> Array:
    """Each window less its fastest oscillation; one with under three extrema is returned as it is."""
    result = np.empty(windows.shape)
    for window in range(len(windows)):
        _local_mean(windows[window], sifts, result[window])
    return result


@compiled
def noisy_local_means(windows: Array, scales: Array, noise: Array, sifts: int) -> Array:
    """For each window, the average local mean of its copies with each row of ``noise`` added at its scale."""
    count, samples = windows.shape
    result, noisy, mean = np.zeros((count, samples)), np.empty(samples), np.empty(samples)
    for window in range(count):
        for trial in range(len(noise)):
            for t in range(samples):
                noisy[t] = windows[window, t] + scales[window] * noise[trial, t]
            _local_mean(noisy, sifts, mean)
            for t in range(samples):
                result[window, t] += mean[t] / len(noise)
    return result


@compiled
def find_extrema(series: Array, places: Array) -> int:
    """Write the places of the inner extrema, which alternate, and return their number. A flat one is its middle."""
    count, heading, since = 0, 0, 0
    for t in range(1, len(series)):
        step = series[t] - series[t - 1]
        if step != 0.0:
            turned = 1 if step > 0.0 else -1
            twice = since + t - 1
            places[count] = (twice + (twice >> 1 & 1)) >> 1  # halves round to even, as in the reference
            count += turned == -heading
            heading, since = turned, t
    return count


@compiled
def _local_mean(series: Array, sifts: int, mean: Array) -> None:
    samples = len(series)
    mode, places = np.empty(samples), np.empty(samples, np.int64)
    times, values = np.empty(samples + 2 * MIRRORED, np.int64), np.empty(samples + 2 * MIRRORED)
    scratch = np.empty((3, samples + 2 * MIRRORED))
    for t in range(samples):
        mode[t] = series[t]
    for _ in range(sifts):
        count = find_extrema(mode, places)
        if count < 3:
            for t in range(samples):
                mode[t] = 0.0
            break
        for i in range(count):
            times[MIRRORED + i], values[MIRRORED + i] = places[i], mode[places[i]]
        first = _mirror(times, values, MIRRORED, count, -1, 0, mode[0])
        last = _mirror(times, values, MIRRORED + count - 1, count, 1, samples - 1, mode[-1])
        for start in range(first, first + 2):
            _subtract_half_spline(times, values, start, (last - start) // 2 + 1, mode, scratch)
    for t in range(samples):
        mean[t] = series[t] - mode[t]


@compiled
def _mirror(times: Array, values: Array, outer: int, count: int, outward: int, end: int, end_value: float) -> int:
    """Continue the extrema from index ``outer`` past the sample ``end``; return the index of the furthest."""
    inner = outer - outward
    axis, source, index, copies = end, outer, outer, min(count, MIRRORED)
    if (end_value - values[inner]) * (values[outer] - values[inner]) <= 0.0:
        # The end swings further than the last extremum of its kind, so it counts as one.
        index += outward
        times[index], values[index] = end, end_value
        copies = MIRRORED - 1
    else:
        # Mirror in the last extremum, provided that both envelopes then reach the end.
        others = min(count - 1, MIRRORED)
        if (2 * times[outer] - times[outer - outward * (others - 1)] - end) * outward >= 0:
            axis, source, copies = times[outer], inner, others
    for _ in range(copies):
        index += outward
        times[index], values[index] = 2 * axis - times[source], values[source]
        source -= outward
    return index


@compiled
def _subtract_half_spline(times: Array, values: Array, start: int, knots: int, mode: Array, scratch: Array) -> None:
    """Take from ``mode`` half of the not-a-knot cubic spline through every other point from ``start``."""
    width, slope, ratio = scratch[0], scratch[1], scratch[2]
    last = knots - 1
    for i in range(last):
        at = start + 2 * i
        width[i] = times[at + 2] - times[at]
        slope[i] = (values[at + 2] - values[at]) / width[i]
    if knots > 3:
        head = _not_a_knot(width[0], width[1], slope[0], slope[1])
        foot = _not_a_knot(width[last - 1], width[last - 2], slope[last - 1], slope[last - 2])
    else:  # three points leave that rule undetermined: use natural ends
        head, foot = (0.5, 1.5 * slope[0]), (0.5, 1.5 * slope[1])
    # Solve the tridiagonal system for the slopes at the knots, in place of the slopes of the chords.
    before = slope[0]
    ratio[0], slope[0] = head
    for i in range(1, last):
        pivot = 1.0 / (2.0 * (width[i - 1] + width[i]) - width[i] * ratio[i - 1])
        known = 3.0 * (width[i] * before + width[i - 1] * slope[i])
        before = slope[i]
        ratio[i], slope[i] = width[i - 1] * pivot, (known - width[i] * slope[i - 1]) * pivot
    slope[last] = (foot[1] - foot[0] * slope[last - 1]) / (1.0 - foot[0] * ratio[last - 1])
    for i in range(last - 1, -1, -1):
        slope[i] -= ratio[i] * slope[i + 1]
        at, inverse = start + 2 * i, 1.0 / width[i]
        left, level, rise = times[at], values[at], slope[i]
        chord = (values[at + 2] - level) * inverse
        bend = (rise + slope[i + 1] - 2.0 * chord) * inverse
        square, cube = (chord - rise) * inverse - bend, bend * inverse
        for t in range(max(left, 0), min(times[at + 2] + (i == last - 1), len(mode))):
            x = t - left
            mode[t] -= 0.5 * (level + x * (rise + x * (square + x * cube)))


@compiled
def _not_a_knot(outer: float, inner: float, outer_chord: float, inner_chord: float) -> tuple[float, float]:
    """(a, b) such that the slope at an end, plus a times the slope at the next knot, is b."""
    both = outer + inner
    return both / inner, ((outer + 2.0 * both) * inner * outer_chord + outer * outer * inner_chord) / (both * inner)
