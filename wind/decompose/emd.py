"""The empirical mode decompositions, with the same number of components in every window."""

import warnings
from abc import abstractmethod
from collections.abc import Iterator
from importlib.util import find_spec
from itertools import islice
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from wind.core.errors import ConfigError, install_advice
from wind.core.parts import Range, per_budget
from wind.core.state import Array
from wind.decompose.base import Decomposer, require_window


class Sifting(Decomposer):
    """Peels oscillations off a window, fastest first.

    The components are the trend that is left and the oscillations from slow to fast. The fastest is
    mostly noise and becomes the remainder, as in the other decomposers. An oscillation that a window
    does not have is zero.
    """

    effort: ClassVar = {"modes": per_budget(3, 4, 5)}

    modes: int = Field(ge=1, le=16, description="Components: the trend, and the oscillations but for the fastest.")

    @abstractmethod
    def residues(self, windows: Array) -> Iterator[Array]:
        """What is left of the windows after each oscillation in turn."""

    def search_space(self) -> dict[str, Range]:
        return {"modes": Range(low=2, high=6, integer=True)}

    def check(self, window: int) -> None:
        require_window(window, 16, "Empirical mode decomposition", "choose another decomposition")

    def apply(self, windows: Array, tail: int) -> Array:
        residues = self.residues(np.array(windows, dtype=np.float64, order="C"))
        tails = [residue[:, -tail:].copy() for residue in islice(residues, self.modes)]
        return np.diff(np.stack(tails[::-1], axis=1), axis=1, prepend=0.0)


class Emd(Sifting):
    """EMD (Huang et al. 1998). A fixed number of sifts keeps a mode's band alike from window to window."""

    sifts: int = Field(10, ge=1, le=1000, description="Times the mean envelope is taken out of each oscillation.")

    def residues(self, windows: Array) -> Iterator[Array]:
        from wind.decompose.kernels.sifting import local_means

        while True:
            windows = local_means(windows, self.sifts)
            yield windows


class Iceemdan(Emd):
    """ICEEMDAN (Colominas et al. 2014): each residue is a mean over copies with one mode of white noise added."""

    effort: ClassVar = {**Emd.effort, "trials": per_budget(10, 30, 100)}

    trials: int = Field(ge=1, le=1000, description="Noisy copies of each window.")
    noise: float = Field(0.2, gt=0, le=2, description="Size of the noise, in standard deviations of the residue.")
    seed: int = Field(0, ge=0, description="Seed of the noise, which is the same for every window.")

    def residues(self, windows: Array) -> Iterator[Array]:
        from wind.decompose.kernels.sifting import local_means, noisy_local_means

        white = np.random.default_rng(self.seed).standard_normal((self.trials, windows.shape[1]))
        first = True
        while True:
            slower = local_means(white, self.sifts)
            white -= slower
            if first:
                white /= np.maximum(white.std(axis=1, keepdims=True), 1e-12)
            windows = noisy_local_means(windows, self.noise * windows.std(axis=1), white, self.sifts)
            white, first = slower, False
            yield windows


class TvfEmd(Sifting):
    """TVF-EMD (Li, Li and Mo 2017): the local mean is a spline filter whose cut-off follows the signal."""

    bandwidth: float = Field(0.1, gt=0, lt=1, description="Bandwidth over frequency at which sifting stops.")
    order: int = Field(
        26, ge=2, le=30, multiple_of=2, description="Even order of the B-splines; higher gives a sharper filter."
    )
    engine: Literal["ours", "pysdkit"] = Field(
        "ours", description="The compiled kernel, or the slow reference library."
    )

    def check(self, window: int) -> None:
        super().check(window)
        if self.engine == "pysdkit" and find_spec("pysdkit") is None:
            raise ConfigError(
                f"PySDKit is not installed; set decomposition.engine=ours or, {install_advice('pysdkit')}"
            )

    def residues(self, windows: Array) -> Iterator[Array]:
        from wind.decompose.kernels.tvf import narrow_band

        while True:
            centred = windows - windows.mean(axis=1, keepdims=True)
            if self.engine == "ours":
                windows = windows - narrow_band(centred, self.bandwidth, self.order)
            else:
                windows = windows - np.stack([self._reference_mode(window) for window in centred])
            yield windows

    def _reference_mode(self, window: Array) -> Array:
        with warnings.catch_warnings():  # importing it switches off every warning
            from pysdkit import TVF_EMD

        try:
            with np.errstate(all="ignore"):
                modes = TVF_EMD(max_imf=2, thresh_bwr=self.bandwidth, bsp_order=self.order).fit_transform(window)
        except np.linalg.LinAlgError:  # a level envelope, so there is only one oscillation
            return window
        return modes[0] if len(modes) > 1 else np.zeros_like(window)
