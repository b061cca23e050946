"""The one training loop, for any torch module from ``(past, static, future)`` to (rows, leads, outputs)."""

import copy
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim.adam import adam

from wind.core.errors import ConfigError, ModelError
from wind.core.state import Array
from wind.core.work import Device
from wind.models.arrays import cell_weights, in_blocks
from wind.models.base import FitContext, Inputs, Samples
from wind.models.neural.base import Neural, Trained

LEAST_STEPS = 8
VALIDATION_ROWS = 512
PRUNE_AFTER = 2
ADAM: dict[str, Any] = {"beta1": 0.9, "beta2": 0.999, "eps": 1e-8, "amsgrad": False, "maximize": False, "fused": True}
_GLOBAL_GENERATOR = threading.Lock()


class Random(nn.Module):
    """A module that draws from its own fit's generator, so that fits in other threads cannot disturb it."""

    generator: torch.Generator | None = None


class Dropout(Random):
    def __init__(self, share: float) -> None:
        super().__init__()
        self.share = share

    def forward(self, values: Tensor) -> Tensor:
        if not self.training or not self.share:
            return values
        draws = torch.rand(values.shape, generator=self.generator, device=values.device)
        return values * draws.ge_(self.share).div_(1 - self.share)


def choose_device(device: Device) -> torch.device:
    """The GPU if there is one, unless the CPU was asked for."""
    if device == "cuda" and not torch.cuda.is_available():
        raise ConfigError("The device is 'cuda', but torch finds no GPU; use 'auto' or install a CUDA build of torch.")
    return torch.device("cuda" if device != "cpu" and torch.cuda.is_available() else "cpu")


@contextmanager
def one_thread() -> Iterator[None]:
    """The number of threads changes the order of sums, and these networks are too small to gain from more."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def create(build: Callable[[], nn.Module], seed: int) -> nn.Module:
    """A new module whose first weights depend on the seed alone. The global generator is left as it was."""
    with _GLOBAL_GENERATOR, torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        return build()


def restore(build: Callable[[], nn.Module], weights: dict[str, Array]) -> nn.Module:
    """A module with the ``weights`` that ``fit`` returned, in double precision as ``apply`` needs it."""
    module = create(build, 0)
    module.load_state_dict({name: torch.tensor(values) for name, values in weights.items()})
    return module.double().eval()


def apply(function: Callable[[Tensor, Tensor, Tensor], Tensor], inputs: Inputs) -> Array:
    """A restored module's outputs, as float32."""

    def block(part: Inputs) -> Array:
        return function(
            *(torch.from_numpy(values).double() for values in (part.past, part.static, part.future))
        ).numpy()

    with one_thread(), torch.no_grad():
        return in_blocks(block, inputs)


def hopeless(curve: Sequence[float], pace: Sequence[float], epochs_left: int) -> bool:
    """Whether a fit trails the leader, and would miss the leader's best even if it kept up its latest progress."""
    if not pace or len(curve) < PRUNE_AFTER or min(curve) <= min(pace[: len(curve)]):
        return False
    progress = min(curve[:-1]) - min(curve)
    return min(curve) - progress * epochs_left > min(pace)


class Data:
    """Samples on a device, and their loss: squared error, or pinball loss if there are ``levels``."""

    def __init__(self, samples: Samples, levels: Sequence[float] | None, device: torch.device) -> None:
        def tensor(values: Array | Sequence[float]) -> Tensor:
            return torch.from_numpy(np.require(values, np.float32, ["C", "W"])).to(device)

        weights = cell_weights(samples)
        self.inputs = [tensor(values) for values in (samples.inputs.past, samples.inputs.static, samples.inputs.future)]
        self.targets = tensor(np.nan_to_num(samples.targets)[:, :, None])
        self.weights = tensor(weights[:, :, None] / weights.mean())
        self.levels = None if levels is None else tensor(levels)

    def __len__(self) -> int:
        return len(self.targets)

    def loss(self, module: nn.Module, rows: Tensor | slice) -> Tensor:
        outputs = module(*(values[rows] for values in self.inputs))
        if self.levels is None:
            return ((self.targets[rows] - outputs).square() * self.weights[rows]).mean()
        errors = self.targets[rows] - (outputs if module.training else outputs.sort(dim=2).values)
        return (errors * ((self.levels - (errors < 0).float()) * self.weights[rows])).mean()

    @torch.no_grad()
    def mean_loss(self, module: nn.Module) -> float:
        parts = [slice(start, start + VALIDATION_ROWS) for start in range(0, len(self), VALIDATION_ROWS)]
        return sum(float(self.loss(module, part)) * len(self.targets[part]) for part in parts) / len(self)


@one_thread()
def score(module: nn.Module, samples: Samples, levels: Sequence[float] | None) -> float:
    """The loss of a module as it stands, on the CPU."""
    return Data(samples, levels, torch.device("cpu")).mean_loss(module.eval())


