"""Which header becomes which column."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from wind.core.errors import InputError, unknown
from wind.core.schema import DIRECTION, MEASUREMENTS, POWER, SPEED, TEMPERATURE
from wind.core.wording import listed, quoted
from wind.readers.columns import vocabulary as words
from wind.readers.columns.headers import Fit, component_name, fold, meaning_of, names_time
from wind.readers.columns.units import COMPONENT
from wind.readers.formats.layout import Layout
from wind.readers.log import Log, NoTableError
from wind.readers.options import ReaderOptions
from wind.readers.times.time_columns import TIME_NAMES, WEATHER_TIME_NAMES, Times, measurement_times, weather_times

TARGETS = (POWER, SPEED)
_TIME_AND_TURBINE = (*TIME_NAMES, *WEATHER_TIME_NAMES, "turbine", "source")
_GREENBYTE = {
    "Wind speed (m/s)": SPEED,
    "Power (kW)": POWER,
    "Wind direction (°)": DIRECTION,
    "Nacelle ambient temperature (°C)": TEMPERATURE,
}
_PREAMBLE_TURBINE = re.compile(r"#\s*Turbine:\s*([^,;\t]*[^,;\s])")
_NUMBER = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?")

Places = dict[str, int]


@dataclass(frozen=True)
class Plan:
    """The places of the columns to read."""

    times: Times
    turbine: int | None
    values: dict[str, Places]
    """By turbine where each has columns of its own, else under the preamble's turbine or ``""``."""
    source: int | None = None
    """The column that names each row's weather source."""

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


def _turbine_column(layout: Layout, free: list[int], wanted: str | None) -> int | None:
    headers, samples = layout.headers, layout.samples
    labels = words.TURBINE | words.PLACE | words.LABEL | words.WIND | {"de", "del", "n"}
    places = [place for place in free if headers[place].only(labels) and samples[place]]
    places = [place for place in places if not any(re.search(r"^-?\d+[.,]\d*[1-9]", text) for text in samples[place])]
    ranked = [place for place in places if headers[place].has(words.TURBINE)]
    ranked += [place for place in places if headers[place].has(words.PLACE)]
    # A bare "ID" or "No" that never repeats is a row number.
    ranked += [p for p in places if headers[p].has(words.LABEL) and 2 * len(set(samples[p])) <= len(samples[p])]
    if wanted and not wanted.isdigit():
        ranked = [place for place in free if wanted in samples[place]] + ranked
    return ranked[0] if ranked else None


def _candidates(layout: Layout, free: list[int], log: Log) -> dict[str, list[int]]:
    """The places that may hold each measurement. Its own name, or its maker's name for it, outranks the rest."""
    meanings = {place: meaning for place in free if (meaning := meaning_of(layout.headers[place]))}
    found: dict[str, list[int]] = {}
    for place, meaning in meanings.items():
        found.setdefault(meaning.column, []).append(place)
    standard = _GREENBYTE if layout.maker == "Greenbyte" else {}
    for column, places in found.items():
        places = [place for place in places if meanings[place].fit > Fit.UNIT] or places
        texts = {place: layout.headers[place].text for place in places}
        found[column] = [p for p, text in texts.items() if column in (text.lower(), standard.get(text))] or places
    if layout.maker == "SDWPF" and found.pop(DIRECTION, []):
        log.notice("'Wdir' is measured from the nacelle, not from north, so it is left out.")
    return found


def _pick(layout: Layout, found: Mapping[str, list[int]], log: Log, *, must_choose: bool = True) -> Places:
    picked: Places = {}
    for column, places in found.items():
        names = listed((layout.names[place] for place in places), 30)
        fix = f"--column {column}=HEADER"
        meaning = meaning_of(layout.headers[places[0]])
        if len(places) > 1 and column in TARGETS and must_choose:
            raise InputError(f"several columns could be {column}: {names}; choose one with {fix}.")
        if len(places) > 1:
            log.notice(f"{column} is left out, since it could be any of {names}; choose one with {fix}.")
        elif meaning and meaning.fit >= Fit.NAME_AND_UNIT:
            picked[column] = places[0]
            if meaning.fit < Fit.EVERY_WORD:
                log.notice(f"{names} is taken as {column}; if it is something else, give --column {column}=none.")
        else:
            doubt = f"{names} may be {column}, but not all of its name is understood"
            if must_choose:
                raise InputError(f"{doubt}; give --column {column}={names} if so, else --column {column}=none.")
            log.notice(f"{doubt}; give --column {column}={names} if so.")
    return picked


