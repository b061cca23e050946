"""Which header becomes which column."""

import re
from dataclasses import dataclass

from wind.core.errors import InputError, unknown
from wind.core.schema import MEASUREMENTS, POWER, SPEED
from wind.core.wording import listed, quoted
from wind.readers.columns import vocabulary as words
from wind.readers.columns.candidates import TARGETS, Places, candidates, pick, vane_beside
from wind.readers.columns.forecast_columns import KEY_NAMES, forecast_columns, is_numeric
from wind.readers.columns.headers import Header, component_name, fold, meaning_of, parse_header
from wind.readers.formats.layout import Layout
from wind.readers.log import Log, NoTableError
from wind.readers.options import ReaderOptions
from wind.readers.times.time_columns import TIME_NAMES, Times, measurement_times, weather_times

_PREAMBLE_TURBINE = re.compile(r"#\s*Turbine:\s*([^,;\t]*[^,;\s])")


@dataclass(frozen=True)
class ColumnChoice:
    """The places of the columns to read."""

    times: Times
    turbine: int | None
    values: dict[str, Places]
    """By turbine where each has columns of its own, else under the preamble's turbine or ``""``."""
    source: int | None = None
    """The column that names each row's weather source."""
    by_fuel: bool = False
    """Whether the turbine column names kinds of generation, of which only wind is wanted."""

    @property
    def places(self) -> list[int]:
        """Every column that is used, a time first."""
        values = [place for places in self.values.values() for place in places.values()]
        return list(
            dict.fromkeys([*self.times.places, *(p for p in (self.turbine, self.source) if p is not None), *values])
        )


def locate(layout: Layout, name: str, header: str) -> int:
    """The place of the header that ``--column`` gives for ``name``."""
    for simplify in (str, lambda text: fold(text).casefold(), lambda text: re.sub(r"\W", "", fold(text).casefold())):
        places = [place for place, text in enumerate(layout.names) if simplify(text) == simplify(header)]
        if len(places) == 1:
            return places[0]
    if header in layout.aliases:
        return layout.aliases.index(header)
    if re.fullmatch(r"#[0-9]{1,4}", header) and 0 < int(header[1:]) <= len(layout.names):
        return int(header[1:]) - 1
    raise NoTableError(
        f"has no column {quoted(header)} for --column {name}; its columns are {listed(layout.names, 30)}."
    )


def _named(layout: Layout, options: ReaderOptions, weather: bool) -> tuple[Places, set[str]]:
    """The places that ``--column`` gives, and the columns that it leaves out."""
    allowed = (*MEASUREMENTS, *TIME_NAMES, "turbine")
    for name in options.columns:
        if name not in allowed and not (weather and re.fullmatch(r"[a-z][a-z0-9_]*", name)):
            raise unknown("column name in --column", name, allowed)
    dropped = {name for name, header in options.columns.items() if header.lower() == "none"}
    named = {name: locate(layout, name, header) for name, header in options.columns.items() if name not in dropped}
    if len(set(named.values())) < len(named):
        raise InputError("--column gives one header to two columns; give each its own.")
    return named, dropped


def _names_fuels(header: Header, samples: list[str]) -> bool:
    """Whether a column says which kind of generation each row is. Sorted by kind, the first rows show only one."""
    kinds = [parse_header(text) for text in dict.fromkeys(samples[:60]) if not is_numeric([text])][:20]
    labelled = re.search(r"fuel|(?:production|psr|generation).?type|technology", header.text, re.IGNORECASE)
    return bool(labelled) and any(kind.has(words.FUELS | words.WIND) and len(kind.words) < 6 for kind in kinds)


