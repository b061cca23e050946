"""The learners on tables, against reference libraries and known values."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from sklearn import ensemble, linear_model, svm

from wind.models import scn
from wind.models.arrays import hold_out, lead_basis
from wind.models.base import FitContext
from wind.models.elm import evidence_weights
from wind.models.forests import forest_mean, from_sklearn
from wind.models.registry import LEARNERS
from wind.models.scn_kernel import activate
from wind.models.tabular import FeatureTable


def table(rows=200, outputs=2, seed=0):
    random = np.random.default_rng(seed)
    features = random.standard_normal((rows, 3), np.float32)
    values = np.sin(features[:, :outputs]) + features[:, 2:] + 0.2 * random.standard_normal((rows, outputs))
    weights = random.uniform(0.5, 1.5, rows)
    return FeatureTable(features, values.astype(np.float32), weights / weights.mean())


def fitted(spec, train, features):
    learner = LEARNERS.build(spec)
    return learner.predictor(learner.fit_table(train, None, np.random.default_rng(0)))(features)


def test_ridge_equals_scikit_learn_on_the_measured_rows_of_each_lead(samples):
    data = replace(samples(80, future=2), weights=np.linspace(0.5, 1.5, 80))
    data.targets[:30, 1] = np.nan
    learner = LEARNERS.build({"kind": "ridge", "l2": 0.1})
    predictions = learner.predict(learner.fit(data, None, FitContext()), data.inputs)
    for lead in range(3):
        design = np.hstack([np.ones((80, 1)), data.inputs.flat(), data.inputs.future[:, lead]])
        rows = np.isfinite(data.targets[:, lead])
        reference = linear_model.Ridge(0.1 * data.weights[rows].sum(), fit_intercept=False)
        reference.fit(design[rows], data.targets[rows, lead], data.weights[rows])
        np.testing.assert_allclose(predictions[:, lead], reference.predict(design), atol=1e-5)


def test_scn_error_never_rises_and_its_weights_are_those_of_least_squares():
    train = table()
    networks = list(scn.grow(train, 25, 20, np.random.default_rng(0)))
    assert len(networks) == 25
    assert (np.diff([network.error for network in networks]) <= 0).all()
    roots = np.sqrt(train.weights)[:, None]
    for network in networks[4::10]:
        hidden = scn.activations(train.features, network.nodes) * roots
        weights, squares, *_ = np.linalg.lstsq(hidden, train.outputs * roots)
        np.testing.assert_allclose(hidden @ network.output_weights(1e-14), hidden @ weights, atol=1e-5)
        assert network.error == pytest.approx(squares.sum() / train.outputs.size)


def test_an_scn_node_must_pass_for_every_output_at_the_strictest_r_that_any_passes():
    explained = np.array([[9.0, 0, 0], [0.2, 0.2, 0], [0.3, 0.2, 0], [5, 0.05, 0]])
    assert scn.admitted(explained, errors=np.array([10.0, 10, 0])).tolist() == [2, 1]
    assert not len(scn.admitted(explained[:1], errors=np.array([10.0, 10, 0])))


def test_the_compiled_sigmoid_equals_scipy():
    sums, norms = np.linspace(-300, 300, 60_001, dtype=np.float32)[None], np.zeros(1)
    expected = expit(sums.astype(float))
    activate(sums, np.full(sums.size, 2, np.float32), norms)
    np.testing.assert_allclose(sums, expected, atol=1e-6, rtol=0)
    assert norms[0] == pytest.approx(2 * np.square(expected).sum(), rel=1e-4)


def test_scn_fits_the_three_peaks_of_its_paper():
    x = np.linspace(0, 1, 1000)[:, None]
    y = 0.2 * np.exp(-((10 * x - 4) ** 2)) + 0.5 * np.exp(-((80 * x - 40) ** 2)) + 0.3 * np.exp(-((80 * x - 20) ** 2))
    runs = [
        list(scn.grow(FeatureTable(x, y, np.ones(1000)), 50, 100, np.random.default_rng(seed))) for seed in range(15)
    ]
    assert np.median([np.sqrt(networks[-1].error) for networks in runs]) < 0.01


def test_scn_takes_the_size_that_validates_best_with_many_outputs(samples):
    shape = {"leads": 48, "noise": 1.5}
    state = LEARNERS.build("scn", "quick").fit(samples(150, **shape), samples(150, seed=1, **shape), FitContext())
    size = len(state["model"]["nodes"])
    assert size == np.argmin(state["curve"]) + 1 == state["settled"]["nodes"]
    assert 1 < size < len(state["curve"])


def test_bayesian_output_layer_equals_scikit_learn():
    train = table()
    hidden = scn.activations(train.features, scn.draw_candidates(np.random.default_rng(0), 1, 20, 3))
    weights = evidence_weights(hidden, train.outputs.astype(float))
    for output in range(2):
        reference = linear_model.BayesianRidge(fit_intercept=False, tol=1e-9).fit(hidden, train.outputs[:, output])
        np.testing.assert_allclose(weights[:, output], reference.coef_, atol=1e-3)


def test_grnn_is_the_kernel_weighted_mean_even_far_from_every_pattern():
    train = FeatureTable(np.float32([[0], [2]]), np.float32([[0], [1]]), np.ones(2))
    means = fitted({"kind": "grnn", "sigma": 1}, train, np.float32([[0], [1], [500]]))
    np.testing.assert_allclose(means[:, 0], [np.exp(-2) / (1 + np.exp(-2)), 0.5, 1], rtol=1e-6)


def test_svr_with_every_line_a_centre_is_close_to_libsvm():
    train, test = table(), table(seed=1)
    predictions = fitted({"kind": "svr", "cost": 1, "epsilon": 0.2, "gamma": 0.6}, train, test.features)
    for output in range(2):
        reference = svm.SVR(C=1, epsilon=0.2, gamma=0.2).fit(train.features, train.outputs[:, output], train.weights)
        assert np.abs(predictions[:, output] - reference.predict(test.features)).mean() < 0.03


def test_a_forest_as_arrays_equals_scikit_learn():
    train, test = table(), table(seed=1)
    forest = ensemble.RandomForestRegressor(8, min_samples_leaf=3, random_state=0).fit(train.features, train.outputs)
    arrays = from_sklearn([tree.tree_ for tree in forest.estimators_])
    np.testing.assert_allclose(forest_mean(arrays, test.features), forest.predict(test.features), atol=1e-6)


def test_a_lead_that_validation_contradicts_falls_back_to_persistence(samples):
    train, valid = samples(300), samples(100, seed=1)
    valid.targets[:, 2] *= -1
    learner = LEARNERS.build("bayesian-elm")
    predictions = learner.predict(learner.fit(train, valid, FitContext()), valid.inputs)
    assert predictions[:, :2].std() > 0.5
    assert not predictions[:, 2].any()


@given(st.integers(1, 300), st.integers(2, 30))
def test_the_lead_basis_interpolates(leads, knots):
    basis = lead_basis(leads, knots)
    assert basis.shape[1] <= knots
    np.testing.assert_allclose(basis.sum(axis=1), 1)
    np.testing.assert_allclose(basis @ basis.argmax(axis=0), np.arange(leads), atol=1e-9)


def test_held_out_rows_share_no_target_time_with_the_earlier_ones(samples):
    data = samples(100, leads=6)
    data.targets[:] = np.arange(100)[:, None] + np.arange(1, 7)
    earlier, later = hold_out(data)
    assert len(later) == 20
    assert earlier.targets.max() < later.targets.min()
