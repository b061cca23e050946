"""Time zones as options, headers and preambles state them."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

# CST, IST and the like name several zones, so they are not here.
ABBREVIATIONS = {"z": 0, "utc": 0, "gmt": 0, "ut": 0, "tu": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
ABBREVIATIONS |= {"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6}
ABBREVIATIONS |= {"pst": -8, "pdt": -7, "jst": 9, "aest": 10, "aedt": 11, "北京时间": 8}

_OFFSET = re.compile(r"(?:utc|gmt)?\s*([+-])\s*(\d{1,2})(?::?([0-5]\d)(?::00)?|(\.\d{1,2}))?\s*(?:h|hrs?|hours?)?")
_LABEL = re.compile(
    r"(?P<whose>data|site|local)?[\s_]*"
    r"(?:time[\s_-]?(?:zone|standard)|zeitzone|zona horaria|huso horario|fuseau horaire|时区|\btz\b"
    r"|time[\s_](?:sync|base|basis|reference|system)(?=\W*(?:utc|gmt))"
    r"|(?:utc|^time)[\s_]offset|offset from (?:utc|gmt))"
    r"(?:[\s_](?:offset|abbreviation))?(?P<seconds>[\s_]seconds)?"
    r"(?:\s*\((?:h|hrs?|hours)\))?[\s:=：\",;]*(?P<zone>[^\t,;]*)",
    re.IGNORECASE,
)
_MENTION = re.compile(r"(?<![a-z])(?:utc|gmt)(?:\s*[+−-]\s*\d{1,2}(?::?\d\d|\.\d+)?)?(?![a-z])|北京时间", re.IGNORECASE)
_TIMES_ARE = re.compile(r"\b(?:times?|time ?stamps?|dates?)\b.{0,60}\b(?:in|are)\b", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"([+-]\d\d?),(\d\d?\s*h)", re.IGNORECASE)
"""As in ``UTC +5,5 hrs``."""
_LONGEST_LINE = 2000
LOCAL_STANDARD = "LST"
"""Local standard or solar time: a fixed offset, which the file does not give."""
_LOCAL_STANDARD = re.compile(r"(?<![A-Za-z])LST(?![A-Za-z])|(?i:local (?:standard|solar) time)")
_AMERICAN = {"Pacific": "Los_Angeles", "Mountain": "Denver", "Central": "Chicago", "Eastern": "New_York"}
_IN_WORDS = re.compile(rf"(?<!Australian )\b({'|'.join(_AMERICAN)}) (?:Prevailing )?Time\b")


def offset_minutes(text: str) -> int | None:
    """Minutes east of UTC for ``+05:30``, ``UTC-5`` or ``CEST``."""
    text = text.strip().lower().replace("−", "-")
    if text in ABBREVIATIONS:
        return ABBREVIATIONS[text] * 60
    if match := _OFFSET.fullmatch(text):
        minutes = int(match[2]) * 60 + int(match[3] or 0) + round(float(match[4] or 0) * 60)
        if minutes <= 14 * 60:
            return -minutes if match[1] == "-" else minutes
    return None


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() if name != "localtime"}


def parse_zone(text: str) -> tzinfo | None:
    """The zone that ``text`` names. CET, EET and WET change their clocks; other abbreviations are fixed offsets."""
    text = text.strip().lower()
    minutes = offset_minutes(text)
    if minutes is not None and text not in ("cet", "eet", "wet"):
        return timezone(timedelta(minutes=minutes)) if minutes else UTC
    name = _zone_names().get(text)
    return None if name is None else ZoneInfo(name)


def _zone_in_words(text: str) -> str | None:
    if match := _IN_WORDS.search(text):
        return f"America/{_AMERICAN[match[1]]}"
    return LOCAL_STANDARD if _LOCAL_STANDARD.search(text) else None


def _labelled(match: re.Match[str]) -> str:
    text = match["zone"].strip(' "')
    if match["seconds"] and re.fullmatch(r"[-+]?[0-9]{1,5}(?:\.0*)?", text):
        hours, minutes = divmod(abs(int(float(text))) // 60, 60)
        return f"{'-' if text[0] == '-' else '+'}{hours:02}:{minutes:02}"
    return _zone_in(text) or text


def _zone_in(text: str) -> str | None:
    words = [*re.findall(r"[A-Za-z]+/[\w/+-]+", text), text, *_MENTION.findall(text), f"+{text}"]
    words += re.findall(r"(?<![A-Za-z])[A-Z]{3,4}(?![A-Za-z])", text)
    return next((word for word in words if parse_zone(word)), None) or _zone_in_words(text)


def zone_in_header(header: str) -> str | None:
    """The zone in a header such as ``Time (UTC+1)``."""
    return None if header.strip().isdigit() else _zone_in(header)


def zone_in_column(names: list[str], samples: list[list[str]]) -> str | None:
    """What a column of zones says. An abbreviation or offset may change further down, so it is not one that parses."""
    for name, cells in zip(names, samples, strict=True):
        if cells and re.fullmatch(r"time.?zone|tz", name, re.IGNORECASE):
            steady = len(set(cells)) == 1 and ("/" in cells[0] or cells[0].upper() == "UTC")
            return cells[0] if steady else f"{cells[0]}, row by row"
    return None


def zone_in_preamble(lines: list[str]) -> str | None:
    """What a preamble says that the zone is. It may not be one that ``parse_zone`` knows."""
    lines = [_DECIMAL_COMMA.sub(r"\1.\2", line[:_LONGEST_LINE]) for line in lines]
    labelled = [match for line in lines for match in _LABEL.finditer(line) if match["zone"].strip(' "')]
    # An offset in seconds holds for the whole file, whatever zone is named beside it. Each place may have its own.
    if offsets := [_labelled(match) for match in labelled if match["seconds"]]:
        return " and ".join(dict.fromkeys(offsets))
    if labelled:
        return _labelled(max(labelled, key=lambda match: {"data": 2, "": 1}.get((match["whose"] or "").lower(), 0)))
    stated = (
        _zone_in_words(line) or (_TIMES_ARE.search(line) and (m := _MENTION.search(line)) and m[0]) for line in lines
    )
    return next((zone for zone in stated if zone), None)
