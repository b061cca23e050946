"""A member of a batch trains as it would alone, and as torch's own layers would."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from wind.core.errors import ModelError
from wind.models import grouping
from wind.models.base import FitContext, Footprint
from wind.models.batching import run_together
from wind.models.neural import loop, runtime
from wind.models.neural.layers import Dropout
from wind.models.neural.losses import Data
from wind.models.neural.stacked.dropout import StackedDropout
from wind.models.neural.stacked.layout import Channels, WeightLayout
from wind.models.neural.stacked.networks import StackedNetworks
from wind.models.registry import BOOSTERS, LEARNERS

CPU = torch.device("cpu")
LEVELS = (0.1, 0.5, 0.9)
STACKING = [kind for kind, entry in LEARNERS.entries.items() if getattr(entry.part, "stacks", False)]


@pytest.fixture
def batch_sizes(monkeypatch):
    """The number of members in each epoch that is run."""
    sizes = []
    run_epoch = loop._Batch.run_epoch

    def counted(batch, epoch):
        sizes.append(len(batch.members))
        run_epoch(batch, epoch)

    monkeypatch.setattr(loop._Batch, "run_epoch", counted)
    return sizes


def changed(learner, **settings):
    return learner.updated(**{name: value for name, value in settings.items() if name in dict(learner)})


def assert_same_fit(found, expected):
    assert found["settled"] == expected["settled"]
    assert found["curve"] == pytest.approx(expected["curve"], rel=1e-4)
    for name, values in expected["weights"].items():
        np.testing.assert_allclose(found["weights"][name], values, atol=1e-3, err_msg=name)


@pytest.mark.parametrize("kind", STACKING)
@pytest.mark.parametrize(
    ("settings", "shape"),
    [
        ({"layers": 2}, {"lags": 5}),
        ({"head": "quantile", "weather": "head", "structure": "sc"}, {"future": 2, "leads": 30}),
        ({"head": "quantile", "weather": "sequence"}, {"future": 2, "leads": 4, "lags": 0, "static": 0}),
    ],
)
def test_stacked_losses_and_gradients_are_those_of_each_members_own_module(kind, settings, shape, small, samples):
    if kind == "lstm-xgboost":
        settings = settings | {"head": "point"}
    fits = []
    # With four filters and four inputs, a skip connection has no weights.
    for seed, (units, filters) in enumerate([(3, 6), (7, 2), (5, 4)]):
        learner = changed(small(kind), **settings, units=units, filters=filters, dropout=0)
        data = samples(20, seed=seed, **shape)
        data.targets[0, 0] = np.nan
        data = replace(data, weights=np.linspace(0.5, 1.5, 20))
        fit = next(learner.fitting(data, data, FitContext(seed, LEVELS)))
        generator = torch.Generator().manual_seed(seed)
        for values in fit.module.parameters():
            values.data += 0.1 * torch.randn(values.shape, generator=generator)
        fits.append(fit)
    networks = StackedNetworks(fits, CPU)
    losses, gradients = next(networks.gradients([torch.arange(20)] * 3, steps=1, epoch=0))
    validation = networks.validation_losses()

    for member, fit in enumerate(fits):
        data = Data(fit.train, fit.levels, CPU)
        loss = data.loss(fit.module.train(), slice(None))
        expected = torch.zeros_like(gradients[member])
        own = torch.autograd.grad(loss, list(fit.module.parameters()))
        expected[networks.places[member]] = torch.cat([part.flatten() for part in own])
        torch.testing.assert_close(losses[member], loss.detach())
        torch.testing.assert_close(gradients[member], expected)
        torch.testing.assert_close(validation[member], data.mean_loss(fit.module.eval()))


def test_long_sequences_train_alike_in_company_and_alone(small, samples, batch_sizes):
    data = samples(24, leads=40, future=1)
    learners = [small("cnn-bilstm", units=units, filters=2, epochs=1) for units in (2, 3)]
    together = run_together([learner.fitting(data, data, FitContext()) for learner in learners])
    assert batch_sizes == [2]
    for learner, state in zip(learners, together, strict=True):
        assert_same_fit(state, learner.fit(data, data, FitContext()))


@pytest.mark.parametrize("kind", ["bitcn-bigru", "bilstm"])
def test_members_keep_their_own_settings_and_leave_when_they_stop(kind, small, samples, batch_sizes):
    train = samples(70)
    valid = samples(30, seed=1)
    members = [
        ({"units": 9, "filters": 5, "epochs": 1, "dropout": 0.1}, train, FitContext(1)),
        ({"units": 2, "filters": 4, "l2": 0.1, "clip": 0.05}, samples(70, seed=2), FitContext(2, best_curve=(0.01,))),
        ({"units": 4, "filters": 3, "epochs": 4, "dropout": 0.3, "decay_every": 2}, train, FitContext(3)),
        ({"units": 3, "filters": 1, "epochs": 3, "learning_rate": 0.002}, train, FitContext(4)),
        ({"epochs": 0}, train, FitContext(5)),
    ]
    fits = [(changed(small(kind), **settings), data, context) for settings, data, context in members]
    together = run_together([learner.fitting(data, valid, context) for learner, data, context in fits])
    assert batch_sizes == [4, 3, 2, 1]
    for (learner, data, context), state in zip(fits, together, strict=True):
        assert_same_fit(state, learner.fit(data, valid, context))


def test_a_member_that_diverges_harms_no_other(small, samples):
    data = samples(50)
    learner = small("tcn", epochs=2)
    fits = [next(each.fitting(data, data, FitContext())) for each in (learner.updated(learning_rate=1e30), learner)]
    diverged, healthy = loop.train_networks(fits)
    assert isinstance(diverged, ModelError)
    assert_same_fit(healthy, learner.fit(data, data, FitContext()))


def test_a_batch_that_does_not_fit_in_memory_is_split(small, samples, monkeypatch, batch_sizes):
    data = samples(40)
    learner = small("tcn", epochs=1)
    run_epoch = loop._Batch.run_epoch

    def room_for_two(batch, epoch):
        run_epoch(batch, epoch)
        if len(batch.members) > 2:
            raise torch.OutOfMemoryError

    monkeypatch.setattr(loop._Batch, "run_epoch", room_for_two)
    states = run_together([learner.fitting(data, data, FitContext(seed)) for seed in range(5)])
    assert batch_sizes == [5, 2, 3, 1, 2]
    for seed, state in enumerate(states):
        assert_same_fit(state, learner.fit(data, data, FitContext(seed)))


def test_the_hosts_lack_of_memory_is_recognised():
    with pytest.raises(RuntimeError) as caught:
        torch.empty(2**60, dtype=torch.uint8)
    assert runtime.is_out_of_memory(caught.value)
    assert not runtime.is_out_of_memory(RuntimeError("shapes differ"))


def test_boosted_components_train_each_round_as_one_batch(small, samples, batch_sizes):
    learner = small("gru", epochs=1)
    booster = BOOSTERS.build({"kind": "adaboost", "rounds": 2, "validated": False})
    components = [samples(60, seed=seed) for seed in range(3)]
    together = run_together([booster.fitting(learner, data, None, FitContext()) for data in components])
    assert batch_sizes == [3, 3, 3]
    for data, state in zip(components, together, strict=True):
        alone = booster.fit(learner, data, None, FitContext())
        expected = booster.predict(learner, alone, data.inputs)
        np.testing.assert_allclose(booster.predict(learner, state, data.inputs), expected, atol=1e-3)


def test_dropout_drops_each_members_share_anew_in_every_step():
    layout = WeightLayout(2, CPU)
    layout.generators = [np.random.default_rng(seed) for seed in range(2)]
    dropout = StackedDropout([Dropout(0.1), Dropout(0.5)], Channels.padded([4, 2]), layout)
    ones = torch.ones(2, 4, 5, 30, requires_grad=True)
    steps = torch.stack([dropout(ones) for _ in range(40)])
    assert len(steps.unique(dim=0)) == 40
    for values, share in ((steps[:, 0], 0.1), (steps[:, 1, :2], 0.5)):
        assert (values == 0).float().mean().item() == pytest.approx(share, abs=0.015)
        assert values.mean().item() == pytest.approx(1, abs=0.03)
    torch.testing.assert_close(torch.autograd.grad(steps[0].sum(), ones)[0], steps[0])


def test_a_cpu_batches_like_widths_and_gpus_divide_a_family_evenly():
    footprints = [Footprint("a", (width,), 1000) for width in (4, 300, 5, 50, 6, 51)]
    footprints += [None, None, Footprint("b", (4,), 1000)]
    assert grouping.cpu_batches(footprints) == [[0, 2, 4], [3, 5], [1], [6], [7], [8]]
    assert grouping.gpu_batches(footprints, gpus=2) == [[0, 1, 2], [3, 4, 5], [6], [7], [8]]


@given(st.lists(st.none() | st.builds(Footprint, st.sampled_from("ab"), st.tuples(st.integers(1, 99)), st.just(500))))
def test_every_network_is_in_one_batch_of_its_own_family(footprints):
    for batches in (grouping.cpu_batches(footprints), grouping.gpu_batches(footprints, 3)):
        assert sorted(index for batch in batches for index in batch) == list(range(len(footprints)))
        assert all(len({footprints[index].family for index in batch}) == 1 for batch in batches if len(batch) > 1)
