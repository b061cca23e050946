"""The values that corrections have replaced. A file that is read again still holds them, and must not restore them."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from wind.lake.dataset import Dataset
from wind.lake.series import with_site
from wind.lake.store import Store

_CELL = ["source", "issue_time", "time", "column"]
_KEYS = ("issue_time", "valid_time", "time", "turbine")
_KEPT = 4
"""Of a value that keeps changing, the first and so many of the last."""


def _cells(table: pd.DataFrame, source: str) -> pd.DataFrame:
    """A row for each value of ``table``, with the place of its row there. A turbine counts as a source."""
    names = table.columns.drop(list(_KEYS), errors="ignore")
    values = table[names].to_numpy(float)
    rows, columns = np.nonzero(~np.isnan(values))
    blank = pd.Series(pd.NaT, table.index, "datetime64[ns, UTC]")
    issued = table.get("issue_time", blank)
    times = table["time" if "time" in table else "valid_time"]
    cells = {"issue_time": issued.dt.as_unit("ns").array[rows], "time": times.dt.as_unit("ns").array[rows]}
    sources = table["turbine"].to_numpy()[rows] if "turbine" in table else source
    return pd.DataFrame({"source": sources, **cells, "column": names[columns], "value": values[rows, columns]}, rows)


class Corrections(Dataset):
    """The files ``corrections/kind=KIND/SITE.parquet``: each lost ``value`` in turn, and ``by`` what."""

    def __init__(self, store: Store) -> None:
        super().__init__(store, "corrections", "kind")

    def _rows(self, path: str, planned: Mapping[str, pa.Table]) -> pd.DataFrame | None:
        table = planned[path] if path in planned else self.load(path)
        return None if table is None else table.drop_columns("site").to_pandas(use_threads=False)

    def note(
        self, kind: str, site: str, source: str, lost: Sequence[pd.DataFrame], by: str, planned: dict[str, pa.Table]
    ) -> None:
        """Plan to note the values in the tables ``lost``, beside what is ``planned`` already."""
        new = [cells.assign(by=by) for table in lost if len(cells := _cells(table, source))]
        if new:
            path = self.path(kind, site)
            rows = pd.concat([self._rows(path, planned), *new], ignore_index=True)
            turns = rows.groupby(_CELL, dropna=False)
            planned[path] = with_site(site, rows[(turns.cumcount() == 0) | (turns.cumcount(ascending=False) < _KEPT)])

    def without_outdated(
        self,
        kind: str,
        site: str,
        source: str,
        table: pd.DataFrame,
        authors: Collection[str],
        planned: Mapping[str, pa.Table],
    ) -> pd.DataFrame:
        """``table`` with blanks for values that have been corrected, except by ``authors``, who may take that back."""
        known = self._rows(self.path(kind, site), planned)
        times = table["time" if "time" in table else "valid_time"]
        if known is None or (known := known[known["time"].between(times.min(), times.max())]).empty:
            return table
        last_author = known.groupby(_CELL, dropna=False)["by"].transform("last")
        known = known[~last_author.isin([author for author in authors if author])]
        touched = np.flatnonzero(times.isin(known["time"]))
        outdated = _cells(table.iloc[touched], source).reset_index(names="row").merge(known, on=[*_CELL, "value"])
        table = table.copy()
        for column, rows in outdated.groupby("column")["row"]:
            table.iloc[touched[rows], table.columns.get_loc(column)] = np.nan
        return table
