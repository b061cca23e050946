"""The ends of the networks: from what they have read to (rows, leads, outputs)."""

import math
from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn import functional

from wind.models.arrays import lead_basis
from wind.models.neural.layers import INPUT_LIMIT
from wind.models.neural.shape import Shape

LEAD_KNOTS = 24
"""The most leads with output weights of their own; the others are interpolated. Chosen by hand."""
WEATHER_UNITS = 24
"""Hidden units that read one lead's weather. Chosen by hand."""
SUMMARY_CHANNELS = 4
"""What each lead is told of the history, in a network that runs along the leads."""
OWN_SHARE = 0.3
"""How much a level's own correction counts, beside the shift and stretch of all levels. Chosen by hand."""


def lead_scale(leads: int, like: Tensor) -> Tensor:
    """(leads,): each lead on a log scale from -2 to 1, with the type and device of ``like``."""
    return 3 * (torch.arange(1, leads + 1, dtype=like.dtype, device=like.device).log() / math.log(max(leads, 2))) - 2


def lead_inputs(future: Tensor) -> Tensor:
    """(rows, leads, features + 1): ``future`` within limits, and the ``lead_scale``."""
    rows, leads, _ = future.shape
    scale = lead_scale(leads, future)[:, None].expand(rows, -1, -1)
    return torch.cat([future.clamp(-INPUT_LIMIT, INPUT_LIMIT), scale], dim=2)


def _term_count(shape: Shape) -> int:
    return 1 if shape.outputs == 1 else shape.outputs + 2


def _outputs(start: Tensor, terms: Tensor) -> Tensor:
    """A quantile head learns a shift and a stretch that all levels share, beside a correction for each."""
    if terms.shape[2] == 1:
        return start + terms
    shift, stretch, own = terms.split([1, 1, terms.shape[2] - 2], dim=2)
    return start * (1 + stretch) + shift + OWN_SHARE * own


class LeadOutput(nn.Module):
    """From a vector for each lead to (rows, leads, outputs). It starts at ``shape.start``."""

    start: Tensor

    def __init__(self, width: int, shape: Shape) -> None:
        super().__init__()
        self.register_buffer("start", torch.tensor(shape.start), persistent=False)
        self.weight = nn.Parameter(torch.zeros(_term_count(shape), width))
        self.bias = nn.Parameter(torch.zeros(_term_count(shape)))

    def forward(self, steps: Tensor) -> Tensor:
        return _outputs(self.start, functional.linear(steps, self.weight, self.bias))


class Head(nn.Module):
    """From a summary of the history, and each lead's weather, to (rows, leads, outputs).

    It starts at ``shape.start``. Its weights vary smoothly with the lead, and one hidden layer reads
    the weather of all leads, so 288 leads need little more data than 24.
    """

    start: Tensor
    basis: Tensor

    def __init__(self, width: int, shape: Shape) -> None:
        super().__init__()
        self.register_buffer("start", torch.tensor(shape.start), persistent=False)
        self.register_buffer("basis", torch.tensor(lead_basis(shape.leads, LEAD_KNOTS)).float(), persistent=False)
        knots = self.basis.shape[1]
        self.terms = _term_count(shape)
        self.on_summary = nn.Parameter(torch.zeros(knots * self.terms, width))
        self.bias = nn.Parameter(torch.zeros(knots * self.terms))
        self.weather = _Weather(width, shape.future, knots, self.terms) if shape.future else None

    def forward(self, summary: Tensor, future: Tensor) -> Tensor:
        terms = functional.linear(summary, self.on_summary, self.bias).view(len(summary), self.terms, -1)
        terms = (terms @ self.basis.T).transpose(1, 2)
        if self.weather is not None:
            terms = terms + self.weather(summary, future, self.basis)
        return _outputs(self.start, terms)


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


class SequenceHead(nn.Module):
    """A head in which the forecast weather passes through ``stack``, as a sequence over the leads.

    Each step also carries its lead and a few channels of the summary. So a lead sees the weather before and after it.
    """

    def __init__(self, width: int, shape: Shape, stack: nn.Module, stack_width: int) -> None:
        super().__init__()
        self.of_history = Head(width, replace(shape, future=0, start=0 * shape.start))
        self.on_summary = nn.Linear(width, SUMMARY_CHANNELS)
        self.stack = stack
        self.output = LeadOutput(stack_width, shape)

    def forward(self, summary: Tensor, future: Tensor) -> Tensor:
        context = self.on_summary(summary)[:, None].expand(-1, future.shape[1], -1)
        steps = self.stack(torch.cat([lead_inputs(future), context], dim=2))
        return self.output(steps) + self.of_history(summary, future)
