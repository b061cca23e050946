"""A conditional generative adversarial network (Mirza and Osindero 2014) that draws paths over the leads."""

import torch
from torch import Tensor, nn
from torch.func import functional_call
from torch.nn import functional

from wind.models.neural.heads import Head, lead_inputs
from wind.models.neural.layers import INPUT_LIMIT, Random, history, read_size
from wind.models.neural.losses import Data
from wind.models.neural.shape import Shape

NOISE = 8
"""Random inputs of the generator. Chosen by hand."""
DRAWS = 16
"""A forecast is the mean of this many paths. Their noise is fixed, so a forecast repeats."""


class _Discriminator(nn.Module):
    """(rows, leads): the logit that each step of a path is real, given the history and that lead's weather."""

    def __init__(self, known: int, future: int, units: int) -> None:
        super().__init__()
        self.on_known = nn.Linear(known, units)
        self.on_step = nn.Linear(future + 3, units)
        self.judge = nn.Sequential(nn.LeakyReLU(0.2), nn.Linear(units, units), nn.LeakyReLU(0.2), nn.Linear(units, 1))

    def forward(self, known: Tensor, future: Tensor, path: Tensor) -> Tensor:
        steps = torch.cat([lead_inputs(future), path, functional.pad(path, (0, 0, 1, 0))[:, :-1]], dim=2)
        return self.judge(self.on_step(steps) + self.on_known(known)[:, None])


class AdversarialNetwork(Random):
    """The generator and its discriminator. Called as a module, it gives the mean path."""

    noises: Tensor

    def __init__(self, shape: Shape, units: int, adversarial: float) -> None:
        super().__init__()
        lags, channels = read_size(shape)
        known = lags * channels + shape.static
        half = torch.randn(DRAWS // 2, NOISE)
        self.register_buffer("noises", torch.cat([half, -half]))
        self.adversarial = adversarial
        self.hidden = nn.Sequential(nn.Linear(known + NOISE, units), nn.LeakyReLU(0.2))
        self.head = Head(units, shape)
        self.discriminator = _Discriminator(known, shape.future, units)

    @staticmethod
    def known(past: Tensor, static: Tensor) -> Tensor:
        return torch.cat([history(past).flatten(1), static.clamp(-INPUT_LIMIT, INPUT_LIMIT)], dim=1)

    def draw(self, known: Tensor, future: Tensor, noise: Tensor) -> Tensor:
        """(rows, leads, 1): a path for each row of ``noise``."""
        return self.head(self.hidden(torch.cat([known, noise], dim=1)), future.clamp(-INPUT_LIMIT, INPUT_LIMIT))

    def forward(self, past: Tensor, static: Tensor, future: Tensor) -> Tensor:
        known = self.known(past, static)
        return torch.stack([self.draw(known, future, noise.expand(len(known), -1)) for noise in self.noises]).mean(0)


class AdversarialData(Data):
    """Both players' losses in one sum, each reaching only its own weights. Validation scores the mean path."""

    def loss(self, module: nn.Module, rows: Tensor | slice) -> Tensor:
        """(y - a)(y - b) + w softplus(-D(a)) for the generator, and softplus(-D(y)) + softplus(D(a)) for D.

        For independent paths a and b, the first term estimates the squared error of the mean path, and so does not
        punish the spread that D asks for.
        """
        if not module.training:
            return super().loss(module, rows)
        assert isinstance(module, AdversarialNetwork)
        past, static, future = (values[rows] for values in self.inputs)
        known = module.known(past, static)
        real = self.targets[rows]
        weights = self.weights[rows]
        noises = torch.randn((2, len(known), NOISE), generator=module.generator, device=known.device)
        first, second = (module.draw(known, future, noise) for noise in noises)
        fake = first * (weights > 0)
        judge = module.discriminator
        frozen = {name: values.detach() for name, values in judge.named_parameters()}
        fooling = functional.softplus(-functional_call(judge, frozen, (known, future, fake)))
        judging = functional.softplus(-judge(known, future, real))
        judging = judging + functional.softplus(judge(known, future, fake.detach()))
        return (((real - first) * (real - second) + module.adversarial * fooling + judging) * weights).mean()
