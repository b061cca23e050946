"""From the files that a user names into the lake."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from wind.config import Config, SiteConfig, check_site_name, safe_site_name
from wind.config.sites import Sources, check_source_name, given_options
from wind.core.availability import COLUMNS
from wind.core.errors import ConfigError, InputError
from wind.core.schema import DEFAULT_SOURCE
from wind.lake import Lake
from wind.lake.deliveries import Arrival, Delivery, Ingested
from wind.lake.lake import Feed, Kind
from wind.readers import ReaderOptions, Reading, read_availability, read_measurements, read_weather
from wind.readers.formats.grids import PAST_WEATHER
from wind.readers.log import DateOrderError, NoRowsError
from wind.weather.sources import REANALYSIS


def configured(settings: SiteConfig, kind: Kind, source: str = DEFAULT_SOURCE) -> Sources:
    """The config's files and reader options for one of a site's feeds."""
    if kind == "weather":
        return settings.weather.files_of(source)
    return settings if kind == "measurements" else settings.availability


def _differing(table: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """The values of ``table`` for which ``other`` has another."""
    keys = [key for key in ("time", "issue_time", "valid_time") if key in table and key in other]
    own = table.set_index(keys)
    others = other.set_index(keys).reindex_like(own)
    return own.where(own.ne(others) & others.notna()).dropna(how="all").reset_index()


@dataclass
class Inlet:
    """How the files of one of a site's feeds are read."""

    lake: Lake
    name: str
    settings: SiteConfig
    kind: Kind = "measurements"
    source: str | None = None
    """Of weather. By default, what the files say."""
    options: ReaderOptions = ReaderOptions()  # noqa: RUF009 - immutable
    """These go before the config's, and those before what the site remembers."""
    capacity_kw: float | None = None

    def _known(self) -> tuple[Feed, float | None]:
        record = self.lake.record(self.name)
        capacity = self.capacity_kw or self.settings.capacity_kw or record.capacity_kw
        largest = capacity and max([capacity, *self.settings.capacity_changes.values()])
        return record.feed(self.kind, self.source or DEFAULT_SOURCE), largest

    def _read_with(self, files: Sequence[Path], options: ReaderOptions, capacity_kw: float | None) -> Reading:
        if self.kind == "measurements":
            return read_measurements(files, options, capacity_kw)
        if self.kind == "weather":
            return read_weather(files, options, latitude=self.settings.latitude, longitude=self.settings.longitude)
        try:
            table = read_availability(files, options, capacity_kw)
        except NoRowsError:
            table = pd.DataFrame(columns=list(COLUMNS))
        return Reading({"": table}, pd.DataFrame(), table.attrs.pop("notices", []), [])

    def read(self, paths: Sequence[Path]) -> Reading:
        """What the files hold."""
        (feed, capacity_kw), files = self._known(), [Path(path).resolve() for path in paths]

        def read(options: ReaderOptions) -> Reading:
            try:
                return self._read_with(files, options, capacity_kw)
            except DateOrderError:
                if options.date_order or not (order := feed.date_order):
                    raise
            reading = read(ReaderOptions.parse({"date_order": order}).over(options))
            reading.notices.append(
                f"Days cannot be told from months, so they were read as in the earlier files: {order}."
            )
            return reading

        own = configured(self.settings, self.kind, self.source or DEFAULT_SOURCE)
        told = self.options.over(ReaderOptions.parse(given_options(own)))
        if not feed.options:
            return read(told)
        remembered = ReaderOptions.parse(feed.options)
        options, given = told.over(remembered), given_options(told)
        recalled = {key: value for key, value in given_options(options).items() if given.get(key) != value}
        if not recalled:
            return read(options)
        listed = ", ".join(f"{key} = {value}" for key, value in recalled.items())
        try:
            reading = read(options)
        except InputError as error:
            # A canonical file needs none of what was said about another layout.
            with suppress(InputError):
                reading = read(told.over(ReaderOptions(timezone=remembered.timezone)))
                if all(column.name == column.header for file in reading.files for column in file.columns):
                    return reading
            raise type(error)(f"{error} (The site remembers {listed}; give an option again to change it.)") from None
        reading.notices.append(f"Read with what the site remembers: {listed}.")
        return reading

    def _parts(self, reading: Reading) -> Iterator[tuple[str, str, str, pd.DataFrame]]:
        """Each turbine, site, source and table."""
        sites = set()
        for turbine, table in reading.tables.items():
            site = check_site_name(f"{self.name}-{safe_site_name(turbine)}") if turbine else self.name
            if site in sites:
                raise InputError(
                    f"Two turbines would both be site '{site}'; ingest each with --turbine and its own --site."
                )
            sites.add(site)
            if "source" not in table or pd.api.types.is_numeric_dtype(table["source"]):
                past = any(PAST_WEATHER in notice for notice in reading.notices)
                yield turbine, site, self.source or (REANALYSIS if past else DEFAULT_SOURCE), table
                continue
            groups = table.groupby("source")
            if self.source and len(groups) > 1:
                raise InputError(
                    f"{reading.files[0].name}: it names {len(groups)} sources, so it cannot all be '{self.source}'; "
                    "ingest it without naming a source."
                )
            for source, rows in groups:
                own = rows.drop(columns="source").dropna(axis=1, how="all")
                try:
                    yield turbine, site, self.source or check_source_name(str(source)), own
                except ConfigError as error:
                    raise InputError(f"{reading.files[0].name}: {error}") from None

    def _overruled(self, reading: Reading, paths: Sequence[Path], later: Sequence[Path]) -> list[pd.DataFrame]:
        """The files' values that lose to those of another of them, or of ``later`` files."""
        lost: list[pd.DataFrame] = []
        table = reading.tables.get("")
        if table is None or "source" in table:
            return lost
        for path in later:
            with suppress(InputError):
                lost.append(_differing(table, self.read([path]).tables[""]))
        if len(paths) > 1 and len(reading.rejected):
            names = set(reading.rejected["file"][reading.rejected["column"] == ""])
            for path in paths:
                if any(name.startswith(str(Path(path).resolve())) for name in names):
                    with suppress(InputError):
                        lost.append(_differing(self.read([path]).tables[""], table))
        return lost

    def deliveries(self, paths: Sequence[Path], later: Sequence[Path] = (), **details: Any) -> list[Delivery]:
        """What the files bring to each site and source. ``details`` are further fields of each ``Delivery``."""
        reading, remembered = self.read(paths), ReaderOptions.parse(self._known()[0].options)
        files = [file.name for file in reading.files] or [str(Path(path).resolve()) for path in paths]
        orders = {file.date_order for file in reading.files if file.date_order}
        details = {
            "by": files[0] if len(paths) == 1 else "",
            "overruled": self._overruled(reading, paths, later),
            **details,
        }
        details |= {"capacity_kw": self.capacity_kw, "date_order": orders.pop() if len(orders) == 1 else None}
        deliveries = []
        for turbine, site, source, table in self._parts(reading):
            kept = ReaderOptions(turbine=turbine).over(self.options) if turbine else self.options
            told = given_options(kept.over(remembered))
            deliveries.append(Delivery(site, self.kind, table, files, reading.rejected, source, told, **details))
        if details.get("signatures") and (own := self.source or DEFAULT_SOURCE) not in {d.source for d in deliveries}:
            # The feed whose sources name the files remembers them, whichever sources their rows are of.
            deliveries.append(Delivery(self.name, self.kind, pd.DataFrame(), source=own, **details))
        notices = deliveries[0].notices
        notices += reading.notices
        if self.capacity_kw and self.settings.capacity_kw not in (None, self.capacity_kw):
            notices.append(f"The config's capacity_kw of {self.settings.capacity_kw:g} goes before the one given.")
        return deliveries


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
) -> Arrival:
    """Read and check files for a site, or with ``turbines="each"`` for the sites ``NAME-TURBINE``.

    The site remembers ``options`` and ``capacity_kw``. Availability counts as ingested at ``now``.
    """
    if capacity_kw is not None and not 0 < capacity_kw < math.inf:
        raise ConfigError(
            f"The capacity {capacity_kw:g} kW cannot be right; give the rated power as a positive number."
        )
    if weather and availability:
        raise ConfigError("Files hold either weather or availability; give one of --weather and --availability.")
    if not weather and (source, latitude, longitude) != (None, None, None):
        raise ConfigError("--source, --latitude and --longitude describe weather; give --weather too, or drop them.")
    if config and name in config.portfolios:
        raise ConfigError(f"'{name}' is a portfolio; ingest into one of its sites.")
    settings = (config.sites.get(name) if config else None) or SiteConfig()
    if (latitude, longitude) != (None, None):
        settings = settings.updated(latitude=latitude, longitude=longitude)
    kind: Kind = "weather" if weather else "availability" if availability else "measurements"
    source = None if source is None else check_source_name(source)
    inlet = Inlet(lake, name, settings, kind, source, options or ReaderOptions(), capacity_kw)
    groups = [[path] for path in paths] if availability else [paths]
    return Arrival(lake, [delivery for group in groups for delivery in inlet.deliveries(group, now=now)])


def ingest(
    lake: Lake, name: str, paths: Sequence[Path], options: ReaderOptions | None = None, **details: Any
) -> list[Ingested]:
    """Merge what ``read_files`` finds into the lake."""
    return read_files(lake, name, paths, options, **details).store()
