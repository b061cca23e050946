"""Sifting with a time-varying filter (Li, Li and Mo 2017).

A window is read as two beating oscillations, and a least-squares spline with knots at the frequency
between them takes the slower one out. Both ends are mirrors, so every step works on the window's even
periodic extension.
"""

import numpy as np

from wind.core.state import Array
from wind.decompose.fitness import analytic_signal
from wind.decompose.kernels import compiled
from wind.decompose.kernels.sifting import find_extrema
from wind.decompose.kernels.splines import mirrored_fit, monotone_curve

SIFTS = 5
HIGHEST_CUTOFF = 0.45
"""Cycles a sample."""
FAINT = 0.05
"""Share of the largest amplitude under which a frequency cannot be measured."""
JUMP = 0.25
"""Relative change of the cut-off within one cycle that marks an oscillation starting or stopping."""


def narrow_band(windows: Array, bandwidth: float, order: int) -> Array:
    """The fastest narrow-band oscillation of each window; zero if it has under four extrema."""
    samples = windows.shape[1]
    places = np.empty(samples, np.int64)
    active = [row for row, window in enumerate(windows) if find_extrema(window, places) >= 4]
    modes = np.zeros(windows.shape)
    modes[active] = windows[active]
    for sift in range(SIFTS):
        if not active:
            break
        analytic = analytic_signal(np.hstack([modes[active], modes[active, -2:0:-1]]))
        active = [row for row, z in zip(active, analytic, strict=True) if _sift(modes[row], z, sift, bandwidth, order)]
    return modes


def _sift(mode: Array, analytic: Array, sift: int, bandwidth: float, order: int) -> bool:
    """Take the local mean out of ``mode``, unless its band is narrow enough already; say whether it changed."""
    cutoff = np.zeros(len(mode))
    ratio = _measure_band(analytic, bandwidth, cutoff)
    if sift > 0 and ratio < bandwidth * (1 + (sift + 1) / 4):  # loosened at each sift, so that noise settles too
        return False
    phase = _half_cycles(mode, cutoff)
    if phase[-1] < 1:
        return False
    mode -= mirrored_fit(mode, phase, order)
    return True


@compiled
def _measure_band(analytic: Array, bandwidth: float, cutoff: Array) -> float:
    """Return the mean of bandwidth over frequency. Where it is wide, write the frequency between the oscillations."""
    samples = len(cutoff)
    amplitude, weighted, places = np.empty(samples), np.empty(samples), np.empty(samples, np.int64)
    turn, loudest = _turn(analytic[-1], analytic[0]), 0.0
    for t in range(samples):
        before, turn = turn, _turn(analytic[t], analytic[t + 1])
        power = analytic[t].real ** 2 + analytic[t].imag ** 2
        amplitude[t], weighted[t] = np.sqrt(power), max(0.5 * (before + turn), 0.0) * power
        loudest = max(loudest, amplitude[t])
    count = find_extrema(amplitude, places)
    if count < 4:
        return 0.0
    peak = int(amplitude[places[1]] > amplitude[places[0]])
    peaks, troughs = places[peak:count:2].copy(), places[1 - peak : count : 2].copy()
    high, low = monotone_curve(amplitude, peaks), monotone_curve(amplitude, troughs)
    at_high, at_low = monotone_curve(weighted, peaks), monotone_curve(weighted, troughs)
    total, faint = 0.0, FAINT * loudest
    for t in range(samples):
        strong, weak = 0.5 * (high[t] + low[t]), 0.5 * (high[t] - low[t])
        if weak > 0.005 * strong and low[t] > 0.0 and amplitude[t] > faint:  # two oscillations to tell apart
            power = strong**2 + weak**2
            before, after = max(t - 1, 0), min(t + 1, samples - 1)
            drift = ((high[after] - high[before]) ** 2 + (low[after] - low[before]) ** 2) / 8.0
            beat = 0.5 * (at_low[t] * high[t] / low[t] - at_high[t] * low[t] / high[t])
            width = np.sqrt(drift / power + (beat / power) ** 2)
            frequency = (at_high[t] + at_low[t]) / (2.0 * power)
            total += width / frequency if width < frequency else 1.0
            if width > bandwidth * frequency:
                cutoff[t] = min(max((at_high[t] - at_low[t]) / (4.0 * strong * weak), 0.0), HIGHEST_CUTOFF)
    return total / samples


@compiled
def _turn(start: complex, end: complex) -> float:
    """The angle from one point of an analytic signal to the next, in cycles."""
    step = end * start.conjugate()
    return np.arctan2(step.imag, step.real) / (2.0 * np.pi)


@compiled
def _half_cycles(mode: Array, cutoff: Array) -> Array:
    """Half-cycles of the cut-off since the first sample, with the low side of each of its jumps bridged."""
    samples = len(mode)
    places, trusted = np.empty(samples, np.int64), np.ones(samples, np.bool_)
    count = find_extrema(mode, places)
    peak = int(count > 1 and mode[places[1]] > mode[places[0]])
    jump, fell = 0, False
    for i in range(peak, count - 2, 2):
        start, stop = places[i], places[i + 2]
        least, most = HIGHEST_CUTOFF, 0.0
        for t in range(start, stop + 1):
            least, most = min(least, cutoff[t]), max(most, cutoff[t])
        if least > 0.0 and most > (1.0 + JUMP) * least:
            rose = cutoff[stop] > cutoff[start]
            for t in range(jump, start + 1):
                trusted[t] &= not (rose or fell)
            jump, fell = start, not rose
    count = 0
    for t in range(samples):
        places[count] = t
        count += trusted[t] and cutoff[t] > 0.0 and not (fell and t >= jump)
    bridged = monotone_curve(cutoff, places[:count]) if count > 1 else cutoff
    phase = np.zeros(samples)
    for t in range(1, samples):
        phase[t] = phase[t - 1] + max(bridged[t - 1] + bridged[t], 1e-9)
    return phase
