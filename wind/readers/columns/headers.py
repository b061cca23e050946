"""What a header says: its quantity, its unit, and whether it is the plain measurement.

A header is taken without comment only when every word in it is understood, since no list of words to avoid is complete.
"""

import re
import unicodedata
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

from wind.core.schema import DIRECTION, HUMIDITY, MEASUREMENTS, POWER, PRESSURE, SPEED, TEMPERATURE
from wind.readers.columns import vocabulary as words
from wind.readers.columns.units import COMPONENT, Unit, find_unit, is_unit

_KNOWN = frozenset().union(
    *words.QUANTITIES.values(),
    *(words.WIND, words.PLAIN, words.NACELLE, words.RELATIVE, words.MEASURED, words.FORECAST, words.OTHER),
    *(words.TIME, words.TIME_PLAIN, words.START, words.END, words.ISSUE, words.VALID, words.LEAD),
    *(words.TURBINE, words.PLACE, words.LABEL, words.BOOKKEEPING, words.ENERGY, words.PERIOD, words.MARKET),
    ("kw", "mw", "kwh", "mwh", "mph", "kmh", "kph", "ms", "mps", "knots", "kts", "deg", "hpa", "hour", "hours"),
)
_JOINABLE = {word for word in _KNOWN if len(word) > 2} | {"ws", "wd", "kw", "mw", "id", "ms"}
_CHINESE = re.compile(f"({'|'.join(sorted((word for word in _KNOWN if not word.isascii()), key=len, reverse=True))})")
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_SYMBOLS = re.compile(
    r"(?<![a-z])(?:k?m ?/ ?(?:sec|s|hr|h)|m[ .]s\W{0,2}-1|[cd]m/s|ft/s|mp/h"
    r"|(?:miles|(?:kilo)?met(?:er|re)s)(?:/|[ _-]per[ _-])(?:hour|second)|k?g/m\W{0,2}3|[kM]?W/\w+)(?![a-z])"
    r"|[°º] ?[CFK](?![a-z])|%|万kW|万千瓦|千瓦|兆瓦|米/秒",
    re.IGNORECASE,
)
_MIXED_CASE = re.compile(r"[kK]Wh?|MWh?|[kM]VA[rR]?|[hk]Pa|mmHg|inHg|mBar|[dD]eg[CFK]|kMh")
_AVERAGING = re.compile(r"(?<!\d)(?:1|2|5|10|15|30|60)[ -]?(?:min(?:ute)?s?(?![a-z])|分钟)", re.IGNORECASE)
_TURBINE_TAG = re.compile(
    r"(?<![A-Za-z\d])([A-Za-z]{1,7})[ _#-]?\d{1,6}(?![\da-z]|\.\d| m\b)|\d{1,3}[#号](?=风机|机组)"
)
_OTHER_STEM = re.compile(r"^(?:max|mini|stdv?|dev|th?eor|react|q$|s$)|(?:max|min|std|stdv|dev|sd)$")
_NO_UNIT = ("", "-", "--", "1", "none", "n/a", "unitless")


@dataclass(frozen=True)
class Header:
    """A column's header, with the unit row's text if the file has one."""

    text: str
    words: tuple[str, ...]
    unit_texts: tuple[str, ...]
    strange: str
    """Bracketed or unit-row text that is neither a unit nor known words."""
    turbine: str
    unit_row: str
    unit_source: str = "header"
    standard: bool = False
    """Whether the service that wrote the file is known to mean this by it."""

    def has(self, vocabulary: frozenset[str]) -> bool:
        """Whether any word is in ``vocabulary``."""
        return not vocabulary.isdisjoint(self.words)

    def only(self, vocabulary: frozenset[str]) -> bool:
        """Whether there are words, and all are in ``vocabulary``."""
        return bool(self.words) and vocabulary.issuperset(self.words)

    def unit(self, column: str) -> Unit | None:
        """The unit that the header states, if it is one of ``column``."""
        telling = [word for word in self.words if word not in ("avg", "mean", "smp")]
        last = telling[-1:] if len(telling) > 1 else []
        pairs = ["".join(telling[-2:])] if len(telling) > 2 else []
        implied = [{"tc": "c", "tf": "f"}.get(word, word) for word in telling if len(word) > 1 and word != "bar"]
        texts = self.unit_texts or (*pairs, *reversed(implied), *last)
        return next((unit for text in texts if (unit := find_unit(column, text))), None)


