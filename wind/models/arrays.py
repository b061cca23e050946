"""Small array routines that several learners share."""

from collections.abc import Callable

import numpy as np

from wind.core.errors import HistoryError
from wind.core.state import Array
from wind.models.base import Inputs, Samples

BLOCK_ROWS = 64
"""Rows that are forecast at a time. Chosen by hand."""
HELD_OUT_SHARE = 0.2
"""The last part of the rows, for a learner that was given no validation data. Chosen by hand."""


def in_blocks(function: Callable[[Inputs], Array], inputs: Inputs, rows: int = BLOCK_ROWS) -> Array:
    """``function`` of every row, as float32, computed in padded blocks of so many ``rows``.

    Matrix libraries pick their order of summation by a matrix's shape and a row's place in it. For
    a row to have the same bits in every batch, ``function`` multiplies matrices in double precision,
    so that the rounding to float32 hides the order.
    """

    def padded(values: Array) -> Array:
        block = np.zeros((rows, *values.shape[1:]), np.float32)
        block[: len(values)] = values
        return block

    blocks = (inputs.take(slice(start, start + rows)) for start in range(0, max(len(inputs), 1), rows))
    results = [function(Inputs(*map(padded, (block.past, block.static, block.future)))) for block in blocks]
    return np.concatenate(results, dtype=np.float32)[: len(inputs)]


def hold_out(samples: Samples, share: float = HELD_OUT_SHARE) -> tuple[Samples, Samples]:
    """The earlier rows and the last ``share`` of them, with a gap so that their targets do not overlap."""
    if len(samples) < 2:
        raise HistoryError(f"A learner cannot be validated on {len(samples)} row of data; give it more history.")
    split = len(samples) - max(1, round(share * len(samples)))
    gap = min(samples.inputs.leads, split // 4)
    return samples.take(slice(split - gap)), samples.take(slice(split, None))


def row_weights(samples: Samples) -> Array:
    """The weight of each row, also when they are all equal."""
    return np.ones(len(samples)) if samples.weights is None else samples.weights.astype(np.float64)


def cell_weights(samples: Samples) -> Array:
    """(rows, leads): the row's weight where the target was measured, otherwise 0."""
    return np.isfinite(samples.targets) * row_weights(samples)[:, None]


def lead_spread(values: Array) -> Array:
    """The root mean square of each lead's known values, kept above zero."""
    squares = np.square(np.nan_to_num(values)).sum(axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)
    return np.maximum(np.sqrt(squares), 1e-6)


def lead_basis(leads: int, knots: int) -> Array:
    """(leads, at most ``knots``): linear interpolation between knots that lie closest at the first leads.

    What is learned per knot varies smoothly with the lead. With few leads, each is its own knot.
    """
    steps = np.arange(1, leads + 1)
    places = steps if leads <= knots else np.unique(np.geomspace(1, leads, knots).round())
    return np.column_stack([np.interp(steps, places, unit) for unit in np.eye(len(places))])


def lead_chances(leads: int) -> Array:
    """How likely each lead is to be drawn for training. The first differ most from the next, so they come up more."""
    chances = 1 / np.arange(1, leads + 1) + 3 / leads
    return chances / chances.sum()


def sigmoid(values: Array) -> Array:
    """The logistic function, in place; by way of tanh, which is fast and cannot overflow."""
    values *= 0.5
    np.tanh(values, out=values)
    values *= 0.5
    values += 0.5
    return values
