"""The settings of each family of networks, and how it is put together from the blocks."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from pydantic import Field

from wind.core.parts import Range, per_budget
from wind.models.base import Inputs
from wind.models.neural.base import Neural
from wind.models.neural.settings import WIDTHS
from wind.models.neural.shape import Shape

if TYPE_CHECKING:
    from torch import nn

Units = Annotated[int, Field(ge=1, le=1024, description="Width of the first hidden layer; each further one has half.")]
Layers = Annotated[int, Field(ge=1, le=8, description="Hidden layers.")]
Filters = Annotated[int, Field(ge=1, le=1024, description="Filters in each convolution.")]
Kernel = Annotated[int, Field(ge=1, le=64, description="Steps that a convolution spans.")]
DropoutShare = Annotated[float, Field(ge=0, lt=1, description="Share of activations dropped in training.")]

Stack = tuple[list["nn.Module"], int]
"""Layers, and the channels that the last of them gives."""


class Tunable(Neural):
    """A network of the papers. The budget limits the length of an epoch, and not the rows that it draws from."""

    updates_refit = True
    effort: ClassVar = {**Neural.effort, "epoch_steps": per_budget(32, 128, None)}

    def search_space(self) -> dict[str, Range]:
        """The learning rate, the penalty, and widths from half to twice their setting, which follows the budget."""
        widths = {name: size for name, size in self if name in WIDTHS}
        return {
            "learning_rate": Range(low=0.001, high=0.05, log=True),
            **{
                name: Range(low=max(1, size // 2), high=min(1024, 2 * size), integer=True)
                for name, size in widths.items()
            },
            "l2": Range(low=1e-5, high=1e-2, log=True),
        }


class Dense(Tunable):
    """The back-propagation network: fully connected tanh layers on all history at once."""

    units: Units = 32
    layers: Layers = 1

    stacks = True

    def activation(self, units: int) -> "nn.Module":
        from torch import nn

        return nn.Tanh()

    def build(self, shape: Shape) -> "nn.Module":
        from torch import nn

        from wind.models.neural import heads, layers

        steps, channels = layers.read_size(shape)
        encoder = nn.Sequential()
        width = steps * channels + shape.static
        for depth in range(self.layers):
            units = max(1, self.units >> depth)
            encoder.extend([nn.Linear(width, units), self.activation(units)])
            width = units
        return layers.Network(encoder, heads.Head(width, shape), flat=True)


class WaveletNetwork(Dense):
    """A dense network whose nodes are Morlet wavelets."""

    units: Units = 10

    def activation(self, units: int) -> "nn.Module":
        from wind.models.neural import layers

        return layers.Morlet(units)


class _Sequential(Tunable):
    """A network that reads the lags in order. Every step also carries the static inputs."""

    weather: Literal["sequence", "head"] = Field(
        "head", description="Pass forecast weather through layers like the lags' own, or read each lead's alone."
    )
    weather_batch: int = Field(1536, ge=1, description="Rows times leads in a step, when weather is a sequence.")

    bidirectional: ClassVar[bool] = False
    """Whether its layers read the sequence in both directions."""
    effort: ClassVar = {**Tunable.effort, "weather": per_budget("sequence", "sequence", "sequence")}

    @abstractmethod
    def stack(self, steps: int, channels: int) -> Stack:
        """The layers from one sequence to another."""

    def lead_stack(self, leads: int, channels: int) -> Stack:
        """The layers that run along the leads, with a step out for each step in."""
        return self.stack(leads, channels)

    def batch_rows(self, inputs: Inputs) -> int:
        along_leads = self.weather == "sequence" and inputs.future.shape[2]
        return min(self.batch_size, max(8, self.weather_batch // inputs.leads)) if along_leads else self.batch_size

    def sequence_steps(self, inputs: Inputs) -> int:
        along_leads = self.weather == "sequence" and inputs.future.shape[2]
        return max(1, inputs.past.shape[1]) + (inputs.leads if along_leads else 0)

    def build(self, shape: Shape) -> "nn.Module":
        from torch import nn

        from wind.models.neural import heads, layers

        steps, channels = layers.read_size(shape)
        stack, width = self.stack(steps, channels + shape.static)
        encoder = nn.Sequential(*stack, layers.Ends(self.bidirectional))
        if self.bidirectional:
            width += width // 2
        width += shape.static
        if self.weather == "head" or not shape.future:
            return layers.Network(encoder, heads.Head(width, shape), flat=False)
        along, along_width = self.lead_stack(shape.leads, shape.future + 1 + heads.SUMMARY_CHANNELS)
        return layers.Network(encoder, heads.SequenceHead(width, shape, nn.Sequential(*along), along_width), flat=False)


class Rnn(_Sequential):
    """Recurrent layers: an LSTM that reads forwards, unless a subclass says otherwise."""

    units: Units = 32
    layers: Layers = 1

    cell: ClassVar[Literal["lstm", "gru"]] = "lstm"
    stacks = True
    effort: ClassVar = {**_Sequential.effort, "units": per_budget(16, 32, 32)}

    def stack(self, steps: int, channels: int) -> Stack:
        from wind.models.neural import layers

        recurrent = layers.Recurrent(self.cell, channels, self.units, self.layers, self.bidirectional)
        return [recurrent], recurrent.width


class Tcn(_Sequential):
    """Residual blocks of dilated convolutions."""

    filters: Filters = 16
    kernel: Kernel = 5
    blocks: int = Field(2, ge=1, le=8, description="Residual blocks; each doubles the dilation.")
    dropout: DropoutShare = 0.01

    stacks = True
    effort: ClassVar = {**_Sequential.effort, "filters": per_budget(8, 16, 16)}

    def stack(self, steps: int, channels: int) -> Stack:
        from torch import nn

        from wind.models.neural.layers import BothWays, Residual

        def one_way() -> nn.Module:
            widths = [channels] + [self.filters] * (self.blocks - 1)
            return nn.Sequential(
                *(
                    Residual(width, self.filters, self.kernel, steps, 2**depth, self.dropout)
                    for depth, width in enumerate(widths)
                )
            )

        if self.bidirectional:
            return [BothWays(one_way(), one_way())], 2 * self.filters
        return [one_way()], self.filters


class TcnRnn(Rnn, Tcn):
    """A temporal convolutional network that feeds recurrent layers."""

    effort: ClassVar = {**Tcn.effort, **Rnn.effort}

    def stack(self, steps: int, channels: int) -> Stack:
        front, channels = Tcn.stack(self, steps, channels)
        back, width = Rnn.stack(self, steps, channels)
        return front + back, width


class CnnRnn(Rnn):
    """Convolution and max-pooling that feed recurrent layers."""

    structure: Literal["sc", "scp", "scmp", "mcp"] = Field(
        "scp",
        description="One convolution alone (sc), with one pooling (scp) or with two (scmp); or three with two (mcp).",
    )
    filters: Filters = 16
    kernel: Kernel = 3

    effort: ClassVar = {**Rnn.effort, "filters": per_budget(8, 16, 16)}

    def lead_stack(self, leads: int, channels: int) -> Stack:
        return self.stack(leads, channels, centred=True)

    def stack(self, steps: int, channels: int, centred: bool = False) -> Stack:
        from wind.models.neural.layers import Scales

        kernels = (
            (self.kernel // 2 or 1, self.kernel, 2 * self.kernel - 1) if self.structure == "mcp" else (self.kernel,)
        )
        pools = {"sc": (), "scp": (2,), "scmp": (2, 3), "mcp": (2, 3)}[self.structure]
        front = Scales(channels, self.filters, kernels, pools, steps, centred)
        back, width = super().stack(steps, front.width)
        return [front, *back], width


class Gru(Rnn):
    cell = "gru"


class BiLstm(Rnn):
    bidirectional = True


class BiGru(Rnn):
    cell = "gru"
    bidirectional = True


class BiTcn(Tcn):
    bidirectional = True


class TcnGru(TcnRnn):
    cell = "gru"


class BiTcnBiLstm(TcnRnn):
    bidirectional = True


class BiTcnBiGru(TcnRnn):
    cell = "gru"
    bidirectional = True


class CnnGru(CnnRnn):
    cell = "gru"


class CnnBiLstm(CnnRnn):
    bidirectional = True


class CnnBiGru(CnnRnn):
    cell = "gru"
    bidirectional = True


class Attending(Tunable):
    """A network built on attention."""

    units: int = Field(32, ge=1, le=1024, description="Width of the embedding, rounded up to a multiple of the heads.")
    heads: int = Field(2, ge=1, le=32, description="Attention heads.")
    dropout: DropoutShare = 0.01

    effort: ClassVar = {**Tunable.effort, "units": per_budget(16, 32, 32)}

    @property
    def width(self) -> int:
        return -(-self.units // self.heads) * self.heads


class Transformer(_Sequential, Attending):
    """A Transformer encoder, read at the newest step."""

    layers: Layers = 1

    effort: ClassVar = {**_Sequential.effort, **Attending.effort}

    def stack(self, steps: int, channels: int) -> Stack:
        from wind.models.neural.layers import Attention

        return [Attention(channels, self.width, self.heads, self.layers, steps, self.dropout)], self.width
