"""Measures that a search can tune a denoiser or a decomposition on, without training a model."""

import numpy as np

from wind.core.state import Array


def envelope_entropy(modes: Array) -> float:
    """The mean over the modes of -sum(p ln p), in nats, with p = A / sum(A) for the Hilbert envelope A.

    Lower is better. The usual form takes the least of the modes' entropies, which falls with their number whatever
    the signal. ``modes`` is (modes, samples), or (windows, modes, samples) for the mean over windows too. An empty
    mode counts as a flat envelope, the worst, so that a search gains nothing by making one.
    """
    from scipy.special import entr

    envelope = np.abs(analytic_signal(modes))
    total = envelope.sum(axis=-1, keepdims=True)
    shares = np.divide(envelope, total, out=np.full_like(envelope, 1 / modes.shape[-1]), where=total > 0)
    return float(entr(shares).sum(axis=-1).mean())


def analytic_signal(series: Array) -> Array:
    """x + i H(x) along the last axis; ``scipy.signal.hilbert`` without the cost of importing it."""
    from scipy import fft

    samples = series.shape[-1]
    spectrum = fft.rfft(series)
    spectrum[..., 1 : (samples + 1) // 2] *= 2
    return fft.ifft(spectrum, n=samples)


def snr(original: Array, denoised: Array) -> float:
    """10 log10(sum(x^2) / sum((x - denoised)^2)), in dB; at most 300, and NaN for an all-zero original x."""
    signal, noise = np.sum(original**2), np.sum((original - denoised) ** 2)
    return float(-10 * np.log10(max(noise / signal, 1e-30))) if signal > 0 else np.nan


def ncc(original: Array, denoised: Array) -> float:
    """sum(a b) / sqrt(sum(a^2) sum(b^2)) of the mean-centred series (Xu et al. 2025, 2.7); NaN for a constant."""
    if np.ptp(original) == 0 or np.ptp(denoised) == 0:
        return np.nan
    return float(np.corrcoef(original.ravel(), denoised.ravel())[0, 1])
