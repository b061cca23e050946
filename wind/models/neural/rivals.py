"""The settings of four networks that the papers compare with, without giving their designs."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

from pydantic import Field

from wind.core.parts import per_budget
from wind.models.base import FitContext, PointLearner, Samples
from wind.models.neural.architectures import Attending, Tunable
from wind.models.neural.shape import Shape

if TYPE_CHECKING:
    from torch import nn

    from wind.models.neural.losses import Data


class _Decoding(Attending):
    """A network with a step for each lead. A row costs it more, so its batches are smaller."""

    effort: ClassVar = {**Attending.effort, "batch_size": per_budget(64, 64, 64)}


class Tft(_Decoding):
    """The Temporal Fusion Transformer (Lim et al. 2021), with one refining network for all variables of a kind."""

    def build(self, shape: Shape) -> "nn.Module":
        from wind.models.neural.attention import FusionTransformer

        return FusionTransformer(shape, self.width, self.heads, self.dropout)


class Informer(_Decoding):
    """The Informer (Zhou et al. 2021). Its decoder needs no mask: all that it reads is known at the issue time."""

    layers: int = Field(2, ge=1, le=8, description="Encoder layers; the steps are halved between them.")
    factor: int = Field(3, ge=1, le=100, description="Of n queries, this many times ln(n) attend.")

    def build(self, shape: Shape) -> "nn.Module":
        from wind.models.neural.attention import InformerNetwork

        return InformerNetwork(shape, self.width, self.heads, self.layers, self.factor, self.dropout)


class Gan(Tunable, PointLearner):
    """A generator of paths, trained on their mean's error and against a discriminator."""

    units: int = Field(32, ge=1, le=1024, description="Width of the generator and of the discriminator.")
    adversarial: float = Field(0.3, ge=0, description="Weight of fooling the discriminator, beside the squared error.")

    def build(self, shape: Shape) -> "nn.Module":
        from wind.models.neural.adversarial import AdversarialNetwork

        return AdversarialNetwork(shape, self.units, self.adversarial)

    def objective(self) -> "type[Data]":
        from wind.models.neural.adversarial import AdversarialData

        return AdversarialData


def graph_nodes(past: Sequence[str], static: Sequence[str]) -> list[int]:
    """The node of each named input: its site if there are neighbours, or else its variable. The target's is 0."""
    names = [*past, *static]
    owners = [found[0] if (found := re.match(r"neighbour\d+", name)) else "" for name in names]
    if not any(owners):
        others = [name.removesuffix("_lags") for name in past[1:]]
        owners = [next((other for other in others if name.startswith(other)), "") for name in names]
    order = list(dict.fromkeys(["", *owners]))
    return [order.index(owner) for owner in owners]


class Gnn(Tunable):
    """A graph network. ``features.context`` brings a site's neighbours, and ``features.covariates`` its variables."""

    units: int = Field(32, ge=1, le=1024, description="Width of each node's state.")
    layers: int = Field(2, ge=1, le=8, description="Rounds of messages between the nodes.")

    def shape(self, train: Samples, context: FitContext) -> Shape:
        shape = super().shape(train, context)
        unnamed = [*range(shape.channels), *[0] * shape.static]
        return replace(shape, nodes=graph_nodes(*context.names) if context.names else unnamed)

    def build(self, shape: Shape) -> "nn.Module":
        from wind.models.neural.graph import GraphNetwork

        return GraphNetwork(shape, shape.nodes, self.units, self.layers)
