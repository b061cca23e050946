"""The parts that give each network its name act: a signal that needs one is not learnt without it."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from wind.models.base import FitContext
from wind.models.neural.attention import sparse_attention
from wind.models.neural.rivals import graph_nodes
from wind.models.registry import BOOSTERS

CONTEXT = FitContext(seed=1)


def unexplained(learner, build, context=CONTEXT):
    """The share of the targets' variance that is left, on rows like ``build(rows, seed)``."""
    test = build(200, 1)
    state = learner.fit(build(600, 0), None, context)
    return np.square(learner.predict(state, test.inputs) - test.targets).mean() / test.targets.var()


def delayed(samples, lags, delay):
    def build(rows, seed):
        data = samples(rows, seed=seed, lags=lags, channels=1, static=0, leads=1)
        return replace(data, targets=data.inputs.past[:, -1 - delay])

    return build


def test_dilation_reaches_a_long_delay(small, samples):
    """With a kernel of 2, two blocks reach back 6 steps. Undilated they would reach 4."""
    build, settings = delayed(samples, lags=12, delay=5), {"kernel": 2, "filters": 8, "epochs": 10}
    assert unexplained(small("tcn", **settings), build) < 0.2
    assert unexplained(small("tcn", **settings, blocks=1), build) > 0.9


@pytest.mark.parametrize("kind", ["bitcn-bigru", "bitcn-bilstm"])
def test_the_published_networks_are_dilated(kind, small, samples):
    learner = small(kind)
    module = learner.build(learner.shape(samples(5, lags=8), CONTEXT))
    assert {part.shifts.step for part in module.modules() if hasattr(part, "shifts")} == {1, 2}


def test_the_way_back_reaches_the_oldest_lag(small, samples):
    build = delayed(samples, lags=12, delay=11)
    assert unexplained(small("bitcn", kernel=2), build) < 0.2
    assert unexplained(small("tcn", kernel=2), build) > 0.9


def test_adaboost_learns_the_bias_that_a_network_leaves(small, samples):
    train, valid, test = samples(400), samples(200, seed=1), samples(200, seed=2)
    learner = small("bitcn-bilstm", epochs=1, learning_rate=0.02)
    booster = BOOSTERS.build({"kind": "adaboost", "rounds": 2})
    state = booster.fit(learner, train, valid, CONTEXT)
    plain, corrected = learner.predict(state["base"], test.inputs), booster.predict(learner, state, test.inputs)
    assert np.square(corrected - test.targets).mean() < 0.8 * np.square(plain - test.targets).mean()


def test_correctors_are_trained_even_where_no_training_would_validate_best(small, samples, monkeypatch):
    monkeypatch.setattr("wind.models.boosting._earned_share", lambda *_: 1.0)
    train, valid = (samples(200, seed=seed, signal=0, noise=1) for seed in (0, 1))
    state = BOOSTERS.build("adaboost").fit(small("bp", epochs=2), train, valid, CONTEXT)
    assert state["settled"]["epochs"] == 0
    assert all(member["settled"]["epochs"] for member in state["members"])


def test_the_trees_correct_an_lstm_that_has_learnt_nothing(small, samples):
    def build(rows, seed):
        return samples(rows, seed=seed, noise=0.1)

    assert unexplained(small("lstm-xgboost", epochs=0), build) < 0.7 < unexplained(small("lstm", epochs=0), build)


def test_an_epoch_of_few_steps_still_draws_from_all_rows(small, samples):
    def build(rows, seed):
        data = samples(rows, seed=seed, noise=0.1)
        if not seed:
            data.inputs.past[:200] = data.inputs.static[:200] = data.targets[:200] = 0
        return data

    assert unexplained(small("bp", epoch_steps=8, batch_size=16), build) < 0.3


def test_the_discriminator_gives_the_gans_paths_the_spread_of_the_outcomes(small, samples):
    data, spreads = samples(600, leads=1, noise=0.2), []
    for weight in (1.0, 0.0):
        learner = small("gan", adversarial=weight, units=16, epochs=12, batch_size=64, learning_rate=0.01)
        module = learner.trained_module(learner.fit(data, None, CONTEXT)).float()
        past, static, future = map(torch.from_numpy, vars(data.inputs).values())
        paths = [module.draw(module.known(past, static), future, noise.expand(600, -1)) for noise in module.noises]
        spreads.append(torch.stack(paths).std(dim=0).mean().item())
    assert spreads[0] == pytest.approx(0.2, rel=0.3) != spreads[1]


def test_a_neighbour_reaches_the_forecast_only_along_the_graphs_edges(small, samples):
    context = replace(CONTEXT, names=(("power_lags",), ("power", "neighbour1_power")))
    data = samples(400, channels=1, leads=1)
    data, learner = replace(data, targets=data.inputs.static[:, 1:]), small("gnn")
    state = learner.fit(data, None, context)
    assert np.square(learner.predict(state, data.inputs) - data.targets).mean() < 0.1
    state["weights"]["edges"] = 50 * np.eye(2, dtype=np.float32).ravel()
    assert np.square(learner.predict(state, data.inputs) - data.targets).mean() > 0.8


def test_the_graphs_nodes_are_sites_if_there_are_neighbours_and_else_variables():
    past, static = ["power_kw_lags", "wind_speed_ms_lags"], ["power_kw", "wind_speed_ms", "hour_sin"]
    assert graph_nodes(past, static) == [0, 1, 0, 1, 0]
    assert graph_nodes(past, [*static, "neighbour1_a", "neighbour12_a", "neighbour1_b"]) == [0] * 5 + [1, 2, 1]


def test_sparse_attention_is_full_for_the_most_peaked_queries_and_the_mean_for_the_rest():
    queries, keys, values = torch.randn(3, 1, 1, 20, 4, generator=torch.Generator().manual_seed(0))
    peaked = torch.isin(torch.arange(20), torch.tensor([2, 7, 15]))[:, None]
    queries = queries * torch.where(peaked, 1, 1e-4)
    full = (queries @ keys.mT / 2).softmax(dim=-1) @ values
    expected = torch.where(peaked, full, values.mean(dim=2, keepdim=True))
    torch.testing.assert_close(sparse_attention(queries, keys, values, factor=1), expected)


def test_a_lead_of_the_tft_reads_earlier_leads_weather_and_no_later(small, samples):
    data, learner = samples(60, future=1), small("tft", epochs=1)
    state = learner.fit(data, None, CONTEXT)
    moved = replace(data.inputs, future=data.inputs.future + np.float32([0, 1, 0])[:, None])
    changes = np.abs(learner.predict(state, moved) - learner.predict(state, data.inputs)).max(axis=0)
    assert (changes > 0).tolist() == [False, True, True]
