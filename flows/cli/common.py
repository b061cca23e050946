"""What every command shares: the lake and the config, common options, and printing."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.console import err, out, say, warn
from wind.core.errors import ConfigError

if TYPE_CHECKING:
    import pandas as pd

    from wind.config import Compute, Config
    from wind.lake import Lake

__all__ = ["err", "out", "say", "warn"]

DEFAULT_LAKE = "data_lake"
_NUMBER = re.compile(r"-|[-+]?[\d,.]+(e[-+]\d+)?( ?%| kW| m/s)?")

Sites = Annotated[list[str] | None, typer.Option("--site", metavar="NAME", help="A site; repeat for several.")]
AsOf = Annotated[str | None, typer.Option(metavar="TIME", help="Use only what was known then. Default: now.")]
Workers = Annotated[
    int | None, typer.Option(min=1, max=256, metavar="N", help="Dask workers to start. Default: one a core, up to 8.")
]


@dataclass
class Places:
    """``--lake`` and ``--config``, wherever they stood on the command line."""

    lake: str | None = None
    config: Path | None = None


given = Places()


def config_path() -> Path | None:
    """The file that ``--config`` names."""
    return given.config


def open_config(required: bool = False) -> "Config":
    """``--config``, or ``wind.toml`` in the working folder, or the defaults."""
    from wind.config import load_config

    config = load_config(given.config)
    if required and config.path is None:
        raise ConfigError("There is no wind.toml here; write one with 'wind init', or name one with --config.")
    return config


def open_lake() -> "Lake":
    """The lake that ``--lake``, ``WIND_LAKE`` or the config names, in that order."""
    from wind.lake import Lake

    return Lake(given.lake or os.environ.get("WIND_LAKE") or open_config().lake or DEFAULT_LAKE)


def compute(config: "Config", workers: int | None) -> "Compute":
    """The config's compute settings with ``--workers`` applied."""
    return config.compute if workers is None else config.compute.updated(workers=workers)


def print_table(frame: "pd.DataFrame", title: str | None = None) -> None:
    """Print a table on standard output, a row a line, never cut to fit the terminal."""
    import pandas as pd
    from rich.cells import cell_len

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
