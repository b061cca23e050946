"""Tables with a row per site and time, in a file per site and year.

The site is a column and a file's name, never a partition: readers guess a partition's type, and would take the
sites ``1`` and ``001`` for the same number.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa

from wind.core.state import Array
from wind.lake.dataset import Dataset, Span, to_arrow
from wind.lake.store import Store


@dataclass
class Merge:
    """What merging rows would change, and the files that would hold the result."""

    added: int = 0
    corrected: int = 0
    unchanged: int = 0
    tables: dict[str, pa.Table] = field(default_factory=dict)
    replaced: list[pd.DataFrame] = field(default_factory=list)
    """The keys of corrected rows, with the values that they lose and blanks for the others."""
    kept_under_blanks: int = 0
    """Stored values for which the new rows have a blank cell."""


def with_site(site: str, frame: pd.DataFrame) -> pa.Table:
    """``frame`` with the site's name as its first column."""
    return to_arrow(frame).add_column(0, "site", pa.repeat(site, len(frame)))


def _nanoseconds(table: pa.Table, column: str) -> Array:
    return table[column].cast(pa.int64()).to_numpy()


def _in_order(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """``rows`` sorted, with the keys first and the last row of each."""
    first = pd.Index(rows[keys[0]])
    if not (first.is_monotonic_increasing and first.is_unique):
        rows = rows.drop_duplicates(keys, keep="last").sort_values(keys)
    return rows if list(rows.columns[: len(keys)]) == keys else rows[[*keys, *rows.columns.drop(keys)]]


class Series(Dataset):
    """The files ``FOLDER/year=YEAR/SITE.parquet``, by the year of the column ``time``."""

    def __init__(self, store: Store, folder: str, time: str = "time") -> None:
        super().__init__(store, folder, "year")
        self.time = time

    def years(self, since: pd.Timestamp | None = None) -> list[str]:
        """The years that any site has rows in."""
        return [year for year in self.partitions() if since is None or year >= str(since.year)]

    def read(self, site: str, columns: list[str] | None = None, since: pd.Timestamp | None = None) -> pd.DataFrame:
        """A site's rows, all or from ``since`` on; empty if it has none."""
        return self._read((self.path(year, site) for year in self.years(since)), columns, since)

    def _read(self, paths: Iterable[str], columns: list[str] | None, since: pd.Timestamp | None) -> pd.DataFrame:
        span = None if since is None else Span(self.time, since)
        return self.read_files(paths, columns, span).drop(columns="site", errors="ignore")

    def _years(self, site: str, frame: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
        years = frame[self.time].array.year
        for year in (distinct := np.unique(years)):
            yield self.path(year, site), frame[years == year] if len(distinct) > 1 else frame

    def merge(
        self, site: str, frame: pd.DataFrame, keys: list[str], planned: Mapping[str, pa.Table] | None = None
    ) -> Merge:
        """Plan to add ``frame``'s rows. Its values replace those stored under the same keys; its blanks erase none.

        Files that are ``planned`` already stand in for the stored ones.
        """
        return self._merge(self._years(site, frame), {"site": site}, keys, planned)

    def without(self, site: str, values: pd.DataFrame, kept_times: pd.Series) -> dict[str, pa.Table]:
        """Plan to take ``values`` out where they are still stored. A row left blank goes, unless it is kept."""
        tables = {}
        for path, rows in self._years(site, values):
            stored = self.read_files([path])
            if stored.empty:
                continue
            stored = stored.drop(columns="site").set_index(self.time)
            unwanted = rows.set_index(self.time).reindex(index=stored.index, columns=stored.columns)
            left = stored.mask(stored == unwanted)
            goes = left.isna().all(axis=1) & left.index.isin(rows[self.time]) & ~left.index.isin(kept_times)
            if not left[~goes].equals(stored):
                tables[path] = with_site(site, left[~goes].reset_index())
        return tables

    def _merge(
        self,
        files: Iterable[tuple[str, pd.DataFrame]],
        labels: Mapping[str, str],
        keys: list[str],
        planned: Mapping[str, pa.Table] | None = None,
    ) -> Merge:
        """``labels`` are the columns that have one value in a whole file."""
        merge = Merge()
        for path, rows in files:
            new = to_arrow(_in_order(rows, keys))
            stored = (planned[path] if planned and path in planned else self.load(path)) or pa.table({})
            stored = stored.drop_columns([name for name in labels if name in stored.column_names])
            # A file is sorted by its keys, so the rows before the first new one need no look.
            by_time = len(stored) and keys[0].endswith("time")
            earlier = (
                int(np.searchsorted(_nanoseconds(stored, keys[0]), _nanoseconds(new, keys[0])[0])) if by_time else 0
            )
            rest = stored[earlier:]
            if not len(rest) or rest.equals(new[: len(rest)]):
                # As nearly always, the rows go on where the stored ones end.
                merge.added = merge.added + len(new) - len(rest)
                merge.unchanged = merge.unchanged + len(rest)
                later = new if len(new) > len(rest) else None
            else:
                later = _overlay(new, rest, keys, merge)
            if later is not None:
                parts = [stored[:earlier], later] if earlier else [later]
                table = pa.concat_tables(parts, promote_options="permissive").replace_schema_metadata()
                for place, (name, label) in enumerate(labels.items()):
                    table = table.add_column(place, name, pa.repeat(label, len(table)))
                merge.tables[path] = table
        return merge

    def upsert(self, site: str, frame: pd.DataFrame, keys: list[str]) -> None:
        """Merge ``frame``'s rows now."""
        with self.locked():
            self.store.write(self.prepare(self.merge(site, frame, keys).tables))

    def replace(self, site: str, frame: pd.DataFrame) -> None:
        """Store ``frame`` in place of the site's rows of the same years; years that are equal stay untouched."""
        for path, rows in self._years(site, frame):
            table = with_site(site, rows)
            with self.locked():
                if not self.holds(path, table):
                    self.store.write(self.prepare({path: table}))


def _overlay(rows: pa.Table, stored: pa.Table, keys: list[str], merge: Merge) -> pa.Table | None:
    """``stored`` with ``rows`` laid over it, or None if that changes nothing. ``merge`` keeps the account."""
    new, old = (table.to_pandas(use_threads=False).set_index(keys) for table in (rows, stored))
    seen = new.index.isin(old.index)
    known = new[seen]
    before = old.reindex(index=known.index, columns=known.columns)
    differs = known.notna() & known.ne(before)
    corrected = int(differs.to_numpy().any(axis=1).sum())
    merge.kept_under_blanks += int((known.isna() & before.notna()).to_numpy().sum())
    merge.added += len(new) - len(known)
    merge.corrected += corrected
    merge.unchanged += len(known) - corrected
    if corrected:
        merge.replaced.append(before.where(differs).dropna(how="all").reset_index())
        return to_arrow(new.combine_first(old)[list(dict.fromkeys([*old, *new]))].sort_index().reset_index())
    return None if seen.all() else to_arrow(pd.concat([old, new[~seen]]).sort_index().reset_index())
