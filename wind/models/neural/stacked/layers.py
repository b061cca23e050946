"""The stacked form of each block in ``neural.layers``. Each is made from the members' modules of that block."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from wind.models.neural import layers
from wind.models.neural.runtime import send
from wind.models.neural.stacked.convolution import Convolve
from wind.models.neural.stacked.dropout import StackedDropout
from wind.models.neural.stacked.layout import Channels, PaddedWeight, WeightLayout
from wind.models.neural.stacked.recurrence import BIASES, GATES, GruSteps, LstmSteps, lstm_in_turn

LONG_STEPS_PER_MODULE = 8
"""On a CPU, torch's own LSTM is faster for sequences with more steps than this for each module. Measured."""


class StackedLayer(Protocol):
    outputs: Channels

    def __call__(self, values: Tensor, /) -> Tensor: ...


def stack_layers(modules: Sequence[Any], inputs: Channels, layout: WeightLayout) -> StackedLayer:
    """One layer that does the work of all these modules, which have one class and read ``inputs``."""
    return _STACKED[type(modules[0])](modules, inputs, layout)


def stack_vectors(vectors: Sequence[Tensor], layout: WeightLayout) -> PaddedWeight:
    """(modules, size, 1): a parameter with one value for each channel, such as a bias."""
    block = layout.reserve(len(vectors), max(map(len, vectors)), 1)
    for index, vector in enumerate(vectors):
        layout.place(vector, block.places(index)[: len(vector)])
    return block


