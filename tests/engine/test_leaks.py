"""Replace everything after a time t, with a gap open at t: no forecast issued up to t may move."""

import numpy as np
import pandas as pd
import pytest

from wind import Site
from wind.inputs.trace import Trace
from wind.recipes.presets import PRESETS

TRAINED = pd.Timestamp("2014-01-08T00:00Z")
NOW = pd.Timestamp("2014-01-09T05:30Z")
STEP, DELAY = pd.Timedelta("10min"), pd.Timedelta("1h")
ISSUES = pd.date_range(TRAINED, NOW, freq=STEP)
LATER = NOW + 3 * DELAY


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
    before = build().fit(real, TRAINED).predict(real, [*ISSUES, LATER]).query("issue_time <= @NOW")
    blind = build().fit(world(days, runs, replaced_after=TRAINED), TRAINED)
    # With a later issue time in the same call, the data after NOW is in reach.
    after = blind.predict(world(days, runs, replaced_after=NOW), [*ISSUES, LATER]).iloc[: len(before)]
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


def late_world(days, runs, now=None):
    """Everything comes late, and outages are declared. After ``now``, or not yet arrived by then, all is different."""
    own, theirs, later = days, days, runs
    starts = pd.date_range(TRAINED - 30 * DELAY, NOW + 6 * DELAY, freq="5h")
    outages = pd.DataFrame(
        {"start": starts, "end": starts + 3 * DELAY, "known_from": starts + DELAY, "available_kw": 900}
    )
    if now is not None:
        own, theirs = (_other_numbers(days, days["time"] + delay > now) for delay in (DELAY, 2 * DELAY))
        later = _other_numbers(runs, runs["issue_time"] + DELAY > now)
        outages = _other_numbers(outages.astype({"available_kw": float}), outages["known_from"] > now)
    others = [Site(theirs, capacity_kw=2050, measurement_delay=2 * DELAY, weather=later, weather_delay=DELAY)]
    facts = {"weather": later, "weather_delay": DELAY, "availability": outages, "neighbours": others, "like": others}
    return Site(own, capacity_kw=2050, measurement_delay=DELAY, **facts)


@pytest.mark.filterwarnings("ignore::wind.WindWarning")
@pytest.mark.parametrize("name", ["auto", "persistence"])
def test_nothing_counts_before_it_has_arrived(name, cheap, days, runs):
    real = late_world(days, runs)
    before = cheap(name).fit(real, TRAINED).predict(real, ISSUES)
    blind = cheap(name).fit(late_world(days, runs, TRAINED), TRAINED)
    pd.testing.assert_frame_equal(blind.predict(late_world(days, runs, NOW), ISSUES), before, check_exact=True)
    assert not before.equals(blind.predict(late_world(days, runs, NOW - STEP), ISSUES))


def test_it_fails_for_a_decomposition_of_the_whole_series(cheap, days, runs):
    assert moved(lambda: cheap("linear", {"decomposition": "vmd", "whole_series": True}), days, runs) > 10


def test_it_fails_for_interpolation_across_the_issue_time(cheap, days, runs, monkeypatch):
    fill = Trace.__init__

    def fill_with_hindsight(trace, values, *rest):
        fill(trace, values, *rest)
        trace.latest = np.where(trace.bridged, np.arange(len(values)), trace.latest)

    monkeypatch.setattr(Trace, "__init__", fill_with_hindsight)
    assert moved(lambda: cheap("linear"), days, runs) > 10
