"""Swapping two folders in one step, which Linux can do on most local file systems."""

import ctypes
import errno
import os
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

_AT_FDCWD = -100
_RENAME_EXCHANGE = 2


def exchange(one: str, other: str) -> None:
    """Give each path the other's content: ``renameat2`` with ``RENAME_EXCHANGE``."""
    rename = getattr(ctypes.CDLL(None, use_errno=True), "renameat2", None) if sys.platform == "linux" else None
    if rename is None:
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))
    if rename(_AT_FDCWD, os.fsencode(one), _AT_FDCWD, os.fsencode(other), _RENAME_EXCHANGE):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


@cache
def can_exchange(folder: str) -> bool:
    """Whether ``exchange`` works in a folder, found by trying it."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=folder) as one, TemporaryDirectory(dir=folder) as other:
        try:
            exchange(one, other)
        except OSError:
            return False
    return True
