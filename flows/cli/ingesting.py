"""The commands that bring data into the lake."""

from typing import Annotated

import typer

from flows.cli.common import option, workspace
from flows.cli.reading import Files, with_reader_options
from tasks.sealed import Sealed
from wind.readers import ReaderOptions


@with_reader_options
def ingest(
    files: Files,
    site: Annotated[str, option(metavar="NAME", help="The site that the files belong to.")],
    capacity_kw: Annotated[float | None, option(metavar="N", help="Rated power; the site remembers it.")] = None,
    weather: Annotated[bool, typer.Option("--weather", help="The files hold weather forecasts.")] = False,
    *,
    options: ReaderOptions,
) -> None:
    """Add measurements or weather forecasts to the lake. Rows that it has already change nothing."""
    from flows.runtime import runtime
    from wind.operations import read_files
    from wind.readers import expand

    space = workspace()
    arrival = read_files(
        space.lake, site, expand(files), options, config=space.config, capacity_kw=capacity_kw, weather=weather
    )
    with runtime(cluster=False):
        from flows.ingest import ingest as run

        run(site, Sealed(arrival))
