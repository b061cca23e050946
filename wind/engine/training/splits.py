"""The training period cut into blocks that follow each other in time."""

from dataclasses import dataclass

import numpy as np

from wind.core.errors import HistoryError
from wind.core.state import Array
from wind.core.times import format_duration
from wind.inputs.timeline import Timeline, ahead
from wind.recipes.recipe import Recipe, Shares

MIN_OUTCOMES = 20
"""Per block and lead."""


@dataclass(frozen=True)
class Block:
    """Issue rows, and the last position that their targets may reach."""

    rows: Array
    end: int

    def outcomes(self, series: Array, leads: int) -> Array:
        """(rows, leads): ``series`` at each valid time; NaN beyond the block."""
        valid = ahead(self.rows, leads)
        return np.where(valid <= self.end, series[valid], np.nan)

    def thinned(self, count: int) -> "Block":
        """At most ``count`` rows, spread over the whole block and over the hours of the day."""
        if len(self.rows) <= count:
            return self
        edges = np.linspace(0, len(self.rows), count + 1).astype(int)
        return Block(self.rows[np.random.default_rng(0).integers(edges[:-1], edges[1:])], self.end)

    def latest(self, count: int | None) -> "Block":
        return self if count is None else Block(self.rows[-count:], self.end)


@dataclass(frozen=True)
class Blocks:
    fit: Block
    validation: Block
    calibration: Block
    whole: Block


def informed(recipe: Recipe, timeline: Timeline, rows: Array) -> Array:
    """Whether the recipe has, at each row, the inputs that it cannot do without."""
    if recipe.uses_history:
        return timeline.informed(rows, recipe.cleaning)
    return timeline.covered(rows, 1)[:, 0] if recipe.uses_weather else np.ones(len(rows), bool)


def fewest_rows(leads: int, shares: Shares | None) -> int:
    """The shortest history without gaps that gives every block its outcomes."""
    share = min(shares.validation, shares.calibration) if shares else 1.0
    return int(np.ceil((leads + MIN_OUTCOMES + 1) / share))


def split(timeline: Timeline, whole: Block, leads: int, shares: Shares | None) -> Blocks:
    """Cut by count of usable rows, so that a long gap cannot empty a block.

    With no ``shares`` nothing is learnt, every error is out of sample, and each block is the whole.
    """
    rows, needed = whole.rows, fewest_rows(leads, shares)
    parts = [whole] * 3
    if shares and len(rows) >= needed:
        second = len(rows) - int(shares.calibration * len(rows))
        first = second - int(shares.validation * len(rows))
        parts = [Block(rows[:first], rows[first] - 1), Block(rows[first:second], rows[second] - 1)]
        parts.append(Block(rows[second:], whole.end))
    counts = (np.isfinite(part.thinned(2000).outcomes(timeline.outcomes, leads)).sum(axis=0) for part in parts)
    if len(rows) < needed or min(count.min() for count in counts) < MIN_OUTCOMES:
        days = np.ceil(needed * timeline.step.total_seconds() / 86400)
        raise HistoryError(
            f"Site '{timeline.site.name}' has too little history up to {timeline.times[whole.end]:%Y-%m-%d %H:%M}: "
            f"{len(rows)} usable {format_duration(timeline.step)} steps of {timeline.column}, where this model and "
            f"horizon need {needed} ({days:g} d) with few gaps; add data, train on more days or shorten the horizon."
        )
    return Blocks(parts[0], parts[1], parts[2], whole)
