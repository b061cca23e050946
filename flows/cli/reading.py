"""The commands that look at users' files, and the reader flags that they share with ``ingest``."""

import functools
import sys
from collections.abc import Callable
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from wind.core.errors import ConfigError
from wind.readers import ReaderOptions, read_measurements, read_weather

# Option -> its flag and what the flag takes.
_FLAGS = {
    "columns": ("--column", "NAME=HEADER"),
    "units": ("--unit", "NAME=UNIT"),
    "timezone": ("--timezone", "ZONE"),
    "turbine": ("--turbine", "ID"),
    "turbines": ("--turbines", "each|sum"),
    "start_date": ("--start-date", "DATE"),
    "date_order": ("--date-order", "dmy|mdy|ymd"),
    "stamps": ("--stamps", "start|end"),
    "resample": ("--resample", "STEP"),
    "decimal": ("--decimal", ".|,"),
    "missing": ("--missing", "VALUE"),
    "encoding": ("--encoding", "NAME"),
    "sheet": ("--sheet", "NAME"),
    "header_line": ("--header-line", "N"),
}
_PAIRS = ("columns", "units")
_REPEATED = (*_PAIRS, "missing")


def _flag(name: str) -> Parameter:
    flag, metavar = _FLAGS[name]
    text = ReaderOptions.model_fields[name].description
    option = typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Reader options", show_default=False)
    kind: Any = list[str] | None if name in _REPEATED else str | None
    return Parameter(f"reader_{name}", Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option])


def _pairs(name: str, texts: list[str]) -> dict[str, str]:
    flag, metavar = _FLAGS[name]
    pairs: dict[str, str] = {}
    for text in texts:
        key, _, value = (part.strip() for part in text.partition("="))
        if not key or not value:
            raise ConfigError(f"{flag} '{text}' is incomplete; write it as {flag} {metavar}.")
        if pairs.setdefault(key, value) != value:
            raise ConfigError(f"{flag} is given twice for {key}; keep one.")
    return pairs


def with_reader_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the reader flags in place of its ``options: ReaderOptions`` parameter.

    Only the flags that were given are set, so ``options.over(site_options)`` lays them over a site's own.
    """
    own = signature(command, eval_str=True)
    parameters = [parameter for parameter in own.parameters.values() if parameter.name != "options"]
    parameters += [_flag(name) for name in _FLAGS]

    @functools.wraps(command)
    def run(*args: Any, **kwargs: Any) -> Any:
        given = {name: value for name in _FLAGS if (value := kwargs.pop(f"reader_{name}", None)) not in (None, [])}
        given |= {name: _pairs(name, given[name]) for name in _PAIRS if name in given}
        return command(*args, options=ReaderOptions.parse(given), **kwargs)

    run.__signature__ = own.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files, folders or globs.", show_default=False)]


@with_reader_options
def inspect(files: Files, weather: bool = False, *, options: ReaderOptions) -> None:
    """Show how files are read, without storing anything."""
    (read_weather if weather else read_measurements)(files, options).tables[""].to_csv(sys.stdout, index=False)


@with_reader_options
def init(files: Files, *, options: ReaderOptions) -> None:
    """Write a commented wind.toml for the site that the files describe."""
    raise ConfigError("This command is not available yet.")
