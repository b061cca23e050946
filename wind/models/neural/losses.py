"""The samples and the loss of a network that trains by itself."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from wind.core.state import Array
from wind.models.arrays import cell_weights
from wind.models.base import Samples
from wind.models.neural.runtime import one_thread, send

VALIDATION_ROWS = 512
"""Rows that are scored at a time. Chosen by hand."""


class Data:
    """Samples on a device, and their loss: squared error, or pinball loss if there are ``levels``."""

    def __init__(self, samples: Samples, levels: Sequence[float] | None, device: torch.device) -> None:
        def tensor(values: Array | Sequence[float]) -> Tensor:
            return send(np.asarray(values, np.float32), device)

        weights = cell_weights(samples)
        self.inputs = [tensor(values) for values in (samples.inputs.past, samples.inputs.static, samples.inputs.future)]
        self.targets = tensor(np.nan_to_num(samples.targets)[:, :, None])
        self.weights = tensor(weights[:, :, None] / weights.mean())
        self.levels = None if levels is None else tensor(levels)

    def __len__(self) -> int:
        return len(self.targets)

    def loss(self, module: nn.Module, rows: Tensor | slice) -> Tensor:
        outputs = module(*(values[rows] for values in self.inputs))
        if self.levels is None:
            return ((self.targets[rows] - outputs).square() * self.weights[rows]).mean()
        errors = self.targets[rows] - (outputs if module.training else outputs.sort(dim=2).values)
        return (errors * ((self.levels - (errors < 0).float()) * self.weights[rows])).mean()

    @torch.no_grad()
    def mean_loss(self, module: nn.Module) -> Tensor:
        parts = [slice(start, start + VALIDATION_ROWS) for start in range(0, len(self), VALIDATION_ROWS)]
        return torch.stack([self.loss(module, part) * len(self.targets[part]) for part in parts]).sum() / len(self)


@one_thread()
def score(module: nn.Module, samples: Samples, levels: Sequence[float] | None) -> float:
    """The loss of a module as it stands, on the CPU."""
    return float(Data(samples, levels, torch.device("cpu")).mean_loss(module.eval()))
