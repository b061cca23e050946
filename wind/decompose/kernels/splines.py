"""The two curve fits of the time-varying filter. SciPy has both, at many times the cost on a short window."""

import numpy as np

from wind.core.state import Array
from wind.decompose.kernels import compiled

RIDGE = 1e-12
"""B-splines of a high order are nearly dependent; this keeps their normal equations positive definite."""


@compiled
def monotone_curve(series: Array, places: Array) -> Array:
    """PCHIP through ``series`` at two or more rising ``places``, level at and beyond the outer ones."""
    curve = np.empty(len(series))
    for t in range(len(series)):
        curve[t] = series[places[0] if t < places[0] else places[-1]]
    slope = 0.0
    for i in range(len(places) - 1):
        left, right = places[i], places[i + 1]
        width, next_slope = right - left, 0.0
        chord = (series[right] - series[left]) / width
        if i + 2 < len(places):
            next_width = places[i + 2] - right
            next_chord = (series[places[i + 2]] - series[right]) / next_width
            if chord * next_chord > 0.0:
                weights = (2 * next_width + width) / chord + (next_width + 2 * width) / next_chord
                next_slope = 3 * (width + next_width) / weights
        bend = (slope + next_slope - 2.0 * chord) / width
        square, cube = (chord - slope) / width - bend, bend / width
        for x in range(width):
            curve[left + x] = series[left] + x * (slope + x * (square + x * cube))
        slope = next_slope
    return curve


def mirrored_fit(series: Array, phase: Array, order: int) -> Array:
    """The least-squares spline of an even ``order`` that is symmetric about both ends of the series.

    Its knots lie where the rising ``phase`` is whole, once stretched to end on a whole number.
    """
    pieces, end = round(phase[-1]), len(series) - 1
    inside = np.interp(np.linspace(0, phase[-1], pieces + 1), phase, np.arange(end + 1.0))
    laps, step = np.divmod(np.arange(-order, pieces + order + 1) + pieces, 2 * pieces)
    folded = np.abs(step - pieces)
    knots = 2 * end * laps + np.sign(step - pieces) * inside[folded]
    return _least_squares(series, knots, folded, pieces, order)


@compiled
def _least_squares(series: Array, knots: Array, folded: Array, pieces: int, order: int) -> Array:
    """Knot ``order`` is at sample 0. The B-spline centred on knot i has the coefficient ``folded[i]``."""
    samples = len(series)
    basis, first = np.zeros((samples, order)), np.empty(samples, np.int64)
    band, solution = np.zeros((pieces + order, order)), np.zeros(pieces + order)
    values, shares = np.empty(order), np.empty(order)
    piece = order
    for t in range(samples):
        while piece < order + pieces - 1 and knots[piece + 1] <= t:
            piece += 1
        _b_splines(knots, piece, float(t), values, shares)
        start = first[t] = max(piece - order - order // 2 + 1, 0)
        for i in range(order):
            basis[t, folded[piece - order // 2 + 1 + i] - start] += values[i]
        for i in range(order):
            weight = basis[t, i] * (0.5 if t == 0 or t == samples - 1 else 1.0)  # the ends have no mirror image
            solution[start + i] += weight * series[t]
            for j in range(order - i):
                band[start + i, j] += weight * basis[t, np.uintp(i + j)]
    for i in range(pieces + 1):
        band[i, 0] *= 1.0 + RIDGE
    for i in range(pieces + 1):  # L D L' on the band, with the forward substitution
        for j in range(1, order):
            factor = band[i, j] / band[i, 0]
            solution[i + j] -= factor * solution[i]
            for k in range(order - j):
                band[i + j, k] -= factor * band[i, np.uintp(j + k)]
    for i in range(pieces, -1, -1):
        for j in range(1, order):
            solution[i] -= band[i, j] * solution[i + j]
        solution[i] /= band[i, 0]
    fitted = np.zeros(samples)
    for i in range(order):
        for t in range(samples):
            fitted[t] += basis[t, i] * solution[first[t] + i]
    return fitted


@compiled
def _b_splines(knots: Array, piece: int, at: float, values: Array, shares: Array) -> None:
    """The B-splines that are not zero between ``knots[piece]`` and the next, by the Cox-de Boor recurrence."""
    values[0] = 1.0
    for degree in range(1, len(values)):
        for i in range(degree):
            # Unsigned indices spare the test for negative ones, so that the loop is vectorised.
            lower, upper = knots[np.uintp(piece + 1 - degree + i)], knots[np.uintp(piece + 1 + i)]
            shares[i] = values[i] * (at - lower) / (upper - lower)
            values[i] -= shares[i]
        values[degree] = 0.0
        for i in range(degree):
            values[i + 1] += shares[i]
