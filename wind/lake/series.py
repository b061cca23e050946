"""Tables with a row per site and time, in a file per site and year.

The site is a column and a file's name, never a partition: readers guess a partition's type, and would take the
sites ``1`` and ``001`` for the same number.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import pandas as pd
import pyarrow as pa

from wind.lake.dataset import Dataset, to_arrow
from wind.lake.store import Store


@dataclass
class Merge:
    """What merging rows would change, and the files that would hold the result."""

    added: int = 0
    corrected: int = 0
    unchanged: int = 0
    tables: dict[str, pa.Table] = field(default_factory=dict)


def with_site(site: str, frame: pd.DataFrame) -> pa.Table:
    """``frame`` with the site's name as its first column."""
    return to_arrow(frame).add_column(0, "site", pa.repeat(site, len(frame)))


class Series(Dataset):
    """The files ``FOLDER/year=YEAR/SITE.parquet``, by the year of the column ``time``."""

    def __init__(self, store: Store, folder: str, time: str = "time") -> None:
        super().__init__(store, folder, "year")
        self.time = time

    def read(self, site: str, columns: list[str] | None = None) -> pd.DataFrame:
        """All of a site's rows; empty if it has none."""
        paths = (self.path(year, site) for year in self.partitions())
        return self.read_files(paths, columns).drop(columns="site", errors="ignore")

    def _years(self, site: str, frame: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
        for year, rows in frame.groupby(frame[self.time].dt.year).indices.items():
            yield self.path(year, site), frame.iloc[rows]

    def merge(self, site: str, frame: pd.DataFrame, keys: list[str]) -> Merge:
        """Plan to add ``frame``'s rows. Its values replace those stored under the same keys; its blanks erase none."""
        merge = Merge()
        frame = frame.assign(**{key: frame[key].dt.as_unit("ns") for key in keys if key.endswith("time")})
        for path, rows in self._years(site, frame):
            new = rows.drop_duplicates(keys, keep="last").set_index(keys)
            stored = self.read_files([path])
            old = stored.drop(columns="site").set_index(keys) if len(stored) else new.iloc[:0]
            known = new[new.index.isin(old.index)]
            before = old.reindex(index=known.index, columns=known.columns)
            corrected = int((known.notna() & known.ne(before)).any(axis=1).sum())
            merge.added += len(new) - len(known)
            merge.corrected += corrected
            merge.unchanged += len(known) - corrected
            if corrected or len(known) < len(new):
                merged = new.combine_first(old)[list(dict.fromkeys([*old, *new]))] if len(old) else new
                merge.tables[path] = with_site(site, merged.sort_index().reset_index())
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
