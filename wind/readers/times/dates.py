"""The date part of stamps, and whether its day or its month comes first."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from wind.core.errors import InputError
from wind.core.state import Array
from wind.core.wording import quoted
from wind.readers.columns.headers import fold
from wind.readers.columns.vocabulary import MONTHS
from wind.readers.log import DateOrderError, Log

DATE_LIKE = re.compile(
    r"(?:\d\d?:[\d:]+(?: ?[AP]M)?,? )?(?:[^\W\d]{2,10}[., ]+)?"
    r"(?:\d{1,4}[-/. 年]+\d\d?[-/. 月]+\d|\d{1,4}\D{0,4}[^\W\d]{3}\D{0,12}\d\d|[^\W\d]{3,10}[-., ]+\d\d?\D.*\d\d)"
)
"""The start of a written date, perhaps after a time of day or a weekday."""
ORDERS = ("dmy", "mdy", "ymd")
_EPOCH = date(1970, 1, 1).toordinal()
_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_NUMERIC = re.compile(r"(?:[^\W\d]{2,10}[., ]+)?(\d{1,4})[-/._ 年]+(\d{1,2})[-/._ 月]+(\d{1,4})[日.,]?", re.ASCII)


def full_year(year: int) -> int:
    """Two digits stand for 1970 to 2069."""
    return year if year >= 100 else year + (1900 if year >= 70 else 2000)


def day_number(year: int, month: int, day: int) -> float:
    """Days since 1970, or NaN for a date that does not exist."""
    try:
        return date(year, month, day).toordinal() - _EPOCH
    except (ValueError, OverflowError):
        return np.nan


def _day(year: str, month: str | int, day: str) -> float:
    if len(year) not in (2, 4) or len(day) > 2:
        return np.nan
    return day_number(int(year) if len(year) == 4 else full_year(int(year)), int(month), int(day))


def _readings(text: str, given: str | None) -> tuple[float, float, float, bool]:
    """The date under each of ``ORDERS``, and whether the order matters to its form."""
    text = text[:60] if text.isascii() else fold(text[:60])
    day = np.nan
    if match := _NUMERIC.fullmatch(text):
        a, b, c = match.groups()
        if len(a) < 4:
            return _day(c, b, a), _day(c, a, b), _day(a, b, c), True
        day = _day(a, b, c)
    elif re.fullmatch(r"[0-9]{8}", text):
        day = _day(text[:4], text[4:6], text[6:])
        if given in ("dmy", "mdy") and not (text.startswith(("19", "20")) and np.isfinite(day)):
            return _day(text[4:], text[2:4], text[:2]), _day(text[4:], text[:2], text[2:4]), np.nan, True
    else:
        months = [MONTHS[word] for word in re.findall(r"[a-z]+", text.lower()) if word in MONTHS]
        numbers = re.findall(r"[0-9]+", text)
        if months and len(numbers) == 2:
            first, second = numbers[::-1] if len(numbers[0]) == 4 or given == "ymd" else numbers
            day = _day(second, months[-1], first)
    return day, day, day, False


def _consecutive(days: Array) -> tuple[int, int]:
    """How many of the steps between distinct days are one day, and how many steps there are."""
    steps = np.diff(np.unique(days[np.isfinite(days)]))
    return int((steps == 1).sum()), len(steps)


def _settle(texts: Sequence[str], readings: Array, rows: Array, within_day: bool, log: Log) -> int:
    """The order that makes the most dates valid or, where that decides nothing, makes the days follow each other."""
    valid = np.isfinite(readings)
    counts = rows @ valid
    only = [valid[:, one] & ~valid[:, 1 - one] for one in (0, 1)]
    if min(rows[only[0]].sum(), rows[only[1]].sum()) > max(1, 0.01 * rows.sum()) and counts[2] <= counts[:2].max():
        day, month = (quoted(texts[int(mask.argmax())]) for mask in only)
        raise InputError(f"has dates with the day first ({day}) and the month first ({month}); export it again.")
    # One mistyped date must not decide the order of all the rest.
    orders = [
        order for order in range(3) if counts[order] >= counts.max() - max(1, 0.001 * rows.sum()) and counts[order]
    ]
    orders = sorted(orders or [0], key=lambda order: -counts[order])
    if all(np.array_equal(readings[:, order], readings[:, orders[0]], equal_nan=True) for order in orders):
        return orders[0]
    runs = {order: _consecutive(readings[:, order]) for order in orders}
    best, second = sorted(orders, key=lambda order: -runs[order][0])[:2]
    ones, steps = runs[best]
    if ones > runs[second][0] and 2 * ones >= steps and (within_day or ones > 12 or counts[best] > counts[second]):
        if counts[best] == counts[second] and ones <= 12:
            log.notice(
                f"dates are read {_NAMES[ORDERS[best]]}, which makes the days consecutive; --date-order overrides."
            )
        return best
    differs = readings[:, best] != readings[:, second]
    choices = " or ".join(f"--date-order {ORDERS[order]} ({_NAMES[ORDERS[order]]})" for order in sorted(orders))
    raise DateOrderError(f"the date {quoted(texts[int(differs.argmax())])} is ambiguous; give {choices}.")


def _check_spreadsheet_swap(texts: Sequence[str], fixed: Array, written: Array) -> None:
    """A spreadsheet in another locale converts the dates that it can read, wrongly, and leaves the rest as text."""
    dates = [date.fromordinal(int(day) + _EPOCH) for day in fixed[np.isfinite(fixed)]]
    if len(dates) > 1 and all(day.day <= 12 for day in dates) and np.isfinite(written).any():
        swapped = np.array([day_number(day.year, day.day, day.month) for day in dates])
        if _consecutive(np.append(swapped, written))[0] > _consecutive(np.append(fixed, written))[0]:
            raise InputError(
                f"mixes true dates with text such as {quoted(texts[0])}, and the true ones have day and month "
                "swapped, as a spreadsheet in another locale leaves them; use the original export."
            )


def parse_dates(texts: Sequence[str], rows: Array, within_day: bool, given: str | None, log: Log) -> tuple[Array, str]:
    """Days since 1970 for distinct ``texts`` that occur ``rows`` times each, and their order if it matters."""
    table = np.array([_readings(text, given) for text in texts], float).reshape(-1, 4)
    open_form = table[:, 3].astype(bool)
    if not open_form.any():
        return table[:, 0], ""
    written = [text for text, is_open in zip(texts, open_form, strict=True) if is_open]
    order = ORDERS.index(given) if given else _settle(written, table[open_form, :3], rows[open_form], within_day, log)
    _check_spreadsheet_swap(written, table[~open_form, 0], table[open_form, order])
    matters = not np.array_equal(table[:, 0], table[:, 1], equal_nan=True)
    return table[:, order], ORDERS[order] if matters else ""
