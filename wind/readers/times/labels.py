"""Whether a file says that its timestamps mark the start of each interval."""

import re
from typing import NamedTuple

from wind.core.wording import quoted
from wind.readers.columns import vocabulary as words
from wind.readers.formats.layout import Layout
from wind.readers.times.time_columns import Parts

_INTERVAL = r"(?:interval|period|(?:time ?)?step|averag\w+|hour)"
_START = r"(?:beginning|start(?:ing)?)"
_STATEMENT = re.compile(
    rf"\b(?:time ?stamps?|stamps?|times?)\b[^.;]{{0,30}}"
    rf"\b(?:{_START} of[^.;]{{0,25}}{_INTERVAL}|{_INTERVAL}[ -]{_START})",
    re.IGNORECASE,
)
_HINT = re.compile(rf"time ?stamps?\b.{{0,30}}\b{_START}\b", re.IGNORECASE)
_DENIAL = re.compile(r"\b(?:not|end(?:ing)?)\b", re.IGNORECASE)
_INTERVAL_WORDS = words.INTERVAL | words.PARTS["hour"]


class StartLabel(NamedTuple):
    """Such a statement."""

    where: str
    is_certain: bool
    """Whether it speaks of the interval. A header such as "Start time" may only be a logger's word for the time."""


def start_label(layout: Layout, parts: Parts) -> StartLabel | None:
    """What the headers of the time's columns, or the file's notes, say about it."""
    hint = None
    for place in parts.values():
        header = layout.headers[place]
        if header.has(words.START):
            hint = StartLabel(quoted(layout.names[place]), header.has(_INTERVAL_WORDS))
            if hint.is_certain:
                return hint
    for line in layout.preamble:
        statement = _STATEMENT.search(line)
        if statement and not _DENIAL.search(statement[0]):
            return StartLabel("its preamble", True)
        if _HINT.search(line):
            hint = StartLabel("its preamble", False)
    return hint
