"""The LSTM and GRU recurrences of stacked sequences, with their gradients written out.

Torch's own take one network at a time. The equations are those of ``nn.LSTM`` and ``nn.GRU``. A step is one product,
gates = weight @ [input; hidden state; 1; 1], where the ones carry torch's two biases. ``weight`` is
(modules, 4 × units, channels + units + 2). Inside, tensors have the steps first.
"""

from typing import Any

import torch
from torch import Tensor

BIASES = 2
GATES = 4

_times_sigmoid_slope = torch.ops.aten.sigmoid_backward.grad_input
"""(a, s) -> a s (1 - s)"""
_times_tanh_slope = torch.ops.aten.tanh_backward.grad_input
"""(a, t) -> a (1 - t²)"""


def lstm_in_turn(sequence: Tensor, weight: Tensor) -> Tensor:
    """The result of ``LstmSteps``, by torch's own kernel for one module after another. That suits long sequences."""
    _, channels, _, rows = sequence.shape
    units = weight.shape[1] // GATES
    start = sequence.new_zeros(1, rows, units)
    outputs = []
    for steps, own in zip(sequence.permute(0, 2, 3, 1).contiguous(), weight.roll(-units, dims=1), strict=True):
        parts = own.split([channels, units, 1, 1], dim=1)
        parameters = [parts[0].contiguous(), parts[1].contiguous(), *(bias[:, 0].contiguous() for bias in parts[2:])]
        outputs.append(torch.lstm(steps, (start, start), parameters, True, 1, 0.0, True, False, False)[0])
    return torch.stack(outputs).permute(0, 3, 1, 2)


class _Steps:
    """The buffers that both recurrences fill."""

    def __init__(self, sequence: Tensor, weight: Tensor) -> None:
        modules, channels, steps, rows = sequence.shape
        units = weight.shape[1] // GATES
        self.weight = weight
        self.input_part = slice(channels)
        self.hidden_part = slice(channels, channels + units)
        self.reads = sequence.new_empty(steps + 1, modules, channels + units + BIASES, rows)
        """What each step multiplies. The last entry only holds the final state."""
        self.reads[:-1, :, self.input_part] = sequence.permute(2, 0, 1, 3)
        self.reads[:, :, -BIASES:].fill_(1)
        self.hidden = self.reads[:, :, self.hidden_part]
        self.hidden[0].zero_()
        self.gates = sequence.new_empty(steps, modules, GATES, units, rows)
        self._by_step = list(zip(self.reads, self.gates.flatten(2, 3), strict=False))

    def multiply(self, step: int) -> None:
        """Fill a step's gates, before their activation."""
        reads, gates = self._by_step[step]
        torch.bmm(self.weight, reads, out=gates)

    def each_gate(self) -> list[tuple[Tensor, ...]]:
        """For each gate, its view at each step. One call makes these much faster than indexing in the loop would."""
        return [gate.unbind() for gate in self.gates.unbind(2)]

    def outputs(self) -> Tensor:
        return self.hidden[1:].permute(1, 2, 0, 3)


class _Gradients:
    """The buffers of the way back. ``of_gates`` is with respect to the gates before their activation."""

    def __init__(self, steps: _Steps, of_outputs: Tensor) -> None:
        self._steps = steps
        self.of_gates = torch.empty_like(steps.gates)
        self.of_weight = steps.weight.new_zeros(steps.weight.shape)
        self._of_reads = steps.reads.new_zeros(steps.reads[:, :, :-BIASES].shape)
        of_hidden = self._of_reads[:, :, steps.hidden_part]
        of_hidden[1:] = of_outputs.permute(2, 0, 1, 3)
        self.of_hidden = of_hidden.unbind()
        """Of the state before each step. It is complete once that step has been passed back."""
        self._transposed = steps.weight[:, :, :-BIASES].mT
        self._by_step = list(zip(self.of_gates.flatten(2, 3), steps.reads.mT, self._of_reads, strict=False))

    def pass_back(self, step: int) -> None:
        """From a step's finished ``of_gates`` to the weight, the step's input and the state before it."""
        of_gates, reads, of_reads = self._by_step[step]
        self.of_weight.baddbmm_(of_gates, reads)
        of_reads.baddbmm_(self._transposed, of_gates)

    def of_sequence(self) -> Tensor:
        return self._of_reads[:-1, :, self._steps.input_part].permute(1, 2, 0, 3)


