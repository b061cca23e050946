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
    r"(data\s+)?(?:time[\s_-]?zone|zeitzone|zona horaria|huso horario|fuseau horaire|时区|\btz\b"
    r"|(?:utc|^time)[\s_]offset|offset from (?:utc|gmt))"
    r"(?:[\s_]offset)?(?:\s*\((?:h|hrs?|hours)\))?[\s:=：\"]*([^\t]*)",
    re.IGNORECASE,
)
_MENTION = re.compile(r"(?<![a-z])(?:utc|gmt)(?:\s*[+−-]\s*\d{1,2}(?::?\d\d|\.\d+)?)?(?![a-z])|北京时间", re.IGNORECASE)
_TIMES_ARE = re.compile(r"\b(?:times|time ?stamps|dates)\b.{0,20}\b(?:in|are)\b", re.IGNORECASE)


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


def _zone_in(text: str) -> str | None:
    words = [*re.findall(r"[A-Za-z]+/[\w/+-]+", text), text, *_MENTION.findall(text), f"+{text}"]
    words += re.findall(r"(?<![A-Za-z])[A-Z]{3,4}(?![A-Za-z])", text)
    return next((word for word in words if parse_zone(word)), None)


def zone_in_header(header: str) -> str | None:
    """The zone in a header such as ``Time (UTC+1)``."""
    return None if header.strip().isdigit() else _zone_in(header)


def zone_in_preamble(lines: list[str]) -> str | None:
    """What a preamble says that the zone is. It may not be one that ``parse_zone`` knows."""
    labelled = [match for line in lines for match in _LABEL.finditer(line) if match[2].strip(' ",;')]
    if labelled:
        text = max(labelled, key=lambda match: bool(match[1]))[2].strip(' ",;')
        return _zone_in(text) or text
    return next((found[0] for line in lines if _TIMES_ARE.search(line) and (found := _MENTION.search(line))), None)
