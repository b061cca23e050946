"""Power-curve outliers by DBSCAN in bins of wind speed (Mai et al. 2025).

Clustering runs on earlier data and leaves a band of normal power per bin, so that a new point is
judged without looking at later ones.
"""

import numpy as np

from wind.core.state import Array

BIN_MS = 0.5
BINS = 60
MIN_POINTS = 12
MAX_POINTS = 1000
"""Per bin. DBSCAN's memory grows with the square of the number of equal values."""
MIN_RADIUS = 0.01
NORMAL_CLUSTER_SHARE = 0.25


def _elbow(ascending: Array) -> float:
    """The value furthest below the chord from the first value to the last."""
    return float(ascending[np.argmax(np.linspace(ascending[0], ascending[-1], len(ascending)) - ascending)])


def _band(shares: Array) -> tuple[float, float]:
    from sklearn.cluster import DBSCAN

    distances = np.partition(np.abs(shares[:, None] - shares), MIN_POINTS - 1, axis=1)[:, MIN_POINTS - 1]
    radius = max(_elbow(np.sort(distances)), MIN_RADIUS)
    labels = DBSCAN(eps=radius * (1 + 1e-9), min_samples=MIN_POINTS).fit_predict(shares[:, None])
    sizes = np.bincount(labels[labels >= 0])
    normal = shares[np.isin(labels, np.flatnonzero(sizes >= min(sizes.max(), NORMAL_CLUSTER_SHARE * len(shares))))]
    return normal.min() - radius, normal.max() + radius


def fit_bands(speed: Array, share: Array) -> Array:
    """(bins, 2): the lowest and highest normal share of rated power; NaN in bins with too few points."""
    bands = np.full((BINS, 2), np.nan)
    bins = np.where(np.isfinite(share), np.floor(speed / BIN_MS), np.nan)
    for index in range(BINS):
        shares = share[bins == index]
        if len(shares) >= 3 * MIN_POINTS:
            bands[index] = _band(shares[:: -(-len(shares) // MAX_POINTS)])
    return bands


def outside_bands(speed: Array, share: Array, bands: Array | None) -> Array:
    """Whether each point lies outside its bin's band."""
    if bands is None:
        return np.zeros(len(speed), bool)
    binned = (speed >= 0) & (speed < BINS * BIN_MS)
    low, high = bands[(np.where(binned, speed, 0) / BIN_MS).astype(int)].T
    return binned & ((share < low) | (share > high))
