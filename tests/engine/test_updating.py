"""Bringing a refitted model up to date."""

from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

from tests.engine.test_leaks import TRAINED, world
from wind import Forecaster, Site
from wind.engine.calibration.margins import Margins
from wind.engine.predictors.protocol import ForecastContext
from wind.engine.training import model as model_training
from wind.engine.training import site as site_training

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
    assert new.held_out.index[-1] > old.held_out.index[-1] and new.held_out.index[0] > old.held_out.index[0]

    view = new._fitted.view(world(days, runs), pd.date_range(TRAINED, periods=144, freq="10min")[3:], 3, {})
    leads = new._fitted.main.leads
    for before, after in zip(*(model._fitted.main.predictor.pipelines for model in (old, new)), strict=True):
        moved = before.predict(view, leads, ForecastContext()) - after.predict(view, leads, ForecastContext())
        assert 0 < np.abs(moved).mean() < 0.05


def test_it_neither_weighs_nor_calibrates_on_outcomes_that_it_has_learnt(old, cheap, days, runs, monkeypatch):
    follow, counted = Margins.follow, []

    def watching(self, tracker, past, **positions):
        valid = past.origins[:, None] + np.arange(1, len(self.shift) + 1)
        counted.extend(valid[np.isfinite(past.observed)])
        return follow(self, tracker, past, **positions)

    monkeypatch.setattr(Margins, "follow", watching)
    monkeypatch.setattr(Margins, "fit", None)
    monkeypatch.setattr(model_training, "fit_blend_weights", None)
    new = cheap("auto", OWN_MODEL).fit(world(days, runs), TRAINED, start=old)
    step = pd.Timedelta("10min")
    assert new.trained_from + (min(counted) - 1) * step == old.trained_until + step
    assert not np.array_equal(new._fitted.main.margins.shift, old._fitted.main.margins.shift)


@pytest.mark.parametrize("change", ["much is new", "an earlier end", "another source"])
def test_a_model_that_no_longer_suits_is_trained_anew(change, old, cheap, days, runs, monkeypatch):
    site, until = world(days, runs), {"much is new": "2014-01-10", "an earlier end": "2014-01-07"}.get(change, TRAINED)
    if change == "another source":
        weather = pd.concat([runs, runs.assign(source="second")])
        site = Site(days, capacity_kw=2050, weather=weather, neighbours=site.neighbours)
    monkeypatch.setattr(site_training, "fit_model", Mock(side_effect=RuntimeError("a full fit")))
    with pytest.raises(RuntimeError, match="a full fit"):
        cheap("auto", OWN_MODEL).fit(site, until, start=old)
