"""The one training loop. It trains a batch of networks at once; a single network is a batch of one."""

import math
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from wind.core.errors import ConfigError, ModelError
from wind.core.state import Array
from wind.models.grouping import cpu_batches, gpu_batches
from wind.models.neural import runtime
from wind.models.neural.adam import Adam
from wind.models.neural.layers import Dropout
from wind.models.neural.runtime import send
from wind.models.neural.settings import NetworkFit, Trained
from wind.models.neural.single import SingleNetwork
from wind.models.neural.stacked.networks import StackedNetworks

PRUNE_AFTER_EPOCHS = 2
"""The fewest that show a candidate's progress."""


class Networks(Protocol):
    """The members of a batch on their device, with their data."""

    weights: Tensor
    """(members, weights). The loop changes them in place."""
    places: list[Array]
    """For each member, where its module's parameters lie in its row of ``weights``. The rest is padding."""

    def gradients(self, orders: Sequence[Tensor], steps: int, epoch: int) -> Iterator[tuple[Tensor, Tensor]]:
        """For each step through the members' ``orders`` of rows: the losses (members,), and their gradients."""

    def validation_losses(self) -> Tensor:
        """(members,)."""


def should_prune(curve: Sequence[float], best_curve: Sequence[float], epochs_left: int) -> bool:
    """Whether a fit trails the best trial, and would miss that one's loss even if it kept up its latest progress."""
    if not best_curve or len(curve) < PRUNE_AFTER_EPOCHS or min(curve) <= min(best_curve[: len(curve)]):
        return False
    progress = min(curve[:-1]) - min(curve)
    return min(curve) - progress * epochs_left > min(best_curve)


class _Member:
    """One fit's progress, which is kept on the host."""

    def __init__(self, fit: NetworkFit) -> None:
        self.fit = fit
        self.generator = torch.Generator().manual_seed(fit.context.seed)
        self.train_curve: list[float] = []
        self.curve: list[float] = []
        self.best_loss = math.inf
        self.best_epoch = 0
        self.best_weights: Array | None = None
        self.error: ModelError | None = None

    def draw_order(self) -> Tensor:
        """The rows of the next epoch."""
        order = torch.randperm(len(self.fit.train), generator=self.generator)
        return order[: self.fit.settings.epoch_rows(self.fit.train)]

    def penalties(self) -> Array:
        """The L2 factor of each weight. Biases have none."""
        l2 = self.fit.settings.l2
        parameters = self.fit.module.parameters()
        return np.concatenate([np.full(values.numel(), l2 if values.ndim > 1 else 0.0) for values in parameters])

    def record_untrained(self, loss: float) -> None:
        """The untrained network counts as epoch 0, unless the fit must learn."""
        if self.fit.valid is not None and not self.fit.context.must_learn:
            self.best_loss = loss

    def record_epoch(self, train_loss: float, valid_loss: float, weights: Array) -> None:
        """Keep the weights if they are the best so far. Without validation data, the latest are."""
        settings = self.fit.settings
        self.train_curve.append(train_loss)
        if self.fit.valid is not None:
            self.curve.append(valid_loss)
        epoch = len(self.train_curve)
        if not (math.isfinite(train_loss + valid_loss) and np.isfinite(weights).all()):
            self.error = ModelError(
                f"The learner '{settings.kind}' diverged in epoch {epoch}; "
                f"lower its learning_rate from {settings.learning_rate:g}."
            )
        elif self.fit.valid is None or valid_loss < self.best_loss:
            self.best_loss = valid_loss
            self.best_epoch = epoch
            self.best_weights = weights

    @property
    def stopped(self) -> bool:
        settings = self.fit.settings
        epoch = len(self.train_curve)
        if self.error or epoch >= settings.epochs or epoch - self.best_epoch >= settings.patience:
            return True
        epochs_left = min(settings.patience, settings.epochs - epoch)
        return should_prune(self.curve, self.fit.context.best_curve, epochs_left)

    def result(self) -> Trained | ModelError:
        if self.error:
            return self.error
        module = self.fit.module
        if self.best_weights is not None:
            torch.nn.utils.vector_to_parameters(torch.from_numpy(self.best_weights), module.parameters())
        return {
            "weights": {name: values.numpy().copy() for name, values in module.state_dict().items()},
            "curve": self.curve,
            "train_curve": self.train_curve,
            "settled": {"epochs": self.best_epoch},
        }


def _stacks_alone(fit: NetworkFit) -> bool:
    """Whether a batch of one takes the stacked layers too.

    A network with dropout must, to get the draws that it would get in company. The others are as fast by themselves.
    """
    return fit.settings.stacks and any(isinstance(part, Dropout) for part in fit.module.modules())