class Adam:
    """Adam on some parameters. Torch's class would load its compiler, which costs each worker two seconds."""

    def __init__(self, parameters: Sequence[Tensor], l2: float, decoupled: bool) -> None:
        self.l2, self.decoupled = l2, decoupled
        self.states = [
            (each, torch.zeros_like(each), torch.zeros_like(each), each.new_zeros(())) for each in parameters
        ]

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Move the parameters that have a gradient, and clear it."""
        rows = [(values, values.grad, *rest) for values, *rest in self.states if values.grad is not None]
        if not rows:
            return
        parameters, gradients, means, squares, steps = map(list, zip(*rows, strict=True))
        penalty: dict[str, Any] = {"weight_decay": self.l2, "decoupled_weight_decay": self.decoupled}
        adam(parameters, gradients, means, squares, [], steps, lr=rate, **penalty, **ADAM)
        for values in parameters:
            values.grad = None


class _Trainer:
    """Steps a module, and keeps in ``average`` the mean of its weights over the latest epoch.

    The targets are mostly noise, so the weights jitter from step to step; their mean does better than the last.
    """

    def __init__(
        self, module: nn.Module, settings: Neural, data: Data, batch: int, seed: int, device: torch.device
    ) -> None:
        self.batch = batch
        self.rows = min(len(data), batch * settings.epoch_steps) if settings.epoch_steps else len(data)
        self.average = copy.deepcopy(module).to(device).eval()
        self.module, self.settings, self.data = module.to(device).train(), settings, data
        self.generator = torch.Generator(device).manual_seed(seed)
        for part in module.modules():
            if isinstance(part, Random):
                part.generator = self.generator
        self.parameters = list(module.parameters())
        self.optimizers = [
            Adam([values for values in self.parameters if values.ndim > 1], settings.l2, settings.decoupled),
            Adam([values for values in self.parameters if values.ndim <= 1], 0.0, settings.decoupled),
        ]

    def run_epoch(self, epoch: int) -> float:
        settings, rows = self.settings, self.rows
        order = torch.randperm(len(self.data), generator=self.generator, device=self.generator.device)[:rows]
        steps = min(rows, max(LEAST_STEPS, math.ceil(rows / self.batch)))
        means, losses = list(self.average.parameters()), []
        for step, batch in enumerate(order.tensor_split(steps), start=1):
            loss = self.data.loss(self.module, batch)
            loss.backward()
            nn.utils.clip_grad_norm_(self.parameters, settings.clip, foreach=True)
            for optimizer in self.optimizers:
                optimizer.step(settings.rate(epoch + (step - 0.5) / steps))
            losses.append(loss.detach())
            with torch.no_grad():
                for mean, values in zip(means, self.parameters, strict=True):
                    mean.lerp_(values, 1 / step)
        for kept, latest in zip(self.average.buffers(), self.module.buffers(), strict=True):
            kept.copy_(latest)
        return float(torch.stack(losses).mean())

    def weights(self) -> dict[str, Array]:
        return {name: values.cpu().numpy().copy() for name, values in self.average.state_dict().items()}


@one_thread()
def fit(
    module: nn.Module,
    settings: Neural,
    train: Samples,
    valid: Samples | None,
    context: FitContext,
    levels: Sequence[float] | None,
    data: type[Data] = Data,
) -> Trained:
    """Train ``module``.

    With validation data the weights are the best epoch's, and the untrained module counts as epoch 0
    unless ``context.must_learn``.
    """
    device = choose_device(context.device)
    batch = settings.batch_rows(train.inputs)
    trainer = _Trainer(module, settings, data(train, levels, device), batch, context.seed, device)
    later = None if valid is None else data(valid, levels, device)
    best_loss = math.inf if later is None or context.must_learn else later.mean_loss(trainer.average)
    best_epoch, weights = 0, trainer.weights()
    curve: list[float] = []
    train_curve: list[float] = []
    for epoch in range(1, settings.epochs + 1):
        train_curve.append(trainer.run_epoch(epoch - 1))
        if later is not None:
            curve.append(later.mean_loss(trainer.average))
        latest = trainer.weights()
        if not all(np.isfinite(values).all() for values in (np.array(train_curve + curve), *latest.values())):
            raise ModelError(
                f"The learner '{settings.kind}' diverged in epoch {epoch}; "
                f"lower its learning_rate from {settings.learning_rate:g}."
            )
        if later is None or curve[-1] < best_loss:
            best_loss, best_epoch, weights = min(curve, default=math.inf), epoch, latest
        if epoch - best_epoch >= settings.patience:
            break
        if hopeless(curve, context.pace, min(settings.patience, settings.epochs - epoch)):
            break
    return {"weights": weights, "curve": curve, "train_curve": train_curve, "settled": {"epochs": best_epoch}}
