"""The leading eigenvectors of many small symmetric matrices at once.

LAPACK spends most of its time on overhead at these sizes, and finds every vector where a few are
wanted. Here the last axis of each array runs over the matrices, so that one vector instruction serves
several of them; nothing is summed along it, so no matrix affects another. The steps are the usual ones:
Householder reduction to tridiagonal form, bisection, inverse iteration.
"""

import numpy as np

from wind.core.state import Array
from wind.decompose.kernels import compiled

TINY = 1e-16
"""Rounding error of a matrix whose trace is one."""
PRECISION = 1e-9
"""Of an eigenvalue, relative to its size. Two inverse iterations square that error."""


def leading_eigenvectors(matrices: Array, rank: int) -> Array:
    """(rank, size, batch), largest eigenvalue first.

    ``matrices`` is (size, size, batch), positive semi-definite with a trace of at most one. Only the
    lower triangles are read, and they are overwritten.
    """
    size, _, batch = matrices.shape
    diagonal, beside = np.zeros((2, size + 1, batch))
    _tridiagonalise(matrices, diagonal, beside)
    values = np.zeros((rank, batch))
    _bisect(diagonal, beside**2 + TINY**4, values)
    # Any starting vectors will do that have no symmetry and differ from each other.
    start = np.cos(np.arange(1.0, rank * size + 1) ** 2).reshape(rank, size, 1)
    vectors = np.repeat(start, batch, axis=2)
    factors, sums = np.zeros((3, size + 1, batch)), np.empty(batch)
    for k in range(rank):
        for _ in range(2):
            _solve_shifted(diagonal, beside, values[k], vectors[k], factors)
            _orthonormalise(vectors, k, sums)
    _reflect_back(matrices, vectors, sums)
    return vectors


@compiled
def _tridiagonalise(matrices: Array, diagonal: Array, beside: Array) -> None:
    """Fill the two diagonals, and leave below the diagonal of column k the v of its reflection I - v v'."""
    size, _, batch = matrices.shape
    mirror, image, sums = np.empty((size, batch)), np.empty((size, batch)), np.empty(batch)
    for k in range(size):
        for b in range(batch):
            diagonal[k, b] = matrices[k, k, b]
            sums[b] = 0.0
        if k == size - 1:
            break
        for i in range(k + 1, size):
            for b in range(batch):
                mirror[i, b] = matrices[i, k, b]
                sums[b] += mirror[i, b] * mirror[i, b]
        for b in range(batch):
            norm = np.copysign(np.sqrt(sums[b]), mirror[k + 1, b])
            beside[k, b] = -norm
            mirror[k + 1, b] += norm
            sums[b] = 1.0 / np.sqrt(norm * mirror[k + 1, b]) if abs(norm) > TINY**2 else 0.0
        for i in range(k + 1, size):
            for b in range(batch):
                mirror[i, b] *= sums[b]
                matrices[i, k, b] = mirror[i, b]
            for b in range(batch):
                image[i, b] = matrices[i, i, b] * mirror[i, b]
            for j in range(k + 1, i):
                for b in range(batch):
                    image[i, b] += matrices[i, j, b] * mirror[j, b]
                for b in range(batch):
                    image[j, b] += matrices[i, j, b] * mirror[i, b]
        for b in range(batch):
            sums[b] = 0.0
        for i in range(k + 1, size):
            for b in range(batch):
                sums[b] += 0.5 * mirror[i, b] * image[i, b]
        for i in range(k + 1, size):
            for b in range(batch):
                image[i, b] -= sums[b] * mirror[i, b]
            for j in range(k + 1, i + 1):
                for b in range(batch):
                    matrices[i, j, b] -= mirror[i, b] * image[j, b] + image[i, b] * mirror[j, b]


@compiled
def _bisect(diagonal: Array, beside_squared: Array, values: Array) -> None:
    """Set ``values`` to the eigenvalues, a binary digit of the logarithm at a time, by counting positive pivots."""
    rank, batch = values.shape
    trial, pivot, above = np.empty(batch), np.empty(batch), np.empty(batch)
    for k in range(rank):
        values[k], factor = 2.0**-64, 2.0**32
        while factor > 1 + PRECISION:
            for b in range(batch):
                trial[b] = values[k, b] * factor
                pivot[b] = diagonal[0, b] - trial[b]
                above[b] = 1.0 if pivot[b] >= 0.0 else 0.0
            for i in range(1, len(diagonal) - 1):
                for b in range(batch):
                    value = diagonal[i, b] - trial[b] - beside_squared[i - 1, b] / pivot[b]
                    pivot[b] = value
                    above[b] += 1.0 if value >= 0.0 else 0.0
            for b in range(batch):
                values[k, b] *= factor if above[b] > k else 1.0
            factor = np.sqrt(factor)


