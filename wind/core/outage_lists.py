"""Checking a list of outages and limits, and giving it the one form that the rest of the package reads."""

import re
import warnings
from collections.abc import Iterable

import pandas as pd

from wind.core.errors import InputError, WindWarning
from wind.core.measurements import finite_numbers, utc_times
from wind.core.wording import counted, listed, quoted

OUTAGE = "outage"
LIMIT = "limit"
KINDS = (OUTAGE, LIMIT)
"""An outage scales the output by the share of capacity that is available. A limit caps it, as a set point does."""
ACTIVE = "active"
CANCELLED = "cancelled"
STATUS_WORDS = {
    ACTIVE: (
        *(ACTIVE, "planned", "scheduled", "confirmed", "approved", "open", "ongoing"),
        *("completed", "closed", "finished", "ended"),
    ),
    CANCELLED: (CANCELLED, "canceled", "dismissed", "withdrawn"),
}
"""An outage that is over did take place. 'Inactive' is left out, since lists use it in both senses."""

REQUIRED = ("start", "end", "available_kw")
COLUMNS = (*REQUIRED, "known_from", "kind")
NOTICE_COLUMNS = ("unit", "normal_kw", "notice", "revision", "status", "known_until")
"""A checked table has these only if one of its rows needs them."""
OTHER_NAMES = {"turbine": "unit", "published": "known_from"}
ALL_NAMES = (*COLUMNS, *NOTICE_COLUMNS, *OTHER_NAMES, "site")
_REMARK = re.compile(
    r"(outage|event)?(reason|cause|comment|remark|note|description|planned|contact|author)s?", re.IGNORECASE
)
"""The headers of columns that say why or by whom, and cannot change what a row means."""
CAPACITY_TOLERANCE = 0.1
"""Lists round capacities, and count them before or after the cables' losses. Chosen by hand."""
KW_PER_MW = 1000


def plain_name(text: str) -> str:
    """A name without case, blanks and punctuation, so that ``North Hill`` is the site ``north-hill``."""
    return re.sub(r"[\W_]+", "", text.casefold())


def rows_of_site(names: pd.Series, site: str) -> tuple[pd.Series, list[str]]:
    """Which rows name ``site`` or no site, and a note if there are others."""
    is_own = names.map(plain_name).isin(["", plain_name(site)])
    if is_own.all():
        return is_own, []
    others = names[~is_own]
    note = f"{counted(len(others), 'row')} of other sites than '{site}' left out: {listed(others.unique(), 5)}."
    if not is_own.any():
        note += " No row is left; if they are this site's, correct the names or leave out the site column."
    return is_own, [note]


def unused_columns(headers: Iterable[str]) -> list[str]:
    """A note that names those of the unused ``headers`` that might have changed what a row means."""
    telling = [header for header in headers if not _REMARK.fullmatch(plain_name(header))]
    if not telling:
        return []
    return [
        f"{listed(telling)} {'is' if len(telling) == 1 else 'are'} not used. A column that says which site, part or "
        "notice a row is of, or whether it stands, must be named site, unit, notice, revision, status or kind."
    ]


def _texts(column: pd.Series) -> pd.Series:
    """Names as text, blank where there is none. A column of numbers with gaps has 7.0 for the name 7."""

    def text(value: object) -> str:
        if isinstance(value, float) and value.is_integer():
            return str(int(value))
        return str(value).strip()

    return column.astype(object).map(text).where(column.notna(), "").astype(str)


def with_all_columns(table: pd.DataFrame) -> pd.DataFrame:
    """``table`` with all of ``COLUMNS`` and ``NOTICE_COLUMNS``, as times, numbers or text."""
    table = table.reindex(columns=[*COLUMNS, *NOTICE_COLUMNS])
    for name in ("start", "end", "known_from", "known_until"):
        times = table[name].astype(object) if table[name].isna().all() else table[name]
        table[name] = utc_times(times, f"availability's {name}")
    for name in ("available_kw", "normal_kw", "revision"):
        table[name] = finite_numbers(table[[name]], f"availability's {name}")[name]
    for name in ("unit", "notice"):
        table[name] = _texts(table[name])
    table["kind"] = _texts(table["kind"]).str.lower().replace("", OUTAGE)
    meanings = {word: status for status, words in STATUS_WORDS.items() for word in words}
    table["status"] = _texts(table["status"]).str.lower().replace({"": ACTIVE} | meanings)
    return table


def _normal_kw(table: pd.DataFrame) -> pd.Series:
    """Each part's normal power. Where it is blank, the part's other rows give it, if they agree."""
    by_part = table.groupby("unit")["normal_kw"]
    agreed_kw = by_part.transform("max").where(by_part.transform("nunique") == 1)
    return table["normal_kw"].fillna(agreed_kw).where(table["unit"] != "")


