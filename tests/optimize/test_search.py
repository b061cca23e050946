import json
import pickle
import subprocess
import sys
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wind.core.errors import ConfigError, ModelError
from wind.core.parts import Range, per_budget
from wind.core.state import pack, unpack
from wind.core.work import Cache, Work, serial
from wind.optimize import OPTIMIZERS
from wind.optimize.search import TRIAL_COLUMNS, Evaluation, Search, run_search
from wind.optimize.space import decode, encode

SPACE = {"units": Range(low=2, high=40, integer=True), "rate": Range(low=1e-4, high=1e-1, log=True)}


def valley(seen, candidate):
    seen.append(candidate)
    loss = (np.log10(candidate.params["rate"]) + 2) ** 2 + (candidate.params["units"] - 12) ** 2 / 100
    return Evaluation(loss, (loss + 1, loss))


def fragile(seen, candidate):
    outcome = valley(seen, candidate)
    if candidate.params["units"] > 30:
        raise MemoryError("too\nwide")
    return Evaluation(np.nan) if candidate.params["rate"] > 0.02 else outcome


def tune(objective=valley, seen=None, space=SPACE, work=None, start=None, key=None, **settings):
    search = Search(**{"optimizer": "otdbo", "agents": 6, "iterations": 4, **settings})
    seen, work = [] if seen is None else seen, work or Work()
    return run_search(search, space, objective, seen, seed=3, label="Tune", work=work, start=start, key=key)


def untimed(result):
    return result.trials.drop(columns="seconds")


class Stored(Cache):
    def __init__(self):
        self.files = {}

    def load_state(self, key):
        return unpack(*self.files[key]) if key in self.files else None

    def save_state(self, key, state):
        self.files[key] = pack(state)


def test_finds_the_valley_and_records_every_trial():
    result = tune(agents=10, iterations=15)
    assert result.best["units"] == pytest.approx(12, abs=1)
    assert result.best["rate"] == pytest.approx(0.01, rel=0.2)
    trials = result.trials
    assert tuple(trials.columns) == TRIAL_COLUMNS
    assert list(trials["trial"]) == list(range(160))
    assert list(trials["generation"]) == list(np.repeat(range(16), 10))
    assert (json.loads(trials["params"][trials["loss"].idxmin()]), trials["loss"].min()) == (result.best, result.loss)


@pytest.mark.parametrize("name", OPTIMIZERS.entries)
def test_the_mapper_and_the_order_of_work_change_nothing(name):
    def remote_backwards(label, function, items, *, shared, fine, **hints):
        assert fine
        function, items = pickle.loads(pickle.dumps((function, items)))
        return [function(shared, item) for item in reversed(items)][::-1]

    here = tune(fragile, optimizer=name, evaluations=20)
    space = dict(reversed(SPACE.items()))
    there = tune(fragile, space=space, optimizer=name, evaluations=20, work=Work(remote_backwards))
    assert len(here.trials) == 20
    pd.testing.assert_frame_equal(untimed(here), untimed(there))


def test_equal_candidates_run_once():
    seen = []
    result = tune(seen=seen, space={"units": Range(low=11, high=13, integer=True), "rate": Range(low=1, high=1)})
    assert sorted(candidate.params["units"] for candidate in seen) == [11, 12, 13]
    assert Counter(result.trials["status"]) == {"ok": 3, "cached": 27}
    assert result.trials.groupby("params")["loss"].nunique().eq(1).all()


def test_the_start_is_tried_first_and_exactly():
    result = tune(start={"rate": 0.01, "units": 12, "epochs": 3})
    assert json.loads(result.trials["params"][0]) == result.best == {"rate": 0.01, "units": 12}


def test_a_candidate_is_told_the_best_curve_of_earlier_generations():
    seen = []
    trials = tune(seen=seen, optimizer="random").trials
    for candidate, generation in zip(seen, trials["generation"], strict=True):
        best = trials["loss"][trials["generation"] < generation].min()
        assert candidate.best_curve == ((best + 1, best) if generation else ())


