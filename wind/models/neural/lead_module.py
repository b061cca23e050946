"""The default model's quantile network in training: its layers and its loss. Tensors have the members first."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from wind.models.arrays import lead_chances
from wind.models.base import CLOCK_FEATURES, Samples
from wind.models.neural.layers import Dropout
from wind.models.neural.lead_forecast import MOST_LOG_GAP, SKIP_SHARE, constants
from wind.models.neural.losses import Data
from wind.models.neural.runtime import send
from wind.models.neural.shape import Shape

DRAWN_LEADS = 6
"""Leads that a training step draws for each row. Chosen by hand."""
LEAK = 0.05
"""How much a quantile beyond its bound still learns."""
WIDTH_POWER = 0.5
"""In training, a forecast's weight falls with this power of its width. Chosen by hand."""


class _Noise(Dropout):
    """Adds uniform noise whose standard deviation is ``share``."""

    def forward(self, values: Tensor) -> Tensor:
        if not self.training or not self.share:
            return values
        reach = self.share * 3**0.5
        return values.new_empty(values.shape).uniform_(-reach, reach, generator=self.generator).add_(values)


class _Layer(nn.Module):
    """One linear layer per member, from (members, rows, inputs)."""

    def __init__(self, members: int, inputs: int, outputs: int, *, blank: bool = False) -> None:
        super().__init__()
        reach = 0.0 if blank else inputs**-0.5
        self.weight = nn.Parameter(torch.empty(members, inputs, outputs).uniform_(-reach, reach))
        self.bias = nn.Parameter(torch.empty(members * outputs).uniform_(-reach, reach))

    def forward(self, values: Tensor) -> Tensor:
        return torch.baddbmm(self.bias.view(len(self.weight), 1, -1), values, self.weight)


def _filled(values: Tensor) -> Tensor:
    """Missing inputs at their mean, with one more input that says how many are missing."""
    missing = values.isnan().sum(dim=-1, keepdim=True).to(values.dtype)
    return torch.cat([values.nan_to_num(), missing.sqrt() / 2], dim=-1)


def _pick(values: Tensor, index: Tensor) -> Tensor:
    """``values[index]``, by way of the faster ``index_select``."""
    return values.index_select(0, index.flatten()).unflatten(0, index.shape)


class LeadModule(nn.Module):
    """Moves, scales and reshapes each lead's usual quantiles, so they never cross and start out sensible.

    The issue time's inputs act through coefficients that vary smoothly with the lead. Weather acts through
    two more layers, which every lead shares.
    """

    basis: Tensor
    chances: Tensor
    median: Tensor
    log_gaps: Tensor
    ladder: Tensor

    def __init__(
        self, shape: Shape, *, members: int, units: int, weather_units: int, noise: float, weather_noise: float
    ) -> None:
        super().__init__()
        fixed = constants(shape)
        levels = shape.outputs
        for name, values in (fixed | {"chances": lead_chances(shape.leads)}).items():
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32), persistent=False)
        knots = fixed["basis"].shape[1]
        inputs = shape.lags * shape.channels + shape.static + 1
        self.members = members
        self.noise = _Noise(noise)
        self.hidden = _Layer(members, inputs, units)
        self.head = _Layer(members, units, knots * (levels + 1), blank=True)
        self.skip = _Layer(members, inputs, knots * 2, blank=True)
        self.foresees = shape.future > CLOCK_FEATURES
        width = weather_units
        if self.foresees:
            self.weather_noise = _Noise(weather_noise)
            self.from_issue = _Layer(members, units, width)
            self.from_valid = _Layer(members, shape.future + 1 + knots, width)
            self.deeper = _Layer(members, width, width)
        self.valid_head = _Layer(members, width if self.foresees else shape.future + 1, levels + 1, blank=True)

    def forward(self, past: Tensor, static: Tensor, future: Tensor, leads: Tensor) -> Tensor:
        """(members, rows, leads, levels), for the ``leads`` (rows, leads) that ``future`` describes."""
        members = self.members
        rows, count = leads.shape
        inputs = self.noise(_filled(torch.cat([past.flatten(1), static], dim=1)).expand(members, -1, -1))
        hidden = self.hidden(inputs).relu()
        basis = _pick(self.basis, leads)
        by_knot = self.head(hidden).unflatten(2, (basis.shape[2], -1))
        skipped = self.skip(inputs).unflatten(2, (-1, 2)) * SKIP_SHARE
        by_knot = by_knot + nn.functional.pad(skipped, (0, by_knot.shape[3] - 2))
        outputs = basis @ by_knot

        valid = _filled(future).flatten(0, 1).expand(members, -1, -1)
        if self.foresees:
            valid = torch.cat([self.weather_noise(valid), basis.flatten(0, 1).expand(members, -1, -1)], dim=2)
            valid = self.from_valid(valid).unflatten(1, (rows, count)) + self.from_issue(hidden)[:, :, None]
            valid = valid.relu().flatten(1, 2)
            valid = valid + self.deeper(valid).relu()
        outputs = outputs / 2 + self.valid_head(valid).unflatten(1, (rows, count))
        location, scale, shape = outputs.split([1, 1, outputs.shape[3] - 2], dim=3)
        gaps = (_pick(self.log_gaps, leads) + scale + shape).clamp(max=MOST_LOG_GAP).exp()
        return _pick(self.median, leads) + location + gaps @ self.ladder


