"""What every learner promises."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from wind.core.errors import ConfigError, HistoryError
from wind.core.parts import BUDGETS
from wind.core.state import fingerprint, pack, unpack
from wind.models.base import FitContext, Inputs, PointLearner
from wind.models.registry import LEARNERS

KINDS = [kind for kind in LEARNERS.entries if LEARNERS.build(kind).head == "point"]
FITTED = [kind for kind in KINDS if kind not in ("persistence", "climatology")]
TABLES = ["ridge", "scn", "grnn", "bayesian-elm", "svr", "random-forest", "xgboost"]
FAMILIES = [*TABLES, "pso-bp", "wavelet-network", "bitcn-bigru", "cnn-bilstm", "transformer", "lstm-xgboost"]
FAMILIES += ["tft", "informer", "gan", "gnn"]
CONTEXT = FitContext(seed=3)


def relative_error(learner, state, test):
    """The mean squared error as a share of persistence's."""
    return np.square(learner.predict(state, test.inputs) - test.targets).mean() / np.square(test.targets).mean()


@pytest.mark.parametrize("kind", FITTED)
def test_learns_through_missing_targets_and_predicts_the_same_after_saving_in_any_batch(kind, small, samples):
    train, valid, test = samples(400), samples(120, seed=1), samples(150, seed=2)
    train.targets[::3, 0] = valid.targets[::4, 1] = np.nan
    before = fingerprint(vars(train.inputs), train.targets)
    learner = small(kind)
    state = learner.fit(train, valid, CONTEXT)
    assert fingerprint(vars(train.inputs), train.targets) == before
    assert relative_error(learner, state, test) < 0.7
    whole, loaded = learner.predict(state, test.inputs), unpack(*pack(state))
    assert whole.dtype == np.float32
    for rows in (slice(None), slice(77, 78), slice(None, None, -7), slice(0)):
        np.testing.assert_array_equal(learner.predict(loaded, test.inputs.take(rows)), whole[rows], strict=True)


@pytest.mark.parametrize("kind", FAMILIES)
def test_settled_settings_repeat_the_fit_without_validation_data(kind, small, samples):
    train, valid = samples(200, future=1, noise=1), samples(80, seed=1, future=1, noise=1)
    learner = small(kind)
    state = learner.fit(train, valid, CONTEXT)
    settled = learner.updated(**state["settled"])
    again = settled.predict(settled.fit(train, None, CONTEXT), valid.inputs)
    assert again.any()
    np.testing.assert_array_equal(again, learner.predict(state, valid.inputs))


@pytest.mark.parametrize("kind", FAMILIES)
def test_noise_leaves_it_close_to_persistence(kind, small, samples):
    train, valid, test = (samples(rows, seed=rows, signal=0, noise=1) for rows in (400, 200, 600))
    learner = small(kind)
    assert relative_error(learner, learner.fit(train, valid, CONTEXT), test) < 1.015


@pytest.mark.parametrize("kind", [*TABLES, "bp", "cnn-bilstm"])
def test_each_of_288_leads_uses_its_own_weather(kind, small, samples):
    shape = {"leads": 288, "future": 2, "lags": 2, "channels": 0, "static": 0}
    train, valid, test = samples(60, **shape), samples(10, seed=1, **shape), samples(30, seed=2, **shape)
    learner = small(kind, **({"max_rows": 1000} if kind in TABLES[1:] else {}))
    errors = np.square(learner.predict(learner.fit(train, valid, CONTEXT), test.inputs) - test.targets)
    assert errors.reshape(30, 12, 24).mean(axis=(0, 2)).max() < 0.5 * np.square(test.targets).mean()


@pytest.mark.parametrize("kind", FAMILIES)
@pytest.mark.parametrize(
    "shape", [{"lags": 0, "static": 0, "leads": 1}, {"lags": 2, "channels": 1, "static": 0}, {"lags": 5, "future": 1}]
)
def test_any_width_and_a_handful_of_rows_give_finite_forecasts(kind, shape, small, samples):
    data = samples(4, **shape)
    learner = small(kind, **({} if kind in TABLES else {"epochs": 1}))
    predictions = learner.predict(learner.fit(data, None, CONTEXT), data.inputs)
    assert predictions.shape == data.targets.shape
    assert np.isfinite(predictions).all()


