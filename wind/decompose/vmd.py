"""Variational mode decomposition: band-limited modes around centre frequencies that it finds itself."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from wind.core.errors import ConfigError
from wind.core.parts import Range, per_budget
from wind.core.state import Array
from wind.decompose.base import Decomposer, require_window

VMDPY_BYTES = 16_000
"""What vmdpy holds for each sample and mode, since it stores every iterate."""


class Vmd(Decomposer):
    """VMD with evenly spread starting frequencies and no dual ascent, so that noise stays in the remainder.

    A sweep sets each mode's spectrum to u_k = (x - the other modes) / (1 + alpha (f - w_k)^2), and its centre to
    w_k = sum(f |u_k|^2) / sum(|u_k|^2), with f in cycles a step (Dragomiretskiy and Zosso 2014).
    """

    effort: ClassVar = {"sweeps": per_budget(100, 250, 500)}

    modes: int = Field(6, ge=1, le=32, description="Number of modes.")
    alpha: float = Field(2000.0, gt=0, le=1e9, description="Bandwidth penalty; larger values give narrower modes.")
    sweeps: int = Field(ge=1, le=100_000, description="Most updates of every mode; vmdpy always allows 499.")
    tolerance: float = Field(
        1e-7, ge=0, lt=1, description="Stop when a sweep moves the modes by this share of the window's energy."
    )
    engine: Literal["ours", "vmdpy"] = Field("ours", description="The compiled kernel, or the slow reference library.")

    def search_space(self) -> dict[str, Range]:
        return {"modes": Range(low=2, high=10, integer=True), "alpha": Range(low=100, high=5000, log=True)}

    def check(self, window: int) -> None:
        require_window(window, 2 * self.modes, f"VMD with {self.modes} modes", "lower decomposition.modes")
        gigabytes = VMDPY_BYTES * window * (self.modes + 1) / 1e9
        if self.engine == "vmdpy" and gigabytes > 2:
            raise ConfigError(
                f"vmdpy would need {gigabytes:.1f} GB for {window} samples; set decomposition.engine=ours."
            )

    def apply(self, windows: Array, tail: int) -> Array:
        if self.engine == "vmdpy":
            self.check(windows.shape[1])
            return np.stack([self._reference_modes(window)[:, -tail:] for window in windows])
        from wind.decompose.kernels.admm import variational_modes

        return variational_modes(windows, self.modes, self.alpha, self.sweeps, self.tolerance)[:, :, -tail:]

    def _reference_modes(self, window: Array) -> Array:
        from vmdpy import VMD

        if np.ptp(window) == 0:  # vmdpy divides by the power of each mode
            return np.vstack([window, np.zeros((self.modes - 1, len(window)))])
        # vmdpy drops the newest sample of an odd window, and its tolerance is in the data's units.
        even = np.pad(window, (len(window) % 2, 0), mode="edge")
        scale = np.linalg.norm(even)
        modes, _, centres = VMD(even / scale, self.alpha, 0.0, self.modes, 0, 1, self.tolerance)
        return scale * modes[np.argsort(centres[-1])]
