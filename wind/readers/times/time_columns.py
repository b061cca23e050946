"""Which columns give a row's time."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo

from wind.core.errors import InputError
from wind.core.wording import listed, quoted
from wind.readers.columns import vocabulary as words
from wind.readers.columns.headers import Header, names_time, time_part
from wind.readers.columns.units import LEAD, find_unit
from wind.readers.formats.layout import Layout
from wind.readers.log import Log, NoTableError
from wind.readers.times.dates import DATE_LIKE
from wind.readers.times.zones import parse_zone, zone_in_header

TIME_NAMES = ("time", "date", *words.PARTS)
WEATHER_TIME_NAMES = ("issue_time", "valid_time", LEAD)

Parts = dict[str, int]
"""Column places by what they hold: ``stamp`` (a date, with or without its time), ``clock``, ``year``, ``month``...

An interval adds its ``end``, or the number of its ``period`` in the day. With ``row``, the rows are counted.
"""

_CLOCK = re.compile(
    r"\d{1,2}[:h]\d\d(?:[:.,]\d+)*\s*[a-z. ]*(?:[+–-] ?[\d:]+[a-z. ]*)?"
    r"|[01][.,]\d+(?:e-?\d+)?|\d{1,2}\.\d\d|\d\d\s[–-]\s\d\d",
    re.IGNORECASE,
)
_LONG_NUMBER = re.compile(r"\d{5,}(?:[.,]\d+)?(?:e[-+]?\d+)?(?:[T_ :-][\d:]+.*)?", re.IGNORECASE)
_COUNT = re.compile(r"\d{1,3}(?:[.,]0+)?|\d[.,]\d+[eE]\+?0*[012]")
_DAYS = re.compile(r"\d+ days?\b")
_MIDNIGHT = re.compile(r"[ T]0?0:00(?::00(?:\.0+)?)?$")
_STAMP_WORDS = words.TIME | words.TIME_PLAIN | words.START | words.END | words.VALID | words.MEASURED
_ROLE_WORDS = words.ISSUE | words.VALID | words.FORECAST | {"at", "model"}
_FORMAT_WORDS = frozenset({"yyyy", "yy", "mm", "dd", "hh", "ss", "s", "ms", "iso", "period", "interval", "measurement"})


@dataclass(frozen=True)
class Times:
    """Where the times are. Weather may have any two of a valid time, an issue time and a lead."""

    valid: Parts
    issue: Parts
    lead: int | None = None

    @property
    def places(self) -> list[int]:
        """Every column that is used."""
        valid = [place for part, place in self.valid.items() if part != "row"]
        return [*valid, *self.issue.values(), *([] if self.lead is None else [self.lead])]


def _mostly(pattern: re.Pattern[str], samples: list[str], whole: bool = True) -> bool:
    test = pattern.fullmatch if whole else pattern.match
    return 2 * sum(bool(test(text)) for text in samples[:60]) > len(samples[:60])


def _holds_clock(samples: list[str]) -> bool:
    return _mostly(re.compile(rf"{_CLOCK.pattern}|\d{{1,4}}|0\d{{5}}", re.IGNORECASE), samples)


def _holds_written_date(samples: list[str]) -> bool:
    return _mostly(DATE_LIKE, samples, whole=False) and not _mostly(_DAYS, samples, whole=False)


def holds_date(samples: list[str]) -> bool:
    """Whether most of a column's first cells are dates, written out or as numbers."""
    return _holds_written_date(samples) or _mostly(_LONG_NUMBER, samples)


def _has_clock(samples: list[str]) -> bool:
    """Whether dates come with a time of day other than midnight."""
    return any(
        re.search(r"\d[:h时]\d|\d{9}|^\d{5}[.,]\d|^\d{8}\D\d", text) and not _MIDNIGHT.search(text) for text in samples
    )


def _is_issue(header: Header) -> bool:
    return header.has(words.ISSUE) and header.only(_ROLE_WORDS | _STAMP_WORDS.union(*words.PARTS.values()))


def is_lead(header: Header, samples: list[str]) -> bool:
    """Whether a column holds the time from a run's start."""
    extra = [word for word in header.words if word not in words.LEAD | words.FORECAST | {"time"}]
    hours = header.has(words.FORECAST) and bool(extra)
    if header.words == ("time", "step") or _holds_written_date(samples):
        return False
    return (header.has(words.LEAD) or hours) and all(find_unit(LEAD, word) for word in extra)


def _zone_of(layout: Layout, place: int) -> tzinfo | None:
    header = layout.headers[place]
    if header.has(frozenset({"epoch", "unix"})):
        return UTC
    offset = re.search(r":\d\d(?:\.\d+)? ?(Z|[+-]\d\d:?\d\d)$", layout.samples[place][0])
    return parse_zone(offset[1] if offset else zone_in_header(f"{header.text} {header.unit_row}") or "")


