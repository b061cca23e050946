import numpy as np
import pytest
import torch

from wind.models.base import FitContext, Inputs, Samples
from wind.models.neural import lead_module, runtime
from wind.models.neural.shape import Shape
from wind.models.registry import LEARNERS

LEVELS = (0.1, 0.5, 0.9)


def test_the_written_slopes_are_those_that_autograd_finds():
    random = np.random.default_rng(0)
    past, static, future, targets = (
        random.normal(size=shape).astype("f") for shape in ((50, 4, 1), (50, 2), (50, 3, 4), (50, 3))
    )
    targets = targets.clip(-0.5, 0.8)
    samples = Samples(Inputs(past, static, future), targets, bounds=np.broadcast_to([-0.5, 0.8], (50, 3, 2)))
    learner = LEARNERS.build({"kind": "lead-network", "noise": 0, "weather_noise": 0})
    module = runtime.create(lambda: learner.build(Shape.of(samples, LEVELS)), 0).train()
    data = lead_module.BoundedPinball(samples, LEVELS, torch.device("cpu"))

    outputs = module(*data.inputs, torch.arange(3).expand(50, -1))
    held = outputs.clamp(-0.5, 0.8)
    errors = torch.tensor(targets)[..., None] - held.lerp(outputs, lead_module.LEAK)
    weights = (held[..., -1:] - held[..., :1] + 1).detach() ** -lead_module.WIDTH_POWER
    traced = (weights * errors * (torch.tensor(LEVELS) - (torch.tensor(targets)[..., None] < outputs).float())).mean()

    expected, found = (
        torch.cat([part.flatten() for part in torch.autograd.grad(loss, list(module.parameters()))]).numpy()
        for loss in (traced, data.loss(module, slice(None)))
    )
    assert np.abs(expected).max() > 1e-3
    assert found == pytest.approx(expected, abs=1e-6)


def test_outcomes_at_a_bound_do_not_push_quantiles_beyond_it():
    weather = np.random.default_rng(0).normal(size=(400, 1, 3)).astype("f")
    inputs = Inputs(np.zeros((400, 0, 0), "f"), np.zeros((400, 0), "f"), weather)
    samples = Samples(inputs, weather[..., 0].clip(-0.5, 0.5), bounds=np.broadcast_to([-0.5, 0.5], (400, 1, 2)))
    learner = LEARNERS.build({"kind": "lead-network", "members": 1})
    assert np.abs(learner.predict(learner.fit(samples, None, FitContext(levels=LEVELS)), inputs)).max() < 5


@pytest.mark.parametrize(("leads", "future"), [(1, 2), (9, 2), (9, 5)])
def test_the_forecast_is_that_of_the_module_which_was_trained(leads, future):
    random = np.random.default_rng(0)
    *arrays, targets = (
        random.normal(size=shape).astype("f") for shape in ((70, 4, 2), (70, 3), (70, leads, future), (70, leads))
    )
    for values in arrays:
        values[random.random(values.shape) < 0.1] = np.nan
    learner = LEARNERS.build({"kind": "lead-network", "epochs": 2, "learning_rate": 0.05})
    state = learner.fit(Samples(Inputs(*arrays), targets), None, FitContext(levels=LEVELS))
    tensors = (torch.tensor(values).double() for values in arrays)
    expected = learner.trained_module(state)(*tensors, torch.arange(leads).expand(70, -1)).mean(dim=0).detach()
    assert expected.std(dim=0).min() > 0.01
    assert learner.predict(state, Inputs(*arrays)) == pytest.approx(expected.numpy(), abs=1e-6)
