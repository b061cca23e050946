"""The stacked form of ``neural.heads``.

``summary`` is (members, channels, rows), ``future`` is (members, features, leads, rows), and the result is
(members, outputs, leads, rows).
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from wind.models.neural import heads
from wind.models.neural.runtime import send
from wind.models.neural.stacked.layers import StackedLinear, stack_layers, stack_linear
from wind.models.neural.stacked.layout import Channels, PaddedWeight, WeightLayout


def _starts(modules: Sequence[Any], layout: WeightLayout) -> Tensor:
    """(members, outputs, leads, 1)."""
    return send(torch.stack([module.start.T[:, :, None] for module in modules]), layout.device)


def _outputs(start: Tensor, terms: Tensor) -> Tensor:
    if terms.shape[1] == 1:
        return start + terms
    shift, stretch, own = terms.split([1, 1, terms.shape[1] - 2], dim=1)
    return torch.add(shift, own, alpha=heads.OWN_SHARE).add_(start * (1 + stretch))


def _unpadded(parameters: Sequence[Tensor], layout: WeightLayout) -> PaddedWeight:
    weight = layout.reserve(len(parameters), *parameters[0].shape)
    for index, parameter in enumerate(parameters):
        layout.place(parameter, weight.places(index))
    return weight


class _StackedWeather:
    def __init__(self, modules: Sequence[Any], summary: Channels, layout: WeightLayout) -> None:
        features = Channels.padded([module.on_future.in_features for module in modules])
        self._on_future = stack_linear([module.on_future for module in modules], features, layout)
        self._on_summary = stack_linear([module.on_summary for module in modules], summary, layout)
        self._gains = _unpadded([module.gains for module in modules], layout)
        self._output = _unpadded([module.output for module in modules], layout)

    def __call__(self, summary: Tensor, future: Tensor, basis: Tensor) -> Tensor:
        hidden = (self._on_future(future) + self._on_summary(summary)[:, :, None]).relu_()
        gains = 1 + basis @ self._gains.values
        return self._output.values.matmul((hidden * gains.mT[..., None]).flatten(2)).unflatten(2, hidden.shape[2:])


class StackedHead:
    def __init__(self, modules: Sequence[heads.Head], summary: Channels, layout: WeightLayout) -> None:
        self._start = _starts(modules, layout)
        self._basis = send(modules[0].basis, layout.device)
        weights = [module.on_summary for module in modules]
        self._on_summary = StackedLinear(weights, [module.bias for module in modules], summary, layout)
        self._weather = None
        if modules[0].weather is not None:
            self._weather = _StackedWeather([module.weather for module in modules], summary, layout)

    def __call__(self, summary: Tensor, future: Tensor) -> Tensor:
        leads, knots = self._basis.shape
        terms = self._on_summary(summary).unflatten(1, (-1, knots))
        if knots < leads:
            terms = self._basis @ terms
        if self._weather:
            terms = terms + self._weather(summary, future, self._basis)
        return _outputs(self._start, terms)


class StackedSequenceHead:
    def __init__(
        self, modules: Sequence[heads.SequenceHead], summary: Channels, features: int, layout: WeightLayout
    ) -> None:
        self._of_history = StackedHead([module.of_history for module in modules], summary, layout)
        self._on_summary = stack_linear([module.on_summary for module in modules], summary, layout)
        read = Channels.padded([features + 1 + heads.SUMMARY_CHANNELS] * len(modules))
        self._stack = stack_layers([module.stack for module in modules], read, layout)
        ends = [module.output for module in modules]
        self._output = stack_linear(ends, self._stack.outputs, layout)
        self._start = _starts(ends, layout)
        self._lead_scale = heads.lead_scale(self._start.shape[2], self._start)[:, None]

    def __call__(self, summary: Tensor, future: Tensor) -> Tensor:
        members, _, leads, rows = future.shape
        context = self._on_summary(summary)[:, :, None].expand(-1, -1, leads, -1)
        steps = self._stack(torch.cat([future, self._lead_scale.expand(members, 1, leads, rows), context], dim=1))
        return _outputs(self._start, self._output(steps)) + self._of_history(summary, future)
