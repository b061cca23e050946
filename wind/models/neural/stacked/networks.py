"""Whole networks, stacked, with their losses and gradients."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wind.models.base import Inputs
from wind.models.neural.heads import SequenceHead
from wind.models.neural.runtime import send
from wind.models.neural.settings import NetworkFit
from wind.models.neural.stacked.heads import StackedHead, StackedSequenceHead
from wind.models.neural.stacked.layers import stack_layers
from wind.models.neural.stacked.layout import Channels, WeightLayout
from wind.models.neural.stacked.samples import SampleTable, StepSamples

VALIDATION_STEPS = 2
"""Validation keeps no gradients, so it takes this many training steps' rows at a time. Chosen by hand."""


class _StackedNetwork:
    """The stacked form of ``layers.Network``."""

    def __init__(self, modules: Sequence[Any], inputs: Inputs, layout: WeightLayout) -> None:
        self._flat = modules[0].flat
        lags, channels = inputs.past.shape[1:] if inputs.past.size else (1, 1)
        static = inputs.static.shape[1]
        read = (lags * channels if self._flat else channels) + static
        encoders = [module.encoder for module in modules]
        self._encoder = stack_layers(encoders, Channels.padded([read] * len(modules)), layout)
        summary = self._encoder.outputs if self._flat else self._encoder.outputs.then_unpadded(static)
        heads = [module.head for module in modules]
        self._head: StackedHead | StackedSequenceHead
        if isinstance(heads[0], SequenceHead):
            self._head = StackedSequenceHead(heads, summary, inputs.future.shape[2], layout)
        else:
            self._head = StackedHead(heads, summary, layout)

    def __call__(self, step: StepSamples) -> Tensor:
        """(members, outputs, leads, rows)."""
        if self._flat:
            summary = self._encoder(torch.cat([step.past.transpose(1, 2).flatten(1, 2), step.static], dim=1))
        else:
            repeated = step.static[:, :, None].expand(-1, -1, step.past.shape[2], -1)
            summary = torch.cat([self._encoder(torch.cat([step.past, repeated], dim=1)), step.static], dim=1)
        return self._head(summary, step.future)


def _sorted_levels(outputs: Tensor) -> Tensor:
    """On a CPU, NumPy sorts short runs six times as fast as torch."""
    if outputs.device.type == "cpu":
        return torch.from_numpy(np.sort(outputs.numpy(), axis=1))
    return outputs.sort(dim=1).values


class StackedNetworks:
    """A ``loop.Networks`` for fits of one family. The loss is that of ``losses.Data``."""

    def __init__(self, fits: Sequence[NetworkFit], device: torch.device) -> None:
        first = fits[0]
        modules = [fit.module for fit in fits]
        self._seeds = [fit.context.seed for fit in fits]
        self._layout = WeightLayout(len(fits), device)
        self._network = _StackedNetwork(modules, first.train.inputs, self._layout)
        self.weights = self._layout.allocate(modules)
        self.places = [self._layout.places_of(module) for module in modules]
        trainable = np.zeros(self.weights.shape, np.float32)
        for row, places in zip(trainable, self.places, strict=True):
            row[places] = 1
        self._trainable = send(trainable, device)

        self._levels = None
        if first.levels is not None:
            self._levels = send(np.array([fit.levels for fit in fits], np.float32)[:, :, None, None], device)
        self._cells_per_row = first.train.inputs.leads * len(first.levels or (0.5,))
        self._train = SampleTable([fit.train for fit in fits], device)
        if first.valid is not None:
            self._valid = SampleTable([fit.valid for fit in fits if fit.valid is not None], device)
            self._valid_rows = len(first.valid)
            count = math.ceil(self._valid_rows / (VALIDATION_STEPS * first.settings.batch_rows(first.train.inputs)))
            self._valid_lines = self._valid.lines(np.array_split(np.arange(self._valid_rows)[None], count, axis=1))

    def _loss(self, outputs: Tensor, step: StepSamples, rows: int) -> tuple[Tensor, Tensor]:
        """Each member's summed loss, divided by the cells of so many ``rows``, and its slope in each output."""
        weights = step.weights / (rows * self._cells_per_row)
        errors = outputs - step.targets
        if self._levels is None:
            halved_slopes = errors * weights
            return errors.mul_(halved_slopes).sum(dim=(1, 2, 3)), halved_slopes.mul_(2)
        slopes = errors.sign().clamp_(min=0).sub_(self._levels).mul_(weights)
        return errors.mul_(slopes).sum(dim=(1, 2, 3)), slopes

    def gradients(self, orders: Sequence[Tensor], steps: int, epoch: int) -> Iterator[tuple[Tensor, Tensor]]:
        self._layout.generators = [np.random.default_rng([seed, epoch]) for seed in self._seeds]
        leaves = [weight.values for weight in self._layout.blocks]
        parts = np.array_split(np.stack([order.numpy() for order in orders]), steps, axis=1)
        for part, lines in zip(parts, self._train.lines(parts), strict=True):
            self._layout.load(self.weights)
            step = self._train.take(lines)
            outputs = self._network(step)
            losses, slopes = self._loss(outputs.detach(), step, part.shape[1])
            gradients = torch.autograd.grad(outputs, leaves, slopes)
            yield losses, torch.cat([each.reshape(len(losses), -1) for each in gradients], dim=1).mul_(self._trainable)

    @torch.no_grad()
    def validation_losses(self) -> Tensor:
        self._layout.load(self.weights)
        losses = []
        for lines in self._valid_lines:
            step = self._valid.take(lines)
            outputs = self._network(step)
            if self._levels is not None:
                outputs = _sorted_levels(outputs)
            losses.append(self._loss(outputs, step, self._valid_rows)[0])
        return torch.stack(losses).sum(dim=0)
