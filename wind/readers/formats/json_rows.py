"""The table in a JSON document as rows of text, so that it takes the same path as a sheet.

The table is the largest of: columns as lists, a list of records, or an object of objects with the times as the outer or
the inner keys. The document's other values become the preamble, and any units a row under the header.
"""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

from wind.core.errors import InputError
from wind.readers import limits
from wind.readers.formats.text import Row
from wind.readers.formats.workbooks import cell_text
from wind.readers.log import NoTableError

Columns = dict[str, list[Any]]
_DEPTH = 6
_STAMP_KEY = re.compile(r"\d{4}-\d\d|\d{8,}")


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """A record with the values of the objects in it, one level down."""
    inner = {f"{k} {name}": value for k, v in record.items() if isinstance(v, dict) for name, value in v.items()}
    return {name: value for name, value in (record | inner).items() if not isinstance(value, dict | list)}


def _from_records(records: list[dict[str, Any]]) -> Columns:
    rows = [_flat(record) for record in records]
    names = dict.fromkeys(name for row in rows for name in row)
    if len(names) > limits.COLUMNS or len(names) * len(rows) > limits.WORKBOOK_CELLS:
        raise InputError(f"has more than the limit of {limits.COLUMNS:,} keys or {limits.WORKBOOK_CELLS:,} cells.")
    return {name: [row.get(name) for row in rows] for name in names}


def _from_object(node: dict[str, Any]) -> Columns:
    if isinstance(names := node.get("columns"), list) and isinstance(data := node.get("data"), list):
        rows = [dict(zip(map(str, names), row, strict=False)) for row in data if isinstance(row, list)]
        index = node.get("index")
        stamped = isinstance(index, list) and index and _STAMP_KEY.match(str(index[0]))
        return ({"time": list(index or ())} if stamped else {}) | _from_records(rows)
    if node and all(isinstance(value, dict) for value in node.values()):
        if all(map(_STAMP_KEY.match, node)):
            return {"time": list(node)} | _from_records(list(node.values()))
        keys = list(dict.fromkeys(chain(*node.values())))
        if keys and all(key[:1].isdigit() for key in keys):
            records = [{name: column.get(key) for name, column in node.items()} for key in keys]
            return ({"time": keys} if _STAMP_KEY.match(keys[0]) else {}) | _from_records(records)
    lists = {name: v for name, v in node.items() if isinstance(v, list) and v and not isinstance(v[0], dict | list)}
    return lists if len(lists) > 1 else {}


def _size(columns: Columns) -> tuple[bool, int]:
    """Whether a table has several times, and how many cells."""
    timed = any(len(cells) > 1 and _STAMP_KEY.match(str(cells[0])) for cells in columns.values())
    return timed, sum(map(len, columns.values()))


def _table(node: Any, depth: int = 0) -> Columns:
    """The largest table at or under ``node``. Tables of the same columns in a list are told apart by their place."""
    if depth > _DEPTH or not isinstance(node, dict | list):
        return {}
    if isinstance(node, dict):
        return _from_object(node) or max((_table(value, depth + 1) for value in node.values()), key=_size, default={})
    records = [item for item in node if isinstance(item, dict)]
    if not records or not _size(first := _table(records[0], depth + 1))[0]:
        return _from_records(records)
    tables = [first, *(_table(record, depth + 1) for record in records[1:])]
    if len(tables) == 1:
        return first
    if any(list(table) != list(first) for table in tables):
        raise InputError("holds tables with different columns; save each as a file of its own.")
    places = [place for place, table in enumerate(tables) for _ in next(iter(table.values()))]
    return {"location_id": places} | {name: [cell for table in tables for cell in table[name]] for name in first}


def _facts(node: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """The values outside the table, by the keys that lead to them."""
    if isinstance(node, list) and not path:
        yield from (fact for item in node[:100] if _table(item) for fact in _facts(item))
    elif isinstance(node, dict) and len(path) < _DEPTH:
        yield from (
            fact for key, value in node.items() if not key[:1].isdigit() for fact in _facts(value, (*path, key))
        )
    elif path and isinstance(node, str | int | float):
        yield path, node


def _load(text: str) -> Any:
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
        return [json.loads(line) for line in text.splitlines() if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"is damaged or cut-off JSON ({error}); download or export it again.") from None


def json_rows(text: str) -> Iterator[Row]:
    """The preamble, the header and the rows of a JSON document, or of one record a line."""
    document = _load(text)
    columns, facts = _table(document), list(_facts(document))[: limits.PREAMBLE_LINES // 2]
    if not columns:
        said = "".join(f" It says: {str(value)[:200]}" for path, value in facts if path[-1] in ("reason", "message"))
        raise NoTableError(f"is JSON without a table; expected lists of equal length, or a list of records.{said}")
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError("its JSON lists differ in length, so they cannot be lined up; download or export it again.")
    # Both {"hourly_units": {NAME: UNIT}} and {NAME: {"units": UNIT}}.
    units = {
        name: str(value)
        for path, value in facts
        for name, other in (path[-2:], path[:-3:-1])[: 2 * (len(path) > 1)]
        if name in columns and "unit" in other.lower()
    }
    preamble = [[f"# {path[-1]}: {value}"] for path, value in facts if not columns.keys() & set(path[-2:])]
    head = [*preamble, list(columns), *([[units.get(name, "") for name in columns]] if units else [])]
    rows = (["" if cell is None else cell_text(cell) for cell in row] for row in zip(*columns.values(), strict=True))
    # Rows are numbered as the table's records, from 1.
    return enumerate(chain(head, rows), 1 - len(head))
