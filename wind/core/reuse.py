"""Doing each piece of work once, across runs and across the threads of one run."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from threading import Lock, Semaphore
from typing import Any
from weakref import WeakValueDictionary

from wind.core.state import fingerprint

_guard = Lock()
_turns: WeakValueDictionary[str, Semaphore] = WeakValueDictionary()


@cache
def _release() -> str:
    return version("windlake")


def work_key(*values: Any) -> str:
    """The cache key of work that depends on ``values`` and on this release's code."""
    return fingerprint(_release(), *values)


@contextmanager
def one_at_a_time(key: str) -> Iterator[None]:
    """A thread that wants the same work waits here, and then finds it in the cache."""
    with _guard:
        turn = _turns.setdefault(key, Semaphore())
    with turn:
        yield
