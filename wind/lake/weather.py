"""The weather table: several sources for each site, each with its own runs and columns."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from wind.core.schema import DEFAULT_SOURCE
from wind.lake.series import Merge, Series
from wind.lake.store import Store

TIMES = ("issue_time", "valid_time")


class WeatherTable(Series):
    """The source ``default`` is in ``SITE.parquet``; any other is in ``SITE@SOURCE@MONTH.parquet``.

    So a new run rewrites a month of one source, and a refresh reads no more than that.
    """

    def __init__(self, store: Store) -> None:
        super().__init__(store, "weather", "valid_time")

    def _month(self, site: str, source: str, year: object, month: int) -> str:
        return self.path(year, f"{site}@{source}@{month:02}")

    def named_files(self, site: str, year: str) -> Iterator[tuple[str, str]]:
        """The source and the path of each file that a site has of named sources in a year."""
        for name in self.names(year):
            if name.startswith(f"{site}@"):
                _, source, _ = name.split("@")
                yield source, self.path(year, name)

    def of_source(self, site: str, source: str, since: pd.Timestamp | None = None) -> pd.DataFrame:
        """One source's rows with its own columns, all or those valid from ``since`` on."""
        if source == DEFAULT_SOURCE:
            rows = self.read(site, since=since)
        else:
            first = ("", 0) if since is None else (str(since.year), since.month)
            months = [(year, month) for year in self.years(since) for month in range(1, 13) if (year, month) >= first]
            rows = self._read((self._month(site, source, *month) for month in months), None, since)
        return rows.drop(columns="source", errors="ignore")

    def of_sources(self, site: str, sources: Iterable[str], since: pd.Timestamp | None = None) -> pd.DataFrame:
        """``source``, ``issue_time`` (blank for a source that has none), ``valid_time`` and all their columns."""
        tables = {source: rows for source in sources if len(rows := self.of_source(site, source, since))}
        if not tables:
            return pd.DataFrame()
        table = pd.concat(tables, names=["source"]).reset_index("source").reset_index(drop=True)
        if "issue_time" not in table:
            table["issue_time"] = pd.Series(pd.NaT, table.index, "datetime64[ns, UTC]")
        return table[["source", *TIMES, *table.columns.drop(["source", *TIMES])]]

    def merge_source(self, site: str, source: str, frame: pd.DataFrame) -> Merge:
        """Plan to add a source's rows."""

        def months() -> Iterator[tuple[str, pd.DataFrame]]:
            counts = (12 * frame[self.time].dt.year + frame[self.time].dt.month - 1).to_numpy()
            for count in np.unique(counts):
                yield self._month(site, source, count // 12, count % 12 + 1), frame[counts == count]

        files = self._years(site, frame) if source == DEFAULT_SOURCE else months()
        return self._merge(files, {"site": site, "source": source}, [key for key in TIMES if key in frame])
