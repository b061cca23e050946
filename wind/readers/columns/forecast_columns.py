"""Which columns of a weather file are forecasts, and what each is called."""

import re

from wind.core.errors import InputError
from wind.core.schema import DIRECTION, MEASUREMENTS, POWER, SPEED
from wind.core.wording import listed
from wind.readers.columns import vocabulary as words
from wind.readers.columns.candidates import Places, candidates, is_empty, pick
from wind.readers.columns.headers import component_name, fold, height_of, meaning_of, names_time
from wind.readers.columns.units import AT_HEIGHT, COMPONENT
from wind.readers.formats.layout import Layout
from wind.readers.log import Log
from wind.readers.times.time_columns import TIME_NAMES, WEATHER_TIME_NAMES, is_lead

KEY_NAMES = (*TIME_NAMES, *WEATHER_TIME_NAMES, "turbine", "source")
_NUMBER = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?")


def is_numeric(samples: list[str]) -> bool:
    """Whether most of the cells start as numbers."""
    return 2 * sum(bool(_NUMBER.match(text)) for text in samples) > len(samples)


def _own_name(layout: Layout, place: int, taken: Places) -> str:
    name = re.sub(r"\W+", "_", fold(layout.names[place]).lower()).strip("_") or "column"
    reserved = name in taken or name in (*MEASUREMENTS, *KEY_NAMES, "site") or COMPONENT.fullmatch(name)
    return f"{name}_column_{place + 1}" if reserved else name


def _at_heights(layout: Layout, found: dict[str, list[int]]) -> Places:
    """Take speeds at several heights out of ``found``, with their directions, each under a name of its own."""
    levels: Places = {}
    for column in (SPEED, DIRECTION):
        places = [place for place in found.get(column, []) if not is_empty(layout, place)]
        heights = {height_of(layout.names[place]): place for place in places}
        if len(places) < 2 or len(heights) < len(places) or None in heights:
            break
        levels |= {f"{column}_{height}": place for height, place in heights.items()}
        del found[column]
    return levels


def forecast_columns(
    layout: Layout, free: list[int], named: Places, dropped: set[str], issued: bool, log: Log
) -> Places:
    """The forecast columns. A measurement read as weather would show a model the future, so doubt leaves it out."""
    headers = layout.headers
    ahead = issued or any(header.has(words.VALID) and header.has(words.TIME) for header in headers)
    if POWER in named and not ahead and not headers[named[POWER]].has(words.FORECAST):
        raise InputError(
            f"{POWER} is a forecast only if it has issue or valid times, or its header says so; "
            "read measured power without --weather."
        )
    numeric = [place for place in free if is_numeric(layout.samples[place])]
    meanings = {place: meaning_of(headers[place]) for place in free}
    free = [p for p in free if p in numeric or meanings[p] or component_name(headers[p]) or not layout.samples[p]]
    housekeeping = words.BOOKKEEPING | words.LABEL
    free = [p for p in free if headers[p].words and not headers[p].only(housekeeping) and not names_time(headers[p])]
    free = [place for place in free if not (issued and is_lead(headers[place], layout.samples[place]))]
    forecast = [place for place in free if headers[place].has(words.FORECAST)]
    output = words.QUANTITIES[POWER] | words.MEASURED | {"target", "targetvar", "energy"}
    measured = [p for p in free if headers[p].has(output) or ((m := meanings[p]) and m.column == POWER)]
    measured = [place for place in measured if place not in forecast]
    # Power alone is a vendor's forecast, and so is an export's. Beside weather it may be the outcome, joined on.
    vendor = [p for p in free if ahead and (m := meanings[p]) and m.column == POWER and not m.energy]
    vendor = [p for p in vendor if free == [p] or (headers[p].text == POWER and "source" in layout.names)]
    if vendor and POWER not in {*named, *dropped}:
        log.notice(f"{listed([layout.names[vendor[0]]])} is read as a forecast of power.")
        named, free = named | {POWER: vendor[0]}, [place for place in free if place != vendor[0]]
    components = {name: place for place in free if place not in measured and (name := component_name(headers[place]))}
    components |= {name: place for place in forecast if (name := component_name(headers[place]))}
    components |= {headers[place].text: place for place in free if AT_HEIGHT.fullmatch(headers[place].text)}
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
    found = candidates(layout, [place for place in kept if place not in components.values()])
    found = {name: places for name, places in found.items() if name not in (POWER, *named, *dropped)}
    components = dict(sorted(components.items(), key=lambda pair: (int(re.sub(r"\D", "", pair[0]) or 0), pair[0])))
    components = components or _at_heights(layout, found)
    picked = components | pick(layout, found, log, must_choose=not components) | named
    for place in kept:
        if place not in picked.values() and layout.samples[place] and headers[place].text.lower() not in dropped:
            picked[_own_name(layout, place, picked)] = place
    return {name: place for name, place in picked.items() if name not in dropped}
