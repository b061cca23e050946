"""What every denoiser and decomposer takes and gives.

Both work on a batch of trailing windows, (windows, samples) in float64, finite and oldest first. A
window's result depends on that window alone, is the same in any batch, and leaves the input unchanged.
"""

from abc import abstractmethod
from typing import Self

from wind.core.errors import ConfigError
from wind.core.parts import Part
from wind.core.state import Array


class SignalPart(Part):
    """A stage that transforms trailing windows."""

    def fit(self, series: Array, window: int) -> Self:
        """A copy with its data-dependent settings fixed from the (finite) training series."""
        return self

    def check(self, window: int) -> None:
        """Raise ``ConfigError`` if this part cannot run on windows of that length, or lacks a package."""


class Denoiser(SignalPart):
    @abstractmethod
    def apply(self, windows: Array, tail: int) -> Array:
        """(windows, tail): the last ``tail`` samples of each denoised window."""


class Decomposer(SignalPart):
    @abstractmethod
    def apply(self, windows: Array, tail: int) -> Array:
        """(windows, components, tail), slowest first. Once fitted, the number of components is fixed.

        They need not add up to the window: the trailing-window driver adds the remainder.
        """


def require_window(window: int, least: int, what: str, other_fix: str) -> None:
    """Refuse windows of fewer than ``least`` samples."""
    if window < least:
        raise ConfigError(
            f"{what} needs a window of {least} samples or more, not {window}; raise window or {other_fix}."
        )