class Fit(IntEnum):
    """How much of a header speaks for a column."""

    UNIT = 1
    NAME = 2
    NAME_AND_UNIT = 3
    EVERY_WORD = 4


@dataclass(frozen=True)
class Meaning:
    """The canonical column that a header may be, and how well it fits."""

    column: str
    fit: Fit
    energy: bool = False


def fold(text: str) -> str:
    """Text without accents, full-width forms or repeated blanks."""
    letters = unicodedata.normalize("NFKD", text.replace("Â", "").replace("º", "°").replace("ß", "ss"))
    return " ".join("".join(letter for letter in letters if not unicodedata.combining(letter)).split())


@lru_cache(maxsize=4096)
def _segment(word: str) -> tuple[str, ...] | None:
    """``windspeedmax`` as three words, if known words make up all of it."""
    if word in _JOINABLE:
        return (word,)
    for cut in range(min(len(word) - 2, 20), 1, -1):
        if word[:cut] in _JOINABLE and (rest := _segment(word[cut:])):
            return (word[:cut], *rest)
    return None


def _split(text: str) -> list[str]:
    text = _MIXED_CASE.sub(lambda match: f" {match[0].lower()} ", _AVERAGING.sub(" ", text))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", text)
    found: list[str] = []
    for word in re.findall(r"[^\W\d_]+", _CHINESE.sub(r" \1 ", text).lower()):
        found += (word,) if word in _KNOWN or len(word) > 40 else _segment(word) or (word,)
    return found


def _turbine_tag(text: str) -> str:
    for match in _TURBINE_TAG.finditer(text):
        letters = (match[1] or "t").lower()
        own_name = match.start() == 0 and match[1] and match[1].isupper() and letters not in _KNOWN
        if letters in words.TURBINE or letters == "t" or (own_name and letters not in ("p", "u", "v", "w")):
            return match[0] if re.search(r"[^\W\d_]{2}", text.replace(match[0], "", 1)) else ""
    return ""


@lru_cache(maxsize=8192)
def parse_header(text: str, unit_row: str = "", statistic: str = "") -> Header:
    """Take a header apart. ``unit_row`` and ``statistic`` are the cells below it, in files that have such rows."""
    name = fold(text[:300])
    name = name if not (below := fold(unit_row[:100]).strip("()[] ")) else f"{name} ({below})"
    turbine = _turbine_tag(name)
    units: list[str] = []
    strange: list[str] = []

    def take_brackets(match: re.Match[str]) -> str:
        inside = match[1].strip()
        if is_unit(inside):
            units.append(inside)
            return " "
        if inside.lower() in _NO_UNIT:
            return " "
        rest = _split(_SYMBOLS.sub(" ", inside))
        if re.search(r"\d ?\w+/|/10", inside) or not all(w in _KNOWN or is_unit(w) or len(w) < 2 for w in rest):
            strange.append(inside)
        return f" {inside} "

    name = _BRACKETS.sub(take_brackets, name.replace(turbine, " ", 1))
    units += _SYMBOLS.findall(name)
    found = _split(f"{_SYMBOLS.sub(' ', name)} {statistic[:40]}")
    source = "unit row" if units[:1] == [below] else "header"
    return Header(text, tuple(found), tuple(units), strange[0] if strange else "", turbine, unit_row, source)


def _named_quantity(header: Header) -> str | None:
    named = [column for column, vocabulary in words.QUANTITIES.items() if header.has(vocabulary)]
    if set(named) == {SPEED, DIRECTION} and header.unit(DIRECTION):
        return DIRECTION
    if named:
        return named[0] if len(named) == 1 else None
    if header.words == ("bar",):
        return PRESSURE
    telling = [word for word in header.words if word not in words.PLAIN and not (len(word) > 1 and is_unit(word))]
    stated = [column for column in (SPEED, POWER, TEMPERATURE, PRESSURE) if header.unit(column)]
    stated = [column for column in stated if column != POWER or "%" not in header.unit_texts]
    if stated:
        return stated[0]
    if header.has(words.WIND) and words.WIND.issuperset(telling):
        return DIRECTION if header.unit(DIRECTION) else SPEED
    if telling == ["p"]:
        return PRESSURE if re.search(r"\d", header.text) else POWER
    if telling in (["t"], ["t", "m"]):
        return TEMPERATURE
    return PRESSURE if telling == ["p", "m"] else None


