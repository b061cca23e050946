"""What runs on a Dask worker."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

from threadpoolctl import threadpool_limits

from tasks.sealed import Sealed
from wind.core.errors import WindError


@dataclass(frozen=True)
class Refused:
    """A ``WindError`` on its way back, as a value, so that no worker logs it as a crash."""

    error: WindError


@cache
def _one_thread() -> None:
    """A worker that somebody else started may have loaded its libraries with a thread per core."""
    threadpool_limits(1)


def unpack(data: bytes) -> Sealed:
    """The shared data of a map, as it rests in a worker's memory."""
    return Sealed(pickle.loads(data))


def run_item(call: Sealed, shared: Sealed) -> Sealed:
    """Run one ``(function, item)``."""
    _one_thread()
    function: Callable[[Any, Any], Any]
    function, item = call.value
    return Sealed(function(shared.value, item))


def run_candidate(call: Sealed, shared: Sealed) -> Sealed | Refused:
    """Run one item outside Prefect."""
    try:
        return run_item(call, shared)
    except WindError as error:
        return Refused(error)
