"""The commands that look at users' files, and the reader flags that they share with ``ingest``."""

import functools
import os
import sys
from collections.abc import Callable
from dataclasses import astuple
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from flows.cli import common
from flows.console import out, print_table, warn
from wind.core.errors import ConfigError
from wind.readers import ReaderOptions, Reading, read_measurements, read_weather
from wind.readers.outcome import FileSummary

# Option -> its flag and what the flag takes.
_FLAGS = {
    "columns": ("--column", "NAME=HEADER"),
    "units": ("--unit", "NAME=UNIT"),
    "timezone": ("--timezone", "ZONE"),
    "turbine": ("--turbine", "ID"),
    "turbines": ("--turbines", "each|sum"),
    "skip_turbines": ("--skip-turbine", "ID"),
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
_REPEATED = (*_PAIRS, "missing", "skip_turbines")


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
Capacity = Annotated[float | None, typer.Option(metavar="N", help="Rated power, to check the unit of power against.")]
Latitude = Annotated[float | None, typer.Option(metavar="N", min=-90, max=90, help="The site's degrees north.")]
Longitude = Annotated[float | None, typer.Option(metavar="N", min=-180, max=360, help="The site's degrees east.")]
_FIRST_MODEL = "ecmwf_ifs"
_FILES_SHOWN = 5
_REJECTIONS_SHOWN = 10


def _print_facts(facts: dict[str, str]) -> None:
    for label, fact in facts.items():
        out.print(f"{label:<10}{fact}")


def _print_file(file: FileSummary) -> None:
    import pandas as pd

    from wind.core.wording import listed

    out.print(file.name, style="bold")
    facts = {"Layout": file.layout, "Zone": f"{file.timezone} ({file.timezone_source})", "Stamps": file.stamps}
    if file.unused:
        facts["Not used"] = listed(file.unused, 60)
    _print_facts(facts)
    out.print()
    print_table(pd.DataFrame(map(astuple, file.columns), columns=["column", "header", "unit in the file", "unit from"]))
    out.print()


def _print_reading(reading: Reading) -> None:
    from wind.readers.overview import column_ranges, overview

    for file in reading.files[:_FILES_SHOWN]:
        _print_file(file)
    if len(reading.files) > _FILES_SHOWN:
        out.print(f"... and {len(reading.files) - _FILES_SHOWN:,} more\n")
    for turbine, table in reading.tables.items():
        if turbine:
            _print_facts({"Turbine": turbine})
        _print_facts(overview(table))
        out.print()
        print_table(column_ranges(table))
        out.print()
    rejected = reading.rejected
    more = f", of which the first {_REJECTIONS_SHOWN}" if len(rejected) > _REJECTIONS_SHOWN else ""
    _print_facts({"Rejected": f"{len(rejected):,}{more}:" if len(rejected) else "none"})
    if len(rejected):
        shown = rejected.head(_REJECTIONS_SHOWN)
        if len(reading.files) == 1:
            shown = shown.drop(columns="file")
        print_table(shown.assign(value=[repr(value[:40]) for value in shown["value"]]))


def _print_csv(reading: Reading) -> None:
    import numpy as np

    table = reading.frame()
    for name in table.select_dtypes("datetimetz"):
        times = table[name].dt.tz_localize(None).to_numpy()
        unit: Any = "ms" if (times[~np.isnat(times)].astype(np.int64) % 10**9).any() else "s"
        table = table.assign(**{name: np.where(np.isnat(times), "", np.datetime_as_string(times, unit, "UTC"))})
    table.to_csv(sys.stdout, index=False, lineterminator="\n")


@with_reader_options
def inspect(
    files: Files,
    csv: Annotated[bool, typer.Option("--csv", metavar="", help="Print the table that would be ingested.")] = False,
    weather: Annotated[bool, typer.Option("--weather", metavar="", help="Read forecasts of weather.")] = False,
    capacity_kw: Capacity = None,
    latitude: Latitude = None,
    longitude: Longitude = None,
    *,
    options: ReaderOptions,
) -> None:
    """Show how files are read, without storing anything."""
    from wind.readers.overview import missing_power

    if weather:
        reading = read_weather(files, options, latitude=latitude, longitude=longitude)
    else:
        reading = read_measurements(files, options, capacity_kw)
        if capacity_kw is not None and (hint := missing_power(reading)):
            reading.notices.append(hint)
    if csv:
        _print_csv(reading)
    else:
        _print_reading(reading)
    for notice in reading.notices:
        warn(notice)


def _source(path: Path, folder: Path) -> str:
    """A path as a config in ``folder`` should name it: relative if it was given so, or lies inside."""
    path = path.expanduser()
    if path.is_absolute() and not path.is_relative_to(folder):
        return path.as_posix()
    return Path(os.path.relpath(path.parent.resolve() / path.name, folder)).as_posix()


@with_reader_options
def init(
    files: Files,
    site: Annotated[str | None, typer.Option(metavar="NAME", help="Default: from the first file's name.")] = None,
    capacity_kw: Capacity = None,
    latitude: Latitude = None,
    longitude: Longitude = None,
    force: Annotated[bool, typer.Option("--force", metavar="", help="Replace the config if it exists.")] = False,
    *,
    options: ReaderOptions,
) -> None:
    """Write a commented wind.toml for the site that the files describe."""
    from wind.config.sites import check_site_name, safe_site_name
    from wind.readers.overview import missing_power
    from wind.readers.starter import Place, starter_config
    from wind.weather.sources import MODELS, TERMS

    if (latitude is None) != (longitude is None):
        raise ConfigError("A place needs both --latitude and --longitude; give the other too.")
    place = None
    if latitude is not None and longitude is not None:
        notes = TERMS, f"Each model is a source of its own. Choose from: {', '.join(MODELS)}."
        if longitude > 180:
            longitude -= 360
        place = Place(latitude, round(longitude, 6), _FIRST_MODEL, notes)
    path = common.given.config or Path("wind.toml")
    if path.exists() and not force:
        raise ConfigError(f"{path} exists already; give --force to replace it, or --config FILE to write another.")
    plain = next((part for part in reversed(files[0].absolute().parts) if not set(part) & set("*?[")), "")
    name = safe_site_name(plain.split(".")[0]) if site is None else check_site_name(site)
    reading = read_measurements(files, options, capacity_kw)
    if capacity_kw is not None and (hint := missing_power(reading)):
        reading.notices.append(hint)
    names = {turbine: safe_site_name(f"{name}-{turbine}") if turbine else name for turbine in reading.tables}
    if len(set(names.values())) < len(names):
        raise ConfigError("Two turbines would get the same site name; give a shorter --site, or --turbine ID for each.")
    sources = [_source(file, path.parent.resolve()) for file in files]
    try:
        path.write_bytes(starter_config(reading, names, sources, options, capacity_kw, place, farm=name).encode())
    except (OSError, UnicodeError) as error:
        raise ConfigError(f"{path} cannot be written ({error}); choose another place with --config FILE.") from None
    for notice in reading.notices:
        warn(notice)
    if place:
        out.print(f"The config fetches weather from Open-Meteo. {TERMS}")
    out.print(f"Wrote {path} for {', '.join(names.values())}. Look it over, then run: wind nightly")
