"""What runs on a Dask worker."""

import ctypes
import pickle
import platform
from dataclasses import dataclass
from functools import cache

from threadpoolctl import threadpool_limits

from tasks.sealed import Sealed
from wind.core.errors import WindError

MALLOC_THRESHOLDS = {-1: 128 * 2**20, -3: 32 * 2**20}
"""Bytes for ``M_TRIM_THRESHOLD`` and ``M_MMAP_THRESHOLD``."""


@dataclass(frozen=True)
class Refused:
    """A ``WindError`` on its way back, as a value, so that no worker logs it as a crash."""

    error: WindError


@cache
def _prepare() -> None:
    """Undo two defaults, here so that it also holds for a worker that somebody else started.

    Its libraries may have a thread per core. And Dask has glibc hand back every freed array, so that each step of a
    network faults its memory in anew: a quarter of the time.
    """
    threadpool_limits(1)
    if platform.libc_ver()[0] == "glibc":
        for option, size in MALLOC_THRESHOLDS.items():
            ctypes.CDLL(None).mallopt(option, size)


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