class StackedLinear:
    """A linear map of the channels, of vectors or of sequences. A weight of None stands for the identity."""

    def __init__(
        self, weights: Sequence[Tensor | None], biases: Sequence[Tensor | None], inputs: Channels, layout: WeightLayout
    ) -> None:
        count = len(weights)
        sizes = [len(own if weight is None else weight) for weight, own in zip(weights, inputs.own, strict=True)]
        self.outputs = Channels.padded(sizes)
        self.weight = layout.reserve(count, self.outputs.width, inputs.width)
        self.bias = layout.reserve(count, self.outputs.width, 1)
        for index, (weight, bias) in enumerate(zip(weights, biases, strict=True)):
            places = self.weight.places(index)[: sizes[index], inputs.own[index]]
            if weight is None:
                layout.fix_at_one(index * layout.members // count, places.diagonal())
            else:
                layout.place(weight, places)
            if bias is not None:
                layout.place(bias, self.bias.places(index)[: sizes[index]])

    def __call__(self, values: Tensor) -> Tensor:
        return torch.baddbmm(self.bias.values, self.weight.values, values.flatten(2)).unflatten(2, values.shape[2:])


class _Elementwise:
    """A function without weights that keeps zero at zero, so padding stays padding."""

    def __init__(self, modules: Sequence[nn.Module], inputs: Channels, layout: WeightLayout) -> None:
        self.outputs = inputs
        self._function = modules[0].forward

    def __call__(self, values: Tensor) -> Tensor:
        return self._function(values)


def stack_linear(modules: Sequence[nn.Module], inputs: Channels, layout: WeightLayout) -> StackedLayer:
    """Of ``nn.Linear`` and ``nn.Identity``. A skip connection is one or the other, by its member's width."""
    if all(isinstance(module, nn.Identity) for module in modules):
        return _Elementwise(modules, inputs, layout)
    weights = [getattr(module, "weight", None) for module in modules]
    biases = [getattr(module, "bias", None) for module in modules]
    return StackedLinear(weights, biases, inputs, layout)


class _Chain:
    def __init__(self, modules: Sequence[nn.Sequential], inputs: Channels, layout: WeightLayout) -> None:
        self._layers: list[StackedLayer] = []
        self.outputs = inputs
        for parts in zip(*modules, strict=True):
            self._layers.append(stack_layers(parts, self.outputs, layout))
            self.outputs = self._layers[-1].outputs

    def __call__(self, values: Tensor) -> Tensor:
        for layer in self._layers:
            values = layer(values)
        return values


class _Morlet:
    """Padded nodes give 1 and not 0, but the weights that read them stay zero."""

    def __init__(self, modules: Sequence[layers.Morlet], inputs: Channels, layout: WeightLayout) -> None:
        self.outputs = inputs
        self._log_dilations = stack_vectors([module.log_dilations for module in modules], layout)

    def __call__(self, values: Tensor) -> Tensor:
        return layers.morlet(values, self._log_dilations.values)


class _Convolution:
    def __init__(self, modules: Sequence[layers.Convolution], inputs: Channels, layout: WeightLayout) -> None:
        self._dilation = modules[0].shifts.step
        self._ahead = modules[0].ahead
        self.outputs = Channels.padded([module.taps.out_features for module in modules])
        self._weight = layout.reserve(len(modules), self.outputs.width, len(modules[0].shifts), inputs.width)
        for index, module in enumerate(modules):
            # A module has its newest tap first.
            places = self._weight.places(index)[: module.taps.out_features, ::-1]
            layout.place(module.taps.weight, places[:, :, inputs.own[index]])
        self._bias = stack_vectors([module.taps.bias for module in modules], layout)

    def __call__(self, sequence: Tensor) -> Tensor:
        return Convolve.apply(sequence, self._weight.values, self._bias.values, self._dilation, self._ahead)


class _Residual:
    def __init__(self, modules: Sequence[layers.Residual], inputs: Channels, layout: WeightLayout) -> None:
        self._path = stack_layers([module.path for module in modules], inputs, layout)
        self._skip = stack_linear([module.skip for module in modules], inputs, layout)
        self.outputs = self._path.outputs

    def __call__(self, sequence: Tensor) -> Tensor:
        return self._path(sequence) + self._skip(sequence)


def _run_both_ways(one_way: Callable[[Tensor], Tensor], sequence: Tensor) -> Tensor:
    """``one_way`` has two modules a member; the second reads the steps reversed. Their channels are joined."""
    doubled = torch.stack([sequence, sequence.flip(2)], dim=1).flatten(0, 1)
    forwards, backwards = one_way(doubled).unflatten(0, (-1, 2)).unbind(1)
    return torch.cat([forwards, backwards.flip(2)], dim=1)


class _BothWays:
    def __init__(self, modules: Sequence[layers.BothWays], inputs: Channels, layout: WeightLayout) -> None:
        ways = [way for module in modules for way in (module.forwards, module.backwards)]
        self._ways = stack_layers(ways, inputs.for_both_ways(), layout)
        one_way = self._ways.outputs.for_one_way()
        self.outputs = one_way.then(one_way)

    def __call__(self, sequence: Tensor) -> Tensor:
        return _run_both_ways(self._ways, sequence)


class _Scales:
    def __init__(self, modules: Sequence[layers.Scales], inputs: Channels, layout: WeightLayout) -> None:
        self._pools = modules[0].pools
        self._centred = modules[0].centred
        by_size = zip(*(module.convolutions for module in modules), strict=True)
        self._convolutions = [_Convolution(convolutions, inputs, layout) for convolutions in by_size]
        first, *others = [convolution.outputs for convolution in self._convolutions] * max(1, len(self._pools))
        self.outputs = first
        for channels in others:
            self.outputs = self.outputs.then(channels)

    def _pooled(self, maps: Tensor, span: int) -> Tensor:
        ahead = span // 2 if self._centred else 0
        first = 0 if self._centred else (maps.shape[2] - 1) % 2
        stride = 1 if self._centred else 2
        padded = functional.pad(maps, (0, 0, span - 1 - ahead - first, ahead))
        # Torch pools many times as fast if it takes the rows for the channels of a channels-last image.
        images = padded.flatten(0, 1)[:, :, None].permute(0, 3, 1, 2)
        pooled = functional.max_pool2d(images, (span, 1), (stride, 1))
        return pooled.permute(0, 2, 3, 1).reshape(*maps.shape[:2], -1, maps.shape[3])

    def __call__(self, sequence: Tensor) -> Tensor:
        maps = torch.cat([convolution(sequence) for convolution in self._convolutions], dim=1)
        if self._pools:
            maps = torch.cat([self._pooled(maps, span) for span in self._pools], dim=1)
        return maps.relu()


class _RecurrentLayer:
    """One ``nn.LSTM`` or ``nn.GRU`` of each member."""

    def __init__(self, modules: Sequence[nn.LSTM | nn.GRU], inputs: Channels, layout: WeightLayout) -> None:
        is_lstm = isinstance(modules[0], nn.LSTM)
        self._recurrence = LstmSteps if is_lstm else GruSteps
        self._both_ways = modules[0].bidirectional
        units = Channels.padded([module.hidden_size for module in modules])
        self.outputs = units.then(units) if self._both_ways else units

        # Where each of torch's gates lies among those of the recurrence.
        input_gates = [1, 2, 3, 0] if is_lstm else [0, 1, 3]
        hidden_gates = [1, 2, 3, 0] if is_lstm else [0, 1, 2]
        suffixes = ("_l0", "_l0_reverse") if self._both_ways else ("_l0",)
        reads = inputs.width + units.width + BIASES
        self._weight = layout.reserve(len(modules) * len(suffixes), GATES * units.width, reads)
        for index, module in enumerate(modules):
            for way, suffix in enumerate(suffixes):
                places = self._weight.places(way).reshape(GATES, units.width, reads)[:, : module.hidden_size]
                on_input = places[input_gates]
                on_hidden = places[hidden_gates]
                layout.place(getattr(module, f"weight_ih{suffix}"), on_input[:, :, inputs.own[index]])
                layout.place(getattr(module, f"weight_hh{suffix}"), on_hidden[:, :, inputs.width + units.own[index]])
                layout.place(getattr(module, f"bias_ih{suffix}"), on_input[:, :, -2])
                layout.place(getattr(module, f"bias_hh{suffix}"), on_hidden[:, :, -1])

    def _one_way(self, sequence: Tensor) -> Tensor:
        modules, _, steps, _ = sequence.shape
        if self._recurrence is LstmSteps and sequence.is_cpu and steps > LONG_STEPS_PER_MODULE * modules:
            return lstm_in_turn(sequence, self._weight.values)
        return self._recurrence.apply(sequence, self._weight.values)

    def __call__(self, sequence: Tensor) -> Tensor:
        return _run_both_ways(self._one_way, sequence) if self._both_ways else self._one_way(sequence)


def _recurrent(modules: Sequence[Any], inputs: Channels, layout: WeightLayout) -> StackedLayer:
    return _Chain([module.layers for module in modules], inputs, layout)


class _Ends:
    def __init__(self, modules: Sequence[layers.Ends], inputs: Channels, layout: WeightLayout) -> None:
        self._both_ways = modules[0].both_ways
        self._ends: Tensor | None = None
        self.outputs = inputs
        if self._both_ways:
            half = inputs.width // 2
            self.outputs = inputs.then(Channels(half, [own[own >= half] - half for own in inputs.own]))

    def __call__(self, sequence: Tensor) -> Tensor:
        if not self._both_ways:
            return sequence[:, :, -1]
        _, channels, steps, _ = sequence.shape
        if self._ends is None:
            cells = np.arange(channels * steps).reshape(channels, steps)
            self._ends = send(np.concatenate([cells[:, -1], cells[channels // 2 :, 0]]), sequence.device)
        return sequence.flatten(1, 2).index_select(1, self._ends)


_STACKED: dict[type, Callable[[Sequence[Any], Channels, WeightLayout], StackedLayer]] = {
    nn.Sequential: _Chain,
    nn.Linear: stack_linear,
    nn.Tanh: _Elementwise,
    nn.GELU: _Elementwise,
    nn.LSTM: _RecurrentLayer,
    nn.GRU: _RecurrentLayer,
    layers.Dropout: StackedDropout,
    layers.Morlet: _Morlet,
    layers.Convolution: _Convolution,
    layers.Residual: _Residual,
    layers.BothWays: _BothWays,
    layers.Scales: _Scales,
    layers.Recurrent: _recurrent,
    layers.Ends: _Ends,
}