class LstmSteps(torch.autograd.Function):
    """The gates are in the order output, input, forget, candidate."""

    @staticmethod
    def forward(ctx: Any, sequence: Tensor, weight: Tensor) -> Tensor:
        steps = _Steps(sequence, weight)
        cells = torch.zeros_like(steps.hidden)
        squashed = torch.empty_like(cells[1:])
        cell = cells.unbind()
        hidden = steps.hidden.unbind()
        output, admit, forget, candidate = steps.each_gate()
        for step, (sigmoid_gates, squashed_cell) in enumerate(zip(steps.gates[:, :, :3], squashed, strict=True)):
            steps.multiply(step)
            sigmoid_gates.sigmoid_()
            torch.mul(forget[step], cell[step], out=cell[step + 1]).addcmul_(admit[step], candidate[step].tanh_())
            torch.mul(output[step], torch.tanh(cell[step + 1], out=squashed_cell), out=hidden[step + 1])
        ctx.kept = (steps, cells, squashed)
        return steps.outputs()

    @staticmethod
    def backward(ctx: Any, of_outputs: Tensor) -> tuple[Tensor, Tensor]:
        steps, cells, squashed = ctx.kept
        back = _Gradients(steps, of_outputs)
        output, admit, forget, candidate = steps.gates.unbind(2)
        of_output, of_admit, of_forget, of_candidate = back.of_gates.unbind(2)
        # First the factors that need no later step, for all steps at once.
        _times_sigmoid_slope(squashed, output, grad_input=of_output)
        _times_sigmoid_slope(candidate, admit, grad_input=of_admit)
        _times_sigmoid_slope(cells[:-1], forget, grad_input=of_forget)
        _times_tanh_slope(admit, candidate, grad_input=of_candidate)
        hidden_by_cell = _times_tanh_slope(output, squashed, grad_input=torch.empty_like(squashed))

        of_cell = torch.zeros_like(cells[0])
        of_cell_gates = back.of_gates[:, :, 1:]
        for step in reversed(range(len(output))):
            of_hidden = back.of_hidden[step + 1]
            of_cell.addcmul_(of_hidden, hidden_by_cell[step])
            of_output[step].mul_(of_hidden)
            of_cell_gates[step].mul_(of_cell.unsqueeze(1))
            of_cell.mul_(forget[step])
            back.pass_back(step)
        return back.of_sequence(), back.of_weight


class GruSteps(torch.autograd.Function):
    """The gates are in the order reset, update, the state's part of the candidate, and the input's part of it."""

    @staticmethod
    def forward(ctx: Any, sequence: Tensor, weight: Tensor) -> Tensor:
        steps = _Steps(sequence, weight)
        hidden = steps.hidden.unbind()
        reset, update, from_state, candidate = steps.each_gate()
        for step, sigmoid_gates in enumerate(steps.gates[:, :, :2]):
            steps.multiply(step)
            sigmoid_gates.sigmoid_()
            candidate[step].addcmul_(reset[step], from_state[step]).tanh_()
            torch.lerp(candidate[step], hidden[step], update[step], out=hidden[step + 1])
        ctx.kept = steps
        return steps.outputs()

    @staticmethod
    def backward(ctx: Any, of_outputs: Tensor) -> tuple[Tensor, Tensor]:
        steps = ctx.kept
        back = _Gradients(steps, of_outputs)
        reset, update, from_state, candidate = steps.gates.unbind(2)
        of_reset, of_update, of_from_state, of_candidate = back.of_gates.unbind(2)
        # First the factors that need no later step, for all steps at once.
        _times_tanh_slope(1 - update, candidate, grad_input=of_candidate)
        _times_sigmoid_slope(steps.hidden[:-1] - candidate, update, grad_input=of_update)
        _times_sigmoid_slope(of_candidate * from_state, reset, grad_input=of_reset)
        torch.mul(of_candidate, reset, out=of_from_state)

        for step in reversed(range(len(reset))):
            of_hidden = back.of_hidden[step + 1]
            back.of_gates[step].mul_(of_hidden.unsqueeze(1))
            if step > 0:
                back.of_hidden[step].addcmul_(of_hidden, update[step])
            back.pass_back(step)
        return back.of_sequence(), back.of_weight