@pytest.mark.parametrize("kind", [*TABLES, "bp"])
def test_row_weights_decide_between_rows_that_disagree(kind, small, samples):
    train, test = samples(500), samples(100, seed=1)
    train.targets[::2] *= -1
    learner = small(kind)
    state = learner.fit(replace(train, weights=np.tile([0.02, 1.98], 250)), test, CONTEXT)
    assert relative_error(learner, state, test) < 0.7


@pytest.mark.parametrize("kind", [*TABLES[1:], "bitcn"])
def test_wild_inputs_give_bounded_forecasts(kind, small, samples):
    train, valid = samples(300), samples(80, seed=1)
    learner = small(kind)
    wild = Inputs(valid.inputs.past * 1e6, valid.inputs.static * 1e6, valid.inputs.future)
    assert np.abs(learner.predict(learner.fit(train, valid, CONTEXT), wild)).max() < 20


@pytest.mark.parametrize("kind", ["persistence", "climatology"])
def test_references_predict_zero(kind, samples):
    data, learner = samples(5), LEARNERS.build(kind)
    np.testing.assert_array_equal(learner.predict(learner.fit(data, None, CONTEXT), data.inputs), np.zeros((5, 3)))


@pytest.mark.parametrize("kind", KINDS)
def test_settings_survive_json_and_the_ends_of_the_search_space_are_valid(kind):
    for budget in BUDGETS:
        learner = LEARNERS.build(kind, budget)
        assert LEARNERS.build(learner.model_dump(mode="json"), "quick") == learner
        for name, span in learner.search_space().items():
            for end in (span.low, span.high):
                assert getattr(learner.updated(**{name: end}), name) == end
    if isinstance(learner, PointLearner):
        with pytest.raises(ConfigError, match="has no quantile head; use a network"):
            LEARNERS.build({"kind": kind, "head": "quantile"})


def test_the_paper_budget_has_the_published_settings():
    published = {"epochs": 30, "filters": 8, "units": 13, "kernel": 5, "clip": 0.9, "decay": 0.1, "decay_every": 10}
    assert published.items() <= dict(LEARNERS.build("bitcn-bigru", "paper")).items()
    assert LEARNERS.build("bitcn-bigru", "quick").epochs < 30


def test_one_row_is_too_little_to_choose_settings_on(samples):
    with pytest.raises(HistoryError, match="more history"):
        LEARNERS.build("scn").fit(samples(1), None, CONTEXT)


def test_the_registry_loads_no_heavy_library():
    heavy = "{'torch', 'sklearn', 'xgboost', 'numba', 'scipy.optimize'}"
    code = f"import sys, wind.models.registry; sys.exit(sorted({heavy} & set(sys.modules)) or 0)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("kind", ["scn", "bp", "pso-bp", "bitcn-bilstm", "lstm-xgboost", "random-forest"])
def test_an_update_is_as_good_as_the_fit_that_it_starts_from(kind, small, samples):
    learner, valid, test = small(kind), samples(200, seed=1), samples(400, seed=2)
    old = learner.fit(samples(600), valid, FitContext())
    new = learner.fit(samples(600, seed=3), valid, FitContext(start=old))
    before, after = (np.square(learner.predict(state, test.inputs) - test.targets).mean() for state in (old, new))
    assert before != after < min(1.15 * before, 0.5 * test.targets.var())
    assert not learner.uses_gpu or len(new["curve"]) == 2


def test_a_refitted_network_is_updated_gently_without_validation_data(small, samples):
    learner, test = small("cnn-bilstm"), samples(200, seed=2)
    old = learner.fit(samples(600), None, CONTEXT)
    new = learner.fit(samples(40, seed=3), None, replace(CONTEXT, start=old))
    assert len(new["train_curve"]) == 2
    assert (
        relative_error(learner, old, test)
        != relative_error(learner, new, test)
        < 1.1 * relative_error(learner, old, test)
    )


def test_a_network_whose_lesson_no_longer_holds_starts_anew(small, samples):
    learner, train, valid = small("bp"), samples(600), samples(200, seed=1)
    old = learner.fit(*(replace(each, targets=-each.targets) for each in (train, valid)), CONTEXT)
    updated = learner.fit(train, valid, replace(CONTEXT, start=old))
    assert fingerprint(updated) == fingerprint(learner.fit(train, valid, CONTEXT))
