"""The training period cut into blocks that follow each other in time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wind.core.errors import HistoryError
from wind.core.state import Array
from wind.core.times import format_duration
from wind.inputs.outcomes import Outcomes
from wind.inputs.view import ahead
from wind.recipes.recipe import Shares

# Both were chosen by hand.
FEWEST_OUTCOMES = 20
"""In each block, for each lead."""
COUNTED_ROWS = 2000
"""A longer block is thinned to this before its outcomes are counted."""


@dataclass(frozen=True)
class Block:
    rows: Array
    """The ascending positions of the samples' origins."""
    end: int
    """The last position that their targets may reach."""

    def following(self, series: Array, leads: int) -> Array:
        """(rows, leads): ``series`` at each valid time; NaN beyond the block."""
        valid = ahead(self.rows, leads)
        return np.where(valid <= self.end, series[valid], np.nan)

    def thinned(self, count: int) -> "Block":
        """At most ``count`` rows, spread over the whole block and over the hours of the day."""
        if len(self.rows) <= count:
            return self
        edges = np.linspace(0, len(self.rows), count + 1).astype(int)
        one_of_each = np.random.default_rng(0).integers(edges[:-1], edges[1:])
        return Block(self.rows[one_of_each], self.end)

    def latest(self, count: int | None) -> "Block":
        if count is None:
            return self
        return Block(self.rows[-count:], self.end)


@dataclass(frozen=True)
class Blocks:
    fit: Block
    validation: Block
    calibration: Block
    whole: Block


def fewest_rows(leads: int, shares: Shares | None) -> int:
    """The shortest history without gaps that gives every block its outcomes."""
    smallest_share = min(shares.validation, shares.calibration) if shares else 1.0
    return int(np.ceil((leads + FEWEST_OUTCOMES + 1) / smallest_share))


def split(outcomes: Outcomes, whole: Block, leads: int, shares: Shares | None) -> Blocks:
    """Cut by count of usable rows, so that a long gap cannot empty a block.

    With no ``shares`` nothing is learnt, every error is out of sample, and each block is the whole.
    """
    needed = fewest_rows(leads, shares)
    if len(whole.rows) >= needed:
        blocks = _cut(whole, shares) if shares else Blocks(whole, whole, whole, whole)
        if all(_has_outcomes(block, outcomes, leads) for block in (blocks.fit, blocks.validation, blocks.calibration)):
            return blocks
    days = np.ceil(needed * outcomes.step / pd.Timedelta(days=1))
    raise HistoryError(
        f"Site '{outcomes.site.name}' has too little history up to {outcomes.times[whole.end]:%Y-%m-%d %H:%M}: "
        f"{len(whole.rows)} usable {format_duration(outcomes.step)} steps of {outcomes.column}, where this model and "
        f"horizon need {needed} ({days:g} d) with few gaps; add data, train on more days or shorten the horizon."
    )


def _cut(whole: Block, shares: Shares) -> Blocks:
    rows = whole.rows
    calibration_start = len(rows) - int(shares.calibration * len(rows))
    validation_start = calibration_start - int(shares.validation * len(rows))
    return Blocks(
        fit=Block(rows[:validation_start], end=rows[validation_start] - 1),
        validation=Block(rows[validation_start:calibration_start], end=rows[calibration_start] - 1),
        calibration=Block(rows[calibration_start:], end=whole.end),
        whole=whole,
    )


def _has_outcomes(block: Block, outcomes: Outcomes, leads: int) -> bool:
    observed = block.thinned(COUNTED_ROWS).following(outcomes.values, leads)
    return bool(np.isfinite(observed).sum(axis=0).min() >= FEWEST_OUTCOMES)
