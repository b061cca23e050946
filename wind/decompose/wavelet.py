"""Wavelet denoising: shrink the detail coefficients that are no larger than noise would make them."""

from typing import Literal

import numpy as np
from pydantic import Field

from wind.core.errors import ConfigError
from wind.core.parts import Range
from wind.core.state import Array
from wind.decompose.base import Denoiser, require_window

NORMAL_MEDIAN = 0.6745
"""Median of the absolute value of a standard normal."""


class WaveletDenoiser(Denoiser):
    """Thresholds at sigma sqrt(2 ln n), with each window's sigma taken from its finest details."""

    wavelet: str = Field("db5", description="A discrete wavelet of PyWavelets.")
    level: int = Field(1, ge=1, le=12, description="Levels of detail that are thresholded.")
    rule: Literal["two-factor", "hard", "soft"] = Field("two-factor", description="The threshold function.")
    alpha: float = Field(10.0, gt=0, le=1000, description="Two-factor rule: how fast it turns from soft to hard.")
    beta: float = Field(0.1, ge=0.01, le=1000, description="Two-factor rule: the order of the root in its shrinkage.")

    def search_space(self) -> dict[str, Range]:
        if self.rule != "two-factor":
            return {}
        return {"alpha": Range(low=0.1, high=10, log=True), "beta": Range(low=0.1, high=100, log=True)}

    def check(self, window: int) -> None:
        import pywt

        if self.wavelet not in pywt.wavelist(kind="discrete"):
            raise ConfigError(f"Unknown wavelet '{self.wavelet}'; use a discrete one such as db5, sym8, coif3 or haar.")
        least = (pywt.Wavelet(self.wavelet).dec_len - 1) * 2**self.level
        require_window(window, least, f"The wavelet {self.wavelet} at level {self.level}", "lower denoiser.level")

    def apply(self, windows: Array, tail: int) -> Array:
        import pywt

        samples = windows.shape[1]
        smooth, *details = pywt.wavedec(np.array(windows), self.wavelet, level=self.level)
        noise = np.median(np.abs(details[-1]), axis=1, keepdims=True) / NORMAL_MEDIAN
        threshold = noise * np.sqrt(2 * np.log(samples))
        shrunk = [self.shrink(detail, threshold) for detail in details]
        return pywt.waverec([smooth, *shrunk], self.wavelet)[:, samples - tail : samples]

    def shrink(self, coefficients: Array, threshold: Array) -> Array:
        """Zero up to the threshold t. Above it a size a loses nothing (hard), t (soft), or

        t exp(-alpha sqrt(a - t)) / (a^beta - t^beta + 1)^(1 / beta) (two-factor).
        """
        kept = np.abs(coefficients) > threshold
        size, limit = np.abs(coefficients[kept]), np.broadcast_to(threshold, coefficients.shape)[kept]
        if self.rule == "two-factor":
            with np.errstate(divide="ignore"):  # in logarithms, since a^beta overflows
                log_gap = self.beta * np.log(size) + np.log1p(-((limit / size) ** self.beta))
            size -= limit * np.exp(-self.alpha * np.sqrt(size - limit) - np.logaddexp(0, log_gap) / self.beta)
        elif self.rule == "soft":
            size -= limit
        result = np.zeros_like(coefficients)
        result[kept] = np.copysign(size, coefficients[kept])
        return result
