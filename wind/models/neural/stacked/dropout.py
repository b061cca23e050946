"""Dropout for stacked sequences. The host draws where each member drops, which is quick as few cells are dropped."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wind.core.state import Array
from wind.models.neural.layers import Dropout
from wind.models.neural.runtime import send
from wind.models.neural.stacked.layout import Channels, WeightLayout

STEPS_PER_DRAW = 16
"""Training steps that are drawn for at a time. Chosen by hand."""


class _Drop(torch.autograd.Function):
    """Scale the values, and zero those at the flat positions ``dropped``."""

    @staticmethod
    def forward(ctx: Any, values: Tensor, scales: Tensor, dropped: Tensor) -> Tensor:
        ctx.save_for_backward(scales, dropped)
        kept = torch.mul(values, scales, out=values.new_empty(values.shape))
        kept.view(-1).index_fill_(0, dropped, 0)
        return kept

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        return _Drop.forward(ctx, gradient, *ctx.saved_tensors), None, None


def bernoulli_positions(generator: np.random.Generator, cells: int, share: float) -> Array:
    """Which of so many cells are hit, if each is with the chance ``share``, independently of the others."""
    return generator.choice(cells, generator.binomial(cells, share), replace=False, shuffle=False)


class StackedDropout:
    """A member's draws depend on its own width and generator alone. Its channels come before the padding."""

    def __init__(self, modules: Sequence[Dropout], inputs: Channels, layout: WeightLayout) -> None:
        self.outputs = inputs
        self._layout = layout
        self._shares = [module.share for module in modules]
        self._scales = send(1 / (1 - np.array(self._shares, np.float32)).reshape(-1, 1, 1, 1), layout.device)
        self._generators = layout.generators
        self._drawn: list[Tensor] = []

    def _draw(self, cells_per_channel: int) -> list[Tensor]:
        """For each of the next steps, the flat positions to drop."""
        modules_per_member = len(self._shares) // len(self._generators)
        steps = []
        positions = []
        for module, share in enumerate(self._shares):
            cells = len(self.outputs.own[module]) * cells_per_channel
            hits = bernoulli_positions(self._generators[module // modules_per_member], STEPS_PER_DRAW * cells, share)
            steps.append((hits // cells).astype(np.uint8))
            positions.append(hits % cells + module * self.outputs.width * cells_per_channel)
        step = np.concatenate(steps)
        by_step = np.concatenate(positions)[np.argsort(step, kind="stable")]
        counts = np.bincount(step, minlength=STEPS_PER_DRAW)
        return list(send(by_step, self._layout.device).split(counts.tolist()))

    def __call__(self, sequence: Tensor) -> Tensor:
        if not torch.is_grad_enabled() or not any(self._shares):
            return sequence
        if not self._drawn or self._generators is not self._layout.generators:
            self._generators = self._layout.generators
            self._drawn = self._draw(sequence.shape[2] * sequence.shape[3])
        return _Drop.apply(sequence, self._scales, self._drawn.pop())