class _Batch:
    """The members that are still training, with their networks and their optimizer."""

    def __init__(self, members: list[_Member], device: torch.device) -> None:
        self.members = members
        self.device = device
        first = members[0].fit
        self.steps = first.settings.steps_per_epoch(first.train)
        self.validated = first.valid is not None
        self.networks: Networks
        if len(members) > 1 or _stacks_alone(first):
            self.networks = StackedNetworks([member.fit for member in members], device)
        else:
            self.networks = SingleNetwork(first, members[0].generator, device)
        weights = self.networks.weights
        penalties = np.zeros(weights.shape, np.float32)
        for row, member in enumerate(members):
            penalties[row, self.networks.places[row]] = member.penalties()
        clips = np.array([[member.fit.settings.clip] for member in members], np.float32)
        self.adam = Adam(weights, send(penalties, device), send(clips, device), first.settings.decoupled)

    def _flat_places(self, rows: Sequence[int]) -> Tensor:
        width = self.networks.weights.shape[1]
        return send(np.concatenate([row * width + self.networks.places[row] for row in rows]), self.device)

    def keep(self, rows: list[int]) -> "_Batch":
        """A batch of these members as they stand, padded only to the widest of them."""
        smaller = _Batch([self.members[row] for row in rows], self.device)
        sources = self._flat_places(rows)
        targets = smaller._flat_places(range(len(rows)))
        smaller.adam.weights.view(-1)[targets] = self.adam.weights.view(-1)[sources]
        smaller.adam.means.view(-1)[targets] = self.adam.means.view(-1)[sources]
        smaller.adam.squares.view(-1)[targets] = self.adam.squares.view(-1)[sources]
        smaller.adam.steps = self.adam.steps
        return smaller

    def _validation_losses(self, weights: Tensor) -> Tensor:
        """(members,): the losses that these weights would have; zeros without validation data."""
        if not self.validated:
            return weights.new_zeros(len(weights))
        current = self.networks.weights.clone()
        self.networks.weights.copy_(weights)
        losses = self.networks.validation_losses()
        self.networks.weights.copy_(current)
        return losses

    def _learning_rates(self, epoch: int) -> Tensor:
        """(steps, members, 1)."""
        moments = [epoch + (step + 0.5) / self.steps for step in range(self.steps)]
        rates = [[[member.fit.settings.rate(moment)] for member in self.members] for moment in moments]
        return send(np.array(rates, np.float32), self.device)

    def run_epoch(self, epoch: int) -> None:
        """Train for an epoch, counted from 0, and tell each member how the mean of its weights over that epoch does.

        The targets are mostly noise, so the weights jitter from step to step; their mean does better than the last.
        """
        weights = self.networks.weights
        untrained_losses = weights.new_zeros(len(weights))
        if epoch == 0 and not all(member.fit.context.must_learn for member in self.members):
            untrained_losses = self._validation_losses(weights)

        orders = [member.draw_order() for member in self.members]
        rates = self._learning_rates(epoch)
        average = weights.clone()
        step_losses = []
        for step, (losses, gradients) in enumerate(self.networks.gradients(orders, self.steps, epoch)):
            self.adam.step(gradients, rates[step])
            average.lerp_(weights, 1 / (step + 1))
            step_losses.append(losses)

        train_losses = torch.stack(step_losses).mean(dim=0)
        columns = [untrained_losses, train_losses, self._validation_losses(average), average]
        report = torch.column_stack(columns).cpu().numpy()  # The only wait for the device in an epoch.
        for member, row, places in zip(self.members, report, self.networks.places, strict=True):
            untrained_loss, train_loss, valid_loss = row[:3].tolist()
            if epoch == 0:
                member.record_untrained(untrained_loss)
            member.record_epoch(train_loss, valid_loss, row[3:][places])


def _train_batch(fits: Sequence[NetworkFit], device: torch.device) -> list[Trained | Exception]:
    members = [_Member(fit) for fit in fits]
    starters = [member for member in members if not member.stopped]
    if starters:
        batch = _Batch(starters, device)
        for epoch in range(max(fit.settings.epochs for fit in fits)):
            batch.run_epoch(epoch)
            staying = [row for row, member in enumerate(batch.members) if not member.stopped]
            if not staying:
                break
            if len(staying) < len(batch.members):
                batch = batch.keep(staying)
    return [member.result() for member in members]


def _train_within_memory(fits: Sequence[NetworkFit], device: torch.device) -> list[Trained | Exception]:
    """A batch that runs out of memory starts again as two."""
    try:
        return _train_batch(fits, device)
    except Exception as error:  # noqa: BLE001 - it is raised again in each member's own fit
        if len(fits) == 1 or not runtime.is_out_of_memory(error):
            return [error] * len(fits)
    half = len(fits) // 2
    return _train_within_memory(fits[:half], device) + _train_within_memory(fits[half:], device)


@runtime.one_thread()
def train_networks(fits: Sequence[NetworkFit]) -> list[Trained | Exception]:
    """Each fit's weights from its best epoch, or its error. All the fits ask for the same device and levels.

    A member of a batch has its own rows, random draws, gradient and stop, so its companions change only its rounding.
    """
    try:
        device = runtime.choose_device(fits[0].context.device)
    except ConfigError as error:
        return [error] * len(fits)
    footprints = [fit.settings.footprint(fit.train, fit.valid) for fit in fits]
    batches = cpu_batches(footprints) if device.type == "cpu" else gpu_batches(footprints)
    results: dict[int, Trained | Exception] = {}
    for batch in batches:
        results.update(zip(batch, _train_within_memory([fits[index] for index in batch], device), strict=True))
    return [results[index] for index in range(len(fits))]
