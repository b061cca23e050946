"""Variational mode decomposition (Dragomiretskiy and Zosso 2014) on cosine spectra.

The Fourier transform of a mirrored window is its DCT-II up to a phase, which the mode filters leave
alone, so the whole iteration runs on real numbers and on windows of any length.
"""

import numpy as np
from scipy import fft

from wind.core.state import Array
from wind.decompose.kernels import vectorised


def variational_modes(windows: Array, modes: int, alpha: float, sweeps: int, tolerance: float) -> Array:
    """(windows, modes, samples), in order of rising centre frequency."""
    spectra = np.ascontiguousarray(fft.dct(windows, norm="ortho"))
    return fft.idct(_split_spectra(spectra, modes, float(alpha), sweeps, float(tolerance)), norm="ortho")


@vectorised
def _split_spectra(spectra: Array, modes: int, alpha: float, sweeps: int, tolerance: float) -> Array:
    count, bins = spectra.shape
    result = np.empty((count, modes, bins))
    parts, rest, frequency, centres = np.empty((modes, bins)), np.empty(bins), np.empty(bins), np.empty(modes)
    # In units of 1 / sqrt(alpha), a mode's filter is 1 / (1 + distance^2).
    unit = np.sqrt(alpha)
    for j in range(bins):
        frequency[j] = unit * j / (2 * bins)
    for window in range(count):
        energy = 0.0
        for j in range(bins):
            rest[j] = spectra[window, j]
            energy += rest[j] * rest[j]
        for k in range(modes):
            centres[k] = unit * 0.5 * k / modes
            for j in range(bins):
                parts[k, j] = 0.0
        for _ in range(sweeps):
            change = 0.0
            for k in range(modes):
                centre, power, moment = centres[k], 0.0, 0.0
                for j in range(bins):
                    distance = frequency[j] - centre
                    free = rest[j] + parts[k, j]
                    value = free / (1.0 + distance * distance)
                    step = value - parts[k, j]
                    rest[j] = free - value
                    parts[k, j] = value
                    change += step * step
                    power += value * value
                    moment += value * value * frequency[j]
                power += parts[k, 0] * parts[k, 0]  # the orthonormal DCT halves the power of the mean
                if power > 0.0:
                    centres[k] = moment / power
            if change <= tolerance * energy:
                break
        for k in range(modes):
            place = 0
            for other in range(modes):
                place += centres[other] < centres[k] or (centres[other] == centres[k] and other < k)
            for j in range(bins):
                result[window, place, j] = parts[k, j]
    return result