def _measurements(layout: Layout, free: list[int], named: Places, dropped: set[str], log: Log) -> dict[str, Places]:
    forecasts = [place for place in free if layout.headers[place].has(words.FORECAST)]
    if any(meaning_of(layout.headers[place]) for place in forecasts):
        log.notice(f"the forecasts {listed(layout.names[p] for p in forecasts)} are left out; --weather reads them.")
    free = [place for place in free if place not in forecasts]

    def pick(places: list[int]) -> Places:
        found = _candidates(layout, places, log)
        return _pick(layout, {name: found[name] for name in found if name not in {*named, *dropped}}, log) | named

    tags = {place: header.turbine for place, header in enumerate(layout.headers)}
    owners = [
        (meaning.column, tags[place])
        for place in free
        if tags[place] and (meaning := meaning_of(layout.headers[place])) and meaning.column in TARGETS
    ]
    side_by_side = any(len({tag for column, tag in owners if column == target}) > 1 for target in TARGETS)
    if not side_by_side or named.keys() & TARGETS:
        return {"": pick(free)}
    shared = [p for p in free if not tags[p] and (m := meaning_of(layout.headers[p])) and m.column not in TARGETS]
    common = pick(shared)
    return {tag: common | pick([place for place in free if tags[place] == tag]) for _, tag in owners}


def _numeric(samples: list[str]) -> bool:
    return 2 * sum(bool(_NUMBER.match(text)) for text in samples) > len(samples)


def _own_name(layout: Layout, place: int, taken: Places) -> str:
    name = re.sub(r"\W+", "_", fold(layout.names[place]).lower()).strip("_") or "column"
    reserved = name in taken or name in (*MEASUREMENTS, *_TIME_AND_TURBINE, "site") or COMPONENT.fullmatch(name)
    return f"{name}_column_{place + 1}" if reserved else name


def _weather(layout: Layout, free: list[int], named: Places, dropped: set[str], issued: bool, log: Log) -> Places:
    """The forecast columns. A measurement read as weather would show a model the future, so doubt leaves it out."""
    headers = layout.headers
    if POWER in named:
        raise InputError(f"weather cannot hold {POWER}; read power without --weather.")
    numeric = [place for place in free if _numeric(layout.samples[place])]
    meanings = {place: meaning_of(headers[place]) for place in free}
    free = [p for p in free if p in numeric or meanings[p] or component_name(headers[p]) or not layout.samples[p]]
    housekeeping = words.BOOKKEEPING | words.LABEL
    free = [p for p in free if headers[p].words and not headers[p].only(housekeeping) and not names_time(headers[p])]
    forecast = [place for place in free if headers[place].has(words.FORECAST)]
    output = words.QUANTITIES[POWER] | words.MEASURED | {"target", "targetvar", "energy"}
    measured = [p for p in free if headers[p].has(output) or ((m := meanings[p]) and m.column == POWER)]
    measured = [place for place in measured if place not in forecast]
    components = {name: place for place in free if place not in measured and (name := component_name(headers[place]))}
    components |= {name: place for place in forecast if (name := component_name(headers[place]))}
    if issued:
        kept = [place for place in free if place not in measured]
        twins = {meaning.column for place in forecast if (meaning := meanings[place])}
        kept = [p for p in kept if p in forecast or not ((m := meanings[p]) and m.column in twins)]
    else:
        kept = [p for p in free if p in forecast or p in components.values()] if forecast or measured else free
    if left := listed(layout.names[place] for place in free if place not in kept):
        if not kept and not named:
            raise InputError(
                f"nothing marks any of {left} as a forecast; name each with --column, as in {SPEED}=HEADER."
            )
        log.notice(f"left out as measured, not forecast: {left}; --column NAME=HEADER reads one as a forecast.")
    found = _candidates(layout, [place for place in kept if place not in components.values()], log)
    found = {name: places for name, places in found.items() if name not in (POWER, *named, *dropped)}
    components = dict(sorted(components.items(), key=lambda pair: (int(pair[0][1:] or 0), pair[0])))
    picked = components | _pick(layout, found, log, must_choose=not components) | named
    for place in kept:
        if place not in picked.values() and layout.samples[place] and headers[place].text.lower() not in dropped:
            picked[_own_name(layout, place, picked)] = place
    return {name: place for name, place in picked.items() if name not in dropped}


def plan_columns(layout: Layout, options: ReaderOptions, weather: bool, log: Log) -> Plan:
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
    sources = [p for p in free if layout.headers[p].words == ("source",) and not _numeric(layout.samples[p])]
    source = named.get("source", sources[0] if sources and weather and "source" not in dropped else None)
    free = [place for place in free if place not in (turbine, source)]
    named = {name: place for name, place in named.items() if name not in _TIME_AND_TURBINE}
    if weather:
        values = {"": _weather(layout, free, named, dropped, bool(times.issue) or times.lead is not None, log)}
    else:
        values = _measurements(layout, free, named, dropped, log)
    if not any(places if weather or named else places.keys() & TARGETS for places in values.values()):
        what = "weather" if weather else "wind speed or power"
        hint = "" if weather else f" or --column {POWER}=HEADER"
        if not weather and any(h.has(words.FORECAST) or component_name(h) for h in layout.headers):
            hint += ", or read forecasts with --weather"
        raise NoTableError(f"no {what} was found among {listed(layout.names, 30)}; give --column {SPEED}=HEADER{hint}.")
    stated = next((match[1] for line in layout.preamble if (match := _PREAMBLE_TURBINE.match(line))), "")
    if "" in values and turbine is None and "turbine" not in dropped:
        values = {stated: values[""]}
    return Plan(times, turbine, values, source)
