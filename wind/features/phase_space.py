"""Phase-space reconstruction: the delay and dimension of a series, and how fast its trajectories part.

Series are finite, evenly spaced and oldest first.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wind.core.errors import HistoryError
from wind.core.state import Array

# These three are as in Kim, Eykholt and Salas (1999).
CC_SAMPLES = 3000
CC_RADII = (0.5, 1.0, 1.5, 2.0)
"""In standard deviations."""
CC_DIMENSIONS = (2, 3, 4, 5)

# These were chosen by hand.
SUBSERIES_SAMPLES = 15
"""The shortest subseries on which the C-C statistics are worked out."""
WOLF_SAMPLES = 10_000
WOLF_ANGLE = 0.3
"""In radians: how far a new neighbour's direction may lie from the old one's, before the search widens."""
WOLF_NOISE = 0.001
WOLF_RADII = 0.05 * np.arange(1, 6)
"""As shares of the series' range: the distance within which points differ by noise, and those that are searched."""


class Embedding(NamedTuple):
    delay: int
    dimension: int
    window: int
    """The delay window: the lag at which the series is closest to independent."""
    found: bool
    """False if the statistics gave no delay, in which case it is 1."""


def cc_method(series: Array, *, most_delay: int = 200, most_dimension: int = 8) -> Embedding:
    """Delay and dimension by the C-C method (Kim, Eykholt and Salas 1999), from the newest 3,000 samples.

    The delay is the first local minimum of the statistic's spread over radii, or else the first zero of its mean.
    """
    series = series[-CC_SAMPLES:]
    if len(series) < 3 * SUBSERIES_SAMPLES:
        raise HistoryError(
            f"The C-C method needs {3 * SUBSERIES_SAMPLES} samples, not {len(series)}; train on a longer period."
        )
    lags = range(1, min(most_delay + 1, len(series) // SUBSERIES_SAMPLES) + 1)
    statistic = np.array([cc_statistic(series, lag) for lag in lags])
    mean = statistic.mean(axis=(1, 2))
    spread = np.ptp(statistic, axis=2).mean(axis=1)
    minima = np.flatnonzero((spread[1:-1] < spread[:-2]) & (spread[1:-1] <= spread[2:]))
    zeros = np.flatnonzero(mean[:-1] * mean[1:] < 0)
    delays = [*(minima + 2), *(zeros + 1)]
    delay = int(delays[0]) if delays else 1
    window = int(np.argmin(spread + np.abs(mean))) + 1
    dimension = min(most_dimension, max(2, round(window / delay) + 1))
    return Embedding(delay, dimension, window, found=bool(delays))


def cc_statistic(series: Array, lag: int) -> Array:
    """(dimensions, radii): C(m, r) - C(1, r)^m averaged over the ``lag`` interleaved subseries; 0 if independent.

    C(m, r) is the share of pairs of m-sample stretches that lie within r of each other in every sample.
    """
    length = len(series) // lag
    subseries = np.ascontiguousarray(series[len(series) - length * lag :].reshape(length, lag).T)
    radii = np.array(CC_RADII) * series.std()
    result = np.empty((len(CC_DIMENSIONS), len(radii)))
    for column, radius in enumerate(radii):
        close = subseries[:, :, None] <= subseries[:, None, :] + radius
        close &= subseries[:, :, None] + radius >= subseries[:, None, :]
        single = _share_of_pairs(close)
        for row, dimension in enumerate(CC_DIMENSIONS):
            close = close[:, :-1, :-1] & close[:, 1:, 1:]
            result[row, column] = np.mean(_share_of_pairs(close) - single**dimension)
    return result


def _share_of_pairs(close: Array) -> Array:
    points = close.shape[1]
    return (np.array([np.count_nonzero(matrix) for matrix in close]) - points) / (points * (points - 1))


def wolf_exponent(
    series: Array, delay: int, dimension: int, *, evolve: int | None = None, exclude: int | None = None
) -> float:
    """The largest Lyapunov exponent in nats a step (Wolf et al. 1985), from the newest 10,000 samples.

    A neighbouring trajectory is followed for ``evolve`` steps (default: the delay) and then replaced.
    Points within ``exclude`` steps (default: the mean period) are no neighbours. NaN if there are none.
    Noise has a positive exponent too: compare the result with that of ``surrogates``.
    """
    series = series[-WOLF_SAMPLES:]
    evolve = evolve or delay
    reach = (dimension - 1) * delay + 1
    if len(series) <= reach + evolve or np.ptp(series) == 0:
        return np.nan
    exclude = _mean_period(series) if exclude is None else exclude
    points = np.ascontiguousarray(sliding_window_view((series - series.min()) / np.ptp(series), reach)[:, ::delay].T)
    starts = points[:, :-evolve]
    growth = 0.0
    steps = 0
    heading = None
    for here in range(0, starts.shape[1], evolve):
        offsets = starts - points[:, here, None]
        distances = np.sqrt(np.sum(offsets**2, axis=0))
        distances[max(0, here - exclude) : here + exclude + 1] = np.inf
        distances[distances < WOLF_NOISE] = np.inf
        neighbour = _neighbour(offsets, distances, heading)
        parted = points[:, neighbour + evolve] - points[:, here + evolve]
        distance = np.linalg.norm(parted)
        heading = None
        if distance > 0 and np.isfinite(distances[neighbour]):
            growth += np.log(distance / distances[neighbour])
            steps = steps + evolve
            heading = parted / distance
    return float(growth / steps) if steps else np.nan


def _neighbour(offsets: Array, distances: Array, heading: Array | None) -> int:
    """The near point best in line with ``heading``, looking further out and then wider; else the nearest."""
    near = np.flatnonzero(distances <= WOLF_RADII[-1])
    if heading is not None and len(near):
        alignment = np.abs(np.sum(heading[:, None] * offsets[:, near], axis=0)) / distances[near]
        for angle in WOLF_ANGLE * 2.0 ** np.arange(4):
            for radius in WOLF_RADII:
                allowed = (alignment >= np.cos(angle)) & (distances[near] <= radius)
                if allowed.any():
                    return int(near[np.argmax(np.where(allowed, alignment, -1))])
    return int(np.argmin(distances))


def _mean_period(series: Array) -> int:
    """One over the mean frequency of the power spectrum, held between 10 steps and a tenth of the series."""
    power = np.abs(np.fft.rfft(series - series.mean())) ** 2
    period = power.sum() / np.sum(power * np.fft.rfftfreq(len(series)))
    return max(10, min(round(period), len(series) // 10))


def surrogates(series: Array, count: int, *, seed: int) -> Array:
    """(count, samples): series with the same power spectrum and random phases, so linear noise that looks alike."""
    spectrum = np.fft.rfft(series)
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, (count, len(spectrum)))
    phases[:, 0] = 0
    if len(series) % 2 == 0:
        phases[:, -1] = 0
    return np.fft.irfft(spectrum * np.exp(1j * phases), n=len(series))
