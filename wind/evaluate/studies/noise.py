"""Simulated sensor noise."""

import numpy as np
import pandas as pd

from wind.core.schema import POWER, SPEED
from wind.core.site import Site
from wind.core.state import derive_seed

MIXES = {"normal": (1.0, 0.0), "uniform": (0.0, 1.0), "mixed": (0.4, 0.6)}
"""The weights of a normal and a uniform draw in each kind. The mixed ones are those of the SCN paper's Table 3."""


def with_noise(site: Site, kind: str, level: float, until: pd.Timestamp, seed: int) -> Site:
    """``site`` with noise on its wind speed and power. Every kind has mean zero and the same spread.

    x' = x + level std(x) (a N + b sqrt(3) U) / sqrt(a² + b²), with N standard normal, U uniform on [-1, 1], the
    weights a and b of ``MIXES``, and std(x) taken up to ``until``.
    A row's noise depends only on its position and on the data up to ``until``.
    """
    normal_weight, uniform_weight = np.array(MIXES[kind]) / np.hypot(*MIXES[kind])
    noisy = site.measurements.copy()
    for column in noisy.columns.intersection([SPEED, POWER]):
        normal = np.random.default_rng(derive_seed(seed, column, "normal")).standard_normal(len(noisy))
        uniform = np.random.default_rng(derive_seed(seed, column, "uniform")).uniform(-1, 1, len(noisy))
        draws = normal_weight * normal + uniform_weight * np.sqrt(3) * uniform
        spread = np.nan_to_num(noisy[column].loc[:until].std())
        noisy[column] += level * spread * draws
    if SPEED in noisy:
        noisy[SPEED] = noisy[SPEED].clip(lower=0)
    return site.with_measurements(noisy)
