import numpy as np
import pytest

from wind.models.base import Inputs, Samples
from wind.models.registry import LEARNERS


def _samples(rows, *, seed=0, lags=4, channels=2, static=2, leads=3, future=0, signal=1.0, noise=0.3):
    """Each lead is the newest lag, less the first static input, plus its own weather, where those exist."""
    random = np.random.default_rng(seed)
    shapes = ((rows, lags, channels), (rows, static), (rows, leads, future))
    inputs = Inputs(*(random.standard_normal(shape, np.float32) for shape in shapes))
    truth = inputs.past[:, -1:, :1].sum(axis=(1, 2)) - inputs.static[:, :1].sum(axis=1)
    truth = truth[:, None] + inputs.future[:, :, :1].sum(axis=2)
    return Samples(inputs, (0.6 * signal * truth + noise * random.standard_normal((rows, leads))).astype(np.float32))


def _small(kind, **settings):
    learner = LEARNERS.build(kind, "quick")
    sizes = {"epochs": 5, "learning_rate": 0.03, "units": 8, "filters": 4} if learner.uses_gpu else {}
    sizes |= {"agents": 4, "iterations": 2, "centres": 50} | ({"trees": 10} if kind == "random-forest" else {})
    return learner.updated(**{key: size for key, size in sizes.items() if key in dict(learner)} | settings)


@pytest.fixture(scope="session")
def samples():
    return _samples


@pytest.fixture(scope="session")
def small():
    """A learner of the given kind that fits in a moment."""
    return _small