def component_name(header: Header) -> str | None:
    """``u``, ``v100`` and so on, for a header that names a wind component."""
    letters = [word for word in header.words if word in ("u", "v")]
    plain = words.PLAIN | words.WIND | words.FORECAST | {"u", "v", "m", "s", "component", "comp"}
    if len(letters) != 1 or not all(word in plain or find_unit(SPEED, word) for word in header.words):
        return None
    heights = re.findall(r"\d+", _SYMBOLS.sub(" ", _BRACKETS.sub(" ", header.text)))
    name = letters[0] + "".join(heights)
    return name if COMPONENT.fullmatch(name) else None


def meaning_of(header: Header) -> Meaning | None:
    """The measurement that a header names, or None if it is something else."""
    if (exact := header.text.strip().lower()) in MEASUREMENTS:
        return Meaning(exact, Fit.EVERY_WORD)
    column = _named_quantity(header)
    if column is None:
        return None
    unit = header.unit(column)
    energy = words.ENERGY if unit is not None and unit.energy else frozenset()
    if header.has(words.OTHER - energy) or (header.unit_texts and unit is None):
        return None
    if (header.has(words.RELATIVE) and column != HUMIDITY) or (header.has(words.FUELS) and column == POWER):
        return None
    windy = header.has(words.WIND | words.WIND_SPEED | words.WIND_DIRECTION) or "w" in header.words
    if header.has(words.NACELLE) and not (windy or header.has(words.OUTDOORS)):
        return None
    allowed = words.QUANTITIES[column] | words.PLAIN | words.WIND | words.MEASURED | words.FORECAST
    allowed |= words.NACELLE | words.RELATIVE | {"bar"} | energy
    if column == TEMPERATURE and not header.has(words.OUTDOORS):
        allowed -= words.TURBINE | {"hub", "tower", "top", "grid", "system", "轮毂"}
    # Q and S are reactive and apparent power; elsewhere a lone letter is a boom, a height or a sensor.
    letters = {POWER: "pwkm", TEMPERATURE: "abcefkmnst"}.get(column, "abcdefghijklmnoprstvw")
    odd = [
        w for w in header.words if w not in allowed and not find_unit(column, w) and not (len(w) < 2 and w in letters)
    ]
    if not odd and not header.strange:
        return Meaning(column, Fit.EVERY_WORD, bool(energy))
    if column not in (SPEED, POWER) or (energy and not windy) or any(_OTHER_STEM.search(word) for word in odd):
        return None
    if header.has(words.QUANTITIES[column]) and (windy or column == POWER):
        return Meaning(column, Fit.NAME_AND_UNIT if unit and not header.strange else Fit.NAME, bool(energy))
    return Meaning(column, Fit.UNIT, bool(energy)) if unit else None


def height_of(name: str) -> int | None:
    """The height in metres in a name such as ``WS 80m`` or ``ws100``."""
    text = _AVERAGING.sub(" ", _SYMBOLS.sub(" ", fold(name[:300])))
    stated = re.findall(r"(?<![\d.])(\d{1,3})(?:\.\d+)?[ _]?(?:m(?![a-z])|M(?![A-Z])|meter|metre|米)", text)
    # A bare number under 10 counts sensors.
    found = stated or [number for number in re.findall(r"\d+", text) if 1 < len(number) < 4 and number[0] != "0"]
    return int(found[0]) if len(found) == 1 else None


def time_part(header: Header) -> str | None:
    """``year``, ``month`` and so on for a header that is just that. ``MM`` is the month, and ``mm`` the minute."""
    name = "".join(word for word in header.words if word not in ("utc", "gmt", "local", "rtm"))
    first = header.words[0] if header.words else ""
    if first == "mm" and len(header.words) <= 2:
        return "month" if "MM" in header.text else "minute"
    for part, vocabulary in words.PARTS.items():
        if name in vocabulary or (header.words and vocabulary.issuperset(header.words)):
            return part
    return None


def names_time(header: Header) -> bool:
    """Whether a header may be that of a date, a time or a part of one."""
    sides = words.START | words.END
    return (
        header.has(words.TIME)
        or header.only(frozenset({"utc", "gmt", "valid", "mtu"}))
        or (header.has(words.INTERVAL) and header.has(sides) and header.only(words.INTERVAL | sides | {"utc", "gmt"}))
        or time_part(header) is not None
    )
