"""Published forecasts: one per site, target and issue time, by site and month of issue.

A new forecast is a part of its own, ``DDTHHMMSS-TARGET``, until the night merges it into the month's file. That needs
a folder to be replaced in one step. Where it cannot be, as on S3, a forecast joins the part of its day, ``DD``, and
stays there.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wind.config import check_site_name
from wind.core.errors import LakeError
from wind.core.schema import CONDITION_COLUMNS, FORECAST_COLUMNS, quantile_levels
from wind.lake.dataset import Dataset, Span, conform, to_arrow
from wind.lake.parted import MERGED, Parted
from wind.lake.store import Damaged, Store

MOST_PARTS = 1000
"""Where no night comes to merge them, publishing does."""
KEY = ["target", "issue_time"]
_SINGLE = re.compile(r"(?P<time>\d\dT\d{6})-(?P<target>.+)")
ORDER = ["site", "target", "issue_time", "valid_time"]


def tidy(table: pd.DataFrame) -> pd.DataFrame:
    """The forecast's columns in their order, without quantiles and extras that none of these rows has."""
    types = table.dtypes.to_dict()
    filled = set(table.columns[table.notna().to_numpy().any(axis=0)])
    extras = sorted(types.keys() - {*FORECAST_COLUMNS, *CONDITION_COLUMNS})
    in_order = dict.fromkeys([*quantile_levels(types), *extras, *CONDITION_COLUMNS])
    optional = [name for name in in_order if name in filled]
    converted = {}
    for column in ("point", *optional):
        wanted = "str" if column in CONDITION_COLUMNS else "float64"
        if types[column] != wanted:
            converted[column] = table[column].astype(wanted)
    if converted:
        table = table.assign(**converted)
    if list(types) != [*FORECAST_COLUMNS, *optional]:
        table = table[[*FORECAST_COLUMNS, *optional]]
    # A single forecast comes in order, and sorting by several keys is slow however few the rows are.
    if all(table[key].is_monotonic_increasing for key in ORDER):
        return table.reset_index(drop=True)
    return table.sort_values(ORDER, ignore_index=True)


def _latest_of_each(tables: Sequence[pa.Table]) -> pa.Table:
    """The tables' rows in order. Of a forecast that several hold, the last one's rows count."""
    numbered = [table.append_column("_file", pa.repeat(number, len(table))) for number, table in enumerate(tables)]
    rows = pa.concat_tables(numbered, promote_options="permissive").sort_by([(key, "ascending") for key in ORDER])
    keys = rows.select([*KEY, "valid_time", "_file"]).to_pandas(use_threads=False)
    kept = keys["_file"] == keys.groupby(KEY)["_file"].transform("max")
    return rows.drop_columns("_file").filter((kept & ~keys.duplicated()).to_numpy())


def _same(old: pd.DataFrame, new: pd.DataFrame) -> bool:
    """Whether two forecasts are equal. One of format 1 has no conditions to differ in."""
    unknown = [column for column in CONDITION_COLUMNS if column in new and column not in old]
    return to_arrow(old).equals(to_arrow(new.drop(columns=unknown)))


def _raise(error: Damaged) -> None:
    raise error


def _within(month: str, parts: Sequence[str], span: Span) -> dict[str, str | None]:
    """The parts that may hold forecasts of ``span``, each with its target if it is a single forecast."""
    chosen: dict[str, str | None] = {}
    for name in parts:
        if single := _SINGLE.fullmatch(name):
            time = pd.Timestamp(f"{month.replace('-', '')}{single['time']}Z")
            has_begun = span.start is None or time >= span.start.floor("s")
            has_ended = span.end is not None and time >= span.end
            if has_begun and not has_ended:
                chosen[name] = single["target"]
        else:
            chosen[name] = None
    return chosen


