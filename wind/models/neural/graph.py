"""A graph network with a learned adjacency, over a site and its neighbours or over its variables."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from wind.models.neural.heads import Head
from wind.models.neural.layers import INPUT_LIMIT
from wind.models.neural.shape import Shape


class GraphNetwork(nn.Module):
    """Each node embeds its own inputs. A layer is H + ReLU(H W1 + A H W2), with A = softmax of learned scores.

    The forecast is read from node 0 alone, so other nodes reach it only along the edges.
    """

    owned: Tensor

    def __init__(self, shape: Shape, nodes: Sequence[int], units: int, layers: int) -> None:
        """``nodes`` has the node of each channel of the lags, and then of each static input."""
        super().__init__()
        count = max(nodes, default=0) + 1
        owners = torch.tensor([*list(nodes[: shape.channels]) * shape.lags, *nodes[shape.channels :]], dtype=torch.long)
        owned = (owners == torch.arange(count)[:, None]).float()
        self.register_buffer("owned", owned / owned.sum(dim=1, keepdim=True).clamp(min=1).sqrt(), persistent=False)
        self.embedding = nn.Parameter(0.5 * torch.randn(len(owners), units))
        self.identities = nn.Parameter(0.1 * torch.randn(count, units))
        self.edges = nn.Parameter(torch.zeros(count * count))
        self.layers = nn.ModuleList(nn.Linear(2 * units, units) for _ in range(layers))
        self.head = Head(units, shape)

    def forward(self, past: Tensor, static: Tensor, future: Tensor) -> Tensor:
        known = torch.cat([past.flatten(1), static], dim=1).clamp(-INPUT_LIMIT, INPUT_LIMIT)
        states = (known[:, None] * self.owned) @ self.embedding + self.identities
        adjacency = self.edges.view(len(self.owned), -1).softmax(dim=1)
        for layer in self.layers:
            states = states + layer(torch.cat([states, adjacency @ states], dim=2)).relu()
        return self.head(states[:, 0], future.clamp(-INPUT_LIMIT, INPUT_LIMIT))
