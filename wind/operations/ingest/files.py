"""From the files that a user names into the lake."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from wind.config import Config, SiteConfig, check_site_name, safe_site_name
from wind.config.sites import Sources, check_source_name, given_options
from wind.core.errors import ConfigError, InputError
from wind.core.outage_lists import COLUMNS
from wind.core.schema import DEFAULT_SOURCE, POWER
from wind.lake import Lake
from wind.lake.batch import Batch, BatchResult, SourceScan
from wind.lake.readings import NS_PER_MS, milliseconds
from wind.lake.records import Feed, FeedKind
from wind.lake.removed import is_kept_file
from wind.lake.transaction import IngestTransaction
from wind.readers import ReaderOptions, Reading, read_availability, read_measurements, read_weather
from wind.readers.combining import check_power
from wind.readers.formats.grids import PAST_WEATHER
from wind.readers.log import DateOrderError, Log, NoRowsError
from wind.readers.overview import missing_power
from wind.readers.times.clocks import FIRST_PASS
from wind.weather.sources import REANALYSIS


def configured_sources(settings: SiteConfig, kind: FeedKind, source: str = DEFAULT_SOURCE) -> Sources:
    """The config's files and reader options for one of a site's feeds."""
    if kind == "weather":
        return settings.weather.files_of(source)
    if kind == "availability":
        return settings.availability
    return settings


def _differing(table: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """The values of ``table`` for which ``other`` has another."""
    keys = [key for key in ("time", "issue_time", "valid_time", "turbine") if key in table and key in other]
    own = table.set_index(keys)
    others = other.set_index(keys).reindex_like(own)
    return own.where(own.ne(others) & others.notna()).dropna(how="all").reset_index()


class _SiteRows(NamedTuple):
    """The rows of a reading that go to one site and weather source."""

    turbine: str
    site: str
    source: str
    table: pd.DataFrame


@dataclass
class FeedReader:
    """Reads the files of one of a site's feeds, with all that the command, the config and the site's record say."""

    lake: Lake
    site: str
    settings: SiteConfig
    kind: FeedKind = "measurements"
    source: str | None = None
    """Of weather. By default, what the files say."""
    options: ReaderOptions = field(default_factory=ReaderOptions)
    """These go before the config's, and those before what the site remembers."""
    capacity_kw: float | None = None

    @property
    def feed_source(self) -> str:
        """The weather source whose options and record apply."""
        return self.source or DEFAULT_SOURCE

    def _feed(self) -> Feed:
        return self.lake.record(self.site).feed(self.kind, self.feed_source)

    def _largest_capacity_kw(self) -> float | None:
        capacity_kw = self.capacity_kw or self.settings.capacity_kw or self.lake.record(self.site).capacity_kw
        if capacity_kw is None:
            return None
        return max([capacity_kw, *self.settings.capacity_changes.values()])

    def _read_measurements(self, files: Sequence[Path], options: ReaderOptions) -> Reading:
        reading = read_measurements(files, options, self._largest_capacity_kw(), for_lake=True)
        kept = self._feed().readings
        if (
            reading.aggregation
            and not reading.aggregation.summed
            and options.turbines == "sum"
            and kept
            and kept.aggregation.summed
        ):
            # A file of the whole farm stands beside the turbines' rows, and does not replace them.
            return read_measurements(files, options, self._largest_capacity_kw())
        return reading

    def _check_power(self, measurements: pd.DataFrame) -> list[str]:
        """The reader's check against the capacity, for measurements that the lake derives."""
        log = Log("")
        feed = self._feed()
        unit_given = POWER in {*self.options.units, *self.settings.units, *feed.options.get("units", ())}
        in_milliseconds = measurements.assign(time=milliseconds(measurements["time"]))
        check_power(in_milliseconds, self._largest_capacity_kw(), unit_given, log)
        return log.notices

    def _in_right_pass(self, reading: Reading, rows: _SiteRows) -> pd.DataFrame:
        """A file within the hour that the clocks repeat has its second pass, if it continues the site's rows there."""
        shift = pd.Timedelta(milliseconds=min((file.repeated_hour_ms for file in reading.files), default=0))
        if self.kind != "measurements" or not shift:
            return rows.table
        first = rows.table["time"].iloc[0]
        if reading.aggregation:
            kept = self.lake.record(rows.site).measurements.readings
            newest = pd.Timestamp(kept.last_ms, unit="ms", tz="UTC") if kept else None
        else:
            stored = self.lake.measurements.read(rows.site, ["time"], since=first)
            newest = stored["time"].iloc[-1] if len(stored) else None
        step = pd.Timedelta(self._written_step_ns(rows.site))
        if newest is None or not first + shift - step <= newest < first + shift:
            return rows.table
        reading.notices[:] = [notice for notice in reading.notices if FIRST_PASS not in notice]
        return rows.table.assign(time=rows.table["time"] + shift)

    def _written_step_ns(self, site: str) -> int:
        feed = self.lake.record(site).measurements
        if feed.readings and feed.readings.step_ms:
            return feed.readings.step_ms * NS_PER_MS
        return feed.time_grid.step_ns if feed.time_grid else 0

    def _read_kind(self, files: Sequence[Path], options: ReaderOptions) -> Reading:
        if self.kind == "measurements":
            return self._read_measurements(files, options)
        if self.kind == "weather":
            return read_weather(files, options, latitude=self.settings.latitude, longitude=self.settings.longitude)
        try:
            table = read_availability(files, options, self._largest_capacity_kw(), site=self.site)
        except NoRowsError:
            table = pd.DataFrame(columns=list(COLUMNS))
        return Reading({"": table}, rejected=pd.DataFrame(), notices=table.attrs.pop("notices", []), files=[])

    def _read_with(self, files: Sequence[Path], options: ReaderOptions, feed: Feed) -> Reading:
        """Read with these options. Dates that do not tell day from month are read like the feed's earlier ones."""
        try:
            return self._read_kind(files, options)
        except DateOrderError:
            if options.date_order or not feed.date_order:
                raise
        reading = self._read_kind(files, ReaderOptions.parse({"date_order": feed.date_order}).over(options))
        reading.notices.append(
            f"Days cannot be told from months, so they were read as in the earlier files: {feed.date_order}."
        )
        return reading

    def read(self, paths: Sequence[Path]) -> Reading:
        """What the files hold."""
        files = [Path(path).resolve() for path in paths]
        if files and all(map(is_kept_file, files)):
            return self._read_kind(files, self.options)
        feed = self._feed()
        in_config = given_options(configured_sources(self.settings, self.kind, self.feed_source))
        given = self.options.over(ReaderOptions.parse(in_config))
        if not feed.options:
            return self._read_with(files, given, feed)

        remembered = ReaderOptions.parse(feed.options)
        options = given.over(remembered)
        stated = given_options(given)
        recalled = ", ".join(
            f"{key} = {value}" for key, value in given_options(options).items() if stated.get(key) != value
        )
        if not recalled:
            return self._read_with(files, options, feed)
        try:
            reading = self._read_with(files, options, feed)
        except InputError as error:
            # A canonical file needs none of what was said about another layout.
            with suppress(InputError):
                reading = self._read_with(files, given.over(ReaderOptions(timezone=remembered.timezone)), feed)
                if all(column.name == column.header for file in reading.files for column in file.columns):
                    return reading
            raise type(error)(f"{error} (The site remembers {recalled}; give an option again to change it.)") from None
        reading.notices.append(f"Read with what the site remembers: {recalled}.")
        return reading

    def _by_site(self, reading: Reading) -> Iterator[_SiteRows]:
        sites = set()
        for turbine, table in reading.tables.items():
            site = check_site_name(f"{self.site}-{safe_site_name(turbine)}") if turbine else self.site
            if site in sites:
                raise InputError(
                    f"Two turbines would both be site '{site}'; ingest each with --turbine and its own --site."
                )
            sites.add(site)
            for source, rows in self._by_source(reading, table):
                yield _SiteRows(turbine, site, source, rows)

    def _by_source(self, reading: Reading, table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
        names_sources = "source" in table and not pd.api.types.is_numeric_dtype(table["source"])
        if not names_sources:
            is_past_weather = any(PAST_WEATHER in notice for notice in reading.notices)
            yield self.source or (REANALYSIS if is_past_weather else DEFAULT_SOURCE), table
            return
        file = reading.files[0].name
        groups = table.groupby("source")
        if self.source and len(groups) > 1:
            raise InputError(
                f"{file}: it names {len(groups)} sources, so it cannot all be '{self.source}'; "
                "ingest it without naming a source."
            )
        for name, rows in groups:
            try:
                source = self.source or check_source_name(str(name))
            except ConfigError as error:
                raise InputError(f"{file}: {error}") from None
            yield source, rows.drop(columns="source").dropna(axis=1, how="all")

    def _overruled(self, reading: Reading, paths: Sequence[Path], newer_files: Sequence[Path]) -> list[pd.DataFrame]:
        """The files' values that lose to those of another of them, or of ``newer_files``."""
        lost: list[pd.DataFrame] = []
        table = reading.tables.get("")
        if table is None or "source" in table:
            return lost
        for path in newer_files:
            with suppress(InputError):
                lost.append(_differing(table, self.read([path]).tables[""]))
        if len(paths) > 1 and len(reading.rejected):
            with_rejected_rows = set(reading.rejected["file"][reading.rejected["column"] == ""])
            for path in paths:
                if any(name.startswith(str(Path(path).resolve())) for name in with_rejected_rows):
                    with suppress(InputError):
                        lost.append(_differing(self.read([path]).tables[""], table))
        return lost

    def batches(
        self,
        paths: Sequence[Path],
        now: pd.Timestamp | None = None,
        scan: SourceScan | None = None,
        newer_files: Sequence[Path] = (),
    ) -> list[Batch]:
        """What the files bring to each site and weather source. The values of ``newer_files`` go before theirs."""
        reading = self.read(paths)
        files = [file.name for file in reading.files] or [str(Path(path).resolve()) for path in paths]
        date_orders = {file.date_order for file in reading.files if file.date_order}
        author = files[0] if len(paths) == 1 else ""
        if scan and scan.options_changed:
            author = "other reader options"
        shared = Batch(
            self.site,
            self.kind,
            pd.DataFrame(),
            self.feed_source,
            capacity_kw=self.capacity_kw,
            date_order=date_orders.pop() if len(date_orders) == 1 else None,
            now=now,
            scan=scan,
            author=author,
            overruled=self._overruled(reading, paths, newer_files),
        )

        remembered = ReaderOptions.parse(self._feed().options)
        batches = []
        for rows in self._by_site(reading):
            options = ReaderOptions(turbine=rows.turbine).over(self.options) if rows.turbine else self.options
            batch = replace(
                shared,
                site=rows.site,
                table=rows.table if scan and scan.read_before else self._in_right_pass(reading, rows),
                aggregation=reading.aggregation,
                check_power=self._check_power,
                source=rows.source,
                files=files,
                rejected=reading.rejected,
                notices=[],
                options=given_options(options.over(remembered)),
                configured=scan is not None or rows.source in self.settings.weather.named_sources(),
            )
            batches.append(batch)
        if scan and all(batch.source != self.feed_source for batch in batches):
            # The feed whose sources name the files remembers them, whichever weather sources their rows are of.
            batches.append(shared)

        batches[0].notices += reading.notices
        site_lacks_power = self.kind == "measurements" and POWER not in self._feed().columns
        if self.capacity_kw and site_lacks_power and (hint := missing_power(reading)):
            batches[0].notices.append(hint)
        if self.capacity_kw and self.settings.capacity_kw not in (None, self.capacity_kw):
            batches[0].notices.append(
                f"The config's capacity_kw of {self.settings.capacity_kw:g} goes before the one given."
            )
        return batches


def read_files(
    lake: Lake,
    name: str,
    paths: Sequence[Path],
    options: ReaderOptions | None = None,
    *,
    config: Config | None = None,
    capacity_kw: float | None = None,
    weather: bool = False,
    availability: bool = False,
    source: str | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    now: pd.Timestamp | None = None,
) -> IngestTransaction:
    """Read and check files for a site, or with ``turbines="each"`` for the sites ``NAME-TURBINE``.

    The site remembers ``options`` and ``capacity_kw``. Availability counts as ingested at ``now``.
    """
    if capacity_kw is not None and not 0 < capacity_kw < math.inf:
        raise ConfigError(
            f"The capacity {capacity_kw:g} kW cannot be right; give the rated power as a positive number."
        )
    if weather and availability:
        raise ConfigError("Files hold either weather or availability; give one of --weather and --availability.")
    place_given = latitude is not None or longitude is not None
    if not weather and (source is not None or place_given):
        raise ConfigError("--source, --latitude and --longitude describe weather; give --weather too, or drop them.")
    if config and name in config.portfolios:
        raise ConfigError(f"'{name}' is a portfolio; ingest into one of its sites.")

    settings = (config.sites.get(name) if config else None) or SiteConfig()
    if place_given:
        settings = settings.updated(latitude=latitude, longitude=longitude)
    if source is not None:
        check_source_name(source)
    kind: FeedKind = "measurements"
    if weather:
        kind = "weather"
    elif availability:
        kind = "availability"
    reader = FeedReader(lake, name, settings, kind, source, options or ReaderOptions(), capacity_kw)
    if availability:
        # The journal keeps each list apart.
        return IngestTransaction(lake, [batch for path in paths for batch in reader.batches([path], now)])
    return IngestTransaction(lake, reader.batches(paths, now))


def ingest(
    lake: Lake, name: str, paths: Sequence[Path], options: ReaderOptions | None = None, **details: Any
) -> list[BatchResult]:
    """Merge what ``read_files`` finds into the lake."""
    return read_files(lake, name, paths, options, **details).commit()
