"""The VMD and SSA kernels against vmdpy and pyts, on trailing windows of the demo turbine's wind speed.

Both sides use one thread and are timed in CPU seconds.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from threadpoolctl import threadpool_limits

from wind import demo
from wind.core.state import Array
from wind.decompose.registry import DECOMPOSERS, DENOISERS
from wind.decompose.windows import transform

WINDOW = 256
TAIL = 8
REPEATS = 5
VMDPY_SWEEPS = 498
"""With no tolerance vmdpy makes 499 sweeps, and returns the modes of the last but one."""


def vmd() -> dict[str, Any]:
    from vmdpy import VMD

    windows = _windows(32)
    part = DECOMPOSERS.build({"kind": "vmd", "modes": 6, "alpha": 2000, "sweeps": VMDPY_SWEEPS, "tolerance": 0})

    def baseline(batch: Array) -> Array:
        runs = [VMD(window, 2000, 0.0, 6, 0, 1, 0.0) for window in batch]
        return np.stack([modes[np.argsort(centres[-1]), -TAIL:] for modes, _, centres in runs])

    def difference(found: Array, expected: Array) -> Array:
        # vmdpy fills the Nyquist bin wrongly, which adds c (-1)^t to each mode; means of neighbours are free of it.
        return sliding_window_view(found - expected, 2, axis=-1).mean(axis=-1)

    what = f"vmdpy (less its Nyquist term), 6 modes, {VMDPY_SWEEPS} sweeps"
    return _compare(
        "vmd", what, windows, lambda batch: transform(batch, None, part, TAIL)[:, :-1], baseline, difference
    )


def ssa() -> dict[str, Any]:
    from pyts.decomposition import SingularSpectrumAnalysis

    windows = _windows(4096)
    part = DENOISERS.build({"kind": "ssa", "embedding": 24, "rank": 6})
    reference = SingularSpectrumAnalysis(window_size=24, groups=[list(range(6))])
    return _compare(
        "ssa",
        "pyts, embedding 24, rank 6",
        windows,
        lambda batch: transform(batch, part, None, TAIL)[:, 0],
        lambda batch: reference.transform(batch)[:, -TAIL:],
    )


def _windows(count: int) -> Array:
    """Gap-free windows, spread evenly over the two years."""
    windows = sliding_window_view(pd.read_csv(demo.TURBINE)["wind_speed_ms"].to_numpy(), WINDOW)
    whole = np.flatnonzero(np.isfinite(windows).all(axis=1))
    return windows[whole[np.linspace(0, len(whole) - 1, count).astype(int)]]


def _best_times(sides: list[Callable[[Array], Array]], windows: Array) -> tuple[list[float], list[Array]]:
    """The sides take turns, so that a slow spell of the machine meets both."""
    results, seconds = [side(windows[:2]) for side in sides], [np.inf] * len(sides)
    with threadpool_limits(1):
        for _ in range(REPEATS):
            for index, side in enumerate(sides):
                start = time.process_time()
                results[index] = side(windows)
                seconds[index] = min(seconds[index], time.process_time() - start)
    return seconds, results


def _compare(
    name: str,
    what: str,
    windows: Array,
    ours: Callable[[Array], Array],
    baseline: Callable[[Array], Array],
    difference: Callable[[Array, Array], Array] = np.subtract,
) -> dict[str, Any]:
    (ours_s, baseline_s), (found, expected) = _best_times([ours, baseline], windows)
    largest = float(np.abs(difference(found, expected)).max())
    return {
        "name": name,
        "ratio": baseline_s / ours_s,
        "ours_s": ours_s,
        "baseline_s": baseline_s,
        "agrees": largest <= 1e-6,
        "detail": f"{what}; the newest {TAIL} values of {len(windows)} windows of {WINDOW} samples; "
        f"best of {REPEATS}; largest difference {largest:.1e} m/s",
    }
