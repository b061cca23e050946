"""The blocks that the networks are made of. Sequences are (rows, steps, channels), oldest step first."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from wind.models.neural.shape import Shape

INPUT_LIMIT = 8.0
"""Standard deviations; a wilder input counts as this much."""


class Random(nn.Module):
    """A module that draws from its own fit's generator, so that fits in other threads cannot disturb it."""

    generator: torch.Generator | None = None


class Dropout(Random):
    def __init__(self, share: float) -> None:
        super().__init__()
        self.share = share

    def forward(self, values: Tensor) -> Tensor:
        if not self.training or not self.share:
            return values
        draws = torch.rand(values.shape, generator=self.generator, device=values.device)
        return values * draws.ge_(self.share).div_(1 - self.share)


class Convolution(nn.Module):
    """A dilated convolution over steps, causal unless ``centred``. Taps that could only see padding are left out."""

    def __init__(
        self, channels: int, filters: int, kernel: int, steps: int, dilation: int = 1, *, centred: bool = False
    ) -> None:
        super().__init__()
        self.shifts = range(0, min(kernel * dilation, steps), dilation)
        self.ahead = self.shifts[-1] // 2 if centred else 0
        self.taps = nn.Linear(channels * len(self.shifts), filters)

    def forward(self, sequence: Tensor) -> Tensor:
        steps = sequence.shape[1]
        reach = self.shifts[-1]
        padded = functional.pad(sequence, (0, 0, reach - self.ahead, self.ahead))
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
        self.forwards = forwards
        self.backwards = backwards

    def forward(self, sequence: Tensor) -> Tensor:
        return torch.cat([self.forwards(sequence), self.backwards(sequence.flip(1)).flip(1)], dim=2)


class Scales(nn.Module):
    """Convolutions of several sizes side by side, then max-pooling over several spans, then ReLU.

    Over the lags they look back, and pooling halves the steps. If ``centred`` they look both ways and keep every step.
    """

    def __init__(
        self, channels: int, filters: int, kernels: Sequence[int], pools: Sequence[int], steps: int, centred: bool
    ) -> None:
        super().__init__()
        self.convolutions = nn.ModuleList(
            Convolution(channels, filters, kernel, steps, centred=centred) for kernel in kernels
        )
        self.pools = pools
        self.centred = centred
        self.width = filters * len(kernels) * max(1, len(pools))

    def forward(self, sequence: Tensor) -> Tensor:
        maps = torch.cat([convolution(sequence) for convolution in self.convolutions], dim=2)
        if self.pools:
            maps = torch.cat([self._pooled(maps, span) for span in self.pools], dim=2)
        return maps.relu()

    def _pooled(self, maps: Tensor, span: int) -> Tensor:
        """Without ``centred``, the last window ends at the newest step."""
        ahead = span // 2 if self.centred else 0
        first = 0 if self.centred else (maps.shape[1] - 1) % 2
        stride = 1 if self.centred else 2
        padded = functional.pad(maps, (0, 0, span - 1 - ahead, ahead))
        return padded[:, first:].unfold(1, span, stride).max(dim=3).values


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
            self.width = 2 * size if both_ways else size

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
        return morlet(values, self.log_dilations)


def morlet(values: Tensor, log_dilations: Tensor) -> Tensor:
    scaled = values * torch.exp(-log_dilations)
    return torch.cos(1.75 * scaled) * torch.exp(-0.5 * scaled.square())


class Network(nn.Module):
    """An encoder and a head. The encoder reads the lags as a sequence or, if ``flat``, all history as one vector."""

    def __init__(self, encoder: nn.Module, head: nn.Module, flat: bool) -> None:
        super().__init__()
        self.encoder = encoder
        self.flat = flat
        self.head = head

    def read(self, past: Tensor, static: Tensor) -> Tensor:
        """What the encoder is given."""
        past = history(past)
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


def history(past: Tensor) -> Tensor:
    """The lags within limits; one step of zeros if there are none."""
    return past.clamp(-INPUT_LIMIT, INPUT_LIMIT) if past.shape[1] * past.shape[2] else past.new_zeros(len(past), 1, 1)


def read_size(shape: Shape) -> tuple[int, int]:
    """The steps and channels of the lags that ``Network`` reads, before it adds the static inputs."""
    return (shape.lags, shape.channels) if shape.lags * shape.channels else (1, 1)