def _interval(layout: Layout, places: list[int]) -> list[int]:
    """The start and the end among ``places``, if there is one of each."""
    starts, ends = ([place for place in places if layout.headers[place].has(side)] for side in (words.START, words.END))
    return [*starts, *ends] if len(starts) == len(ends) == 1 and starts != ends else []


def _periods(layout: Layout, free: list[int]) -> Parts:
    """A date and the number of a period in it. A market's own pair goes before any other time."""
    headers, samples = layout.headers, layout.samples
    numbered = [p for p in free if headers[p].has(words.PERIOD) and _mostly(_COUNT, samples[p])]
    stamps = [place for place in free if names_time(headers[place]) and holds_date(samples[place])]
    stamps = [place for place in stamps if headers[place].has(words.MARKET)] or stamps
    timed = any(_has_clock([text.removesuffix("Z") for text in samples[place]]) for place in stamps)
    clocked = any(
        (_mostly(_CLOCK, samples[p]) and ":" in samples[p][0]) or time_part(headers[p]) == "hour" for p in free
    )
    if len(numbered) != 1 or len(stamps) != 1 or timed or (clocked and not headers[stamps[0]].has(words.MARKET)):
        return {}
    return {"stamp": stamps[0], "period": numbered[0]}


def _choose(layout: Layout, places: list[int], flag: str, log: Log) -> Parts:
    """One of several columns of stamps: the plainly named, else the one in UTC. Two may be an interval."""
    headers = layout.headers
    plain = [place for place in places if headers[place].only(_STAMP_WORDS | _FORMAT_WORDS)] or places
    zones = {place: _zone_of(layout, place) for place in plain}
    zoned = [p for p in plain if zones[p] == UTC] or [p for p in plain if zones[p]] or plain
    if (interval := _interval(layout, zoned)) and all(_has_clock(layout.samples[place]) for place in interval[1:]):
        return dict(zip(("stamp", "end"), interval, strict=True))
    ends = [place for place in zoned if headers[place].has(words.END)] or zoned
    if any(layout.samples[place] != layout.samples[ends[0]] for place in ends):
        names = listed(layout.names[place] for place in ends)
        raise InputError(f"several columns could be the time: {names}; choose one with --column {flag}=HEADER.")
    if len(places) > 1:
        log.notice(f"times are from {quoted(layout.names[ends[0]])}; --column {flag}=HEADER chooses another column.")
    return {"stamp": ends[0]}


def _split_parts(layout: Layout, free: list[int]) -> Parts:
    parts: Parts = {}
    for place in free:
        part = time_part(layout.headers[place])
        if part == "month" and "month" in parts and "hour" in parts:
            part = "minute"
        if part == "minute" and layout.headers[place].words == ("mm",) and "month" not in parts and "hour" not in parts:
            part = "month"
        if part and layout.samples[place] and not holds_date(layout.samples[place]):
            parts.setdefault("clock" if part == "hour" and _mostly(_CLOCK, layout.samples[place]) else part, place)
    return parts


def find_parts(layout: Layout, free: list[int], named: Mapping[str, int], flag: str, log: Log) -> Parts:
    """The columns, among ``free``, that make up one time."""
    samples = layout.samples
    if not named.keys() & TIME_NAMES and (periods := _periods(layout, free)):
        return periods
    # A time that few rows have is that of an event, such as the strongest gust.
    most = max((len(samples[place]) for place in free if holds_date(samples[place])), default=0)
    free = [place for place in free if 2 * len(samples[place]) >= most]
    timely = [place for place in free if names_time(layout.headers[place]) and samples[place]]
    stamps = [place for place in timely if holds_date(samples[place])]
    stamps = stamps or [place for place in free if _holds_written_date(samples[place])]
    parts = _split_parts(layout, free)
    clocks = [place for place in timely if _holds_clock(samples[place]) and place not in parts.values()]
    clocks = [p for p in clocks if layout.headers[p].only(_STAMP_WORDS | _FORMAT_WORDS) or ":" in samples[p][0]]
    if "hour" in parts:
        clocks = [place for place in clocks if ":" in samples[place][0] or layout.headers[place].words != ("ts",)]
    if not clocks and "hour" not in parts:
        clocks = [
            place for place in free if _mostly(_CLOCK, samples[place]) and re.search("[:–-]", samples[place][0][1:4])
        ]
    if clocks:
        parts["clock"] = clocks[0]
    if (interval := _interval(layout, clocks)) and not named.keys() & {"time", "hour"}:
        parts["clock"], parts["end"] = interval
        stamps = [place for place in stamps if not layout.headers[place].has(words.END)] or stamps
    given = {name: place for name, place in named.items() if name in words.PARTS}
    if "time" in named:
        given["clock" if "date" in named or _holds_clock(samples[named["time"]]) else "stamp"] = named["time"]
    if "date" in named:
        given["stamp"] = named["date"]
    if "hour" in given:
        parts.pop("clock", None)
    parts = {name: place for name, place in parts.items() if place not in given.values()} | given
    full = [place for place in stamps if _has_clock(samples[place])]
    if "stamp" not in parts and stamps and not given.keys() & {"year", "month", "day"}:
        chosen = _choose(layout, full or stamps, flag, log)
        if "end" in chosen and not given:
            return chosen
        parts["stamp"] = chosen.get("end", chosen["stamp"])
    if "stamp" in parts:
        if _has_clock(samples[parts["stamp"]]) and not given.keys() & {"clock", "hour"}:
            return {"stamp": parts["stamp"]}
        parts = {name: place for name, place in parts.items() if name not in ("year", "month", "day")}
    elif "day" not in parts:
        return {}
    if "clock" in parts or "hour" not in parts:
        parts = {name: place for name, place in parts.items() if name not in ("hour", "minute", "second")}
    return dict(sorted(parts.items(), key=lambda pair: pair[0] not in ("stamp", "year", "day")))


