"""The terminal: results go to standard output; progress and warnings go to standard error."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Lock
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from wind.core.errors import WindWarning

if TYPE_CHECKING:
    import pandas as pd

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
_warned_lock = Lock()
_warned: set[str] | None = None
_NUMBER = re.compile(r"-|[-+]?[\d,.]+(e[-+]\d+)?( ?%| kW| m/s)?")


def say(text: str) -> None:
    """Tell the user what is going on."""
    err.print(text)


def warn(text: str) -> None:
    """Tell the user about something that deserves a look. One command says each thing once."""
    with _warned_lock:
        if text in (_warned or ()):
            return
        if _warned is not None:
            _warned.add(text)
    err.print(f"Warning: {text}", style="yellow")


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each ``WindWarning`` of the block once, as a line without Python's file name and source."""
    global _warned
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
            if issubclass(category, WindWarning):
                warn(" ".join(str(message).splitlines()))
            else:
                usual(message, category, *place, **more)

        warnings.simplefilter("always", WindWarning)
        warnings.showwarning = show
        _warned = set()
        try:
            yield
        finally:
            _warned = None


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
            if err.is_terminal and not _bars.task_ids:
                _bars.stop()


def print_table(frame: "pd.DataFrame", title: str | None = None) -> None:
    """Print a table on standard output, a row a line, never cut to fit the terminal."""
    import pandas as pd

    def text(value: object) -> str:
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return "-"
        if isinstance(value, pd.Timestamp):
            return f"{value:%Y-%m-%d %H:%M}"
        if pd.api.types.is_bool(value):
            return "yes" if value else "no"
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    columns = []
    for name in frame.columns:
        cells = [text(value) for value in frame[name]]
        numeric = all(map(_NUMBER.fullmatch, cells))
        cells.insert(0, str(name))
        width = max(map(cell_len, cells))
        gaps = [" " * (width - cell_len(cell)) for cell in cells]
        columns.append([gap + cell if numeric else cell + gap for cell, gap in zip(cells, gaps, strict=True)])
    if title:
        out.print(title, style="bold")
    for number, row in enumerate(zip(*columns, strict=True)):
        out.print("  ".join(row).rstrip(), style="underline" if number == 0 else None)
