"""A first ``wind.toml``, written from what was read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from textwrap import wrap

import pandas as pd

from wind.core.schema import POWER
from wind.core.times import format_duration
from wind.core.toml import toml_key, toml_value
from wind.readers.options import ReaderOptions
from wind.readers.outcome import Reading
from wind.readers.overview import overview, table_step

_HORIZON, _WITH_WEATHER = pd.Timedelta(hours=4), pd.Timedelta(hours=48)


@dataclass(frozen=True)
class Place:
    """Where a site is, and the weather model to fetch for it."""

    latitude: float
    longitude: float
    model: str
    notes: Sequence[str]
    """What to say about fetching, above the key."""


def _comment(text: str) -> str:
    return "# " + "".join(letter if letter.isprintable() else " " for letter in text)


def _reader_keys(reading: Reading, options: ReaderOptions, turbine: str) -> list[str]:
    given = options.model_dump(mode="json", exclude_unset=True)
    if turbine:
        given = {key: value for key, value in given.items() if key != "turbines"} | {"turbine": turbine}
    # A later file may hold too few days to show the order again.
    if len(orders := {file.date_order for file in reading.files} - {""}) == 1:
        given.setdefault("date_order", orders.pop())
    lines = []
    for key, value in given.items():
        lines += [_comment(str(ReaderOptions.model_fields[key].description)), f"{key} = {toml_value(value)}"]
    if any(file.timezone_source == "assumed" for file in reading.files):
        lines += [_comment("The files state no time zone, so they are read as UTC. If they are in local time:")]
        lines += [_comment('timezone = "Europe/Madrid"')]
    return lines


def _has_power(table: pd.DataFrame) -> bool:
    return POWER in table and bool(table[POWER].notna().any())


def _site(
    name: str, table: pd.DataFrame, sources: Sequence[str], capacity_kw: float | None, place: Place | None
) -> list[str]:
    step = table_step(table) or _HORIZON
    has_power = _has_power(table)
    lines = [
        f"[sites.{toml_key(name)}]",
        *(_comment(f"{label}: {fact}") for label, fact in overview(table).items()),
        f"sources = {toml_value(list(sources))}  # files, folders or globs, relative to this file",
        f'target = "{"power" if has_power else "wind_speed"}"  # power or wind_speed',
    ]
    if capacity_kw is not None:
        lines.append(f"capacity_kw = {toml_value(capacity_kw)}  # rated power; forecasts never pass it")
    elif has_power:
        lines.append(
            _comment(f"capacity_kw = {max(table[POWER].max(), 1):.0f}  # the highest power read; give the rated one")
        )
    if place:
        lines += [f"latitude = {place.latitude}", f"longitude = {place.longitude}"]
        lines.append(_comment("hub_height_m = 100  # chooses among the weather's wind levels"))
    horizon = _WITH_WEATHER if place else _HORIZON
    return [
        *lines,
        f'horizon = "{format_duration(step * max(1, round(horizon / step)))}"  # the longest lead',
        'model = "auto"  # wind models lists the others',
        'budget = "standard"  # quick, standard or paper',
    ]


def _weather(name: str, place: Place | None) -> list[str]:
    table, files = f"[sites.{toml_key(name)}.weather]", '# sources = ["weather/*.csv"]'
    if place is None:
        about = "# Weather forecasts help from a few hours ahead. This table takes reader options of its own."
        return [about, f"# {table}", files, '# delay = "4h"  # from a run\'s issue time until it has arrived']
    notes = [_comment(line) for note in place.notes for line in wrap(note, 110)]
    return [table, *notes, f"fetch = {toml_value([place.model])}", f"{files}  # forecasts in files of your own"]


def starter_config(
    reading: Reading,
    names: Mapping[str, str],
    sources: Sequence[str],
    options: ReaderOptions,
    capacity_kw: float | None,
    place: Place | None = None,
    farm: str = "farm",
) -> str:
    """The text of a config with a site for each table; ``names`` gives the site of each key of ``reading.tables``.

    Several turbines also get a portfolio, called ``farm``.
    """
    lines = ["# Sites to forecast. 'wind nightly' ingests their sources, trains and publishes a forecast."]
    for turbine, table in reading.tables.items():
        lines += [
            "",
            *_site(names[turbine], table, sources, capacity_kw, place),
            "",
            "# Columns, as they were recognised:",
        ]
        for source in dict.fromkeys(source for file in reading.files for source in file.columns):
            if source.name in table:
                unit = f" in {source.unit} ({source.unit_source})" if source.unit else ""
                lines.append(_comment(f"  {source.name} from '{source.header}'{unit}"))
        lines += [*_reader_keys(reading, options, turbine), "", *_weather(names[turbine], place)]
    members = [names[turbine] for turbine, table in reading.tables.items() if _has_power(table)]
    if len(members) > 1:
        lines += ["", f"[portfolios.{toml_key(farm)}]  # the turbines' total power", f"sites = {toml_value(members)}"]
    lines += ["", "[serve]", "login = true  # the server demands a password, which wind commands find by themselves"]
    return "\n".join(lines) + "\n"
