"""The commands that bring data into the lake."""

from typing import Annotated

import typer

from flows.cli.common import AsOf, Sites, open_config, option, workspace
from flows.cli.reading import Files, Latitude, Longitude, with_reader_options
from flows.console import out, say, warn
from wind.core.errors import ConfigError, WindError
from wind.readers import ReaderOptions


@with_reader_options
def ingest(
    files: Files,
    site: Annotated[str | None, option(metavar="NAME", help="The site that the files belong to.")] = None,
    market: Annotated[str | None, option(metavar="NAME", help="The market whose prices the files hold.")] = None,
    capacity_kw: Annotated[float | None, option(metavar="N", help="Rated power; the site remembers it.")] = None,
    weather: Annotated[bool, typer.Option("--weather", help="The files hold weather forecasts.")] = False,
    source: Annotated[str | None, option(metavar="NAME", help="Which of the site's weather sources they are.")] = None,
    latitude: Latitude = None,
    longitude: Longitude = None,
    availability: Annotated[bool, typer.Option("--availability", help="The files declare outages or limits.")] = False,
    *,
    options: ReaderOptions,
) -> None:
    """Add measurements, weather forecasts, availability or prices to the lake. Rows that it has change nothing."""
    from flows.runtime import runtime
    from wind.operations.ingest.files import read_files
    from wind.operations.ingest.prices import ingest_price_files
    from wind.readers import expand

    space = workspace()
    if market is not None:
        of_a_site = [site, capacity_kw, source, latitude, longitude]
        if weather or availability or any(value is not None for value in of_a_site):
            raise ConfigError("Prices belong to a market and to no site; give --market with reader options only.")
        result = ingest_price_files(space.lake, space.config, market, expand(files), options)
        for notice in result.notices:
            warn(notice)
        out.print(result.summary())
        return
    if site is None:
        raise ConfigError("Say whose files these are: give --site NAME, or for prices --market NAME.")
    transaction = read_files(
        space.lake,
        site,
        expand(files),
        options,
        config=space.config,
        capacity_kw=capacity_kw,
        weather=weather,
        availability=availability,
        source=source,
        latitude=latitude,
        longitude=longitude,
    )
    with runtime(cluster=False):
        from flows.ingest import ingest as run

        run(site, transaction)


def weather(
    site: Sites = None,
    since: Annotated[
        str | None, option(metavar="DATE", help="The first run. Default: as far back as training can use.")
    ] = None,
    as_of: AsOf = None,
) -> None:
    """Fetch the weather runs that the lake lacks from Open-Meteo, for the models that the config names."""
    from flows.ingest import fetch
    from wind.core.times import parse_time
    from wind.operations.models.retraining import not_in_future
    from wind.weather.sources import TERMS

    names = open_config(required=True).choose_sites(site)
    space = workspace()
    if not any(space.config.sites[name].weather.fetch for name in names):
        raise ConfigError(
            f"Nothing is fetched unless {space.config.path} asks; give site '{names[0]}' its latitude and longitude, "
            f'and under [sites.{names[0]}.weather] write fetch = ["ecmwf_ifs"].'
        )
    now = not_in_future(as_of)
    first = None if since is None else parse_time(since, "--since date")
    if first is not None and first > now:
        raise ConfigError(f"--since {since} lies after {now:%Y-%m-%dT%H:%MZ}; give an earlier date.")
    results = fetch(space, names, now, archive=True, since=first).values()
    if not any(TERMS in result.notes for result in results):
        say(TERMS)
    if any(result.failed for result in results):
        raise WindError("Some weather could not be fetched, as told above; run this again to go on.")
    if not any(result.runs for result in results):
        out.print("No new runs.")