def _turbine_column(layout: Layout, free: list[int], wanted: str | None) -> int | None:
    headers, samples = layout.headers, layout.samples
    labels = words.TURBINE | words.PLACE | words.LABEL | words.WIND | {"de", "del", "n"}
    places = [place for place in free if headers[place].only(labels) and samples[place]]
    places = [place for place in places if not any(re.search(r"^-?\d+[.,]\d*[1-9]", text) for text in samples[place])]
    ranked = [place for place in free if _names_fuels(headers[place], samples[place])]
    ranked += [place for place in places if headers[place].has(words.TURBINE)]
    ranked += [place for place in places if headers[place].has(words.PLACE)]
    # A bare "ID" or "No" that never repeats is a row number.
    ranked += [p for p in places if headers[p].has(words.LABEL) and 2 * len(set(samples[p])) <= len(samples[p])]
    if wanted and not wanted.isdigit():
        ranked = [place for place in free if wanted in samples[place]] + ranked
    return ranked[0] if ranked else None


def _measurements(layout: Layout, free: list[int], named: Places, dropped: set[str], log: Log) -> dict[str, Places]:
    forecasts = [place for place in free if layout.headers[place].has(words.FORECAST)]
    if any(meaning_of(layout.headers[place]) for place in forecasts):
        log.notice(f"the forecasts {listed(layout.names[p] for p in forecasts)} are left out; --weather reads them.")
    free = [place for place in free if place not in forecasts]

    def choose(places: list[int]) -> Places:
        found = {name: rivals for name, rivals in candidates(layout, places).items() if name not in {*named, *dropped}}
        vane_beside(layout, found, named.get(SPEED))
        return pick(layout, found, log, speed_known=SPEED in named) | named

    tags = {place: header.turbine for place, header in enumerate(layout.headers)}
    owners = [
        (meaning.column, tags[place])
        for place in free
        if tags[place] and (meaning := meaning_of(layout.headers[place])) and meaning.column in TARGETS
    ]
    side_by_side = any(len({tag for column, tag in owners if column == target}) > 1 for target in TARGETS)
    if not side_by_side or named.keys() & TARGETS:
        return {"": choose(free)}
    shared = [p for p in free if not tags[p] and (m := meaning_of(layout.headers[p])) and m.column not in TARGETS]
    common = choose(shared)
    return {tag: common | choose([place for place in free if tags[place] == tag]) for _, tag in owners}


def plan_columns(layout: Layout, options: ReaderOptions, weather: bool, log: Log) -> ColumnChoice:
    """Decide what each column is, or stop with the choices."""
    named, dropped = _named(layout, options, weather)
    if weather:
        times = weather_times(layout, named, "issue_time" in dropped, log)
    else:
        times = measurement_times(layout, named, log)
    free = [place for place in range(len(layout.names)) if place not in {*named.values(), *times.places}]
    turbine = named.get("turbine")
    if turbine is None and "turbine" not in dropped:
        turbine = _turbine_column(layout, free, options.turbine)
    sources = [p for p in free if layout.headers[p].words == ("source",) and not is_numeric(layout.samples[p])]
    source = named.get("source", sources[0] if sources and weather and "source" not in dropped else None)
    free = [place for place in free if place not in (turbine, source)]
    named = {name: place for name, place in named.items() if name not in KEY_NAMES}
    if weather:
        values = {"": forecast_columns(layout, free, named, dropped, bool(times.issue) or times.lead is not None, log)}
    else:
        values = _measurements(layout, free, named, dropped, log)
    if not any(places if weather or named else places.keys() & TARGETS for places in values.values()):
        what = "weather" if weather else "wind speed or power"
        hint = "" if weather else f" or --column {POWER}=HEADER, with --unit if the header states none"
        if not weather and any(h.has(words.FORECAST) or component_name(h) for h in layout.headers):
            hint += ", or read forecasts with --weather"
        raise NoTableError(f"no {what} was found among {listed(layout.names, 30)}; give --column {SPEED}=HEADER{hint}.")
    stated = next((match[1] for line in layout.preamble if (match := _PREAMBLE_TURBINE.match(line))), "")
    if "" in values and turbine is None and "turbine" not in dropped:
        values = {stated: values[""]}
    by_fuel = turbine is not None and _names_fuels(layout.headers[turbine], layout.samples[turbine])
    return ColumnChoice(times, turbine, values, source, by_fuel)