def _refuse_faults(table: pd.DataFrame) -> None:
    def refuse(rows: pd.Series, fault: str, column: str | None = None) -> None:
        if rows.any():
            first = rows.idxmax()
            text = fault.format(quoted(table.loc[first, column])) if column else fault
            raise InputError(f"Row {first + 1} of the availability {text}.")

    is_active = table["status"] == ACTIVE
    has_notice = table["notice"] != ""
    refuse(
        ~table["status"].isin(STATUS_WORDS),
        f"has the unknown status {{}}; use {ACTIVE}, or one of {', '.join(STATUS_WORDS[CANCELLED])}",
        "status",
    )
    refuse(
        ~(table["end"] > table["start"]) & (is_active | ~has_notice),
        "does not end after its start; give both times, in that order",
    )
    refuse(is_active & ~(table["available_kw"] >= 0), "has no available_kw of 0 or more; give the kW that remain")
    refuse(~table["kind"].isin(KINDS), f"has an unknown kind; use {' or '.join(KINDS)}")
    refuse(
        is_active & (table["unit"] != "") & ~(table["normal_kw"] > 0),
        "concerns the turbine or unit {}, whose normal_kw is not known; add that column with the part's full power",
        "unit",
    )
    refuse(
        is_active & (table["available_kw"] > table["normal_kw"] * (1 + CAPACITY_TOLERANCE)),
        "leaves {} more than its normal_kw; give the power that remains of that part, not of the site",
        "unit",
    )
    refuse(table["revision"].notna() & ~has_notice, "has a revision but no notice; name the notice that it revises")


def is_plain(table: pd.DataFrame) -> pd.Series:
    """Which rows of a checked table declare something about the whole site, outside any notice."""
    if "notice" not in table:
        return pd.Series(True, table.index)
    return (table["unit"] == "") & (table["notice"] == "") & (table["status"] == ACTIVE) & table["known_until"].isna()


def availability_table(table: pd.DataFrame | None) -> pd.DataFrame | None:
    """``table`` checked, with all of ``COLUMNS``, in the order in which its rows became known; None if it is empty.

    A row without ``known_from`` was known in advance. Of rows known at once, the lowest comes last. The index counts
    the rows from 0 as the user gave them, for messages.
    """
    if table is None or table.empty:
        return None
    if missing := [name for name in REQUIRED if name not in table]:
        raise InputError(f"The availability has no '{missing[0]}' column; give {', '.join(REQUIRED)}.")
    table = with_all_columns(table)
    table["normal_kw"] = _normal_kw(table)
    _refuse_faults(table)
    if is_plain(table).all():
        table = table[list(COLUMNS)]
    return table.sort_values(
        ["known_from", "available_kw"], ascending=[True, False], na_position="first", ignore_index=True
    )


def looks_like_megawatts(powers: pd.Series, capacity_kw: float) -> bool:
    """Whether none of ``powers`` is over a thousandth of the capacity, and not all are 0."""
    return bool(0 < powers.max() * KW_PER_MW <= capacity_kw * (1 + CAPACITY_TOLERANCE))


def capacity_doubts(table: pd.DataFrame, capacity_kw: float | None) -> list[str]:
    """Notes on powers that do not fit the site's capacity. Rows of a part that they do not name are refused."""
    if capacity_kw is None:
        return []
    table = with_all_columns(table)
    table = table[table["status"] == ACTIVE]
    if looks_like_megawatts(table[["available_kw", "normal_kw"]].max(axis=1), capacity_kw):
        return [f"no power is over a thousandth of the site's {capacity_kw:,.0f} kW; check that the unit is not MW."]
    is_part = table["unit"] != ""
    is_unnamed_part = ~is_part & (table["normal_kw"] < capacity_kw * (1 - CAPACITY_TOLERANCE))
    if is_unnamed_part.any():
        first = is_unnamed_part.idxmax()
        raise InputError(
            f"Row {first + 1} of the availability has a normal power of {table.loc[first, 'normal_kw']:,.0f} kW, where "
            f"the site has {capacity_kw:,.0f}; name its part in a unit column, or leave out the normal_kw column."
        )
    parts_kw = table[is_part].groupby("unit")["normal_kw"].min().sum()
    if parts_kw > capacity_kw * (1 + CAPACITY_TOLERANCE):
        return [
            f"the parts add up to {parts_kw:,.0f} kW, and the site has {capacity_kw:,.0f}. The site loses what each "
            "part loses, so check that all are this site's, and that none lies within another."
        ]
    return []


def site_availability(table: pd.DataFrame, site: str, capacity_kw: float | None) -> pd.DataFrame | None:
    """The ``availability_table`` of a user's DataFrame. What a file's reader would note becomes a warning."""
    table = table.reset_index(drop=True)
    notes = unused_columns(str(name) for name in table.dropna(axis=1, how="all") if name not in ALL_NAMES)
    for other, name in OTHER_NAMES.items():
        if other in table and name in table:
            raise InputError(f"The availability has both '{name}' and '{other}', which mean the same; drop one.")
    table = table.rename(columns=OTHER_NAMES)
    if "site" in table:
        is_own, left_out = rows_of_site(_texts(table["site"]), site)
        table = table[is_own]
        notes += left_out
    checked = availability_table(table)
    if checked is not None:
        notes += capacity_doubts(table, capacity_kw)
    for note in notes:
        warnings.warn(f"In the availability, {note}", WindWarning, stacklevel=3)
    return checked


def as_known(table: pd.DataFrame, time: pd.Timestamp) -> pd.DataFrame:
    """A checked table as it was at ``time``."""
    known = table[~(table["known_from"] > time)]
    if "known_until" in known:
        return known.assign(known_until=known["known_until"].where(known["known_until"] <= time))
    return known
