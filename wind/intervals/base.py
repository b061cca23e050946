"""What every interval method takes and gives."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from pydantic import Field

from wind.core.errors import HistoryError
from wind.core.parts import Part
from wind.core.state import Array
from wind.intervals.levels import level_groups


class IntervalMethod(Part):
    """Turns out-of-sample errors into quantiles, each lead on its own."""

    by_level: bool = Field(
        False, description="Use the errors of forecasts at a like level, and their median as the point forecast."
    )
    by_gustiness: bool = Field(False, description="Scale the errors by how much the target has lately moved.")

    from_learner: ClassVar[bool] = False
    """Whether it corrects a learner's own quantiles, rather than spreading a point forecast."""

    def fit(self, errors: Array, levels: Sequence[float] | Array, seed: int = 0) -> Array:
        """(leads, levels): the finite offsets to add to a forecast, for ascending ``levels``.

        ``errors`` are observed minus forecast, NaN where missing: (rows, leads), and the offsets then rise with
        the level; or (rows, leads, levels) if ``from_learner``, and the corrected quantiles then need sorting.
        A lead without errors takes its offsets from the leads around it.
        """
        errors = np.asarray(errors)
        wanted = np.asarray(levels, dtype=float)
        known = np.asarray(np.isfinite(errors).all(axis=2)) if self.from_learner else np.isfinite(errors)
        leads = np.flatnonzero(known.any(axis=0))
        if not len(leads):
            raise HistoryError("No measurement falls in the block that calibrates the intervals; train on more days.")
        samples = (np.sort(errors[known[:, lead], lead].astype(float), axis=0) for lead in leads)
        fitted = np.array([self.offsets(sample, wanted) for sample in samples])
        offsets = np.column_stack([np.interp(np.arange(errors.shape[1]), leads, level) for level in fitted.T])
        return offsets if self.from_learner else np.maximum.accumulate(offsets, axis=1)

    def fit_by_level(
        self, outcomes: Array, forecasts: Array, levels: Sequence[float] | Array, seed: int = 0
    ) -> tuple[Array, Array]:
        """Offsets (leads, groups, levels), and the forecasts (leads, groups) at which they hold; see ``offsets_at``.

        ``outcomes`` and the point ``forecasts`` are (rows, leads). The forecasts are not clipped.
        """
        errors = outcomes - forecasts
        anchors, groups = level_groups(np.where(np.isfinite(errors), forecasts, np.nan))
        return np.stack([self.fit(np.where(group, errors, np.nan), levels, seed) for group in groups], axis=1), anchors

    @abstractmethod
    def offsets(self, errors: Array, levels: Array) -> Array:
        """(levels,) from one lead's errors, which are finite, sorted and at least one."""
