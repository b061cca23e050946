import lightgbm
import numpy as np
import pytest

from wind.models import forests


def grown(seed, rounds=20, **settings):
    """Columns 0 and 1 have missing values in training, which tell of the target. All have some later."""
    random = np.random.default_rng(seed)
    table, later = random.normal(size=(2, 600, 4)).astype("f")
    targets = np.sin(table).sum(axis=1)
    table[targets > 1.5, 0] = table[targets < -1.5, 1] = later[random.random(later.shape) < 0.2] = np.nan
    later[:20] = 0
    settings |= {"objective": "quantile", "verbose": -1, "num_threads": 1}
    return lightgbm.train(settings, lightgbm.Dataset(table, targets), rounds), later


@pytest.mark.parametrize("compiled_from", [0, 10**9])
@pytest.mark.parametrize(
    "settings", [{}, {"extra_trees": True}, {"num_leaves": 2}, {"min_gain_to_split": 1e9}], ids=str
)
def test_a_forest_forecasts_what_lightgbm_does(monkeypatch, compiled_from, settings):
    monkeypatch.setattr(forests, "COMPILED_FROM", compiled_from)
    monkeypatch.setattr(forests, "CHUNK_WALKS", 5000)
    booster, later = grown(0, **settings)
    found = forests.forest_sum(forests.from_lightgbm(booster.model_to_string()), forests.both_ways(later))
    assert found[:, 0] == pytest.approx(booster.predict(later), abs=1e-12)


def test_joined_forests_add_up():
    (first, later), (second, _) = grown(0, num_leaves=3), grown(1, rounds=3)
    both = forests.joined(*(forests.from_lightgbm(each.model_to_string()) for each in (first, second)))
    found = forests.forest_sum(both, forests.both_ways(later))
    assert found[:, 0] == pytest.approx(first.predict(later) + second.predict(later), abs=1e-12)
