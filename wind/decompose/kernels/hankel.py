"""Singular spectrum analysis that never forms a trajectory matrix and rebuilds only the newest samples.

As in ``eigen``, the last axis of the arrays runs over windows.
"""

from collections.abc import Sequence

import numpy as np

from wind.core.state import Array
from wind.decompose.kernels import compiled
from wind.decompose.kernels.eigen import leading_eigenvectors

BATCH = 256
"""Windows that are worked on together: enough that starting each vector loop costs little."""


def singular_components(windows: Array, embedding: int, groups: Sequence[int], tail: int) -> Array:
    """(windows, groups, tail); ``groups`` says how many eigentriples each takes, from the largest down."""
    group_of = np.repeat(np.arange(len(groups)), groups)
    result = np.empty((len(windows), len(groups), tail))
    for first in range(0, len(windows), BATCH):
        series = _transposed(np.ascontiguousarray(windows[first : first + BATCH], np.float64))
        vectors = leading_eigenvectors(_lag_covariance(series, embedding), len(group_of))
        result[first : first + BATCH] = _rebuild(series, vectors, group_of, tail).transpose(2, 0, 1)
    return result


@compiled
def _transposed(windows: Array) -> Array:
    """A cache line's width at a time: rows of 256 values would else evict each other."""
    batch, samples = windows.shape
    series = np.empty((samples, batch))
    for first in range(0, batch, 8):
        for t in range(samples):
            for b in range(first, min(first + 8, batch)):
                series[t, b] = windows[b, t]
    return series


@compiled
def _lag_covariance(series: Array, embedding: int) -> Array:
    """Lower triangle of X X' for the trajectory matrix X, scaled to a trace of one."""
    samples, batch = series.shape
    columns = samples - embedding + 1
    matrices, scale = np.empty((embedding, embedding, batch)), np.zeros(batch)
    for i in range(embedding):
        for b in range(batch):
            matrices[i, 0, b] = 0.0
        for t in range(columns):
            for b in range(batch):
                matrices[i, 0, b] += series[t + i, b] * series[t, b]
        # Along a diagonal, each entry is the last one with one product gained and one lost.
        for j in range(1, i + 1):
            for b in range(batch):
                gained = series[columns + i - 1, b] * series[columns + j - 1, b]
                matrices[i, j, b] = matrices[i - 1, j - 1, b] + (gained - series[i - 1, b] * series[j - 1, b])
        for b in range(batch):
            scale[b] += matrices[i, i, b]
    for b in range(batch):
        scale[b] = 1.0 / scale[b] if scale[b] > 1e-300 else 0.0
    for i in range(embedding):
        for j in range(i + 1):
            for b in range(batch):
                matrices[i, j, b] *= scale[b]
    return matrices


@compiled
def _rebuild(series: Array, vectors: Array, group_of: Array, tail: int) -> Array:
    """(groups, tail, windows): project the lagged vectors that reach the tail, and average the anti-diagonals."""
    samples, batch = series.shape
    rank, embedding, _ = vectors.shape
    columns, start = samples - embedding + 1, samples - tail
    result, score = np.zeros((group_of[-1] + 1, tail, batch)), np.empty(batch)
    for k in range(rank):
        group = group_of[k]
        for column in range(max(0, start - embedding + 1), columns):
            for b in range(batch):
                score[b] = 0.0
            for i in range(embedding):
                for b in range(batch):
                    score[b] += vectors[k, i, b] * series[column + i, b]
            for i in range(max(0, start - column), embedding):
                for b in range(batch):
                    result[group, column + i - start, b] += score[b] * vectors[k, i, b]
    for group in range(len(result)):
        for t in range(start, samples):
            share = 1.0 / min(t + 1, samples - t, embedding, columns)
            for b in range(batch):
                result[group, t - start, b] *= share
    return result
