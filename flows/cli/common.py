"""What every command shares: the lake, the config and common options."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wind.core.errors import ConfigError

if TYPE_CHECKING:
    from flows.workspace import Workspace
    from wind.config import Compute, Config
    from wind.lake import Lake

DEFAULT_LAKE = "data_lake"

Sites = Annotated[list[str] | None, typer.Option("--site", metavar="NAME", help="A site or a portfolio; repeatable.")]
AsOf = Annotated[str | None, typer.Option(metavar="TIME", help="Use only what was known then. Default: now.")]
Workers = Annotated[
    int | None,
    typer.Option(min=1, max=256, metavar="N", help="Dask workers, if the run needs any. Default: one a core, up to 8."),
]


@dataclass
class Places:
    """``--lake`` and ``--config``, wherever they stood on the command line."""

    lake: str | None = None
    config: Path | None = None


given = Places()


def open_config(required: bool = False) -> "Config":
    """``--config``, or ``wind.toml`` in the working folder, or the defaults."""
    from wind.config import load_config

    config = load_config(given.config)
    if required and config.path is None:
        raise ConfigError("There is no wind.toml here; write one with 'wind init', or name one with --config.")
    return config


def lake_url() -> str:
    """The lake that ``--lake``, ``WIND_LAKE`` or the config names, in that order."""
    return given.lake or os.environ.get("WIND_LAKE") or open_config().lake or DEFAULT_LAKE


def open_lake() -> "Lake":
    """That lake, opened."""
    from wind.lake import Lake

    return Lake(lake_url())


def compute(config: "Config", workers: int | None) -> "Compute":
    """The config's compute settings with ``--workers`` applied."""
    return config.compute if workers is None else config.compute.updated(workers=workers)


def option(*flags: str, metavar: str, help: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=help, show_default=False)


def workspace(**loading: Any) -> "Workspace":
    """The lake and the config, with what the command's options change about every site."""
    from flows.workspace import Workspace

    return Workspace(open_lake(), open_config(), **loading)
