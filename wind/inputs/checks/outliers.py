"""Power-curve outliers by DBSCAN in bins of wind speed (Mai et al. 2025).

Clustering runs on earlier data and leaves a band of normal power per bin, so that a new point is
judged without looking at later ones.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wind.core.state import Array

# These settings were chosen by hand.
BIN_MS = 0.5
BINS = 60
MIN_POINTS = 12
"""How many points within DBSCAN's radius make a core point."""
MIN_POINTS_PER_BIN = 3 * MIN_POINTS
MAX_POINTS_PER_BIN = 1000
"""A fuller bin is thinned, so that a band does not narrow as the history grows."""
MIN_RADIUS = 0.01
"""As a share of rated power."""
NORMAL_CLUSTER_SHARE = 0.25
"""A cluster with this share of a bin's points is normal operation, and so is the largest."""


def _elbow(ascending: Array) -> float:
    """The value furthest below the chord from the first value to the last."""
    return float(ascending[np.argmax(np.linspace(ascending[0], ascending[-1], len(ascending)) - ascending)])


def _core_distances(values: Array) -> Array:
    """How far each value is from the ``MIN_POINTS``-th nearest, itself included."""
    ascending = np.sort(values)
    padded = np.pad(ascending, MIN_POINTS - 1, constant_values=np.inf)
    nearby = sliding_window_view(padded, 2 * MIN_POINTS - 1)[np.searchsorted(ascending, values)]
    return np.sort(np.abs(nearby - values[:, None]), axis=1)[:, MIN_POINTS - 1]


def dbscan(values: Array, radius: float) -> Array:
    """Each value's cluster, or -1 for noise, by DBSCAN (Ester et al. 1996) on a line.

    A cluster is a run of core values at most ``radius`` apart, with the values within ``radius`` of them. As in
    scikit-learn, which takes longer to load than this takes to run, clusters count in the order of their first core
    value, and a value that two of them reach belongs to the earlier.
    """
    cores = np.flatnonzero(_core_distances(values) <= radius)
    cores = cores[np.argsort(values[cores])]
    runs = np.split(cores, np.flatnonzero(np.diff(values[cores]) > radius) + 1) if len(cores) else []
    labels = np.full(len(values), -1)
    for label, run in enumerate(sorted(runs, key=np.min)):
        is_reached = (values[run[0]] - values <= radius) & (values - values[run[-1]] <= radius)
        labels[is_reached & (labels < 0)] = label
    return labels


def _band(shares: Array) -> tuple[float, float]:
    radius = max(_elbow(np.sort(_core_distances(shares))), MIN_RADIUS)
    labels = dbscan(shares, radius * (1 + 1e-9))
    sizes = np.bincount(labels[labels >= 0])
    least_size = min(sizes.max(), NORMAL_CLUSTER_SHARE * len(shares))
    normal = shares[np.isin(labels, np.flatnonzero(sizes >= least_size))]
    return normal.min() - radius, normal.max() + radius


def fit_bands(speed: Array, share: Array) -> Array:
    """(bins, 2): the lowest and highest normal share of rated power; NaN in bins with too few points."""
    bands = np.full((BINS, 2), np.nan)
    bins = np.where(np.isfinite(share), np.floor(speed / BIN_MS), np.nan)
    for index in range(BINS):
        shares = share[bins == index]
        if len(shares) >= MIN_POINTS_PER_BIN:
            stride = math.ceil(len(shares) / MAX_POINTS_PER_BIN)
            bands[index] = _band(shares[::stride])
    return bands


def outside_bands(speed: Array, share: Array, bands: Array | None) -> Array:
    """Whether each point lies outside its bin's band."""
    if bands is None:
        return np.zeros(len(speed), bool)
    binned = (speed >= 0) & (speed < BINS * BIN_MS)
    low, high = bands[(np.where(binned, speed, 0) / BIN_MS).astype(int)].T
    return binned & ((share < low) | (share > high))