class BoundedPinball(Data):
    """Pinball loss of quantiles held within their bounds; in training, of each member on a few leads per row.

    loss = mean of w (τ - [y < q]) (y - q), for the outcome y and the held quantile q of level τ (Koenker and Bassett
    1978), in units of each lead's spread. In training, w falls as (1 + the forecast's width)^-½.
    """

    def __init__(self, samples: Samples, levels: Sequence[float] | None, device: torch.device) -> None:
        super().__init__(samples, levels, device)
        bounds = (
            np.broadcast_to([-np.inf, np.inf], (*samples.targets.shape, 2))
            if samples.bounds is None
            else samples.bounds
        )
        self.bounds = send(np.asarray(bounds, np.float32), device)

    def loss(self, module: nn.Module, rows: Tensor | slice) -> Tensor:
        assert isinstance(module, LeadModule) and self.levels is not None
        past, static, future = self.inputs
        count = future.shape[1]
        device = future.device
        rows = torch.arange(len(self), device=device)[rows] if isinstance(rows, slice) else rows
        leads = torch.arange(count, device=device).expand(len(rows), -1)
        if module.training and count > DRAWN_LEADS:
            drawn = torch.multinomial(module.chances, len(rows) * DRAWN_LEADS, True, generator=module.noise.generator)
            leads = drawn.view(len(rows), -1)
        cells = rows[:, None] * count + leads
        future, targets, weights, bounds = (
            _pick(values.flatten(0, 1), cells) for values in (future, self.targets, self.weights, self.bounds)
        )
        outputs = module(_pick(past, rows), _pick(static, rows), future, leads)
        outputs = outputs if module.training else outputs.mean(dim=0)
        # The loss is piecewise linear, and writing its slopes down makes a step 4% faster than tracing them.
        with torch.no_grad():
            held = outputs.clamp(*bounds.split(1, dim=2))
            if module.training:
                # Calm spells would otherwise count for too little, beside the large errors of windy ones.
                weights = weights * (held[..., -1:] - held[..., :1] + 1) ** -WIDTH_POWER
            errors = held - targets
            # The side is the unheld quantile's: else outcomes at rated power would push it upwards without end.
            slopes = ((outputs - targets).sign_().clamp_(min=0) - self.levels).mul_(weights / errors.numel()).flatten()
            loss = slopes @ errors.flatten()
            slopes *= (held - outputs).sign_().abs_().mul_(LEAK - 1).add_(1).flatten()
        moved = slopes @ outputs.flatten()
        return loss + moved - moved.detach()
