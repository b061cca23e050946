"""Bringing a refitted model up to date."""

from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

from tests.engine.test_leaks import TRAINED, world
from wind import Forecaster, Site
from wind.core.work import Work
from wind.engine.blend import Mixture
from wind.engine.calibration import Calibration
from wind.engine.model import Model

EARLIER = TRAINED - pd.Timedelta("8h")
OWN_MODEL = {"cold_start": False, "backups": False}


@pytest.fixture(scope="module")
def old(cheap, days, runs):
    return cheap("auto", OWN_MODEL).fit(world(days, runs), EARLIER)


def test_an_update_moves_every_learner_is_repeatable_and_is_blind_to_the_future(old, cheap, days, runs):
    stored = Forecaster.from_files(old.to_files())
    new = cheap("auto", OWN_MODEL).fit(world(days, runs), TRAINED, start=old)
    blind = cheap("auto", OWN_MODEL).fit(world(days, runs, replaced_after=TRAINED), TRAINED, start=stored)
    assert new.version == blind.version and old.to_files() == stored.to_files()
    assert new.trained_until > old.trained_until and "updated_from" in new.diagnostics

    timeline = new._fitted.timeline(world(days, runs), TRAINED, TRAINED + pd.Timedelta("1D"), 3)
    rows, leads = timeline.position(TRAINED) + np.arange(3, 144), new._fitted.main.leads
    for before, after in zip(*(model._fitted.main.predictor.pipelines for model in (old, new)), strict=True):
        moved = before.predict(timeline, rows, leads, Work()) - after.predict(timeline, rows, leads, Work())
        assert 0 < np.abs(moved).mean() < 0.05


def test_it_neither_weighs_nor_calibrates_on_outcomes_that_it_has_learnt(old, cheap, days, runs, monkeypatch):
    follow, counted = Calibration.follow, []

    def watching(self, tracker, timeline, block, *rest):
        valid = block.rows[:, None] + np.arange(1, len(self.shift) + 1)
        counted.extend(timeline.times[valid[np.isfinite(block.outcomes(timeline.outcomes, len(self.shift)))]])
        return follow(self, tracker, timeline, block, *rest)

    monkeypatch.setattr(Calibration, "follow", watching)
    monkeypatch.setattr(Calibration, "fit", None)
    monkeypatch.setattr(Mixture, "weigh", None)
    new = cheap("auto", OWN_MODEL).fit(world(days, runs), TRAINED, start=old)
    assert min(counted) == old.trained_until + pd.Timedelta("10min")
    assert not np.array_equal(new._fitted.main.calibration.shift, old._fitted.main.calibration.shift)


@pytest.mark.parametrize("change", ["much is new", "an earlier end", "another source"])
def test_a_model_that_no_longer_suits_is_trained_anew(change, old, cheap, days, runs, monkeypatch):
    site, until = world(days, runs), {"much is new": "2014-01-10", "an earlier end": "2014-01-07"}.get(change, TRAINED)
    if change == "another source":
        weather = pd.concat([runs, runs.assign(source="second")])
        site = Site(days, capacity_kw=2050, weather=weather, neighbours=site.neighbours)
    monkeypatch.setattr(Model, "fit", Mock(side_effect=RuntimeError("a full fit")))
    with pytest.raises(RuntimeError, match="a full fit"):
        cheap("auto", OWN_MODEL).fit(site, until, start=old)
