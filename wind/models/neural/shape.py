"""The sizes that a network is built for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from wind.core.state import Array
from wind.models.base import Samples


@dataclass(frozen=True)
class Shape:
    """What a network is built for: the widths of ``Inputs``, and the answer that it starts from."""

    lags: int
    channels: int
    static: int
    future: int
    start: Array
    """(leads, outputs): one column of zeros for a point head, the targets' own quantiles for a quantile head."""
    nodes: Sequence[int] = ()
    """For a graph network, the node of each channel and then of each static input."""

    @property
    def leads(self) -> int:
        return self.start.shape[0]

    @property
    def outputs(self) -> int:
        return self.start.shape[1]

    @classmethod
    def of(cls, samples: Samples, levels: tuple[float, ...] | None) -> Self:
        inputs = samples.inputs
        start = np.zeros((inputs.leads, len(levels) if levels else 1), np.float32)
        for lead, targets in enumerate(samples.targets.T):
            measured = targets[np.isfinite(targets)]
            if levels and len(measured):
                start[lead] = np.quantile(measured, levels)
        return cls(inputs.past.shape[1], inputs.past.shape[2], inputs.static.shape[1], inputs.future.shape[2], start)
