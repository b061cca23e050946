"""Where each member's parameters and channels lie among the padded ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from wind.core.state import Array
from wind.models.neural.runtime import send


@dataclass(frozen=True)
class Channels:
    """A padded axis of ``width`` channels, with the positions of each stacked module's own."""

    width: int
    own: Sequence[Array]

    @classmethod
    def padded(cls, sizes: Sequence[int]) -> Self:
        """Each module's channels come first, and the padding after them."""
        return cls(max(sizes), [np.arange(size) for size in sizes])

    def then(self, other: "Channels") -> "Channels":
        """These channels and the ``other`` side by side."""
        own = [np.concatenate([ours, self.width + theirs]) for ours, theirs in zip(self.own, other.own, strict=True)]
        return Channels(self.width + other.width, own)

    def then_unpadded(self, count: int) -> "Channels":
        """These channels, and ``count`` more that every module has."""
        return self.then(Channels.padded([count] * len(self.own)))

    def for_both_ways(self) -> "Channels":
        """For a stack with two modules a member: one that reads forwards, and one backwards."""
        return Channels(self.width, [own for own in self.own for _ in range(2)])

    def for_one_way(self) -> "Channels":
        """The inverse of ``for_both_ways``."""
        return Channels(self.width, self.own[::2])


class PaddedWeight:
    """One padded weight of a stacked layer. The layer has as many modules as members, or twice as many."""

    values: Tensor
    """(modules, *shape): a copy of its part of the batch's weights, once the layout is allocated."""

    def __init__(self, columns: Array) -> None:
        self.columns = columns

    def places(self, module: int) -> Array:
        """For each of this module's padded weights, its column in the batch's weights."""
        return self.columns[module % len(self.columns)]


class WeightLayout:
    """Collects the blocks of a stacked network, and then lays them out as one matrix with a row for each member."""

    def __init__(self, members: int, device: torch.device) -> None:
        self.members = members
        self.device = device
        self.blocks: list[PaddedWeight] = []
        self.generators: list[np.random.Generator] = []
        """Each member's source of dropout. The list is replaced at the start of each epoch."""
        self._width = 0
        self._rows: list[Tensor] = []
        self._places: dict[Tensor, Array] = {}
        self._ones: list[tuple[int, Array]] = []

    def reserve(self, modules: int, *shape: int) -> PaddedWeight:
        full_shape = (modules // self.members, *shape)
        block = PaddedWeight(self._width + np.arange(math.prod(full_shape)).reshape(full_shape))
        self._width += block.columns.size
        self.blocks.append(block)
        return block

    def place(self, parameter: Tensor, places: Array) -> None:
        """Put a module's parameter in these ``PaddedWeight.places``, which are in the order of its own elements."""
        assert places.size == parameter.numel()
        self._places[parameter] = places.ravel()

    def fix_at_one(self, member: int, places: Array) -> None:
        """Make these places of a member's padding a constant 1, and not 0."""
        self._ones.append((member, places))

    def places_of(self, module: nn.Module) -> Array:
        """The columns of all of a member's parameters."""
        return np.concatenate([self._places[parameter] for parameter in module.parameters()])

    def allocate(self, modules: Sequence[nn.Module]) -> Tensor:
        """(members, weights), filled from the members' modules."""
        values = np.zeros((self.members, self._width), np.float32)
        for member, places in self._ones:
            values[member, places] = 1
        for row, module in zip(values, modules, strict=True):
            row[self.places_of(module)] = np.concatenate(
                [each.detach().numpy().ravel() for each in module.parameters()]
            )
        for block in self.blocks:
            modules_per_member, *shape = block.columns.shape
            block.values = torch.empty(self.members * modules_per_member, *shape, device=self.device).requires_grad_()
        self._rows = [block.values.detach().view(self.members, -1) for block in self.blocks]
        return send(values, self.device)

    def load(self, weights: Tensor) -> None:
        """Copy the batch's weights into the blocks, in one operation."""
        torch.split_with_sizes_copy(weights, [block.columns.size for block in self.blocks], dim=1, out=self._rows)
