"""The command that takes tables out of the lake."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli.common import Sites, open_config, open_lake
from flows.console import say
from wind.core.errors import ConfigError, HistoryError

if TYPE_CHECKING:
    import pandas as pd

    from wind.lake import Lake


def _weather(lake: "Lake", names: list[str], start: str | None, end: str | None, latest: bool) -> "pd.DataFrame":
    from wind.operations.publish.export import select_weather
    from wind.weather.sources import credit

    if len(set(names)) != 1:
        raise ConfigError("Weather is exported for one site at a time; name it with --site.")
    table = select_weather(lake, names[0], start, end, latest)
    if table.empty:
        raise HistoryError(
            f"The lake {lake.url} has no such weather of site '{names[0]}'; "
            "wind weather fetches it, and wind ingest --weather reads it from files."
        )
    credit_lines = {credit(source) for source in table["source"].unique()}
    for line in filter(None, credit_lines):
        say(line)
    return table


def export(
    site: Sites = None,
    file: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="A .csv or .parquet. Default: CSV on standard output.")
    ] = None,
    timezone: Annotated[
        str, typer.Option(metavar="ZONE", help="A zone such as Europe/Paris, or 'local' for the sites' own.")
    ] = "UTC",
    start: Annotated[str | None, typer.Option(metavar="TIME", help="The first issue time.")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Only issue times before this.")] = None,
    latest: Annotated[bool, typer.Option("--latest", help="Only the last forecast of each site and target.")] = False,
    weather: Annotated[bool, typer.Option("--weather", help="One site's weather, in place of forecasts.")] = False,
) -> None:
    """Write published forecasts, or stored weather, as CSV or Parquet."""
    from wind.operations.publish import export as files

    config = open_config()
    lake = open_lake()
    for name in site or ():
        lake.settings(name, config)
    names = list(dict.fromkeys(site or [*lake.sites(), *config.portfolios]))
    zone = files.choose_zone(timezone, config, names)
    if weather:
        table = _weather(lake, site or lake.sites(), start, end, latest)
    else:
        table = files.select(lake, names, start, end, latest)
        if table.empty:
            raise HistoryError(f"The lake {lake.url} has no such published forecasts; wind forecast publishes one.")
    table = files.in_zone(table, zone)
    if file is None:
        sys.stdout.write(files.to_csv(table))
    else:
        files.write_export(table, file)
        say(f"Wrote {len(table):,} rows to {file}")
