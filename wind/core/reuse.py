"""Doing each piece of work once, across runs and across the threads of one run."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from threading import Lock, Semaphore
from typing import Any
from weakref import WeakValueDictionary

from wind.core.state import fingerprint

_guard = Lock()
_turns: WeakValueDictionary[str, Semaphore] = WeakValueDictionary()


@cache
def source_digest() -> str:
    """A digest of the library's source files. A version number can stay the same while the code changes."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for file in sorted(package.rglob("*.py")):
        digest.update(file.relative_to(package).as_posix().encode())
        digest.update(file.read_bytes())
    return digest.hexdigest()


def work_key(*values: Any) -> str:
    """The cache key of work that depends on ``values`` and on the library's code."""
    return fingerprint(source_digest(), *values)


@contextmanager
def one_at_a_time(key: str) -> Iterator[None]:
    """A thread that wants the same work waits here, and then finds it in the cache."""
    with _guard:
        turn = _turns.setdefault(key, Semaphore())
    with turn:
        yield
