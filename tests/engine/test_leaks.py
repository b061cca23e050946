"""Replace everything after a time t, with a gap open at t: no forecast issued up to t may move."""

import numpy as np
import pandas as pd
import pytest

from wind import Site
from wind.cleaning.filling import Trace
from wind.recipes.presets import PRESETS

TRAINED = pd.Timestamp("2014-01-08T00:00Z")
NOW = pd.Timestamp("2014-01-09T05:30Z")
STEP, DELAY = pd.Timedelta("10min"), pd.Timedelta("1h")
ISSUES = pd.date_range(TRAINED, NOW, freq=STEP)


def _other_numbers(table, later):
    numbers = table.select_dtypes("number").columns
    changed = table.copy()
    changed.loc[later, numbers] = table.loc[later, numbers] * np.random.default_rng(1).uniform(0, 0.8, (later.sum(), 1))
    return changed


def world(days, runs, *, replaced_after=None):
    """A site with weather and a neighbour. Its measurements pause across the end of training and across NOW."""
    days = days[[all(abs(time - edge) > STEP for edge in (TRAINED, NOW)) for time in days["time"]]]
    if replaced_after is not None:
        days = _other_numbers(days, days["time"] > replaced_after)
        runs = _other_numbers(runs, runs["issue_time"] + DELAY > replaced_after)
    shared = {"weather": runs, "weather_delay": DELAY}
    return Site(days, capacity_kw=2050, neighbours=[Site(days, **shared)], **shared)


def moved(build, days, runs):
    """The largest change in any forecast value, in kW or m/s."""
    real = world(days, runs)
    before = build().fit(real, TRAINED).predict(real, ISSUES)
    blind = build().fit(world(days, runs, replaced_after=TRAINED), TRAINED)
    after = blind.predict(world(days, runs, replaced_after=NOW), ISSUES)
    assert not before["fallback"].any()
    return (before.select_dtypes("float") - after.select_dtypes("float")).abs().to_numpy().max()


@pytest.mark.parametrize("name", PRESETS)
def test_no_preset_sees_the_future(name, cheap, days, runs):
    assert moved(lambda: cheap(name), days, runs) == 0


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("auto", {"features.history": False}),
        ("linear", {"decomposition": "emd", "window": 64, "cleaning.mask": True, "granule_forecast": True}),
    ],
)
def test_no_variant_sees_the_future(name, overrides, cheap, days, runs):
    assert moved(lambda: cheap(name, overrides), days, runs) == 0


def test_it_fails_for_a_decomposition_of_the_whole_series(cheap, days, runs):
    assert moved(lambda: cheap("linear", {"decomposition": "vmd", "whole_series": True}), days, runs) > 10


def test_it_fails_for_interpolation_across_the_issue_time(cheap, days, runs, monkeypatch):
    monkeypatch.setattr(Trace, "lagged", lambda trace, rows, lags: trace.series[np.maximum(rows[:, None] - lags, 0)])
    assert moved(lambda: cheap("linear"), days, runs) > 10
