"""The headers that could be each measurement, and the choice among them."""

from collections.abc import Callable, Mapping

from wind.core.errors import InputError
from wind.core.schema import DIRECTION, POWER, SPEED
from wind.core.wording import listed
from wind.readers.columns.headers import Fit, height_of, meaning_of
from wind.readers.columns.legends import is_fuel_mix
from wind.readers.columns.numbers import MISSING
from wind.readers.formats.layout import Layout
from wind.readers.log import Log

TARGETS = (POWER, SPEED)

Places = dict[str, int]


def is_empty(layout: Layout, place: int) -> bool:
    """Whether a column has no value in the first rows."""
    return all(text.lower() in MISSING for text in layout.samples[place])


def _is_text(layout: Layout, place: int) -> bool:
    return not is_empty(layout, place) and not any(map(str.isdigit, "".join(layout.samples[place])))


def candidates(layout: Layout, free: list[int]) -> dict[str, list[int]]:
    """The places that may hold each measurement, without those that another outranks."""
    meanings = {place: meaning for place in free if (meaning := meaning_of(layout.headers[place]))}
    ranks: tuple[Callable[[int], bool], ...] = (
        lambda place: layout.headers[place].standard or layout.headers[place].text.lower() == meanings[place].column,
        lambda place: meanings[place].fit > Fit.UNIT,
        lambda place: not meanings[place].energy,
        lambda place: meanings[place].column not in TARGETS or not _is_text(layout, place),
    )
    found: dict[str, list[int]] = {}
    for place, meaning in meanings.items():
        found.setdefault(meaning.column, []).append(place)
    for rank in ranks:
        found = {column: list(filter(rank, places)) or places for column, places in found.items()}
    return found


def _in_play(layout: Layout, column: str, places: list[int], log: Log) -> list[int]:
    """``places`` without empty columns that would stop the reading, as a rival or as a doubtful name."""
    meaning = meaning_of(layout.headers[places[0]])
    filled = [place for place in places if not is_empty(layout, place)]
    if len(filled) > 1 or filled == places or (len(places) == 1 and meaning and meaning.fit >= Fit.NAME_AND_UNIT):
        return places
    names = listed(layout.names[place] for place in places if place not in filled)
    log.notice(f"left out for want of values in the first rows: {names}; --column {column}=HEADER reads one.")
    return filled


def pick(
    layout: Layout, found: Mapping[str, list[int]], log: Log, *, must_choose: bool = True, speed_known: bool = False
) -> Places:
    """One place for each measurement. Doubt about speed or power stops the reading if it ``must_choose``."""
    picked: Places = {}
    for column, rivals in found.items():
        if not (places := _in_play(layout, column, rivals, log)):
            continue
        names = listed((layout.names[place] for place in places), 30)
        meaning = meaning_of(layout.headers[places[0]])
        assert meaning is not None
        fix = f"--column {column}=HEADER"
        if column == POWER and not layout.headers[places[0]].unit(POWER) and is_fuel_mix(layout.headers):
            fix += f", and give its unit, as in --unit {POWER}=MW"
        needed = must_choose and not (meaning.energy and (speed_known or SPEED in found))
        if len(places) > 1 and column in TARGETS and needed:
            raise InputError(f"several columns could be {column}: {names}; choose one with {fix}.")
        if len(places) > 1:
            log.notice(f"{column} is left out, since it could be any of {names}; choose one with {fix}.")
        elif meaning.fit >= Fit.NAME_AND_UNIT:
            picked[column] = places[0]
            if meaning.fit < Fit.EVERY_WORD:
                log.notice(f"{names} is taken as {column}; if it is something else, give --column {column}=none.")
        else:
            doubt = f"{names} may be {column}, but not all of its name is understood"
            if needed:
                unit = "" if layout.headers[places[0]].unit(column) else f" and --unit {column}=UNIT"
                raise InputError(f"{doubt}; give --column {column}={names}{unit} if so, else --column {column}=none.")
            log.notice(f"{doubt}; give --column {column}={names} if so.")
    return picked


def vane_beside(layout: Layout, found: dict[str, list[int]], speed: int | None) -> None:
    """Of several directions, keep the one at the height of the chosen speed."""
    if speed is not None and (height := height_of(layout.names[speed])) and DIRECTION in found:
        found[DIRECTION] = [p for p in found[DIRECTION] if height_of(layout.names[p]) == height] or found[DIRECTION]
