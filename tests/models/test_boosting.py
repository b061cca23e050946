"""AdaBoost and the correction around a learner."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pytest
from sklearn.ensemble import AdaBoostRegressor
from sklearn.tree import DecisionTreeRegressor

from wind.core.state import pack, unpack
from wind.models.base import FitContext, Learner, PointLearner
from wind.models.batching import run_alone
from wind.models.registry import BOOSTERS, LEARNERS

CONTEXT = FitContext(levels=(0.1, 0.5, 0.9))
TIMID = {"kind": "ridge", "l2": 2.0}


def test_r2_votes_and_median_equal_scikit_learn(samples):
    data = samples(100, leads=1)
    features, targets = data.inputs.flat(), data.targets[:, 0].astype(float)
    reference = AdaBoostRegressor(DecisionTreeRegressor(max_depth=3), n_estimators=5, random_state=0)
    trees = iter(reference.fit(features, targets).estimators_)

    class Replay(PointLearner):
        def fit(self, train, valid, context):
            return {"tree": next(trees)}

        def predict(self, state, inputs):
            return state["tree"].predict(inputs.flat())[:, None]

    booster, learner = BOOSTERS.build("adaboost"), Replay(kind="replay")
    members, votes = run_alone(booster.boost(learner, data, None, CONTEXT))
    np.testing.assert_allclose(votes, reference.estimator_weights_, rtol=1e-6)
    combined = booster.combine(np.stack([learner.predict(member, data.inputs) for member in members]), np.array(votes))
    np.testing.assert_allclose(combined[:, 0], reference.predict(features))


def test_rt_by_hand():
    booster = BOOSTERS.build("adaboost-rt")
    beta, rightness = booster.judge(np.array([[0.05, 0.0], [0.5, 0.0], [-1.0, np.nan]]), np.array([0.5, 0.25, 0.25]))
    assert beta == pytest.approx(0.375**2)
    assert rightness.tolist() == [1, 0.5, 0]
    assert booster.combine(np.array([[[1.0]], [[5.0]]]), np.array([3.0, 1.0])).item() == 2


@pytest.mark.parametrize("kind", BOOSTERS.entries)
@pytest.mark.parametrize("validated", [True, False])
def test_it_corrects_a_learner_that_underfits(kind, validated, samples):
    train, valid, test = samples(600), samples(200, seed=1), samples(200, seed=2)
    train.targets[::5, 0] = np.nan
    booster, learner = BOOSTERS.build(kind), LEARNERS.build(TIMID)
    state = unpack(*pack(booster.fit(learner, train, valid if validated else None, CONTEXT)))
    assert len(state["members"]) == 5
    plain, corrected = learner.predict(state["base"], test.inputs), booster.predict(learner, state, test.inputs)
    assert np.square(corrected - test.targets).mean() < 0.7 * np.square(plain - test.targets).mean()
    np.testing.assert_array_equal(booster.predict(learner, state, test.inputs.take(slice(9, 10))), corrected[9:10])


@pytest.mark.parametrize("kind", BOOSTERS.entries)
def test_on_noise_it_does_no_harm(kind, samples):
    booster, learner = BOOSTERS.build(kind), LEARNERS.build({"kind": "ridge", "l2": 1e-5})
    ratios = []
    for seed in range(0, 30, 3):
        train, valid, test = (samples(300, seed=seed + part, signal=0.1, noise=1) for part in range(3))
        state = booster.fit(learner, train, valid, CONTEXT)
        plain, corrected = learner.predict(state["base"], test.inputs), booster.predict(learner, state, test.inputs)
        ratios.append(np.square(corrected - test.targets).mean() / np.square(plain - test.targets).mean())
    assert np.mean(ratios) < 1.002


def test_the_errors_it_learns_from_are_out_of_sample(samples):
    seen = []

    class Memory(PointLearner):
        """Has no error on the rows that it was shown, and predicts 0 on the others."""

        def fit(self, train, valid, context):
            seen.append(train.targets)
            return {row.tobytes(): target for row, target in zip(train.inputs.static, train.targets, strict=True)}

        def predict(self, state, inputs):
            return np.array([state.get(row.tobytes(), np.zeros(3)) for row in inputs.static])

    train = samples(100)
    BOOSTERS.build("adaboost").fit(Memory(kind="memory"), train, samples(40, seed=1), CONTEXT)
    np.testing.assert_allclose(seen[-1], train.targets / np.sqrt(np.square(train.targets).mean(axis=0)), rtol=1e-5)


def test_it_shifts_all_of_a_networks_quantiles_alike(small, samples):
    train, valid = samples(400), samples(200, seed=1)
    booster, learner = BOOSTERS.build({"kind": "adaboost", "rounds": 2}), small("bp", head="quantile", epochs=1)
    state = booster.fit(learner, replace(train, weights=np.ones(400)), valid, CONTEXT)
    shift = booster.predict(learner, state, valid.inputs) - learner.predict(state["base"], valid.inputs)
    assert shift.std() > 0.05
    np.testing.assert_allclose(shift[:, :, 0], shift[:, :, 2], atol=1e-5)


def test_it_wraps_a_learner_with_only_a_quantile_head_and_refits_from_the_base_state(samples):
    ridge, given = LEARNERS.build(TIMID), []

    class Quantiles(Learner):
        head: Literal["quantile"] = "quantile"

        def fit(self, train, valid, context):
            given.append(context.earlier)
            return ridge.fit(train, valid, context)

        def predict(self, state, inputs):
            return ridge.predict(state, inputs)[:, :, None] + np.float32([-0.5, 0, 0.5])

    booster, learner, train = BOOSTERS.build("adaboost"), Quantiles(kind="quantiles"), samples(400)
    state = booster.fit(learner, train, samples(200, seed=1), CONTEXT)
    assert state["share"] > 0
    np.testing.assert_allclose(np.diff(booster.predict(learner, state, train.inputs)), 0.5, atol=1e-5)
    given.clear()
    booster.fit(learner, train, None, replace(CONTEXT, earlier=state))
    assert given[0] is state["base"]
    assert not any(given[1:])


def test_an_update_keeps_the_correction_only_while_it_is_borne_out(samples):
    booster, learner = BOOSTERS.build("adaboost"), LEARNERS.build(TIMID)
    old = booster.fit(learner, samples(400), samples(200, seed=1), CONTEXT)
    kept, dropped = (
        booster.fit(learner, samples(400, seed=2), samples(200, seed=3, signal=signal), replace(CONTEXT, start=old))
        for signal in (1, 0)
    )
    assert kept["share"] > 0 and kept["members"] is old["members"]
    assert dropped["share"] == 0


@pytest.mark.parametrize(("kind", "rows"), [("persistence", 100), ("ridge", 10)])
def test_with_nothing_to_learn_or_too_few_rows_the_correction_is_dropped(kind, rows, samples):
    data = samples(rows)
    assert BOOSTERS.build("adaboost").fit(LEARNERS.build(kind), data, data, CONTEXT)["share"] == 0
