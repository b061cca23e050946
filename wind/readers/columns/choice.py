"""Which header becomes which column."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from wind.core.errors import InputError, unknown
from wind.core.schema import KNOWN_FROM, MEASUREMENTS, POWER, PRICE_COLUMNS, SPEED
from wind.core.wording import listed, quoted
from wind.readers.columns import vocabulary as words
from wind.readers.columns.candidates import TARGETS, Places, candidates, pick, vane_beside
from wind.readers.columns.forecast_columns import KEY_NAMES, forecast_columns, is_numeric
from wind.readers.columns.headers import Header, component_name, fold, meaning_of, parse_header
from wind.readers.columns.price_headers import price_named
from wind.readers.formats.layout import Layout
from wind.readers.log import Log, NoTableError
from wind.readers.options import ReaderOptions
from wind.readers.times.time_columns import TIME_NAMES, Times, holds_date, measurement_times, weather_times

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
    known_from: int | None = None
    """The column that says when each row's prices became known."""

    @property
    def places(self) -> list[int]:
        """Every column that is used, a time first."""
        values = [place for places in self.values.values() for place in places.values()]
        labels = [place for place in (self.turbine, self.source, self.known_from) if place is not None]
        return list(dict.fromkeys([*self.times.places, *labels, *values]))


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


def _check_names(options: ReaderOptions, values: Sequence[str], *, any_name: bool = False) -> None:
    """Refuse a name in ``--column`` that the table cannot have."""
    allowed = (*values, *TIME_NAMES, "turbine")
    for name in options.columns:
        if name not in allowed and not (any_name and re.fullmatch(r"[a-z][a-z0-9_]*", name)):
            raise unknown("column name in --column", name, allowed)


def _named(layout: Layout, options: ReaderOptions) -> tuple[Places, set[str]]:
    """The places that ``--column`` gives, and the columns that it leaves out."""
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


class _Unclaimed(NamedTuple):
    """What is left of a table once its times and its turbine column are known."""

    turbine: int | None
    free: list[int]
    named: Places
    """The value columns that ``--column`` gives."""


def _beside_times(layout: Layout, times: Times, named: Places, dropped: set[str], options: ReaderOptions) -> _Unclaimed:
    free = [place for place in range(len(layout.names)) if place not in {*named.values(), *times.places}]
    turbine = named.get("turbine")
    if turbine is None and "turbine" not in dropped:
        turbine = _turbine_column(layout, free, options.turbine)
    values = {name: place for name, place in named.items() if name not in KEY_NAMES}
    return _Unclaimed(turbine, [place for place in free if place != turbine], values)


def _with_turbines(layout: Layout, choice: ColumnChoice, dropped: set[str]) -> ColumnChoice:
    """``choice`` with the turbine that the preamble names, or with whether its turbine column names fuels."""
    if choice.turbine is not None:
        return replace(choice, by_fuel=_names_fuels(layout.headers[choice.turbine], layout.samples[choice.turbine]))
    if "" in choice.values and "turbine" not in dropped:
        stated = next((match[1] for line in layout.preamble if (match := _PREAMBLE_TURBINE.match(line))), "")
        return replace(choice, values={stated: choice.values[""]})
    return choice


def measurement_columns(layout: Layout, options: ReaderOptions, log: Log) -> ColumnChoice:
    """Decide what each column of measurements is, or stop with the choices."""
    _check_names(options, MEASUREMENTS)
    named, dropped = _named(layout, options)
    times = measurement_times(layout, named, log)
    rest = _beside_times(layout, times, named, dropped, options)
    values = _measurements(layout, rest.free, rest.named, dropped, log)
    if not any(places if rest.named else places.keys() & TARGETS for places in values.values()):
        advice = f"give --column {SPEED}=HEADER or --column {POWER}=HEADER, with --unit if the header states none"
        if any(header.has(words.FORECAST) or component_name(header) for header in layout.headers):
            advice += ", or read forecasts with --weather"
        if any(map(price_named, layout.headers)):
            advice += ", or ingest prices with --market NAME"
        raise NoTableError(f"no wind speed or power was found among {listed(layout.names, 30)}; {advice}.")
    return _with_turbines(layout, ColumnChoice(times, rest.turbine, values), dropped)


def weather_columns(layout: Layout, options: ReaderOptions, log: Log) -> ColumnChoice:
    """Decide what each column of weather is, or stop with the choices."""
    _check_names(options, MEASUREMENTS, any_name=True)
    named, dropped = _named(layout, options)
    times = weather_times(layout, named, "issue_time" in dropped, log)
    rest = _beside_times(layout, times, named, dropped, options)
    source = named.get("source")
    if source is None and "source" not in dropped:
        labelled = (place for place in rest.free if layout.headers[place].words == ("source",))
        source = next((place for place in labelled if not is_numeric(layout.samples[place])), None)
    free = [place for place in rest.free if place != source]
    has_issue_times = bool(times.issue) or times.lead is not None
    values = forecast_columns(layout, free, rest.named, dropped, has_issue_times, log)
    if not values:
        raise NoTableError(f"no weather was found among {listed(layout.names, 30)}; give --column {SPEED}=HEADER.")
    return _with_turbines(layout, ColumnChoice(times, rest.turbine, {"": values}, source), dropped)


def _without_absent_prices(layout: Layout, options: ReaderOptions, log: Log) -> ReaderOptions:
    """A market's prices often come in files of their own, so a file need not have each that ``--column`` names."""
    present = dict(options.columns)
    for name, header in options.columns.items():
        if name in PRICE_COLUMNS and header.lower() != "none":
            try:
                locate(layout, name, header)
            except NoTableError:
                log.notice(f"it has no column {quoted(header)} for {name}.")
                del present[name]
    return options.model_copy(update={"columns": present})


def price_columns(layout: Layout, options: ReaderOptions, log: Log) -> ColumnChoice:
    """Decide what each column of prices is, or stop with the choices. Only ``--column turbine`` tells zones apart."""
    _check_names(options, (*PRICE_COLUMNS, KNOWN_FROM))
    named, dropped = _named(layout, _without_absent_prices(layout, options, log))
    rivals: dict[str, list[int]] = {}
    for place, header in enumerate(layout.headers):
        says_when_known = header.has(words.KNOWN | {"publish"}) and holds_date(layout.samples[place])
        name = KNOWN_FROM if says_when_known or header.text == KNOWN_FROM else price_named(header)
        if name and name not in {*named, *dropped} and place not in named.values():
            rivals.setdefault(name, []).append(place)
    for name, places in rivals.items():
        exact = [place for place in places if layout.names[place].lower() == name]
        if len(exact or places) > 1:
            names = listed((layout.names[place] for place in places), 30)
            raise InputError(f"several columns could be {name}: {names}; choose one with --column {name}=HEADER.")
        named[name] = (exact or places)[0]
        if not exact:
            log.notice(f"{quoted(layout.names[places[0]])} is taken as {name}; --column {name}=HEADER chooses another.")
    values = {name: place for name, place in named.items() if name in PRICE_COLUMNS}
    if not values:
        raise NoTableError(
            f"no price was found among {listed(layout.names, 30)}; give --column NAME=HEADER, "
            f"where NAME is one of {', '.join(PRICE_COLUMNS)}."
        )
    times = measurement_times(layout, named, log)
    return ColumnChoice(times, named.get("turbine"), {"": values}, known_from=named.get(KNOWN_FROM))
