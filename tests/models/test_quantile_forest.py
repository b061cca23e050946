import numpy as np
import pytest
from scipy.stats import norm

from wind.core.state import pack, unpack
from wind.models.base import FitContext, Inputs, Samples
from wind.models.registry import LEARNERS

LEVELS = (0.1, 0.5, 0.9)


def inputs(future):
    return Inputs(np.zeros((len(future), 0, 0), "f"), np.zeros((len(future), 0), "f"), future.astype("f"))


def fitted(future, targets, **settings):
    learner = LEARNERS.build({"kind": "quantile-forest", "feature_share": 1} | settings)
    state = learner.fit(Samples(inputs(future), targets.astype("f")), None, FitContext(levels=LEVELS))
    return lambda asked: learner.predict(unpack(*pack(state)), inputs(asked))


def test_it_finds_known_quantiles_and_gives_those_of_all_targets_without_weather():
    random = np.random.default_rng(0)
    future = random.uniform(0, 1, (1500, 4, 3))
    targets = 3 * future[..., 0] + future[..., 1] * random.normal(size=(1500, 4))
    predict, asked = fitted(future, targets), random.uniform(0.1, 0.9, (50, 4, 3))
    assert np.abs(predict(asked) - 3 * asked[..., :1] - asked[..., 1:2] * norm.ppf(LEVELS)).mean() < 0.15
    assert np.array_equal(predict(asked[7:8]), predict(asked)[7:8])
    assert predict(np.full((1, 4, 3), np.nan))[0, 0] == pytest.approx(np.quantile(targets, LEVELS), abs=0.1)


def test_newer_rows_count_for_more():
    future, age = np.ones((1000, 1, 3)), np.linspace(0, 1, 1000)[:, None]
    medians = [fitted(future, age, recency=recency)(future[:1])[0, 0, 1] for recency in (1, 8)]
    assert medians == pytest.approx([0.5, np.log(4.5) / np.log(8)], abs=0.01)
