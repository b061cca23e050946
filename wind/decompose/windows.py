"""Turns trailing windows into components that add up to the measurements."""

import numpy as np

from wind.core.state import Array
from wind.decompose.base import Decomposer, Denoiser

BLOCK_SAMPLES = 2**16
"""Samples handed to a part at once, which bounds its working memory."""


def transform(windows: Array, denoiser: Denoiser | None, decomposer: Decomposer | None, tail: int) -> Array:
    """(windows, K + 1, tail): the newest samples of each window's K components, then of its remainder.

    The decomposer splits the denoised window; without one, that window is the only component. The
    remainder is what the components lack of the raw window. ``windows`` may be a strided view.
    """
    count, samples = windows.shape
    if not 1 <= tail <= samples:
        raise ValueError(f"a tail of {tail} does not fit in windows of {samples} samples")
    for part in (denoiser, decomposer):
        if part is not None:
            part.check(samples)
    if count == 0:  # the shape still tells the number of components
        return _transform_block(np.zeros((1, samples)), denoiser, decomposer, tail)[:0]
    size = max(1, BLOCK_SAMPLES // samples)
    blocks = (np.ascontiguousarray(windows[first : first + size], np.float64) for first in range(0, count, size))
    return np.concatenate([_transform_block(block, denoiser, decomposer, tail) for block in blocks])


def _transform_block(windows: Array, denoiser: Denoiser | None, decomposer: Decomposer | None, tail: int) -> Array:
    if not np.isfinite(windows).all():
        raise ValueError("windows must have no missing or infinite values")
    smooth = windows
    if denoiser is not None:
        smooth = denoiser.apply(windows, tail if decomposer is None else windows.shape[1])
    components = smooth[:, None, -tail:] if decomposer is None else decomposer.apply(smooth, tail)
    remainder = windows[:, -tail:] - sum(components.swapaxes(0, 1))
    return np.concatenate([components, remainder[:, None]], axis=1)
