"""A fit that starts from an older model's learners."""

import numpy as np
import pandas as pd
import pytest

from tests.engine.test_leaks import TRAINED, world
from wind import Forecaster
from wind.core.work import Work, serial
from wind.engine.predictors import components
from wind.lake import Lake
from wind.recipes.presets import PRESETS

EARLIER = TRAINED - pd.Timedelta("12h")
SCN = {"learner": "scn"}


def nodes(model):
    return model._fitted.main.predictor.models[0]["learner"]["model"]["nodes"]


@pytest.mark.parametrize("name", [name for name, preset in PRESETS.items() if "tuning" in preset.data])
def test_an_update_of_a_stored_model_is_repeatable_and_blind_to_the_future(name, cheap, days, runs):
    real, other = world(days, runs), world(days, runs, replaced_after=TRAINED)
    old = cheap(name).fit(real, EARLIER)
    stored = Forecaster.from_files(old.to_files())
    updated = cheap(name).fit(real, TRAINED, tuned=old.tuned, start=old)
    assert cheap(name).fit(other, TRAINED, tuned=old.tuned, start=stored).version == updated.version
    assert updated.version not in (old.version, cheap(name).fit(real, TRAINED, tuned=old.tuned).version)
    assert old.to_files() == stored.to_files()


def test_only_a_like_model_that_has_not_seen_the_held_out_blocks_is_updated(cheap, turbine):
    data = turbine[turbine["time"] < "2014-03-01"]

    def fit(until, overrides=SCN, train_days=30, start=None, target="wind_speed"):
        return cheap("linear", overrides, target=target).fit(data, until, train_days, start=start)

    old = fit("2014-02-20")
    assert len(nodes(old))
    assert np.array_equal(nodes(fit("2014-02-21", start=old)), nodes(old))
    for unfit in (
        {"until": "2014-02-19"},
        {"until": "2014-02-21", "train_days": 50},
        {"until": "2014-02-21", "target": "power"},
        {"until": "2014-02-21", "overrides": SCN | {"features.lags": 4}},
    ):
        assert fit(**unfit, start=old).version == fit(**unfit).version
    refitted = {"until": "2014-02-21", "overrides": SCN | {"refit": True}}
    assert fit(**refitted, start=fit("2014-02-20", refitted["overrides"])).version == fit(**refitted).version


def test_a_day_later_only_the_blocks_at_both_ends_are_decomposed_again(cheap, days, tmp_path, monkeypatch):
    monkeypatch.setattr(components, "BLOCK_STEPS", 100)
    counts, cache = [], Lake(tmp_path).cache

    def counting(label, function, items, **hints):
        counts[-1] += sum(len(rows) for _, rows in items) if label == "decompose" else 0
        return serial(label, function, items, **hints)

    def fit(until, work):
        counts.append(0)
        return cheap("linear", {"decomposition": "ssa", "window": 64, "max_rows": 900}).fit(days, until, work=work)

    fit("2014-01-09", Work(counting, cache))
    assert fit("2014-01-10", Work(counting, cache)).version == fit("2014-01-10", Work()).version
    assert counts[0] >= 900 and 144 <= counts[1] <= 144 + 200
