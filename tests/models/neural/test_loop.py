"""The training loop and the networks' blocks."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats
from torch import nn

from wind.core.errors import ConfigError, ModelError
from wind.core.state import fingerprint
from wind.models.base import FitContext
from wind.models.neural import layers, loop, runtime
from wind.models.neural.adam import Adam
from wind.models.neural.base import Neural

LEVELS = (0.05, 0.5, 0.95)


class Constant(nn.Module):
    def __init__(self, shape):
        super().__init__()
        self.value = nn.Parameter(torch.zeros(shape.leads, shape.outputs))

    def forward(self, past, static, future):
        return self.value.expand(len(past), -1, -1)


class Foreign(Neural):
    """A learner whose module uses none of our blocks."""

    def build(self, shape):
        return Constant(shape)


def test_any_module_reaches_the_weighted_mean_of_the_measured_targets(samples):
    data = replace(samples(64, leads=2), weights=np.tile([0.5, 1.5], 32))
    data.targets[:] = np.tile([[0, 2], [1, np.nan]], (32, 1))
    learner = Foreign(kind="foreign", learning_rate=0.1, epochs=30, decay_every=10, l2=0)
    state = learner.fit(data, None, FitContext())
    np.testing.assert_allclose(learner.predict(state, data.inputs)[0], [0.75, 2], atol=0.03)


def test_the_learning_rate_decays_in_steps(samples):
    data = samples(8, leads=1)
    data.targets[:] = 1000
    learner = Foreign(kind="foreign", learning_rate=0.1, epochs=3, decay=0.1, decay_every=2, l2=0)
    # On a steady gradient Adam moves by its learning rate: 16 full steps, then the mean place of 8 short ones.
    assert learner.fit(data, None, FitContext())["weights"]["value"].item() == pytest.approx(1.6 + 0.045, rel=1e-3)


def test_untrained_heads_give_persistence_and_the_marginal_quantiles(small, samples):
    data, context = samples(200, future=1), FitContext(levels=LEVELS)
    point, quantile = small("gru", epochs=0), small("gru", epochs=0, head="quantile")
    assert not point.predict(point.fit(data, None, context), data.inputs).any()
    predictions = quantile.predict(quantile.fit(data, None, context), data.inputs)
    np.testing.assert_allclose(predictions[7], np.quantile(data.targets, LEVELS, axis=0).T, atol=1e-6)


def test_quantiles_are_ordered_and_follow_a_changing_spread(small, samples):
    def spread(data):
        return np.where(data.inputs.static[:, :1] > 0, 1.5, 0.5).astype(np.float32)

    train, valid, test = (samples(rows, seed=rows, signal=0, noise=1) for rows in (2000, 500, 501))
    train, valid = (replace(data, targets=data.targets * spread(data)) for data in (train, valid))
    learner = small("bp", head="quantile", epochs=15)
    predictions = learner.predict(learner.fit(train, valid, FitContext(levels=LEVELS)), test.inputs)
    assert (np.diff(predictions, axis=2) >= 0).all()
    for size in (0.5, 1.5):
        found = predictions[spread(test)[:, 0] == size].mean(axis=(0, 1))
        np.testing.assert_allclose(found, size * stats.norm.ppf(LEVELS), atol=0.25)


def test_fits_in_threads_equal_fits_in_turn_and_leave_the_global_generator_alone(small, samples):
    data, learner = samples(100), small("bitcn-bigru", dropout=0.3, epochs=2)

    def fit(seed):
        state = learner.fit(data, data, FitContext(seed=seed))
        return fingerprint(state, learner.predict(state, data.inputs))

    before = torch.get_rng_state()
    in_turn = [fit(seed) for seed in range(3)]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(fit, range(3))) == in_turn
    assert len(set(in_turn)) == 3
    assert torch.equal(torch.get_rng_state(), before)


def test_training_stops_early_and_keeps_the_best_epoch(small, samples):
    train, valid = samples(60, noise=1), samples(200, seed=1, noise=1)
    learner = small("bp", epochs=100, patience=3, units=32)
    state = learner.fit(train, valid, FitContext())
    assert len(state["curve"]) == state["settled"]["epochs"] + 3 < 100
    loss = np.square(learner.predict(state, valid.inputs) - valid.targets).mean()
    assert loss == pytest.approx(min(state["curve"]), rel=1e-5)


def test_a_slow_candidate_is_pruned_and_the_leader_is_not(small, samples):
    train, valid = samples(200), samples(80, seed=1)
    leader = small("bp", epochs=8)
    curve = leader.fit(train, valid, FitContext())["curve"]
    trailing = FitContext(best_curve=tuple(curve))
    assert leader.fit(train, valid, trailing)["curve"] == curve
    slow = leader.updated(learning_rate=1e-4)
    assert len(slow.fit(train, valid, FitContext())["curve"]) == 8
    assert len(slow.fit(train, valid, trailing)["curve"]) == 2


def test_a_candidate_that_trails_but_is_catching_up_goes_on():
    best_curve = (0.8, 0.7, 0.7)
    assert not loop.should_prune([1.0, 0.9], best_curve, epochs_left=3)
    assert loop.should_prune([1.0, 0.9], best_curve, epochs_left=1)


def test_divergence_raises(small, samples):
    with pytest.raises(ModelError, match="'tcn' diverged in epoch 1; lower its learning_rate"):
        small("tcn", learning_rate=1e30).fit(samples(50), None, FitContext())


def test_a_missing_gpu_is_an_error_only_when_asked_for(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert runtime.choose_device("auto").type == "cpu"
    with pytest.raises(ConfigError, match="finds no GPU"):
        runtime.choose_device("cuda")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert [runtime.choose_device(device).type for device in ("auto", "cpu")] == ["cuda", "cpu"]


def test_the_convolution_equals_torchs_causal_one():
    ours, sequence = layers.Convolution(2, 4, kernel=3, steps=9, dilation=2), torch.randn(5, 9, 2)
    kernel = ours.taps.weight.view(4, 3, 2).transpose(1, 2).flip(2)
    padded = nn.functional.pad(sequence.transpose(1, 2), (4, 0))
    expected = nn.functional.conv1d(padded, kernel, ours.taps.bias, dilation=2).transpose(1, 2)
    torch.testing.assert_close(ours(sequence), expected)


@pytest.mark.parametrize(("values", "expected"), [([9, 1, 2, 3], [[9, 9], [3, 3]]), ([5, 1, 2], [[5, 5], [2, 5]])])
def test_pooling_windows_end_at_the_newest_step(values, expected):
    scales = layers.Scales(1, 1, kernels=[1], pools=[2, 3], steps=len(values), centred=False)
    scales.convolutions[0].taps.load_state_dict({"weight": torch.ones(1, 1), "bias": torch.zeros(1)})
    assert scales(torch.tensor(values).float().view(1, -1, 1))[0].tolist() == expected


def test_the_four_cnn_structures_are_different_networks(small, samples):
    data = samples(16)
    learners = [small("cnn-bilstm", structure=name, epochs=1) for name in ("sc", "scp", "scmp", "mcp")]
    assert len({fingerprint(learner.fit(data, None, FitContext())) for learner in learners}) == 4


def test_a_longer_swarm_finds_a_better_start(small, samples):
    train, valid = samples(400), samples(200, seed=1)
    losses = [
        small("pso-bp", units=1, agents=agents, iterations=agents, epochs=1).fit(train, valid, FitContext())["curve"][0]
        for agents in (2, 15)
    ]
    assert losses[1] < 0.95 * losses[0]


@pytest.mark.parametrize("decoupled", [False, True])
def test_adam_takes_the_steps_of_torchs_own_for_each_member(decoupled):
    settings = torch.tensor([[0.05, 0.1, 1.0], [0.01, 0.0, 100.0]])
    rates, penalties, clips = settings.split(1, dim=1)
    generator = torch.Generator().manual_seed(0)
    start = torch.randn(2, 5, generator=generator)
    gradients = torch.randn(20, 2, 5, generator=generator)
    adam = Adam(start.clone(), penalties.expand(2, 5), clips, decoupled)
    for gradient in gradients:
        adam.step(gradient.clone(), rates)

    for member, (rate, penalty, clip) in enumerate(settings.tolist()):
        theirs = nn.Parameter(start[member].clone())
        reference = torch.optim.Adam([theirs], rate, weight_decay=penalty, decoupled_weight_decay=decoupled)
        for gradient in gradients[:, member]:
            theirs.grad = gradient.clone()
            nn.utils.clip_grad_norm_([theirs], clip)
            reference.step()
        torch.testing.assert_close(adam.weights[member], theirs.detach())
