"""Any torch module as a batch of one, for networks whose layers cannot be stacked."""

import copy
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from wind.models.neural.layers import Random
from wind.models.neural.runtime import send
from wind.models.neural.settings import NetworkFit


class SingleNetwork:
    """A ``loop.Networks`` that runs a copy of the fit's own module. ``generator`` is the fit's, on the host."""

    def __init__(self, fit: NetworkFit, generator: torch.Generator, device: torch.device) -> None:
        self.module = copy.deepcopy(fit.module).to(device, non_blocking=True)
        if device.type == "cuda":
            generator = torch.Generator(device).manual_seed(fit.context.seed)
        for part in self.module.modules():
            if isinstance(part, Random):
                part.generator = generator
        self.parameters = list(self.module.parameters())
        self.weights = torch.cat([values.detach().flatten() for values in self.parameters])[None]
        self.places = [np.arange(self.weights.shape[1])]
        parts = self.weights[0].split([values.numel() for values in self.parameters])
        self._parts = [part.view_as(values) for part, values in zip(parts, self.parameters, strict=True)]
        self._train = fit.objective(fit.train, fit.levels, device)
        self._valid = None if fit.valid is None else fit.objective(fit.valid, fit.levels, device)

    @torch.no_grad()
    def _load_weights(self) -> None:
        """The module keeps its own copy, since cuDNN wants a recurrent layer's weights in a buffer of their own."""
        torch._foreach_copy_(list(self.parameters), self._parts)

    def gradients(self, orders: Sequence[Tensor], steps: int, epoch: int) -> Iterator[tuple[Tensor, Tensor]]:
        self.module.train()
        for rows in send(orders[0], self.weights.device).tensor_split(steps):
            self._load_weights()
            loss = self._train.loss(self.module, rows)
            gradients = torch.autograd.grad(loss, self.parameters, materialize_grads=True)
            yield loss.detach()[None], torch.cat([part.flatten() for part in gradients])[None]

    def validation_losses(self) -> Tensor:
        assert self._valid is not None
        self._load_weights()
        return self._valid.mean_loss(self.module.eval())[None]
