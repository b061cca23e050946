"""A market's prices, from the files that a user or the config names into the lake, and out of it again."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from wind.config import Config, check_site_name
from wind.config.sites import given_options
from wind.core.errors import ConfigError, InputError, WindError, describe
from wind.core.problems import Problem
from wind.core.schema import DAY_AHEAD, IMBALANCE, SHORTFALL, SURPLUS
from wind.lake import Lake
from wind.lake.prices import PriceChanges, PriceFile
from wind.lake.records import Feed
from wind.operations.ingest.changed_files import changed_files
from wind.products.prices import Prices
from wind.readers import ReaderOptions, Reading, read_prices
from wind.readers.log import DateOrderError, NoRowsError

MOST_FILES_NAMED = 10
"""Of the files that cannot be read. A wrong reader option would otherwise raise an alert for each of thousands."""


@dataclass
class PriceIngest:
    """What came of some files of a market."""

    market: str
    changes: PriceChanges | None = None
    """None if no file was stored."""
    notices: list[str] = field(default_factory=list)
    refusals: dict[str, WindError] = field(default_factory=dict)
    """By the file or the pattern that could not be read."""

    @property
    def problems(self) -> list[Problem]:
        """Each is found again by every ingest while it lasts."""
        return [
            Problem("prices", subject, "unreadable", f"Market '{self.market}' lacks prices. {describe(error)}")
            for subject, error in list(self.refusals.items())[:MOST_FILES_NAMED]
        ]

    @property
    def notes(self) -> list[str]:
        """Lines for the log."""
        return [*self.notices, self.summary()] if self.changes else []

    def summary(self) -> str:
        """One line for the user."""
        changes = self.changes or PriceChanges()
        line = f"{self.market}: {changes.added:,} new prices, {changes.corrected:,} corrected, "
        line += f"{changes.unchanged:,} unchanged"
        if changes.outdated:
            line += f"; {changes.outdated:,} stay as another file corrected them"
        return line


def _read_each(paths: Sequence[str], options: ReaderOptions, record: Feed, result: PriceIngest) -> dict[str, Reading]:
    """The files that can be read, in the order of ``paths``. Each stands alone, as it may correct the one before it.

    Dates that do not tell day from month are read like those of the other files, or of the market's earlier ones.
    """
    readings = {}
    for path in paths:
        try:
            readings[path] = read_prices(Path(path), options)
        except (InputError, ConfigError) as error:
            result.refusals[path] = error
    orders = {file.date_order for reading in readings.values() for file in reading.files if file.date_order}
    if len(orders) == 1:
        record.date_order = orders.pop()
    for path, refusal in list(result.refusals.items()):
        if isinstance(refusal, DateOrderError) and record.date_order:
            try:
                readings[path] = read_prices(Path(path), options.model_copy(update={"date_order": record.date_order}))
                del result.refusals[path]
            except InputError as error:
                result.refusals[path] = error
    result.notices += [notice for reading in readings.values() for notice in reading.notices]
    return {path: readings[path] for path in paths if path in readings}


def _lacking_columns(market: str, record: Feed) -> list[str]:
    """A notice if the market's prices cannot settle a schedule yet."""
    lacking = []
    if DAY_AHEAD not in record.columns:
        lacking.append(DAY_AHEAD)
    if IMBALANCE not in record.columns and not {SURPLUS, SHORTFALL} <= set(record.columns):
        lacking.append(f"{IMBALANCE} (or {SURPLUS} and {SHORTFALL})")
    if not lacking:
        return []
    return [
        f"Market '{market}' has no {' and no '.join(lacking)} yet, so it settles nothing; "
        "ingest a file that has it, or name its column with --column."
    ]


def ingest_price_files(
    lake: Lake,
    config: Config,
    market: str,
    paths: Sequence[Path],
    options: ReaderOptions | None = None,
    now: pd.Timestamp | None = None,
) -> PriceIngest:
    """Store the prices of some files, or none if one cannot be read. ``options`` go before the config's."""
    result = PriceIngest(check_site_name(market))
    options = options or ReaderOptions()
    if market in config.markets:
        options = options.over(ReaderOptions.parse(given_options(config.markets[market])))
    else:
        result.notices.append(f"No schedule can use these prices until wind.toml has a table [markets.{market}].")
    with lake.prices.locked():
        record = lake.prices.record(market)
        readings = _read_each([str(path.resolve()) for path in paths], options, record, result)
        for error in result.refusals.values():
            raise error
        files = [PriceFile(path, reading.frame()) for path, reading in readings.items()]
        result.changes = lake.prices.add(market, files, record, now or pd.Timestamp.now("UTC"))
    result.notices += _lacking_columns(market, lake.prices.record(market))
    return result


def _ingest_changed_files(lake: Lake, config: Config, now: pd.Timestamp, result: PriceIngest) -> None:
    market = result.market
    settings = config.markets[market]
    record = lake.prices.record(market)
    # Prices come after their periods, so a new market's folder may well be empty.
    changed = changed_files(settings, record, config.base, may_be_empty=True)
    result.refusals |= changed.errors
    if not changed.signatures:
        return
    read_before = set() if changed.options_changed() else set(changed.read_before())
    oldest_first = sorted(changed.signatures, key=lambda path: (changed.modified_ns[path], path))
    readings = _read_each(oldest_first, ReaderOptions.parse(given_options(settings)), record, result)
    # A feed starts each file with its header alone.
    result.refusals = {path: error for path, error in result.refusals.items() if not isinstance(error, NoRowsError)}
    if not readings:
        return
    files = [PriceFile(path, reading.frame(), path in read_before) for path, reading in readings.items()]
    record.files = {path: signature for path, signature in record.files.items() if path in changed.present}
    record.files |= {path: changed.signatures[path] for path in readings}
    result.changes = lake.prices.add(market, files, record, now)
    result.notices += _lacking_columns(market, lake.prices.record(market))


def ingest_market(lake: Lake, config: Config, market: str, now: pd.Timestamp | None = None) -> PriceIngest:
    """Ingest a configured market's new and changed files. Files that cannot be read are tried again the next time.

    Corrections count from ``now``, the time of the run. Nothing is raised, since a schedule is due without prices.
    """
    result = PriceIngest(market)
    if config.markets[market].sources:
        try:
            with lake.prices.locked():
                _ingest_changed_files(lake, config, now or pd.Timestamp.now("UTC"), result)
        except WindError as error:
            result.refusals[market] = error
    return result


def market_prices(lake: Lake, config: Config, name: str) -> Prices:
    """All that the lake has of a configured market's prices. The table is empty if it has none."""
    market = config.markets[name]
    return Prices.of(lake.prices.read(name), market.delay, market.currency)
