"""Hours that are named by their end, from 1 to 24, on the days on which clocks change.

Writers number such a day in three ways. In the United States, whose clocks change at 02:00:

| Numbered by | Spring | Autumn |
|---|---|---|
| the clock at the hour's end | 1, 3, 4 ... 24 | 1, 1, 2 ... 24 |
| the clock at its start, plus one | 1, 2, 4 ... 24 | 1, 2, 2, 3 ... 24 |
| counting | 1, 2, 3 ... 23 | 1, 2, 3 ... 25 |

Each day is read in the way that gives the most of its rows an hour of their own.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from wind.core.state import Array
from wind.core.steps import DAY_MS, HOUR_MS
from wind.readers.columns import vocabulary as words
from wind.readers.formats.cells import Cells
from wind.readers.formats.layout import Layout
from wind.readers.times.time_columns import Parts

_WHOLE_HOUR = r"^(?i:HE ?)?(?P<hour>\d\d?)(?::00(?::00)?|[.,]0)? ?[ABabXx*]?$"
LAST_HOUR = 25
MOSTLY = 0.9

Localize = Callable[[Array], Array]
"""From clock readings to UTC."""


@dataclass(frozen=True)
class NumberedHours:
    """The number of each row's hour; NaN where it has none."""

    numbers: Array
    header_says_ending: bool


def numbered_hours(cells: Cells, layout: Layout, parts: Parts) -> NumberedHours | None:
    """The hours of a table whose header or values show them to be named by their ends."""
    place = parts.get("hour", parts.get("clock"))
    if place is None or parts.keys() & {"minute", "end"}:
        return None
    text = cells.text(place)
    if pc.extract_regex(text[:200], _WHOLE_HOUR).null_count > (1 - MOSTLY) * len(text[:200]):
        return None
    hours = pc.struct_field(pc.extract_regex(text, _WHOLE_HOUR), "hour")
    numbers = np.asarray(hours.cast("float64").to_numpy(), float)
    header = layout.headers[place]
    says_ending = header.has(words.END) or header.words == ("he",)
    from_one = (numbers >= 1) & (numbers <= LAST_HOUR)
    # One clock reading of another form, such as 00:30, shows that the rows are not whole hours.
    has_minutes = pc.any(pc.match_substring_regex(text, r"\d:(?:[1-5]\d|0[1-9])")).as_py()
    if has_minutes or (numbers == 0).any() or from_one.mean() < MOSTLY or not (says_ending or (numbers >= 24).any()):
        return None
    return NumberedHours(np.where(from_one, numbers, np.nan), says_ending)


def hour_ends(
    midnights: Array, hours: NumberedHours, series: Array, localize: Localize, localize_in_order: Localize
) -> Array:
    """The end of each row's hour in UTC; NaN for an hour that its day does not have.

    ``localize_in_order`` takes the rows of one series, whose order tells the two passes of a repeated hour apart.
    """
    rows = np.arange(len(midnights))
    numbers = hours.numbers
    day_start = localize(midnights)
    day_end = localize(midnights + DAY_MS)
    # Where clocks change at midnight, a day may lack its 00:00, and then begins at 01:00.
    day_start = np.where(np.isnan(day_start), localize(midnights + HOUR_MS), day_start)
    day_end = np.where(np.isnan(day_end), localize(midnights + DAY_MS + HOUR_MS), day_end)
    ends = day_start + numbers * HOUR_MS

    clocks_change = day_end - day_start != DAY_MS
    for midnight, code in set(zip(midnights[clocks_change], series[clocks_change], strict=True)):
        own = rows[(midnights == midnight) & (series == code)]
        wall = midnight + numbers[own] * HOUR_MS
        by_end = localize_in_order(wall)
        by_start = localize_in_order(wall - HOUR_MS) + HOUR_MS
        ways = [by_start, by_end, ends[own]] if hours.header_says_ending else [by_end, by_start, ends[own]]
        ways = [np.where((way <= day_end[own]) & (way > day_start[own]), way, np.nan) for way in ways]
        ends[own] = max(ways, key=lambda way: len(np.unique(way[np.isfinite(way)])))
    return np.where(ends <= day_end, ends, np.nan)
