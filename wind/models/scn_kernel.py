"""The SCN's inner loop, compiled. Without AVX-512, NumPy's tanh and exp would take most of a fit's time."""

import numpy as np

from wind.core.state import Array
from wind.decompose.kernels import vectorised


@vectorised
def activate(sums: Array, weights: Array, norms: Array) -> None:
    """Turn float32 ``sums`` (candidates, lines) into sigmoids h in place, and add sum(weights h^2) to ``norms``.

    exp(z) is (P(z / 16) / P(-z / 16))^16, with the Padé polynomial P(u) = 1 + u / 2 + u^2 / 10 + u^3 / 120. That is
    plain arithmetic, which any vector unit does, and it gives the sigmoid to within 1e-6.
    """
    for candidate in range(sums.shape[0]):
        row = sums[candidate]
        total = np.float32(0)
        for line in range(len(row)):
            u = min(max(row[line], np.float32(-30)), np.float32(30)) * np.float32(1 / 16)
            even = np.float32(1) + u * u * np.float32(1 / 10)
            odd = u * (np.float32(1 / 2) + u * u * np.float32(1 / 120))
            rising = even + odd
            falling = even - odd
            for _ in range(4):
                rising = rising * rising
                falling = falling * falling
            value = rising / (rising + falling)
            row[line] = value
            total += weights[line] * value * value
        norms[candidate] += total
