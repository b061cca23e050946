"""The blocks that the networks are made of. Sequences are (rows, steps, channels), oldest step first."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from wind.models.arrays import lead_basis
from wind.models.neural.base import Shape
from wind.models.neural.loop import Dropout

INPUT_LIMIT = 8.0
"""Standard deviations; a wilder input counts as this much."""
LEAD_KNOTS = 24
WEATHER_UNITS = 24


class Convolution(nn.Module):
    """A causal, dilated convolution over steps. Taps that could only ever see padding are left out."""

    def __init__(self, channels: int, filters: int, kernel: int, steps: int, dilation: int = 1) -> None:
        super().__init__()
        self.shifts = range(0, min(kernel * dilation, steps), dilation)
        self.taps = nn.Linear(channels * len(self.shifts), filters)

    def forward(self, sequence: Tensor) -> Tensor:
        steps, reach = sequence.shape[1], self.shifts[-1]
        padded = functional.pad(sequence, (0, 0, reach, 0))
        return self.taps(torch.cat([padded.narrow(1, reach - shift, steps) for shift in self.shifts], dim=2))


class Residual(nn.Module):
    """A temporal block: two dilated convolutions with GELU and dropout, added to its input."""

    def __init__(self, channels: int, filters: int, kernel: int, steps: int, dilation: int, dropout: float) -> None:
        super().__init__()
        self.path = nn.Sequential()
        for width in (channels, filters):
            self.path.extend([Convolution(width, filters, kernel, steps, dilation), nn.GELU(), Dropout(dropout)])
        self.skip = nn.Identity() if channels == filters else nn.Linear(channels, filters)

    def forward(self, sequence: Tensor) -> Tensor:
        return self.path(sequence) + self.skip(sequence)


class BothWays(nn.Module):
    """One stack reads the window forwards and another backwards; their channels stand side by side."""

    def __init__(self, forwards: nn.Module, backwards: nn.Module) -> None:
        super().__init__()
        self.forwards, self.backwards = forwards, backwards

    def forward(self, sequence: Tensor) -> Tensor:
        return torch.cat([self.forwards(sequence), self.backwards(sequence.flip(1)).flip(1)], dim=2)


class Scales(nn.Module):
    """Convolutions of several sizes side by side, then max-pooling over several spans, then ReLU."""

    def __init__(self, channels: int, filters: int, kernels: Sequence[int], pools: Sequence[int], steps: int) -> None:
        super().__init__()
        self.convolutions = nn.ModuleList(Convolution(channels, filters, kernel, steps) for kernel in kernels)
        self.pools = pools
        self.width = filters * len(kernels) * max(1, len(pools))

    def forward(self, sequence: Tensor) -> Tensor:
        maps = torch.cat([convolution(sequence) for convolution in self.convolutions], dim=2)
        if self.pools:
            # Every span halves the steps, and its last window ends at the newest one.
            steps, reach = maps.shape[1], max(self.pools) - 1
            padded = functional.pad(maps, (0, 0, reach, 0))
            first = reach + (steps - 1) % 2
            windows = [padded[:, first - span + 1 :].unfold(1, span, 2) for span in self.pools]
            maps = torch.cat([window.max(dim=3).values for window in windows], dim=2)
        return maps.relu()


class Recurrent(nn.Module):
    """Stacked LSTM or GRU layers, each half as wide as the one before."""

    def __init__(self, cell: str, channels: int, units: int, layers: int, both_ways: bool) -> None:
        super().__init__()
        self.layers = nn.ModuleList()
        self.width = channels
        for depth in range(layers):
            size = max(1, units >> depth)
            kind = nn.LSTM if cell == "lstm" else nn.GRU
            self.layers.append(kind(self.width, size, batch_first=True, bidirectional=both_ways))
            self.width = size * (1 + both_ways)

    def forward(self, sequence: Tensor) -> Tensor:
        for layer in self.layers:
            sequence = layer(sequence)[0]
        return sequence


class Ends(nn.Module):
    """A sequence as one vector: its newest step, and for a two-way block its oldest, where the way back ends."""

    def __init__(self, both_ways: bool) -> None:
        super().__init__()
        self.both_ways = both_ways

    def forward(self, sequence: Tensor) -> Tensor:
        if not self.both_ways:
            return sequence[:, -1]
        return torch.cat([sequence[:, -1], sequence[:, 0, sequence.shape[2] // 2 :]], dim=1)


class Attention(nn.Module):
    """Transformer encoder layers on a learned embedding of each step and its position."""

    def __init__(self, channels: int, width: int, heads: int, layers: int, steps: int, dropout: float) -> None:
        super().__init__()
        self.embedding = nn.Linear(channels, width)
        self.positions = nn.Parameter(0.5 * torch.randn(steps, width))
        self.layers = nn.Sequential()
        for _ in range(layers):
            layer = nn.TransformerEncoderLayer(width, heads, 2 * width, 0.0, "gelu", batch_first=True, norm_first=True)
            self.layers.extend([layer, Dropout(dropout)])

    def forward(self, sequence: Tensor) -> Tensor:
        return self.layers(self.embedding(sequence) + self.positions)


class Morlet(nn.Module):
    """The wavelet cos(1.75 u) exp(-u^2 / 2), with a learned dilation per node."""

    def __init__(self, units: int) -> None:
        super().__init__()
        self.log_dilations = nn.Parameter(torch.zeros(units))

    def forward(self, values: Tensor) -> Tensor:
        scaled = values * torch.exp(-self.log_dilations)
        return torch.cos(1.75 * scaled) * torch.exp(-0.5 * scaled.square())


class Head(nn.Module):
    """From a summary of the history, and each lead's weather, to (rows, leads, outputs).

    It starts at ``shape.start``. Its weights vary smoothly with the lead, and one hidden layer reads
    the weather of all leads, so 288 leads need little more data than 24. A quantile head learns a
    shift and a stretch that all levels share, beside a correction for each.
    """

    start: Tensor
    basis: Tensor

    def __init__(self, width: int, shape: Shape) -> None:
        super().__init__()
        self.register_buffer("start", torch.tensor(shape.start), persistent=False)
        self.register_buffer("basis", torch.tensor(lead_basis(shape.leads, LEAD_KNOTS)).float(), persistent=False)
        knots = self.basis.shape[1]
        self.terms = 1 if shape.outputs == 1 else shape.outputs + 2
        self.on_summary = nn.Parameter(torch.zeros(knots * self.terms, width))
        self.bias = nn.Parameter(torch.zeros(knots * self.terms))
        self.weather = _Weather(width, shape.future, knots, self.terms) if shape.future else None

    def forward(self, summary: Tensor, future: Tensor) -> Tensor:
        terms = functional.linear(summary, self.on_summary, self.bias).view(len(summary), self.terms, -1)
        terms = (terms @ self.basis.T).transpose(1, 2)
        if self.weather is not None:
            terms = terms + self.weather(summary, future, self.basis)
        if self.terms == 1:
            return self.start + terms
        shift, stretch, own = terms.split([1, 1, self.terms - 2], dim=2)
        return self.start * (1 + stretch) + shift + 0.3 * own


class _Weather(nn.Module):
    """A hidden layer on one lead's weather and the summary, shared by the leads."""

    def __init__(self, width: int, features: int, knots: int, terms: int) -> None:
        super().__init__()
        self.on_future = nn.Linear(features, WEATHER_UNITS)
        self.on_summary = nn.Linear(width, WEATHER_UNITS, bias=False)
        self.gains = nn.Parameter(torch.zeros(knots, WEATHER_UNITS))
        self.output = nn.Parameter(torch.zeros(terms, WEATHER_UNITS))

    def forward(self, summary: Tensor, future: Tensor, basis: Tensor) -> Tensor:
        hidden = (self.on_future(future) + self.on_summary(summary)[:, None]).relu_()
        weights = self.output * (1 + basis @ self.gains)[:, None]
        return torch.einsum("rlu,ltu->rlt", hidden, weights)