@compiled
def _solve_shifted(diagonal: Array, beside: Array, shift: Array, vector: Array, factors: Array) -> None:
    """Replace ``vector`` by (T - shift)^-1 vector, by elimination with row exchanges."""
    size, batch = vector.shape
    exchange, ratio = np.empty(batch), np.empty(batch)
    for b in range(batch):
        factors[0, 0, b] = diagonal[0, b] - shift[b]
        factors[1, 0, b] = beside[0, b]
    # Several short loops, since the compiler does not vectorise one that writes to many arrays.
    for i in range(size - 1):
        for b in range(batch):
            exchange[b] = abs(beside[i, b]) > abs(factors[0, i, b])
        for b in range(batch):
            pivot, other = _ordered(factors[0, i, b], beside[i, b], exchange[b])
            pivot = _off_zero(pivot)
            factors[0, i, b], ratio[b] = pivot, other / pivot
        for b in range(batch):
            upper, lower = _ordered(factors[1, i, b], diagonal[i + 1, b] - shift[b], exchange[b])
            factors[1, i, b], factors[0, i + 1, b] = upper, lower - ratio[b] * upper
        for b in range(batch):
            upper, lower = _ordered(0.0, beside[i + 1, b], exchange[b])
            factors[2, i, b], factors[1, i + 1, b] = upper, lower - ratio[b] * upper
        for b in range(batch):
            upper, lower = _ordered(vector[i, b], vector[i + 1, b], exchange[b])
            vector[i, b], vector[i + 1, b] = upper, lower - ratio[b] * upper
    for b in range(batch):
        vector[size - 1, b] /= _off_zero(factors[0, size - 1, b])
    for i in range(size - 2, -1, -1):
        far = min(i + 2, size - 1)  # past the end, its factor is zero
        for b in range(batch):
            known = factors[1, i, b] * vector[i + 1, b] + factors[2, i, b] * vector[far, b]
            vector[i, b] = (vector[i, b] - known) / factors[0, i, b]


@compiled
def _ordered(first: float, second: float, exchange: float) -> tuple[float, float]:
    return (second if exchange else first), (first if exchange else second)


@compiled
def _off_zero(pivot: float) -> float:
    return pivot if abs(pivot) > TINY else TINY


@compiled
def _dot(left: Array, right: Array, sums: Array) -> None:
    for b in range(len(sums)):
        sums[b] = 0.0
    for i in range(len(left)):
        for b in range(len(sums)):
            sums[b] += left[i, b] * right[i, b]


@compiled
def _orthonormalise(vectors: Array, k: int, sums: Array) -> None:
    """Take the earlier vectors out of vector ``k``, which tells equal eigenvalues apart, and scale it to one."""
    _, size, batch = vectors.shape
    for _ in range(2):  # once leaves rounding error where nearly everything cancels
        for earlier in range(k):
            _dot(vectors[earlier], vectors[k], sums)
            for i in range(size):
                for b in range(batch):
                    vectors[k, i, b] -= sums[b] * vectors[earlier, i, b]
    _dot(vectors[k], vectors[k], sums)
    for b in range(batch):
        sums[b] = 1.0 / np.sqrt(sums[b]) if sums[b] > 0.0 else 0.0
    for i in range(size):
        for b in range(batch):
            vectors[k, i, b] *= sums[b]


@compiled
def _reflect_back(mirrors: Array, vectors: Array, sums: Array) -> None:
    rank, size, batch = vectors.shape
    for column in range(size - 2, -1, -1):
        for k in range(rank):
            for b in range(batch):
                sums[b] = 0.0
            for i in range(column + 1, size):
                for b in range(batch):
                    sums[b] += mirrors[i, column, b] * vectors[k, i, b]
            for i in range(column + 1, size):
                for b in range(batch):
                    vectors[k, i, b] -= sums[b] * mirrors[i, column, b]
