"""Markets' prices, as a journal: a correction is a further row, so what was known earlier stays.

A row has one ``value`` of one ``column`` for the period that ends at ``time``, the ``file`` that it came from, and when
it was ``ingested``. Its ``known_from`` is the file's own, or else blank for a first value, which is known after the
market's delay, and the time of the ingest for a correction.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd
from pydantic import ValidationError

from wind.config import check_site_name
from wind.core.schema import KNOWN_FROM, PRICE_COLUMNS
from wind.lake.dataset import Dataset, to_arrow
from wind.lake.records import Feed
from wind.lake.store import Store, to_json

MARKETS = "markets"
"""The folder of what each market remembers of its files."""
_CELL = ["time", "column"]
_TIME = "datetime64[ns, UTC]"
_TYPES = {"time": _TIME, "column": "str", "value": float, KNOWN_FROM: _TIME, "ingested": _TIME, "file": "str"}
_UNDATED = pd.Timestamp.min.tz_localize("UTC")
"""Stands for a blank ``known_from`` here, since it sorts before all others."""


class PriceFile(NamedTuple):
    """The prices of one file."""

    path: str
    table: pd.DataFrame
    """``time``, some of the ``PRICE_COLUMNS``, and ``known_from`` if the file has it."""
    read_before: bool = False
    """Whether it has been read before, so that its old values must not undo another file's corrections."""


@dataclass
class PriceChanges:
    """What some files changed, in prices."""

    added: int = 0
    corrected: int = 0
    unchanged: int = 0
    outdated: int = 0
    """Those that stay as another file corrected them."""


def _cells(file: PriceFile, now: pd.Timestamp) -> pd.DataFrame:
    """A file's prices as rows of the journal."""
    table = file.table.assign(**{KNOWN_FROM: file.table.get(KNOWN_FROM, _UNDATED)}).fillna({KNOWN_FROM: _UNDATED})
    cells = table.melt(["time", KNOWN_FROM], var_name="column").dropna(subset="value")
    return cells.assign(ingested=now, file=file.path)[list(_TYPES)].astype(_TYPES).reset_index(drop=True)


def _is_among(cells: pd.DataFrame, others: pd.DataFrame, keys: list[str]) -> pd.Series:
    return pd.Series(pd.MultiIndex.from_frame(cells[keys]).isin(pd.MultiIndex.from_frame(others[keys])), cells.index)


def _additions(journal: pd.DataFrame, file: PriceFile, now: pd.Timestamp, changes: PriceChanges) -> pd.DataFrame:
    """The rows that a file adds to the journal. ``changes`` keeps the account."""
    cells = _cells(file, now)
    stored = journal[journal["time"].between(cells["time"].min(), cells["time"].max())]
    latest = stored.sort_values(KNOWN_FROM, kind="stable").drop_duplicates(_CELL, keep="last")
    standing = cells[_CELL].merge(latest, how="left", on=_CELL)

    # Beside dated prices of its period, a blank date marks the first of them.
    is_dated = _is_among(cells, cells[cells[KNOWN_FROM] != _UNDATED], _CELL)
    # A dated price that is new to its date takes its own place among the others. Any other replaces what stands.
    has_own_place = is_dated & ~_is_among(cells, stored, [*_CELL, KNOWN_FROM])
    is_repeated = is_dated & _is_among(cells, stored, [*_CELL, KNOWN_FROM, "value"])
    is_unchanged = is_repeated | (~has_own_place & (cells["value"] == standing["value"]))
    is_outdated = pd.Series(False, cells.index)
    if file.read_before:
        was_replaced = ~is_dated & ~is_unchanged & _is_among(cells, stored, [*_CELL, "value"])
        is_outdated = was_replaced & (standing["file"] != file.path)
    is_new = standing["value"].isna()
    is_correction = ~is_new & ~is_unchanged & ~is_outdated

    counts_from_now = is_correction & ~has_own_place
    cells.loc[counts_from_now, KNOWN_FROM] = standing.loc[counts_from_now, KNOWN_FROM].clip(lower=now)
    changes.added += int(is_new.sum())
    changes.corrected += int(is_correction.sum())
    changes.unchanged += int(is_unchanged.sum())
    changes.outdated += int(is_outdated.sum())
    return cells[is_new | is_correction]


class PriceJournal(Dataset):
    """The files ``prices/year=YEAR/MARKET.parquet``, by the year of ``time``, and ``markets/MARKET.json``."""

    def __init__(self, store: Store) -> None:
        super().__init__(store, "prices", "year")

    def markets(self) -> list[str]:
        """The names of the markets that something was ingested for."""
        return [name.removesuffix(".json") for name in self.store.names(MARKETS)]

    @staticmethod
    def record_path(market: str) -> str:
        """Where a market's record is kept."""
        return f"{MARKETS}/{check_site_name(market)}.json"

    def record(self, market: str) -> Feed:
        """What a market remembers of its files; an empty record for a new market."""
        path = self.record_path(market)
        try:
            return Feed.model_validate(self.store.read_json(path) or {})
        except ValidationError:
            raise self.store.damaged(path) from None

    def _journal(self, market: str) -> pd.DataFrame:
        rows = self.read_files(self.path(year, check_site_name(market)) for year in self.partitions())
        return rows.reindex(columns=list(_TYPES)).astype(_TYPES).fillna({KNOWN_FROM: _UNDATED})

    def read(self, market: str) -> pd.DataFrame:
        """``time``, ``known_from`` and all ``PRICE_COLUMNS``. A correction has only the prices that it changed."""
        values = self._journal(market).groupby(["time", KNOWN_FROM, "column"])["value"].last()
        table = values.unstack("column").reindex(columns=PRICE_COLUMNS).rename_axis(columns=None).reset_index()
        table[KNOWN_FROM] = table[KNOWN_FROM].mask(table[KNOWN_FROM] == _UNDATED)
        return table

    def add(self, market: str, files: Sequence[PriceFile], record: Feed, now: pd.Timestamp) -> PriceChanges:
        """Store the prices of ``files``, each of which corrects those before it, and then the market's ``record``.

        The caller holds ``locked`` from reading the record until this returns.
        """
        changes = PriceChanges()
        journal = self._journal(market)
        stored_rows = len(journal)
        for file in files:
            journal = pd.concat([journal, _additions(journal, file, now, changes)], ignore_index=True)
        years = journal["time"].dt.year
        tables = {}
        for year in years[stored_rows:].unique():
            rows = journal[years == year].sort_values("time", kind="stable")
            rows[KNOWN_FROM] = rows[KNOWN_FROM].mask(rows[KNOWN_FROM] == _UNDATED)
            rows.insert(0, "market", market)
            tables[self.path(year, market)] = to_arrow(rows)
        record = record.model_copy(update={"columns": sorted(journal["column"].unique())})
        self.store.write(self.prepare(tables) | {self.record_path(market): to_json(record.model_dump())})
        return changes