class Network(nn.Module):
    """An encoder and a head. The encoder reads the lags as a sequence or, if ``flat``, all history as one vector."""

    def __init__(self, encoder: nn.Module, width: int, shape: Shape, flat: bool) -> None:
        super().__init__()
        self.encoder, self.flat = encoder, flat
        self.head = Head(width + (0 if flat else shape.static), shape)

    def read(self, past: Tensor, static: Tensor) -> Tensor:
        """What the encoder is given. With no lags, it reads one step of zeros."""
        past = past if past.shape[1] * past.shape[2] else past.new_zeros(len(past), 1, 1)
        if self.flat:
            return torch.cat([past.flatten(1), static], dim=1).clamp(-INPUT_LIMIT, INPUT_LIMIT)
        steps = torch.cat([past, static[:, None].expand(-1, past.shape[1], -1)], dim=2)
        return steps.clamp(-INPUT_LIMIT, INPUT_LIMIT)

    def summarise(self, past: Tensor, static: Tensor) -> Tensor:
        """(rows, width): all that the head is told about the history."""
        encoded = self.encoder(self.read(past, static))
        return encoded if self.flat else torch.cat([encoded, static.clamp(-INPUT_LIMIT, INPUT_LIMIT)], dim=1)

    def forward(self, past: Tensor, static: Tensor, future: Tensor) -> Tensor:
        return self.head(self.summarise(past, static), future.clamp(-INPUT_LIMIT, INPUT_LIMIT))


def read_size(shape: Shape) -> tuple[int, int]:
    """The steps and channels of the lags that ``Network`` reads, before it adds the static inputs."""
    return (shape.lags, shape.channels) if shape.lags * shape.channels else (1, 1)
