"""Numbers as people write them: decimal commas, thousands marks and markers for what is missing."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wind.core.errors import InputError
from wind.core.state import Array
from wind.core.wording import quoted

MISSING: tuple[str, ...] = ("", "nan", "-nan", "na", "n/a", "n.a.", "n.a", "null", "none", "nil", "nat", "<na>")
MISSING += ("\\n", "missing", "mm", "m")
MISSING += ("-", "--", "---", "----", "–", "—", "?", "/", "//", "///", "*", ".", "#n/a", "#nv", "#n/d", "n/d", "nd")
MISSING += ("s/d", "k.a.", "no data", "nodata", "n/e", "缺测", "无", "空")

_PLAIN = r"^[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?$"
# A number shows its decimal mark unless it looks like 1.234 or 1,234. Those with an exponent are read by their own.
_SHOWS = {
    mark: rf"^[-+−]?(?:\d*\{mark}(?:\d{{1,2}}|\d{{4,}})|(?:0|\d{{4,}})\{mark}\d+"
    rf"|.*\{other}\d{{3}}[\{mark}\{other}]\d+)$"
    for mark, other in (".,", ",.")
}
_EITHER = r"^[-+−]?[1-9]\d{0,2}[.,]\d{3}$"
_GROUPED = {
    mark: rf"^[-+]?[1-9]\d{{0,2}}(?:[\{other} '’\x{{a0}}\x{{202f}}\x{{2009}}]\d{{3}})+(?:\{mark}\d*)?$"
    for mark, other in (".,", ",.")
}
_WITH_UNIT = r"^(?P<number>[-+−]?[\d.,]*\d)[\s\x{a0}]*(?P<unit>[^\d\s.,:+-].{0,9})$"


@dataclass(frozen=True)
class Numbers:
    """A column's values, where its cells were neither numbers nor missing, and a unit that the cells carried."""

    values: Array
    junk: Array
    unit_text: str = ""


def matches(column: pa.ChunkedArray, pattern: str) -> Array:
    """Which cells match an RE2 pattern."""
    return np.asarray(pc.match_substring_regex(column, pattern).to_numpy(zero_copy_only=False), bool)


def _votes(column: pa.ChunkedArray) -> dict[str, int]:
    bare = pc.replace_substring_regex(pc.unique(column), r"[\s\x{a0}]*[^\d\s\x{a0}\x{202f}.,eE+−'-].*$", "")
    bare = pc.replace_substring_regex(bare, r"[ '\x{a0}\x{202f}]", "")
    return {mark: int(matches(bare, pattern).sum()) for mark, pattern in _SHOWS.items()}


def decimal_marks(
    columns: Mapping[str, pa.ChunkedArray], large: Collection[str], delimiter: str, given: str | None
) -> dict[str, str]:
    """The decimal mark of each text column, by its own numbers, else by the file's. Only ``large`` reach thousands."""
    if given:
        return dict.fromkeys(columns, given)
    marks: dict[str, str] = {}
    unclear: dict[str, pa.ChunkedArray] = {}
    for name, column in columns.items():
        # The first rows nearly always settle it.
        votes = _votes(column[:2000])
        votes = votes if sum(votes.values()) > 10 or len(column) <= 2000 else _votes(column)
        if any(votes.values()):
            marks[name] = max(votes, key=votes.__getitem__)
        elif len(either := column.filter(pa.array(matches(column, _EITHER)))):
            if name in large:
                unclear[name] = either
            else:
                marks[name] = "," if "," in either[0].as_py() else "."
    shown = set(marks.values())
    for name, either in unclear.items():
        example = either[0].as_py()
        if len(shown) == 1:
            marks[name] = next(iter(shown))
        elif "." in example and (
            delimiter in (",", " ") or (delimiter != ";" and not matches(columns[name], r"^\d\d+$").any())
        ):
            marks[name] = "."
        else:
            raise InputError(
                f"{quoted(example)} in {quoted(name)} could have a decimal mark or a thousands mark; "
                "give --decimal . or --decimal , to say which mark is decimal."
            )
    return {name: marks.get(name, ".") for name in columns}


def _to_float(text: pa.ChunkedArray) -> Array:
    plain = pc.if_else(pc.match_substring_regex(text, _PLAIN), text, None)
    return np.array(plain.cast(pa.float64()).to_numpy(zero_copy_only=False), float)


def _convert(text: pa.ChunkedArray, mark: str) -> Array:
    other = "," if mark == "." else "."
    text = pc.replace_substring(text, "−", "-")
    grouped = pc.match_substring_regex(text, _GROUPED[mark])
    if pc.any(grouped).as_py():
        text = pc.if_else(grouped, pc.replace_substring_regex(text, rf"[^\d+\{mark}-]", ""), text)
    foreign = matches(text, rf"^[^eE]*\{other}[^eE]*$")
    values = _to_float(pc.replace_substring(text, ",", "."))
    values[foreign] = np.nan
    return values


def parse_numbers(column: pa.ChunkedArray, mark: str, missing: Collection[str] = ()) -> Numbers:
    """Read a column. ``missing`` adds markers, which may be numbers, to the usual ones."""
    junk, unit = np.zeros(len(column), bool), ""
    if not pa.types.is_string(column.type):
        values = np.array(column.cast(pa.float64(), safe=False).to_numpy(), float)
        junk = np.isinf(values)
    else:
        values = _to_float(column) if mark == "." else _convert(column, mark)
        odd = np.flatnonzero(~np.isfinite(values))
        markers = pa.array([*MISSING, *(marker.strip().lower() for marker in missing)])
        odd = odd[~pc.is_in(pc.utf8_lower(column.take(odd)), markers).to_numpy(zero_copy_only=False)]
        if len(odd):
            values[odd], unit = _convert_odd(column.take(odd), mark, len(odd) > np.isfinite(values).sum())
            junk[odd] = ~np.isfinite(values[odd])
    for marker in missing:
        with suppress(ValueError):
            marked = values == float(marker.replace(",", "."))
            values[marked], junk[marked] = np.nan, False
    values[~np.isfinite(values)] = np.nan
    return Numbers(values, junk, unit)


def _convert_odd(text: pa.ChunkedArray, mark: str, usual: bool) -> tuple[Array, str]:
    """Cells that are not plain numbers. Where they are the ``usual`` form, they may all end in one unit."""
    text = pc.replace_substring_regex(pc.utf8_normalize(text, "NFKC"), r"^\(([\d., ]+)\)$|^([\d., ]+)-$", r"-\1\2")
    values = _convert(text, mark)
    if not usual or np.isfinite(values).mean() > 0.5:
        return values, ""
    split = pc.extract_regex(text, _WITH_UNIT)
    units = pc.struct_field(split, "unit")
    counts = [count for count in pc.value_counts(units).to_pylist() if count["values"]]
    if not counts:
        return values, ""
    unit = max(counts, key=lambda count: count["counts"])["values"]
    numbers = pc.if_else(pc.equal(units, unit), pc.struct_field(split, "number"), "")
    return _convert(pc.fill_null(numbers, ""), mark), re.sub(r"\s", "", unit)
