"""The terminal: results go to standard output; progress and warnings go to standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Lock

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)

_bars = Progress(
    TextColumn("{task.description}", markup=False),
    BarColumn(),
    MofNCompleteColumn(),
    TimeElapsedColumn(),
    console=err,
    transient=True,
    redirect_stdout=False,
    refresh_per_second=2,
)
_bars_lock = Lock()


def say(text: str) -> None:
    """Tell the user what is going on."""
    err.print(text)


def warn(text: str) -> None:
    """Tell the user about something that deserves a look."""
    err.print(f"Warning: {text}", style="yellow")


@contextmanager
def progress_bar(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """A bar that is shown on a terminal while the block runs. Call what it yields with the count done."""
    with _bars_lock:
        bar = _bars.add_task(label, total=total)
        if err.is_terminal:
            _bars.start()
    try:
        yield lambda done: _bars.update(bar, completed=done)
    finally:
        with _bars_lock:
            _bars.remove_task(bar)
            if not _bars.task_ids:
                _bars.stop()
