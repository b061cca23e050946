"""Published forecasts: one per site, target and issue time, in a file per site and month of issue."""

from collections.abc import Sequence

import pandas as pd

from wind.config import check_site_name
from wind.core.schema import CONDITION_COLUMNS, FORECAST_COLUMNS, quantile_levels
from wind.lake.dataset import Dataset, to_arrow
from wind.lake.store import Store

ORDER = ["site", "target", "issue_time", "valid_time"]


def tidy(table: pd.DataFrame) -> pd.DataFrame:
    """The forecast's columns in their order, without quantiles and extras that none of these rows has."""
    optional = dict.fromkeys(
        [
            *quantile_levels(table.columns),
            *table.columns.difference([*FORECAST_COLUMNS, *CONDITION_COLUMNS]),
            *CONDITION_COLUMNS,
        ]
    )
    values = [column for column in optional if column in table and table[column].notna().any()]
    types = {column: "str" if column in CONDITION_COLUMNS else float for column in ("point", *values)}
    table = table[[*FORECAST_COLUMNS, *values]].astype(types)
    return table.sort_values(ORDER, ignore_index=True)


class Forecasts:
    """The tables ``forecasts`` and ``superseded``."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.current = Dataset(store, "forecasts", "month")
        self.superseded = Dataset(store, "superseded", "month")

    def publish(self, forecast: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
        """Publish the forecast of one site, target and issue time. Returns what now stands, and whether it is new.

        A different forecast for the same issue time moves the earlier one to ``superseded``, but a fallback never
        displaces a model's forecast.
        """
        new = tidy(forecast)
        site, target, issue_time = new.loc[0, ["site", "target", "issue_time"]]
        month = f"{issue_time:%Y-%m}"
        path = self.current.path(month, check_site_name(site))
        with self.current.locked():
            stored, files = self.current.read_files([path]), {}
            if len(stored):
                same = (stored["target"] == target) & (stored["issue_time"] == issue_time)
                if same.any():
                    old = tidy(stored[same])
                    if to_arrow(old).equals(to_arrow(new)) or (new["fallback"].all() and not old["fallback"].all()):
                        return old, False
                    files = self._supersede(self.superseded.path(month, site), old)
                stored = stored[~same]
            merged = tidy(pd.concat([stored, new])) if len(stored) else new
            self.store.write(files | self.current.prepare({path: to_arrow(merged)}))
        return new, True

    def _supersede(self, path: str, forecast: pd.DataFrame) -> dict[str, bytes]:
        earlier = self.superseded.read_files([path])
        merged = tidy(pd.concat([earlier, forecast]).drop_duplicates()) if len(earlier) else forecast
        return self.superseded.prepare({path: to_arrow(merged)})

    def read(
        self, sites: Sequence[str] | None = None, start: pd.Timestamp | None = None, end: pd.Timestamp | None = None
    ) -> pd.DataFrame:
        """The forecasts issued from ``start`` up to, but not at, ``end``."""
        first, last = "" if start is None else f"{start:%Y-%m}", "9999" if end is None else f"{end:%Y-%m}"
        months = [month for month in self.current.partitions() if first <= month <= last]
        table = self.current.read_files(
            self.current.path(month, site) for month in months for site in sites or self.current.names(month)
        )
        if table.empty:
            return pd.DataFrame(columns=list(FORECAST_COLUMNS))
        if start is not None:
            table = table[table["issue_time"] >= start]
        if end is not None:
            table = table[table["issue_time"] < end]
        return tidy(table)

    def latest(self, site: str, end: pd.Timestamp | None = None) -> pd.DataFrame:
        """A site's last forecast of each target, in the last month before ``end`` that has any."""
        for month in reversed(self.current.partitions()):
            start = pd.Timestamp(month, tz="UTC")
            following = start + pd.DateOffset(months=1)
            table = self.read([site], start, following if end is None else min(end, following))
            if len(table):
                return tidy(table[table["issue_time"] == table.groupby("target")["issue_time"].transform("max")])
        return pd.DataFrame(columns=list(FORECAST_COLUMNS))
