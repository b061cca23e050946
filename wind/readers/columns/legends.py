"""What a file says about a column outside its header: in a legend, in a title, or by the columns beside it."""

import re
from collections.abc import Sequence
from dataclasses import replace

from wind.core.schema import POWER, PRESSURE, SPEED, TEMPERATURE
from wind.readers.columns import vocabulary as words
from wind.readers.columns.headers import Fit, Header, meaning_of, parse_header
from wind.readers.columns.units import Unit, find_unit, is_unit
from wind.readers.services import Publisher, key_of

_ENTRY = re.compile(r"[#\s\"]*(?P<name>[^\s:=,;\"][^:=,;\t\"]{0,40}?)(?:\s*[:=][\s-]*|\s+-\s+|\s{2,}|\t)(?P<text>.*)")
_IN_UNIT = re.compile(r"\b(?:in|unit[s:]*)\s+((?:0[.,]1 ?)?[^\s,;.()]+(?: per \w+| [CFK]\b)?)", re.IGNORECASE)
_SEA_LEVEL = re.compile(r"(?:at |mean )*sea.level", re.IGNORECASE)
# Spellings that prose does not use for anything else, and not after or before a number, as in "a 2 MW turbine".
_TITLE_UNIT = re.compile(
    r"(?:(?<=in )0[.,]1 ?|(?<![\d.,])(?<!\d[ -]))(?<![A-Za-z0-9_/])"
    r"(?:(?-i:[kKMG]Wh?|[hk]Pa|kn|kt)|(?:kilo|mega)watts|knots|kts|mp/?h|kmh|kph|km/hr?|m/s|inHg|fahrenheit|celsius"
    r"|(?:miles|(?:kilo)?met(?:er|re)s)[ /-](?:per[ -])?(?:hour|second)|(?:°|deg(?:rees)?) ?[CF])"
    r"(?![A-Za-z0-9_/])(?![\W\s]{0,4}\d)",
    re.IGNORECASE,
)
_QUANTITY_WORDS = frozenset().union(*words.QUANTITIES.values())
_NO_MEASUREMENT = re.compile(r"rated|capacit|nominal|install|threshold|gust|max|price|nenn", re.IGNORECASE)


def _entries(preamble: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """The legend: lines such as ``wdsp: Mean wind speed (knot)``, and phrases such as ``electricity in kW``."""
    known = set(map(key_of, names))
    found: dict[str, str] = {}
    for line in preamble:
        entry = _ENTRY.fullmatch(line[:400])
        # "Power: 2 MW" is a fact about the site.
        if entry and key_of(entry["name"]) in known and not re.match(r"\W*\d+(?:[.,]\d+)?(?![\d-])", entry["text"]):
            found.setdefault(key_of(entry["name"]), entry["text"].strip(' \t,;"'))
        for name, unit in re.findall(r"([\w.-]{1,60}) (?:is )?(in [^\s,;]+)", line[:400]):
            if key_of(name) in known:
                found.setdefault(key_of(name), unit)
    return found


def _unit_in(text: str) -> tuple[str, str]:
    """A legend's entry as the words before its unit, and the unit. A time's unit is its zone."""
    brackets = list(re.finditer(r"[(\[]([^()\[\]]*)[)\]]", text))
    stated = [*brackets, *_IN_UNIT.finditer(text)]
    match = next((match for match in stated if is_unit(match[1])), stated[0] if stated else None)
    return ("", text) if is_unit(text) else (text[: match.start()], match[1]) if match else (text, "")


def _as(header: Header, meaning: Header) -> Header:
    return replace(header, words=meaning.words, strange="")


def _with_legend(header: Header, entry: str) -> Header:
    about, unit = _unit_in(entry)
    told = parse_header(_SEA_LEVEL.sub(" ", about), unit if is_unit(unit) else "")
    own, meant = meaning_of(header), meaning_of(told)
    if not header.standard and not (own and meant and own.column == meant.column and own.fit >= meant.fit):
        # An abbreviation means what the legend says, even if that is no measurement of ours.
        other = told.has(words.OTHER) or (not own and told.has(_QUANTITY_WORDS))
        short = all(len(word) < 5 for word in header.words)
        if (meant and meant.fit >= Fit.NAME_AND_UNIT and (short or not own)) or (short and other):
            header = _as(header, told)
    if header.unit_texts and not header.standard:
        return header
    if is_unit(unit):
        return replace(header, unit_texts=(unit,), unit_row=header.unit_row or unit, unit_source="legend")
    return replace(header, unit_row=header.unit_row or unit)


def _with_service(header: Header, service: Publisher) -> Header:
    if (text := service.legend.get(key_of(header.text))) is None:
        return header
    told = parse_header(text)
    header = replace(_as(header, told), standard=True)
    if header.unit_texts or not told.unit_texts:
        return header
    return replace(header, unit_texts=told.unit_texts, unit_source=f"{service.name} convention")


def _names_output(header: Header) -> bool:
    """Whether a header could be an amount of generation or load, and not a sensor."""
    sensors = words.RADIATION.union(*(names for column, names in words.QUANTITIES.items() if column != POWER))
    if header.has(sensors) or any(header.unit(column) for column in (SPEED, TEMPERATURE, PRESSURE)):
        return False
    return not header.unit_texts or (header.unit(POWER) is not None and "%" not in header.unit_texts)


def is_fuel_mix(headers: Sequence[Header]) -> bool:
    """Whether the columns are a grid's sources and loads. Beside one such column, no sensor may speak against it."""
    fuels = {word for header in headers if _names_output(header) for word in header.words if word in words.FUELS}
    if len(fuels) != 1:
        return bool(fuels)
    return all(
        header.has(words.WIND | words.FUELS) and _names_output(header) for header in headers if meaning_of(header)
    )


def _in_mix(headers: list[Header]) -> list[Header]:
    """Among fuels, wind is an output. Where no sensor measures it, any other output is the grid's."""
    windy = [header.has(words.WIND) and not header.has(words.FUELS) and _names_output(header) for header in headers]
    headers = [
        replace(h, words=(*(word for word in h.words if word != "gen"), "power")) if wind else h
        for h, wind in zip(headers, windy, strict=True)
    ]
    meanings = [meaning.column if (meaning := meaning_of(header)) else "" for header in headers]
    if SPEED in meanings:
        return headers
    return [
        replace(header, words=(*header.words, "other"))
        if column == POWER and not wind and header.text.lower() != POWER
        else header
        for header, wind, column in zip(headers, windy, meanings, strict=True)
    ]


def described(headers: Sequence[Header], preamble: Sequence[str], service: Publisher) -> tuple[list[Header], list[str]]:
    """The headers with all that is known about each, and the lines of the preamble that are about no one column."""
    entries = _entries(preamble, [header.text for header in headers])
    result = [_with_service(header, service) for header in headers]
    result = [
        _with_legend(header, entry) if (entry := entries.get(key_of(header.text))) else header for header in result
    ]
    notes = [line for line in preamble if not ((m := _ENTRY.fullmatch(line[:400])) and key_of(m["name"]) in entries)]
    return _in_mix(result) if is_fuel_mix(result) else result, notes


def units_in_notes(column: str, notes: Sequence[str]) -> list[Unit]:
    """The units of ``column`` that a title or a footnote gives for the table's values."""
    clauses = [clause for line in notes for clause in re.split(r"[;,](?=\s*[^\W\d])|\. ", line[:400])]
    texts = [text for clause in clauses if not _NO_MEASUREMENT.search(clause) for text in _TITLE_UNIT.findall(clause)]
    return list(dict.fromkeys(unit for text in texts if (unit := find_unit(column, text))))
