"""The rival networks through the whole engine, with weather and a neighbour."""

import pandas as pd
import pytest

from tests.engine.test_leaks import ISSUES, TRAINED, moved, world
from wind import Forecaster
from wind.core.work import Work
from wind.models.neural import runtime


@pytest.mark.parametrize("kind", ["tft", "informer", "gan", "gnn"])
def test_a_rival_sees_no_future_and_forecasts_the_same_once_saved(kind, cheap, days, runs, tmp_path):
    features = {"context": True, "weather": True}
    overrides = {"learner": {"kind": kind, "units": 4, "batch_size": 128}, "features": features, "backups": False}
    models = [cheap("linear", overrides) for _ in range(2)]
    assert moved(iter(models).__next__, days, runs) == 0
    models[0].save(tmp_path)
    site = world(days, runs)
    table = models[0].predict(site, ISSUES[:3])
    pd.testing.assert_frame_equal(Forecaster.load(tmp_path).predict(site, ISSUES[:3]), table, check_exact=True)


def test_every_fit_obeys_the_device(cheap, days, monkeypatch):
    asked, choose = [], runtime.choose_device
    monkeypatch.setattr(runtime, "choose_device", lambda device: asked.append(device) or choose(device))
    search = {"optimizer": "woa", "agents": 2}
    overrides = {"learner": "bp", "booster": "adaboost", "tuning.learner": search, "granule_forecast": True}
    model = cheap("linear", overrides).fit(days, TRAINED, work=Work(device="cpu"))
    assert len(asked) > len(model.trials)
    assert set(asked) == set(model.trials["device"]) == {"cpu"}
