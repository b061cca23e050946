"""Merging what the readers found into the lake, all or nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from wind.core.errors import ConfigError, InputError
from wind.core.measurements import MAX_GRID_ROWS, infer_grid
from wind.core.times import format_duration
from wind.lake.lake import Lake, SiteRecord
from wind.lake.locks import lock
from wind.lake.series import Merge, with_site
from wind.lake.store import to_json
from wind.readers.result import REJECTED_COLUMNS


@dataclass
class Delivery:
    """One site's share of some files, and what it is to remember of them."""

    site: str
    table: pd.DataFrame
    rejected: pd.DataFrame
    files: Sequence[str]
    """The files' names as ``rejected`` gives them. Their earlier rejected rows are replaced."""
    options: Mapping[str, Any] = field(default_factory=dict)
    signatures: Mapping[str, str] = field(default_factory=dict)
    capacity_kw: float | None = None
    date_order: str | None = None
    notices: list[str] = field(default_factory=list)


@dataclass
class Ingested:
    """What an ingest changed for one site."""

    site: str
    kind: str
    added: int
    corrected: int
    unchanged: int
    rejected: int
    notices: list[str]

    def summary(self) -> str:
        """One line for the user."""
        rows = "weather rows" if self.kind == "weather" else "rows"
        return (
            f"{self.site}: {self.added:,} new {rows}, {self.corrected:,} corrected, {self.unchanged:,} unchanged, "
            f"{self.rejected:,} rejected"
        )


def _check_grid(lake: Lake, delivery: Delivery) -> list[str]:
    """Refuse times that would leave the site unusable; say which will not be used."""
    new = pd.DatetimeIndex(delivery.table["time"]).as_unit("ns")
    stored = lake.measurements.read(delivery.site, ["time"])
    times = new.union(pd.DatetimeIndex(stored["time"])) if len(stored) else new
    step, first = infer_grid(times)
    if (times[-1] - first) // step > MAX_GRID_ROWS:
        raise InputError(
            f"With {', '.join(delivery.files[:3])}, site '{delivery.site}' would run from {first:%Y-%m-%d} to "
            f"{times[-1]:%Y-%m-%d}, over {MAX_GRID_ROWS:,} steps of {format_duration(step)}; check the stamps."
        )
    notices = []
    if len(stored) > 1 and (before := infer_grid(pd.DatetimeIndex(stored["time"]))[0]) != step:
        notices.append(
            f"The step of site '{delivery.site}' changes from {format_duration(before)} to {format_duration(step)}; "
            "its models must be trained again. --resample keeps a longer step."
        )
    if off_grid := int(np.count_nonzero((times.asi8 - first.value) % step.value)):
        notices.append(
            f"{off_grid:,} rows of site '{delivery.site}' lie between the points of its {format_duration(step)} grid; "
            "they are stored but not used. --resample averages them onto a grid."
        )
    return notices


def _check_issue_times(delivery: Delivery, record: SiteRecord) -> None:
    issued = "issue_time" in delivery.table
    if record.weather.columns and issued != ("issue_time" in record.weather.columns):
        raise InputError(
            f"{', '.join(delivery.files[:3])}: this weather has {'' if issued else 'no '}issue times, unlike what site "
            f"'{delivery.site}' holds. Weather without them counts as known in advance, so the two cannot be mixed."
        )


def _merge_weather(lake: Lake, delivery: Delivery) -> tuple[Merge, list[str]]:
    # These two names belong to the lake's own columns.
    table = delivery.table.rename(columns=lambda name: f"weather_{name}" if name.lower() in ("site", "year") else name)
    keys = [key for key in ("issue_time", "valid_time") if key in table]
    return lake.weather.merge(delivery.site, table, keys), list(table.columns)


def _rejected(lake: Lake, kind: str, delivery: Delivery) -> dict[str, pa.Table]:
    path = lake.rejected.path(kind, delivery.site)
    stored = lake.rejected.read_files([path])
    if stored.empty and delivery.rejected.empty:
        return {}
    parts = [stored[~stored["file"].isin(delivery.files)]] if len(stored) else []
    rows = pd.concat([*parts, delivery.rejected]).reindex(columns=list(REJECTED_COLUMNS))
    rows = rows.astype({**dict.fromkeys(REJECTED_COLUMNS, "string"), "line": "Int64"}).drop_duplicates()
    table = with_site(delivery.site, rows.sort_values(list(REJECTED_COLUMNS)))
    return {} if lake.rejected.holds(path, table) else {path: table}


def _check_distinct(names: Sequence[str], known: Sequence[str]) -> None:
    spellings = {name.casefold(): name for name in known}
    for name in names:
        if (other := spellings.setdefault(name.casefold(), name)) != name:
            raise ConfigError(
                f"The sites '{name}' and '{other}' differ only in case, which some disks ignore; use one."
            )


def _store(lake: Lake, deliveries: Sequence[Delivery], weather: bool) -> list[Ingested]:
    kind, series = ("weather", lake.weather) if weather else ("measurements", lake.measurements)
    tables: dict[str, pa.Table] = {}
    rejected: dict[str, pa.Table] = {}
    records, results = {}, []
    with lock(lake.store, "ingest"):
        for delivery in deliveries:
            record = lake.record(delivery.site)
            if weather:
                merge, columns = _merge_weather(lake, delivery)
            else:
                merge, columns = series.merge(delivery.site, delivery.table, ["time"]), list(delivery.table.columns)
            tables |= merge.tables
            rejected |= _rejected(lake, kind, delivery)
            changed = record.model_copy(update={"capacity_kw": delivery.capacity_kw or record.capacity_kw}, deep=True)
            feed = changed.feed("weather" if weather else "measurements")
            feed.options, feed.columns = dict(delivery.options), list(dict.fromkeys([*feed.columns, *columns]))
            feed.date_order = delivery.date_order or feed.date_order
            if delivery.signatures:
                feed.files = {path: seen for path, seen in feed.files.items() if Path(path).exists()}
                feed.files |= delivery.signatures
            if changed != record:
                records[lake.record_path(delivery.site)] = to_json(changed.model_dump())
            counts = merge.added, merge.corrected, merge.unchanged, len(delivery.rejected)
            results.append(Ingested(delivery.site, kind, *counts, delivery.notices))
        # The records come last: a killed ingest is not remembered, so the next run repeats it.
        lake.store.write(series.prepare(tables) | lake.rejected.prepare(rejected) | records)
    return results


class Arrival:
    """Deliveries that have been checked against the lake. Nothing has been written yet."""

    def __init__(self, lake: Lake, deliveries: Sequence[Delivery], *, weather: bool) -> None:
        self.lake, self.deliveries, self.weather = lake, deliveries, weather
        _check_distinct([delivery.site for delivery in deliveries], lake.sites())
        for delivery in deliveries:
            if weather:
                _check_issue_times(delivery, lake.record(delivery.site))
            else:
                delivery.notices += _check_grid(lake, delivery)

    def store(self) -> list[Ingested]:
        """Merge them all, or none. No file is written whose content would stay the same."""
        return _store(self.lake, self.deliveries, self.weather)
