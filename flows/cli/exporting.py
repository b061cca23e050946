"""The command that takes tables out of the lake."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from flows.cli.common import Sites, open_config, open_lake
from flows.console import say
from wind.core.errors import HistoryError
from wind.core.schema import Target

TargetOption = Annotated[Target | None, typer.Option(help="Needed only where a site has both.")]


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
) -> None:
    """Write published forecasts as CSV or Parquet."""
    from wind.operations import export as files

    config, lake = open_config(), open_lake()
    for name in site or ():
        lake.settings(name, config)
    names = list(dict.fromkeys(site or [*lake.sites(), *config.portfolios]))
    zone = files.choose_zone(timezone, config, names)
    table = files.select(lake, names, start, end, latest)
    if table.empty:
        raise HistoryError(f"The lake {lake.url} has no such published forecasts; wind forecast publishes one.")
    table = files.in_zone(table, zone)
    if file is None:
        sys.stdout.write(files.to_csv(table))
    else:
        files.write_export(table, file)
        say(f"Wrote {len(table):,} rows to {file}")
