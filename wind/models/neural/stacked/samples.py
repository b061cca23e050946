"""The samples of a batch's members on their device."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from wind.core.state import Array
from wind.models.arrays import cell_weights
from wind.models.base import Samples
from wind.models.neural.layers import INPUT_LIMIT
from wind.models.neural.runtime import send


@dataclass(frozen=True)
class StepSamples:
    """The rows of one step, with their inputs within the limits."""

    past: Tensor
    """(members, channels, lags, rows)."""
    static: Tensor
    """(members, features, rows)."""
    future: Tensor
    """(members, features, leads, rows)."""
    targets: Tensor
    """(members, 1, leads, rows)."""
    weights: Tensor
    """Like ``targets``; 0 where nothing was measured, and in rows that are padding."""


def _fields(samples: Samples) -> list[Array]:
    """The fields of ``StepSamples``, with the rows first."""
    inputs = samples.inputs
    past = inputs.past if inputs.past.size else np.zeros((len(samples), 1, 1), np.float32)
    limited = [values.clip(-INPUT_LIMIT, INPUT_LIMIT) for values in (past.mT, inputs.static, inputs.future.mT)]
    weights = cell_weights(samples)
    return [*limited, np.nan_to_num(samples.targets)[:, None], weights[:, None] / weights.mean()]


class SampleTable:
    """One matrix with a line for each row of each member. Members with the same samples share their lines."""

    def __init__(self, members: Sequence[Samples], device: torch.device) -> None:
        first_lines: dict[int, int] = {}
        tables = []
        line_count = 0
        for samples in members:
            if id(samples) not in first_lines:
                fields = _fields(samples)
                tables.append(np.hstack([field.reshape(len(samples), -1) for field in fields], dtype=np.float32))
                first_lines[id(samples)] = line_count
                line_count += len(samples)
        self._shapes = [field.shape[1:] for field in fields]
        self._first_lines = np.array([first_lines[id(samples)] for samples in members])
        self._blank_line = line_count
        self._table = send(np.vstack([*tables, np.zeros_like(tables[0][:1])]), device)

    def lines(self, parts: Sequence[Array]) -> Tensor:
        """(steps, members, rows): the lines of each step's (members, rows), filled up with a line of no weight."""
        rows = max(part.shape[1] for part in parts)
        lines = np.full((len(parts), len(self._first_lines), rows), self._blank_line)
        for step, part in enumerate(parts):
            lines[step, :, : part.shape[1]] = self._first_lines[:, None] + part
        return send(lines, self._table.device)

    def take(self, lines: Tensor) -> StepSamples:
        """The samples of one step's ``lines``."""
        members, rows = lines.shape
        columns = self._table.index_select(0, lines.flatten()).view(members, rows, -1).mT.contiguous()
        parts = columns.split([math.prod(shape) for shape in self._shapes], dim=1)
        return StepSamples(*(part.view(members, *shape, rows) for part, shape in zip(parts, self._shapes, strict=True)))
