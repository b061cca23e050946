"""Adam (Kingma and Ba 2015) for a batch of networks, each with its own learning rate, penalty and clipping."""

import math

import torch
from torch import Tensor

MEAN_DECAY = 0.9
SQUARE_DECAY = 0.999
EPSILON = 1e-8
"""These three are the paper's."""


class Adam:
    """Moves ``weights`` (members, weights) in place.

    ``penalties`` has each weight's L2 factor, and ``clips`` (members, 1) each member's largest norm of a gradient.
    If ``decoupled``, the penalty shrinks the weights directly, as in AdamW.
    """

    def __init__(self, weights: Tensor, penalties: Tensor, clips: Tensor, decoupled: bool) -> None:
        self.weights = weights
        self.penalties = penalties
        self.clips = clips
        self.decoupled = decoupled
        self.means = torch.zeros_like(weights)
        self.squares = torch.zeros_like(weights)
        self.steps = 0

    def step(self, gradients: Tensor, rates: Tensor) -> None:
        """``rates`` is (members, 1). The gradients are overwritten."""
        norms = torch.linalg.vector_norm(gradients, dim=1, keepdim=True)
        gradients *= (self.clips / norms).clamp_(max=1)
        if self.decoupled:
            self.weights.addcmul_(self.weights, self.penalties * rates, value=-1)
        else:
            gradients.addcmul_(self.weights, self.penalties)

        self.steps += 1
        self.means.lerp_(gradients, 1 - MEAN_DECAY)
        self.squares.lerp_(gradients.square_(), 1 - SQUARE_DECAY)
        mean_bias = 1 - MEAN_DECAY**self.steps
        root_bias = math.sqrt(1 - SQUARE_DECAY**self.steps)
        roots = torch.sqrt(self.squares, out=gradients).add_(EPSILON * root_bias)
        self.weights.addcmul_(torch.div(self.means, roots, out=roots), rates, value=-root_bias / mean_bias)