def _untimed(layout: Layout) -> Parts:
    if layout.service.year:
        return {"row": 0}
    raise NoTableError(f"no column of dates was found among {listed(layout.names)}; name it with --column time=HEADER.")


def measurement_times(layout: Layout, named: Mapping[str, int], log: Log) -> Times:
    """The time columns of a file of measurements. ``named`` holds the places that ``--column`` gave."""
    free = [place for place in range(len(layout.names)) if place not in named.values()]
    runs = [p for p in free if _is_issue(layout.headers[p]) and _holds_written_date(layout.samples[p])]
    if "time" not in named and runs and any(header.has(words.VALID | words.LEAD) for header in layout.headers):
        raise InputError(f"holds forecasts (it has {quoted(layout.names[runs[0]])}); read it with --weather.")
    parts = find_parts(layout, free, named, "time", log)
    return Times(parts or _untimed(layout), {})


def weather_times(layout: Layout, named: Mapping[str, int], no_issue: bool, log: Log) -> Times:
    """The time columns of a weather file. A column that is only called a time is whichever one is lacking."""
    headers, samples = layout.headers, layout.samples
    free = [place for place in range(len(headers)) if place not in named.values()]
    dated = [place for place in free if holds_date(samples[place]) or not samples[place]]
    leads = [place for place in free if samples[place] and is_lead(headers[place], samples[place])]
    lead = named.get(LEAD, leads[0] if leads else None)
    issues = [place for place in free if _is_issue(headers[place]) and place not in leads]
    valids = [place for place in free if headers[place].has(words.VALID) and place not in leads]
    # Without the words for its role, "Run hour" is an hour and "Run" a time.
    bare = [replace(h, words=tuple(w for w in h.words if w not in _ROLE_WORDS) or ("time",)) for h in headers]
    valids = [
        place for place in valids if place in dated or (bare[place].words != ("time",) and names_time(bare[place]))
    ]

    def stated(name: str, places: list[int]) -> Parts:
        given = {"time": named[name]} if name in named else {}
        return find_parts(replace(layout, headers=bare), places, given, name, log)

    issue, valid = {} if no_issue else stated("issue_time", issues), stated("valid_time", valids)
    rest = [place for place in free if place not in (*issues, *valids, *leads)]
    if not (issue and valid) and (plain := find_parts(layout, rest, named, "valid_time", log)):
        name = quoted(layout.names[next(iter(plain.values()))])
        if issue and (lead is None or _has_clock(samples[next(iter(plain.values()))])):
            valid = plain
        elif not issue and not no_issue and (valid or lead is not None):
            issue = plain
            log.notice(f"{name} is taken as the issue time; if it is the valid time, give --column valid_time={name}.")
        elif not issue and not valid:
            valid = plain
    if not valid and not (issue and lead is not None):
        if issue:
            raise InputError("has issue times only; give --column valid_time=HEADER or --column lead=HEADER.")
        valid = _untimed(layout)
    others = [p for p in rest if _holds_written_date(samples[p]) and not headers[p].only(_STAMP_WORDS)]
    if not issue and not no_issue and lead is None and (others := [p for p in others if p not in valid.values()]):
        name = quoted(layout.names[others[0]])
        raise InputError(f"{name} may be the issue time; give --column issue_time={name} or --column issue_time=none.")
    return Times(valid, issue, None if (issue and valid) or no_issue else lead)
