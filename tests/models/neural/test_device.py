"""The path that a GPU takes, on torch's ``meta`` device, whose tensors have a shape and a place but no values."""

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from wind.models.base import FitContext
from wind.models.neural import loop, runtime
from wind.models.neural.base import Neural
from wind.models.registry import LEARNERS

NETWORKS = [kind for kind, entry in LEARNERS.entries.items() if issubclass(entry.part, Neural)]
META = torch.device("meta")
aten = torch.ops.aten


class StrictDevice(TorchDispatchMode):
    """Refuses an operation on two devices, as CUDA does, and counts the copies for which the host would wait.

    An operation whose result depends on values, such as ``item`` or ``nonzero``, already fails on ``meta``.
    """

    def __init__(self):
        super().__init__()
        self.reads = 0
        self.blocking_writes = 0

    def __torch_dispatch__(self, operation, types, arguments=(), options=None):
        options = options or {}
        if operation is aten._to_copy.default:
            source = arguments[0]
            target = options.get("device") or source.device
            if source.is_meta and target != META:
                self.reads += 1
                return torch.full(source.shape, 1 / self.reads)
            if not source.is_meta and target == META and not options.get("non_blocking"):
                self.blocking_writes += 1
        tensors = [leaf for leaf in tree_leaves((arguments, options)) if isinstance(leaf, torch.Tensor)]
        if any(tensor.is_meta for tensor in tensors):
            strays = [tensor.shape for tensor in tensors if not tensor.is_meta and tensor.ndim]
            assert not strays, f"{operation} mixes the device's tensors with the host's {strays}"
        return operation(*arguments, **options)


@pytest.fixture
def train_on_meta(monkeypatch):
    monkeypatch.setattr(runtime, "choose_device", lambda device: META)
    monkeypatch.setattr("wind.models.neural.settings.LEAST_STEPS", 1)

    def train(learners, data):
        context = FitContext(levels=(0.1, 0.5, 0.9))
        fits = [next(learner.fitting(data, data, context)) for learner in learners]
        with StrictDevice() as device:
            results = loop.train_networks(fits)
        for result in results:
            if isinstance(result, Exception):
                raise result
        return device, results

    return train


@pytest.mark.parametrize("kind", NETWORKS)
def test_a_network_stays_on_its_device_and_the_host_waits_once_an_epoch(kind, small, samples, train_on_meta):
    leads = 8 if kind == "lead-network" else 2
    device, [trained] = train_on_meta([small(kind, epochs=1)], samples(8, lags=2, leads=leads, future=3))
    assert device.reads == len(trained["curve"]) > 0
    assert device.blocking_writes == 0


@pytest.mark.parametrize(
    ("kind", "settings"),
    [("bitcn-bigru", {"head": "quantile"}), ("cnn-bilstm", {"weather": "head"}), ("wavelet-network", {})],
)
def test_the_host_waits_once_an_epoch_for_a_whole_batch_as_members_leave(kind, settings, small, samples, train_on_meta):
    learners = [small(kind, **settings, units=units, epochs=epochs) for units, epochs in ((9, 1), (2, 2), (4, 2))]
    device, trained = train_on_meta(learners, samples(8, lags=2, leads=2, future=1))
    assert [len(each["curve"]) for each in trained] == [1, 2, 2]
    assert device.reads == 2
    assert device.blocking_writes == 0


def test_the_check_catches_a_stray_tensor_and_a_wait():
    values = torch.ones(2, device=META)
    with StrictDevice() as device:
        with pytest.raises(AssertionError, match="mixes"):
            values[torch.arange(2)]
        with pytest.raises(RuntimeError):
            values.sum().item()
        values.cpu()
        torch.ones(2).to(META)
    assert device.reads == device.blocking_writes == 1