class PublishedForecasts:
    """The tables ``forecasts`` and ``superseded``."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.current = Parted(store, "forecasts", "month")
        self.superseded = Dataset(store, "superseded", "month")

    def publish(
        self, forecast: pd.DataFrame, on_damage: Callable[[Damaged], None] = _raise
    ) -> tuple[pd.DataFrame, bool]:
        """Publish the forecast of one site, target and issue time. Returns what now stands, and whether it is new.

        A different forecast for the same issue time moves the earlier one to ``superseded``, but a fallback never
        displaces a model's forecast. If ``on_damage`` returns, a damaged file of the site is passed over.
        """
        new = tidy(forecast)
        site = check_site_name(new["site"].iat[0])
        target = new["target"].iat[0]
        issue_time = new["issue_time"].iat[0]
        month = f"{issue_time:%Y-%m}"
        table = to_arrow(new)
        day = self.current.part(month, site, f"{issue_time:%d}")
        single = self.current.part(month, site, f"{issue_time:%dT%H%M%S}-{target}")
        with self.current.writing(site, table.schema) as schema:
            place = single if self.store.swaps_folders else day
            for path in (single, day, self.current.part(month, site, MERGED), self.current.path(month, site)):
                try:
                    old = self._issued(path, target, issue_time)
                except Damaged as error:
                    on_damage(error)
                    if path == single:
                        raise
                    place = single
                    continue
                if old is not None:
                    if _same(old, new) or (new["fallback"].all() and not old["fallback"].all()):
                        return old, False
                    self._supersede(self.superseded.path(month, site), old)
                    place = path
                    break
            self.store.write({place: conform(self._joined(place, table), schema)})
        if len(self.current.parts(month, site)) > MOST_PARTS:
            with suppress(LakeError):
                self.compact(site)
        return new, True

    def _issued(self, path: str, target: str, issue_time: pd.Timestamp) -> pd.DataFrame | None:
        rows = self.current.load(path, span=Span("issue_time", issue_time, issue_time + pd.Timedelta(1)))
        if not rows:
            return None
        rows = rows.filter(pc.equal(rows["target"], target))
        return tidy(rows.to_pandas(use_threads=False)) if rows else None

    def _joined(self, path: str, forecast: pa.Table) -> pa.Table:
        """A file's rows, with ``forecast`` in place of any for the same target and issue time."""
        stored = self.current.load(path)
        return forecast if stored is None else _latest_of_each([stored, forecast])

    def _supersede(self, path: str, forecast: pd.DataFrame) -> None:
        with self.superseded.locked():
            earlier = self.superseded.read_files([path])
            merged = tidy(pd.concat([earlier, forecast]).drop_duplicates()) if len(earlier) else forecast
            self.store.write(self.superseded.prepare({path: to_arrow(merged)}))

    def files(self, month: str, site: str, parts: Iterable[str]) -> list[str]:
        """The month's file and those parts, the most specific last."""
        ordered = sorted(parts, key=lambda name: (name[0].isdigit(), name))
        return [self.current.path(month, site), *(self.current.part(month, site, name) for name in ordered)]

    def compact(self, site: str) -> None:
        """Merge a site's parts into its months' files, where the store allows."""
        for month in self.current.partitions():
            if self.current.parts(month, site) and self.store.swaps_folders:
                self.merge(month, site)

    def merge(self, month: str, site: str) -> None:
        """Make one file of a site's month, with each forecast once. Not every store can do that in one step."""
        with self.current.writing(site) as schema:
            paths = self.files(month, site, self.current.parts(month, site))
            if tables := [table for table in map(self.current.load, paths) if table]:
                self.current.replace(month, site, conform(_latest_of_each(tables), schema))

    def _read(self, month: str, site: str, span: Span, parts: Sequence[str]) -> pd.DataFrame:
        return self.current.read_files(self.files(month, site, _within(month, parts, span)), span=span)

    def read(
        self, sites: Sequence[str] | None = None, start: pd.Timestamp | None = None, end: pd.Timestamp | None = None
    ) -> pd.DataFrame:
        """The forecasts issued from ``start`` up to, but not at, ``end``."""
        span = Span("issue_time", start, end)
        months = self.current.partitions()
        if start is not None:
            months = [month for month in months if month >= f"{start:%Y-%m}"]
        if end is not None:
            months = [month for month in months if month <= f"{end:%Y-%m}"]
        tables = [
            self.current.steadily(month, site, partial(self._read, month, site, span))
            for month in months
            for site in sites or self.current.names(month)
        ]
        tables = [table for table in tables if len(table)]
        return tidy(pd.concat(tables)) if tables else pd.DataFrame(columns=list(FORECAST_COLUMNS))

    def _latest(self, month: str, site: str, end: pd.Timestamp | None, parts: Sequence[str]) -> pd.DataFrame:
        span = Span("issue_time", None, end)
        newest = {target or name: name for name, target in _within(month, parts, span).items()}
        paths = self.files(month, site, newest.values())
        issued = self.current.read_files(paths, KEY, span)
        if issued.empty:
            return issued
        last = issued.groupby("target")["issue_time"].max()
        table = self.current.read_files(paths, span=span._replace(start=last.min()))
        return table[table["issue_time"] == table["target"].map(last)] if len(table) else table

    def latest(self, site: str, end: pd.Timestamp | None = None) -> pd.DataFrame:
        """A site's last forecast of each target, in the last month before ``end`` that has any."""
        for month in reversed(self.current.partitions()):
            table = self.current.steadily(month, site, partial(self._latest, month, site, end))
            if len(table):
                return tidy(table)
        return pd.DataFrame(columns=list(FORECAST_COLUMNS))
