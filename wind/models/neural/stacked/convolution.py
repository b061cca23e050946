"""A dilated convolution of stacked sequences, with its gradient written out.

Autograd would fill a padded tensor of zeros for each tap, which takes longer than the products.
"""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional


def _windows(sequence: Tensor, before: int, after: int, dilation: int) -> Tensor:
    """(modules, channels, taps, steps × rows): what each tap reads, the oldest tap first."""
    steps, rows = sequence.shape[2:]
    padded = functional.pad(sequence, (0, 0, before, after)).flatten(2)
    return padded.unfold(2, steps * rows, dilation * rows)


class Convolve(torch.autograd.Function):
    """``weight`` is (modules, filters, taps, channels). The taps reach ``ahead`` steps forwards, and the rest back."""

    @staticmethod
    def forward(ctx: Any, sequence: Tensor, weight: Tensor, bias: Tensor, dilation: int, ahead: int) -> Tensor:
        behind = (weight.shape[2] - 1) * dilation - ahead
        windows = _windows(sequence, behind, ahead, dilation).transpose(1, 2).flatten(1, 2)
        ctx.save_for_backward(windows, weight)
        ctx.mirrored = (ahead, behind, dilation)
        maps = torch.baddbmm(bias, weight.flatten(2), windows)
        return maps.unflatten(2, sequence.shape[2:])

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        """The input's gradient is the output's, convolved with the mirrored taps."""
        windows, weight = ctx.saved_tensors
        of_weight = torch.bmm(gradient.flatten(2), windows.mT).view(weight.shape)
        of_bias = gradient.sum(dim=(2, 3))[:, :, None]
        of_sequence = None
        if ctx.needs_input_grad[0]:
            mirrored = weight.flip(2).flatten(1, 2).mT
            gradient_windows = _windows(gradient, *ctx.mirrored).flatten(1, 2)
            of_sequence = torch.bmm(mirrored, gradient_windows).unflatten(2, gradient.shape[2:])
        return of_sequence, of_weight, of_bias, None, None
