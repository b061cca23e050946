"""Singular spectrum analysis (SSA): projection of lagged copies of a window on their principal directions."""

from collections.abc import Sequence
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from wind.core.errors import ConfigError
from wind.core.parts import Range, per_budget
from wind.core.state import Array
from wind.decompose.base import Decomposer, Denoiser, require_window

MOST_LAGS = 128
ADAPTIVE_LAGS = (4, 48)
"""Bounds on an embedding that is chosen from the data."""


def _components(windows: Array, embedding: int, groups: Sequence[int], tail: int) -> Array:
    from wind.decompose.kernels.hankel import singular_components

    return singular_components(windows, embedding, groups, tail)


def _doubling_groups(modes: int) -> list[int]:
    return [2**mode for mode in range(modes)]


def _require_lags(window: int, embedding: int, stage: str) -> None:
    require_window(window, 2 * embedding, f"SSA with an embedding of {embedding}", f"lower {stage}.embedding")


class SsaDenoiser(Denoiser):
    """Keeps the largest eigentriples."""

    embedding: int = Field(24, ge=2, le=MOST_LAGS, description="Length of the lagged vectors.")
    rank: int = Field(6, ge=1, description="Eigentriples kept; fewer smooth more.")

    @model_validator(mode="after")
    def _removes_something(self) -> Self:
        if self.rank >= self.embedding:
            raise ValueError(f"a rank of {self.rank} removes nothing; keep it below the embedding, {self.embedding}")
        return self

    def search_space(self) -> dict[str, Range]:
        return {"rank": Range(low=1, high=self.embedding // 2, integer=True)}

    def check(self, window: int) -> None:
        _require_lags(window, self.embedding, "denoiser")

    def apply(self, windows: Array, tail: int) -> Array:
        return _components(windows, self.embedding, [self.rank], tail)[:, 0]


class SsaDecomposer(Decomposer):
    """Modes of 1, 2, 4... eigentriples, from the largest down; the smallest are left to the remainder."""

    embedding: int = Field(24, ge=2, le=MOST_LAGS, description="Length of the lagged vectors.")
    modes: int = Field(3, ge=1, le=7, description="Groups of eigentriples, each twice the size of the last.")

    @model_validator(mode="after")
    def _leaves_a_remainder(self) -> Self:
        if 2**self.modes > self.embedding:
            raise ValueError(
                f"{self.modes} modes need an embedding of {2**self.modes} or more; raise it or lower modes"
            )
        return self

    def search_space(self) -> dict[str, Range]:
        least = 2**self.modes
        return {"embedding": Range(low=least, high=max(least, ADAPTIVE_LAGS[1]), integer=True)}

    def check(self, window: int) -> None:
        _require_lags(window, self.embedding, "decomposition")

    def apply(self, windows: Array, tail: int) -> Array:
        return _components(windows, self.embedding, _doubling_groups(self.modes), tail)


class AdaptiveSsa(Decomposer):
    """SSA whose embedding is the first lag at which the training series' autocorrelation is under a threshold."""

    effort: ClassVar = {"modes": per_budget(2, 3, 4)}

    threshold: float = Field(0.8, gt=0, lt=1, description="The autocorrelation that sets the embedding.")
    modes: int = Field(ge=1, lt=MOST_LAGS, description="The most groups of eigentriples; a short embedding has fewer.")
    grouping: Literal["doubling", "single"] = Field(
        "doubling", description="Groups of 1, 2, 4... eigentriples, or one eigentriple in each."
    )
    embedding: int | None = Field(None, ge=2, le=MOST_LAGS, description="Found in training, unless it is given.")

    def fit(self, series: Array, window: int) -> Self:
        if self.embedding is not None:
            return self
        least = ADAPTIVE_LAGS[0]
        most = min(ADAPTIVE_LAGS[1], window // 2)
        centred = series - series.mean()
        limit = self.threshold * np.sum(centred**2)
        first = next((lag for lag in range(1, most) if np.sum(centred[lag:] * centred[:-lag]) < limit), most)
        return self.updated(embedding=max(least, first))

    def search_space(self) -> dict[str, Range]:
        return {"modes": Range(low=1, high=4, integer=True)}

    def check(self, window: int) -> None:
        _require_lags(window, self.embedding or ADAPTIVE_LAGS[0], "decomposition")

    def apply(self, windows: Array, tail: int) -> Array:
        if self.embedding is None:
            raise ConfigError("Adaptive SSA has no embedding yet; fit it on a training series or give it one.")
        # Either way at least one eigentriple is left for the remainder.
        if self.grouping == "single":
            groups = [1] * min(self.modes, self.embedding - 1)
        else:
            groups = _doubling_groups(min(self.modes, int(np.log2(self.embedding))))
        return _components(windows, self.embedding, groups, tail)
