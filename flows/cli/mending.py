"""The commands that take a mistake back."""

import shlex
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli.common import open_config, open_lake, option
from flows.console import out
from wind.core.wording import counted

if TYPE_CHECKING:
    from wind.config import Config
    from wind.lake import Lake
    from wind.operations.upkeep.derived import RetiredModels
    from wind.operations.upkeep.removal import Removal
    from wind.operations.upkeep.removed_rows import RemovedRows


def _rows_line(rows: "RemovedRows") -> str:
    what = f"weather source {rows.source}" if rows.kind == "weather" else rows.kind
    period = f"{rows.first:%Y-%m-%d %H:%M} to {rows.last:%Y-%m-%d %H:%M} UTC"
    return f"{counted(len(rows.table), 'row')} of {what}, from {period}"


def _models_line(models: "RetiredModels") -> str:
    line = f"{counted(len(models.versions), f'{models.target} model')} of site '{models.site}'"
    if models.former_champion in models.versions:
        line += f", with the champion {models.former_champion}"
    return line


def _what_goes(removal: "Removal") -> Iterator[str]:
    yield from map(_rows_line, removal.rows)
    yield from map(_models_line, removal.models)
    if removal.score_count:
        yield f"the scores of {counted(removal.score_count, 'forecast')}"
    if removal.forecast_file_count:
        yield f"its published forecasts, in {counted(removal.forecast_file_count, 'file')}"
    for name in removal.schedules:
        yield f"the published days of schedule '{name}'"
    if removal.request.rows is None:
        yield "its record and its alerts"
    yield "its cleaned table and calibration, and the lake's cached work"


def _what_follows(removal: "Removal", config: "Config") -> Iterator[str]:
    from wind.operations.upkeep.renaming import config_mentions

    site = removal.request.site
    is_whole_site = removal.request.rows is None
    for models in removal.models:
        if models.champion != models.former_champion and not (is_whole_site and models.site == site):
            successor = f"version {models.champion}" if models.champion else "the fallback"
            yield f"Until the next night or wind train, {successor} forecasts the {models.target} of '{models.site}'."
    if removal.has_source_files:
        yield "A file that the config names brings its rows back if it changes, or if its reader options do."
    for source in removal.fetched_sources:
        yield f"The runs of {source} are fetched again only by wind weather --since, or if the site's place changes."
    if removal.remembered_options:
        options = ", ".join(f"{key} = {value}" for key, value in removal.remembered_options.items())
        yield f"The site still remembers {options}. If that was the mistake, give the right option to wind ingest."
    if is_whole_site and (places := config_mentions(config, site)):
        yield f"Take the site out of {config.path} too: {'; '.join(places)}."


def _how_to_restore(removal: "Removal", lake: "Lake") -> Iterator[str]:
    folder = f"{lake.url}/{removal.folder}"
    yield f"What was removed is kept in {folder}."
    kept = [rows for rows in removal.rows if len(rows.table)]
    if kept:
        yield "To bring the rows back, run:" if lake.store.local else "To bring the rows back, download them and run:"
    for rows in kept:
        file = f"{folder}/{rows.file_name}" if lake.store.local else rows.file_name
        flags = [] if rows.kind == "measurements" else [f"--{rows.kind}"]
        yield "  " + shlex.join(["wind", "ingest", file, "--site", removal.request.site, *flags])


def remove(
    site: Annotated[str, option(metavar="NAME", help="The site. Its measurements go, unless another kind is named.")],
    weather: Annotated[bool, typer.Option("--weather", help="Remove weather.")] = False,
    source: Annotated[str | None, option(metavar="NAME", help="Only this weather source.")] = None,
    availability: Annotated[bool, typer.Option("--availability", help="Remove declared outages and limits.")] = False,
    start: Annotated[str | None, option(metavar="TIME", help="The first time; of weather, the issue time.")] = None,
    end: Annotated[str | None, option(metavar="TIME", help="Only times before this.")] = None,
    everything: Annotated[
        bool, typer.Option("--everything", help="The whole site, with its published forecasts and schedules.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Do it. Without this, only say what would go.")] = False,
) -> None:
    """Take rows out of the lake, with the models trained on them. The rows are kept under _removed/."""
    from wind.operations.upkeep import removal as removals

    request = removals.RemovalRequest.of(
        site, weather=weather, source=source, availability=availability, start=start, end=end, everything=everything
    )
    config = open_config()
    lake = open_lake()
    removal = removals.remove(lake, config, request) if yes else removals.plan_removal(lake, config, request)
    if removal.is_empty:
        out.print(f"Site '{site}' has no such rows, so there is nothing to remove.")
        return
    out.print(f"Removed from site '{site}':" if yes else f"This would remove from site '{site}':")
    for line in _what_goes(removal):
        out.print(f"  {line}")
    for line in _what_follows(removal, config):
        out.print(line)
    if not yes:
        out.print("Nothing was changed. To remove it, add --yes.")
        return
    for line in _how_to_restore(removal, lake):
        out.print(line)


def rename(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The name that the lake has.", show_default=False)],
    new: Annotated[str, typer.Argument(metavar="NEW", help="The name that it is to have.", show_default=False)],
) -> None:
    """Give a site another name. It keeps its data, its models and its forecasts."""
    from wind.operations.upkeep import renaming

    config = open_config()
    lake = open_lake()
    renaming.rename(lake, config, old, new)
    out.print(f"Site '{old}' is now '{new}' in the lake {lake.url}.")
    places = renaming.config_mentions(config, old)
    if places:
        out.print(f"Before the next run, which would start '{old}' afresh, write '{new}' for '{old}' in {config.path}:")
        for place in places:
            out.print(f"  {place}")
    elif config.path:
        out.print(f"{config.path} does not name '{old}', so it needs no change.")
    else:
        out.print(f"If a config names '{old}', write '{new}' there before the next run.")
