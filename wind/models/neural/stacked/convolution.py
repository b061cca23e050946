"""A dilated convolution of stacked sequences, with its gradient written out.

Autograd would fill a padded tensor of zeros for each tap, which takes longer than the products.
"""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional


def _windows(sequence: Tensor, before: int, after: int, dilation: int) -> Tensor:
    """(modules, channels × taps, steps × rows): what each tap reads, the oldest tap first."""
    modules, _, steps, rows = sequence.shape
    padded = functional.pad(sequence, (0, 0, before, after)).flatten(2)
    return padded.unfold(2, steps * rows, dilation * rows).reshape(modules, -1, steps * rows)


class Convolve(torch.autograd.Function):
    """``weight`` is (modules, filters, channels, taps). The taps reach ``ahead`` steps forwards, and the rest back."""

    @staticmethod
    def forward(ctx: Any, sequence: Tensor, weight: Tensor, bias: Tensor, dilation: int, ahead: int) -> Tensor:
        behind = (weight.shape[3] - 1) * dilation - ahead
        ctx.save_for_backward(sequence, weight)
        ctx.mirrored = (ahead, behind, dilation)
        maps = torch.baddbmm(bias, weight.flatten(2), _windows(sequence, behind, ahead, dilation))
        return maps.unflatten(2, sequence.shape[2:])

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        """The input's gradient is the output's, convolved with the mirrored taps."""
        sequence, weight = ctx.saved_tensors
        modules, filters, channels, taps = weight.shape
        windows = _windows(gradient, *ctx.mirrored)
        of_mirrored = torch.bmm(sequence.flatten(2), windows.mT).view(modules, channels, filters, taps)
        of_weight = of_mirrored.transpose(1, 2).flip(3)
        of_bias = gradient.sum(dim=(2, 3))[:, :, None]
        of_sequence = None
        if ctx.needs_input_grad[0]:
            mirrored = weight.transpose(1, 2).flip(3).flatten(2)
            of_sequence = torch.bmm(mirrored, windows).view(sequence.shape)
        return of_sequence, of_weight, of_bias, None, None
