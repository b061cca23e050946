"""The pretrained member, on a tiny model with random weights. One test, marked ``hub``, uses the real ones."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from wind import Forecaster, Site
from wind.core.errors import ConfigError
from wind.core.work import Work, serial
from wind.engine.predictors import pretrained as engine
from wind.engine.predictors.pretrained import brought_forward
from wind.engine.predictors.protocol import ForecastContext
from wind.engine.training import blend_weights
from wind.features.hourly import hourly_series
from wind.lake import Lake
from wind.models import pretrained
from wind.models.base import Inputs
from wind.models.pretrained import Chronos, WeightsError

TRAINED = pd.Timestamp("2014-01-08T00:00Z")
DAY = pd.date_range(TRAINED, periods=144, freq="10min")
MEMBER = "blend.members.chronos.learner.model"


def forget():
    """As a new process would have."""
    engine._remembered.clear()
    pretrained._load.cache_clear()


def quantiles(table):
    return table.filter(regex=r"^q\d").to_numpy()


@pytest.fixture(scope="module")
def alone(cheap, site):
    return cheap("chronos", {"backups": False}, quantiles=(0.001, 0.5, 0.999)).fit(site, TRAINED)


@pytest.fixture
def folder(tiny_chronos, tmp_path):
    return Path(shutil.copytree(tiny_chronos, tmp_path / "weights"))


def test_a_forecast_does_not_depend_on_its_batch(tiny_chronos, monkeypatch):
    random, learner = np.random.default_rng(0), Chronos(kind="chronos", model=tiny_chronos)
    inputs = Inputs(*(random.normal(size=shape).astype("f") for shape in ((5, 60, 3), (5, 0), (5, 20, 2))))
    state = {"levels": [0.1, 0.5, 0.9]}
    singly = learner.predict(state, inputs)
    assert np.array_equal(learner.predict(state, inputs.take(slice(3, 4)))[0], singly[3])
    other = Inputs(inputs.past, inputs.static, -inputs.future)
    assert np.abs(learner.predict(state, other) - singly).max() > 1e-3
    monkeypatch.setattr(Chronos, "batch_on", lambda self, device: 4)
    assert learner.predict(state, inputs) == pytest.approx(singly, rel=1e-3, abs=1e-3)


def test_a_day_of_refreshes_runs_it_once_per_weather_run_and_a_new_process_not_again(alone, site, tmp_path):
    runs = []

    def counting(label, function, items, **hints):
        runs.extend(series for task in items for series in task.values())
        return serial(label, function, items, **hints)

    work = Work(counting, Lake(tmp_path).cache)
    forget()
    whole = alone.issue(site, DAY, work=work).table
    arrivals = site.weather["issue_time"].drop_duplicates()
    newest = arrivals[arrivals.between(DAY[0] - pd.Timedelta("5h50min"), DAY[-1])]
    means = site.observed("power").rolling(6).mean()[newest] / 2050
    assert [series[np.isfinite(series[:, 0]), 0][-1] for series in runs] == pytest.approx(means.tolist(), abs=1e-5)
    forget()
    one = alone.issue(site.as_of(DAY[100]), DAY[100], work=work).table
    assert len(runs) == len(newest)
    assert np.array_equal(quantiles(one), quantiles(whole[whole["issue_time"] == DAY[100]]))


def test_the_daily_wave_follows_the_middle_of_each_hour_through_past_and_future(alone, site):
    view = alone._fitted.view(site, DAY[50:51], 3, {})
    (series,) = hourly_series(view, [], 30, 10, clock=True)
    middles = pd.date_range(DAY[50] - pd.Timedelta("29h30min"), periods=40, freq="h")
    assert series[:, -1] == pytest.approx(np.sin(np.pi * (middles.hour + middles.minute / 60) / 12), abs=1e-5)


def test_its_quantiles_are_bounded_and_go_on_beyond_its_own(alone, site):
    values = quantiles(alone.predict(site, DAY))
    assert (np.diff(values, prepend=0, append=2050) >= 0).all()
    assert np.mean(values[:, 2] - values[:, 0] > 1) > 0.9


@pytest.mark.parametrize("power", [0.0, np.nan], ids=["stopped", "missing"])
def test_it_is_not_asked_about_a_flat_or_missing_history(power, alone, days):
    dead = Site(days[["time"]].assign(power_kw=power), capacity_kw=2050)
    view = alone._fitted.view(dead, DAY[:1], 3, {})
    assert np.isnan(alone._fitted.main.predictor.predict(view, 3, ForecastContext())).all()
    values = quantiles(alone.issue(dead, DAY[0]).table)
    assert ((values >= 0) & (values <= 2050)).all()


def test_an_old_run_is_moved_to_the_latest_value_and_a_fresh_one_is_left_alone():
    hours, run = np.arange(1.0, 61), np.tile([0.3, 0.5, 0.7], (60, 1))
    fresh, old = brought_forward(run, hours, 0.2, np.array([0, 10]), np.array([0.2, 0.9]), np.array([1e-6, 5, 50]))
    assert fresh[1:] == pytest.approx(run[:2])
    assert old[0] == pytest.approx([0.9] * 3, abs=1e-3)
    assert old[1] == pytest.approx(0.5 + 0.4 / np.e + np.array([-0.1862, 0, 0.1862]), abs=1e-3)
    assert old[2] == pytest.approx(run[0], abs=1e-3)


@pytest.mark.parametrize("fault", ["gone", "replaced"])
def test_without_its_own_weights_the_other_members_publish_and_say_so(fault, cheap, site, folder, monkeypatch):
    monkeypatch.setattr(blend_weights, "OUTCLASSED_RATIO", np.inf)  # Random weights would otherwise get no share.
    small = {"backups": False, "cold_start": False, "blend.members": ["network", "chronos"], "refit": False}
    model = Forecaster.from_files(cheap("auto-chronos", small | {MEMBER: str(folder)}).fit(site, TRAINED).to_files())
    whole = model.issue(site, DAY[50])
    weights = folder / "model.safetensors"
    weights.unlink() if fault == "gone" else weights.write_bytes(weights.read_bytes()[:-4] + b"else")
    forget()
    issued = model.issue(site, DAY[50])
    assert [problem.kind for problem in issued.problems] == ["pretrained"] and not whole.problems
    assert not issued.table["fallback"].any()
    assert not np.array_equal(quantiles(issued.table), quantiles(whole.table))
    without = cheap("auto", small | {"blend.members": ["network"]}).fit(site, TRAINED).predict(site, DAY[50])
    assert quantiles(issued.table) == pytest.approx(quantiles(without), rel=0.05)


def test_training_without_the_weights_fails_only_if_nothing_else_is_left(cheap, site, tmp_path):
    with pytest.raises(WeightsError, match=r"cannot be had.*folder with config.json"):
        cheap("chronos", {"learner.model": str(tmp_path)}).fit(site, TRAINED)
    issued = cheap("auto-chronos", {MEMBER: str(tmp_path)}).fit(site, TRAINED).issue(site, DAY[0])
    assert [problem.kind for problem in issued.problems] == ["pretrained"] and not issued.table["fallback"].any()


def test_a_pickle_is_never_loaded(folder):
    (folder / "model.safetensors").unlink()
    torch.save({}, folder / "pytorch_model.bin")
    with pytest.raises(WeightsError, match=r"model\.safetensors"):
        Chronos(kind="chronos", model=str(folder)).pinned()


def test_without_the_extra_the_recipe_is_refused_with_the_command(days, monkeypatch):
    monkeypatch.setattr(pretrained, "find_spec", lambda name: None)
    with pytest.raises(ConfigError, match=r"pip install .*\[pretrained\]"):
        Forecaster("auto-chronos", target="power", horizon="1h").check(days)


def test_it_counts_from_a_few_days_and_for_more_as_they_grow(cheap, site):
    fits = (cheap("auto-chronos", {"backups": False}).fit(site, until) for until in ("2014-01-04", TRAINED))
    early, later = (model._fitted.weights["pretrained"].mean() for model in fits)
    assert 0 < early < later < 1


@pytest.mark.hub
def test_the_real_model_reads_the_weather(days, runs):
    try:
        Chronos(kind="chronos").pinned()
    except WeightsError as error:
        pytest.skip(f"the hub does not serve Chronos-2: {error}")
    site = Site(days, capacity_kw=2050, weather=runs)
    times = pd.date_range(TRAINED, periods=10, freq="6h")

    def error(name, overrides):
        model = Forecaster(name, target="power", horizon="6h", overrides=overrides).fit(site, TRAINED)
        table = model.predict(site, times)
        return np.nanmean(np.abs(table["point"] - site.observed("power")[table["valid_time"]].to_numpy()))

    assert error("chronos", {"backups": False}) < 0.8 * error("persistence", {})
