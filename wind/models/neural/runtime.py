"""Where and how torch runs: the device, the threads, and making and applying a module."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor, nn

from wind.core.errors import ConfigError
from wind.core.state import Array
from wind.core.work import Device
from wind.models.arrays import in_blocks
from wind.models.base import Inputs

_GLOBAL_GENERATOR = threading.Lock()


def choose_device(device: Device) -> torch.device:
    """The GPU if there is one, unless the CPU was asked for."""
    if device == "cuda" and not torch.cuda.is_available():
        raise ConfigError("The device is 'cuda', but torch finds no GPU; use 'auto' or install a CUDA build of torch.")
    return torch.device("cuda" if device != "cpu" and torch.cuda.is_available() else "cpu")


def device_name(device: Device) -> str:
    """``cpu``, or the name of the GPU that ``choose_device`` gives."""
    chosen = choose_device(device)
    return f"cuda ({torch.cuda.get_device_name(chosen)})" if chosen.type == "cuda" else chosen.type


def send(values: Array | Tensor, device: torch.device) -> Tensor:
    """``values`` on the device. The host does not wait for the copy."""
    tensor = values if isinstance(values, Tensor) else torch.from_numpy(np.require(values, requirements=["C", "W"]))
    if device.type == "cuda":
        tensor = tensor.pin_memory()
    return tensor.to(device, non_blocking=True)


def is_out_of_memory(error: Exception) -> bool:
    """Torch has a class for a GPU's lack of memory, but only a message for the host's."""
    return isinstance(error, MemoryError | torch.OutOfMemoryError) or "can't allocate memory" in str(error)


@contextmanager
def one_thread() -> Iterator[None]:
    """The number of threads changes the order of sums, and these networks are too small to gain from more."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def create(build: Callable[[], nn.Module], seed: int) -> nn.Module:
    """A new module whose first weights depend on the seed alone. The global generator is left as it was."""
    with _GLOBAL_GENERATOR, torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        return build()


def restore(build: Callable[[], nn.Module], weights: dict[str, Array]) -> nn.Module:
    """A module with the ``weights`` that the loop returned, in double precision as ``apply`` needs it."""
    module = create(build, 0)
    module.load_state_dict({name: torch.tensor(values) for name, values in weights.items()})
    return module.double().eval()


def apply(function: Callable[[Tensor, Tensor, Tensor], Tensor], inputs: Inputs) -> Array:
    """A restored module's outputs, as float32."""

    def block(part: Inputs) -> Array:
        return function(
            *(torch.from_numpy(values).double() for values in (part.past, part.static, part.future))
        ).numpy()

    with one_thread(), torch.no_grad():
        return in_blocks(block, inputs)
