"""How the library fans work out and keeps finished work, without knowing any orchestrator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeVar

if TYPE_CHECKING:  # The Prefect server and the Dask scheduler load this module too.
    import pandas as pd

    from wind.core.state import State

Device = Literal["auto", "cpu", "cuda"]
Item = TypeVar("Item")
Result = TypeVar("Result")


class Mapper(Protocol):
    """Runs ``function(shared, item)`` for each item and returns the results in order.

    ``label`` says in words what the work is, and ``names`` what each item is. ``function`` is a
    module-level function that never fans out itself. ``shared`` travels to each worker once; calls
    that pass the same object reuse it. ``gpu`` says that a GPU helps. ``fine`` marks many small
    items (a search's candidates) that are not worth a named task each. ``on_lost`` supplies the
    result for an item that keeps killing its worker; without it, that is an error. ``keep`` is told each
    item with its result as they come in. It runs in the caller's process, so that workers need no lake.
    """

    def __call__(
        self,
        label: str,
        function: Callable[[Any, Item], Result],
        items: Sequence[Item],
        *,
        shared: Any = None,
        names: Sequence[str] | None = None,
        gpu: bool = False,
        fine: bool = False,
        on_lost: Callable[[Item, str], Result] | None = None,
        keep: Callable[[Item, Result], None] | None = None,
    ) -> list[Result]: ...


def serial(
    label: str,
    function: Callable[[Any, Item], Result],
    items: Sequence[Item],
    *,
    shared: Any = None,
    keep: Callable[[Item, Result], None] | None = None,
    **hints: Any,
) -> list[Result]:
    """The default mapper: one item after another, in this process."""
    results = []
    for item in items:
        results.append(function(shared, item))
        if keep:
            keep(item, results[-1])
    return results


class Cache:
    """Finished work, keyed by a digest of everything it depends on. This base keeps nothing."""

    def load_components(self, key: str) -> "pd.DataFrame | None":
        """A block of trailing-window components: ``time``, ``component`` and ``lag0``, ``lag1``..."""
        return None

    def save_components(self, key: str, table: "pd.DataFrame") -> None:
        """Keep a block of components."""

    def load_state(self, key: str) -> "State | None":
        """A finished search or a trained learner."""
        return None

    def save_state(self, key: str, state: "State") -> None:
        """Keep a finished search or a trained learner."""


def _unheard(label: str, done: int, total: int) -> None:
    """The default progress listener."""


@dataclass(frozen=True)
class Work:
    """Where and how a fit or a forecast runs. On a CPU, nothing here changes the result."""

    mapper: Mapper = serial
    cache: Cache = field(default_factory=Cache)
    device: Device = "auto"
    progress: Callable[[str, int, int], None] = _unheard
    """Told ``(label, done, total)`` after each generation of a search."""
    gpu_workers: int = 0
    """How many of the mapper's workers have a GPU. A generation of networks is divided among them."""
