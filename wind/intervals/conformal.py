"""Intervals from the errors' own ranks, with no model of their distribution."""

import numpy as np
from pydantic import Field, field_validator

from wind.core.state import Array
from wind.intervals.base import IntervalMethod


def _conformal_rank(count: int, coverage: Array) -> Array:
    """The index of the ceil((n + 1) coverage)-th smallest of n scores, or of the largest if n is too small."""
    return np.clip(np.ceil((count + 1) * coverage - 1e-9).astype(int), 1, count) - 1


def _each_side(errors: Array, levels: Array) -> Array:
    """(levels,) from sorted errors (rows, levels): each level's conformal rank, counted from its own side."""
    count = len(errors)
    columns = np.arange(len(levels))
    upper = errors[_conformal_rank(count, levels), columns]
    lower = errors[count - 1 - _conformal_rank(count, 1 - levels), columns]
    return np.select([levels > 0.5, levels < 0.5], [upper, lower], (upper + lower) / 2)


class Empirical(IntervalMethod):
    """The plain quantiles of the errors."""

    def offsets(self, errors: Array, levels: Array) -> Array:
        return np.quantile(errors, levels)


class SplitConformal(IntervalMethod):
    """Symmetric intervals from the absolute errors, with the finite-sample correction.

    Near a bound errors are one-sided, so ``by_level`` ranks the signed errors, each side on its own.
    """

    def offsets(self, errors: Array, levels: Array) -> Array:
        if self.by_level:
            return _each_side(np.broadcast_to(errors[:, None], (len(errors), len(levels))), levels)
        return np.sign(levels - 0.5) * np.sort(np.abs(errors))[_conformal_rank(len(errors), np.abs(2 * levels - 1))]


class QuantileRegression(IntervalMethod):
    """The learner's own quantiles, each conformalized on its own side (Romano, Patterson and Candès 2019)."""

    conformalize: bool = Field(True, description="Shift each quantile so that it holds on the calibration block.")

    from_learner = True

    @field_validator("by_level")
    @classmethod
    def _own_quantiles(cls, by_level: bool) -> bool:
        if by_level:
            raise ValueError("a learner's own quantiles already follow the level; leave it out, or use intervals=kde")
        return by_level

    @field_validator("by_gustiness")
    @classmethod
    def _own_spread(cls, by_gustiness: bool) -> bool:
        if by_gustiness:
            raise ValueError("a learner's own quantiles are not scaled; set features.gustiness=true in its place")
        return by_gustiness

    def offsets(self, errors: Array, levels: Array) -> Array:
        return _each_side(errors, levels) if self.conformalize else np.zeros(len(levels))
