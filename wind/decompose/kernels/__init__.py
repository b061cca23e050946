"""Compiled inner loops. Importing this package loads numba, so the parts import it only when they run."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., object])


def compiled(function: F) -> F:
    """Compile for one thread, without the GIL, with exactly the arithmetic that is written."""
    return cast(F, numba.njit(function, cache=True, nogil=True, error_model="numpy"))


def vectorised(function: F) -> F:
    """Like ``compiled``, but sums may be regrouped: use it only on loops that stay inside one window."""
    return cast(F, numba.njit(function, cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"}))