def test_candidates_that_diverge_raise_or_kill_their_worker_score_worst(caplog):
    def lossy(label, function, items, *, shared, on_lost, **hints):
        return [
            on_lost(item, "worker died") if item[1].params["units"] < 6 else function(shared, item) for item in items
        ]

    result = tune(fragile, optimizer="random", agents=12, work=Work(lossy))
    bad = result.trials[result.trials["status"] != "ok"]
    reasons = {"failed": "MemoryError: too wide", "diverged": "the loss was nan", "lost": "worker died"}
    assert dict(zip(bad["status"], bad["error"], strict=True)) == reasons
    assert (bad["loss"] == np.inf).all()
    assert len(caplog.records) == len(bad)
    assert 6 <= result.best["units"] <= 30


def test_it_is_an_error_only_if_all_fail():
    with pytest.raises(ModelError, match=r"Tune: all \d+ candidates failed.*MemoryError: too wide"):
        tune(fragile, space={**SPACE, "units": Range(low=31, high=40, integer=True)})


@pytest.mark.parametrize(
    ("settings", "expected"), [({}, [(done, 5) for done in range(1, 6)]), ({"evaluations": 8}, [(6, 8), (8, 8)])]
)
def test_reports_progress(settings, expected):
    heard = []
    tune(work=Work(progress=lambda *news: heard.append(news)), **settings)
    assert heard == [("Tune", *pair) for pair in expected]


def test_a_killed_search_resumes_to_the_same_result():
    cache, before, after, whole = Stored(), [], [], []

    def dying(*arguments, **hints):
        if len(cache.files) == 2:
            raise KeyboardInterrupt
        return serial(*arguments, **hints)

    with pytest.raises(KeyboardInterrupt):
        tune(seen=before, work=Work(dying, cache), key="data")
    resumed = tune(seen=after, work=Work(cache=cache), key="data")
    pd.testing.assert_frame_equal(untimed(resumed), untimed(tune(seen=whole)))
    assert before
    assert before + after == whole

    for key in ("other data", None):
        seen = []
        tune(seen=seen, work=Work(cache=cache), key=key)
        assert seen == whole


def test_a_resumed_search_retries_only_the_crashes():
    work, seen = Work(cache=Stored()), []
    first = tune(fragile, optimizer="random", work=work, key="data")
    again = tune(fragile, seen, optimizer="random", work=work, key="data")
    pd.testing.assert_frame_equal(untimed(first), untimed(again))
    assert "diverged" in set(first.trials["status"])
    assert len(seen) == (first.trials["status"] == "failed").sum() > 0


def test_settings_follow_the_budget_and_survive_json():
    data = {"optimizer": "imosfo", "agents": per_budget(3, 8, 30), "space": {"rate": {"low": 1, "high": 2}}}
    search = Search.parse(data, "paper")
    assert (search.agents, search.pareto) == (30, True)
    assert Search.parse(search.model_dump(mode="json")) == search


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"optimizer": "tasmo"}, "Did you mean 'tasma'"),
        ({"optimizer": "pso", "agents": 1}, "'agents'"),
        ({"optimizer": "pso", "space": {"units": {"low": 1.2, "high": 1.8, "integer": True}}}, "no whole number"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ConfigError, match=message):
        Search.parse(settings)


def test_a_search_that_cannot_run_says_why(monkeypatch):
    with pytest.raises(ConfigError, match="'mogwo' is for two objectives"):
        tune(optimizer="mogwo")
    with pytest.raises(ConfigError, match="no setting to tune"):
        tune(space={})
    monkeypatch.setitem(sys.modules, "optuna", None)
    with pytest.raises(ConfigError, match=r"\.\[optuna\]"):
        tune(optimizer="tpe")


def test_integers_are_equally_likely_and_logs_are_even():
    space = {"modes": Range(low=2, high=5, integer=True)}
    values = [decode(space, np.array([share]))["modes"] for share in (np.arange(100) + 0.5) / 100]
    assert Counter(values) == {2: 25, 3: 25, 4: 25, 5: 25}
    assert decode(SPACE, np.array([1 / 3, 1])) == {"rate": 0.001, "units": 40}


@given(st.floats(0, 1), st.integers(1, 50), st.integers(0, 500), st.booleans(), st.booleans())
def test_decoded_values_are_in_range_and_encode_back(share, low, width, log, integer):
    space = {"size": Range(low=low, high=low + width, log=log, integer=integer)}
    params = decode(space, np.array([share]))
    assert low <= params["size"] <= low + width
    assert isinstance(params["size"], int) == integer
    assert decode(space, encode(space, params)) == params


def test_the_registries_load_no_heavy_library():
    code = "import sys, wind.optimize.search, wind.intervals; print({'optuna', 'scipy', 'sklearn'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
