"""What runs on a Dask worker."""

import asyncio
import ctypes
import pickle
import platform
from dataclasses import dataclass
from functools import cache
from importlib import import_module

from threadpoolctl import threadpool_limits

from tasks.sealed import Sealed
from wind.core.errors import WindError

M_TRIM_THRESHOLD = -1
M_MMAP_THRESHOLD = -3
M_ARENA_MAX = -8


@dataclass(frozen=True)
class Refused:
    """A ``WindError`` on its way back, as a value, so that no worker logs it as a crash."""

    error: WindError


def _tune_malloc(options: dict[int, int]) -> None:
    if platform.libc_ver()[0] == "glibc":
        for option, value in options.items():
            ctypes.CDLL(None).mallopt(option, value)


@cache
def _prepare() -> None:
    """Undo two defaults, here so that it also holds for a worker that somebody else started.

    Its libraries may have a thread per core. And Dask has glibc hand back every freed array, so that each step of a
    network faults its memory in anew: a quarter of the time.
    """
    threadpool_limits(1)
    _tune_malloc({M_TRIM_THRESHOLD: 128 * 2**20, M_MMAP_THRESHOLD: 32 * 2**20})


def prepare_threads() -> None:
    """Make this process fit to hold several workers: they get one heap, and find their libraries loaded.

    Otherwise each thread keeps what it has freed for itself, and two may import one package at the same time.
    """
    import pyarrow

    _tune_malloc({M_ARENA_MAX: 1})
    pyarrow.set_memory_pool(pyarrow.system_memory_pool())
    for library in ("lightgbm", "torch"):
        import_module(library)


async def finds_gpu() -> bool:
    """Whether torch can use a GPU here. It loads in a thread, so that the worker goes on answering its scheduler."""
    return await asyncio.to_thread(lambda: import_module("torch").cuda.is_available())


def unpack(data: Sealed) -> Sealed:
    """The shared data of a map, as it rests in a worker's memory."""
    return Sealed(pickle.loads(data.value))


def run_item(call: Sealed, shared: Sealed) -> Sealed:
    """Run one ``(function, item)``."""
    _prepare()
    function, item = pickle.loads(call.value)
    return Sealed(function(shared.value, item))


def run_candidate(call: Sealed, shared: Sealed) -> Sealed | Refused:
    """Run one item outside Prefect."""
    try:
        return run_item(call, shared)
    except WindError as error:
        return Refused(error)
