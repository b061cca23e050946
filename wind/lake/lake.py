"""One lake, and the sites in it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from wind.config import Config, SiteConfig, check_site_name
from wind.core.errors import ConfigError, HistoryError, LakeError, unknown
from wind.core.outage_lists import availability_table
from wind.core.schema import DEFAULT_SOURCE, MEASUREMENTS, POWER, TARGET_COLUMNS
from wind.core.site import Site
from wind.core.times import Duration, parse_duration
from wind.lake.availability import AvailabilityJournal
from wind.lake.cache import LakeCache
from wind.lake.corrections import Corrections
from wind.lake.dataset import Dataset
from wind.lake.fetches import FetchRecords
from wind.lake.forecasts import PublishedForecasts
from wind.lake.locks import finish_edit
from wind.lake.models import Models
from wind.lake.portfolios import portfolio_settings, portfolio_site
from wind.lake.prices import PriceJournal
from wind.lake.readings import Readings
from wind.lake.records import FeedKind, SiteRecord
from wind.lake.runs import Runs
from wind.lake.schedules import Schedules
from wind.lake.series import Series
from wind.lake.store import Damaged, Store
from wind.lake.weather import WeatherTable

SITES = "sites"
CLOCK_SLACK = pd.Timedelta(days=1)
"""How far a stamp may lie ahead of the clock, as a wrong time zone would put it."""
UNLIMITED_KW = 1e9


class Lake:
    """The lake in a folder or at an ``s3://`` URL. It is created by its first write."""

    def __init__(self, url: str | Path) -> None:
        self.store = store = Store(url)
        self.url = store.url
        finish_edit(store)
        self.measurements = Series(store, "measurements")
        self.readings = Readings(store)
        self.cleaned = Series(store, "cleaned")
        self.weather = WeatherTable(store)
        self.availability = AvailabilityJournal(store)
        self.prices = PriceJournal(store)
        self.scores = Series(store, "scores", "issue_time")
        self.rejected = Dataset(store, "rejected", "kind")
        self.corrections = Corrections(store)
        self.fetches = FetchRecords(store)
        self.forecasts = PublishedForecasts(store)
        self.schedules = Schedules(store)
        self.models = Models(store)
        self.runs = Runs(store)
        self.cache = LakeCache(store)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Lake, (self.url,)

    def __repr__(self) -> str:
        return f"Lake({self.url!r})"

    def sites(self) -> list[str]:
        """The names of the sites that something was ingested for."""
        return [name.removesuffix(".json") for name in self.store.names(SITES)]

    @staticmethod
    def record_path(name: str) -> str:
        """Where a site's record is kept."""
        return f"{SITES}/{check_site_name(name)}.json"

    def record(self, name: str) -> SiteRecord:
        """What a site remembers; an empty record for a new site."""
        path = self.record_path(name)
        try:
            return SiteRecord.model_validate(self.store.read_json(path) or {})
        except ValidationError:
            raise self.store.damaged(path) from None

    def record_from_tables(self, name: str) -> SiteRecord:
        """A record that names the rows which the tables hold of a site, for one whose own record is gone."""
        record = SiteRecord()
        tables: dict[FeedKind, Dataset] = {
            "measurements": self.measurements,
            "weather": self.weather,
            "availability": self.availability,
        }
        for kind, table in tables.items():
            for source, path in self._files_of(name, table):
                feed = record.feed(kind, source)
                columns = [column for column in table.own_columns(path) if column not in ("site", "source")]
                feed.columns = list(dict.fromkeys([*feed.columns, *columns]))
        return record

    def _files_of(self, name: str, table: Dataset) -> Iterator[tuple[str, str]]:
        """The weather source and the path of each file that a site may have in a table."""
        for year in table.partitions():
            yield DEFAULT_SOURCE, table.path(year, name)
            if table is self.weather:
                yield from self.weather.named_files(name, year)

    def removed_weather_sources(self, name: str, config: Config | None, record: SiteRecord | None = None) -> list[str]:
        """The weather sources that came from the config, which no longer names them. Their rows stay, unused."""
        if config is None or name not in config.sites:
            return []
        record = record or self.record(name)
        named = config.sites[name].weather.named_sources()
        removed = []
        for source, feed in record.weather_feeds().items():
            if source in named or not feed.columns:
                continue
            in_default_files = not feed.files.keys().isdisjoint(record.weather.files)
            if in_default_files and DEFAULT_SOURCE in named:
                continue
            was_configured = feed.configured
            if was_configured is None:
                was_configured = bool(feed.files) or source in self.fetches.read(name)
            if was_configured:
                removed.append(source)
        return removed

    def last_issue_time(
        self, name: str, target: str | None = None, *, until: pd.Timestamp | None = None, by_model: bool = False
    ) -> pd.Timestamp | None:
        """When the site's newest forecast up to ``until`` was issued. With ``by_model``, None if it is a fallback."""
        with suppress(Damaged):
            newest = self.forecasts.latest(name, None if until is None else until + pd.Timedelta(1, "ns"))
            if target:
                newest = newest[newest["target"] == target]
            if len(newest) and not (by_model and newest["fallback"].all()):
                return newest["issue_time"].max()
        return None

    def _record_with_data(self, name: str, config: Config | None) -> SiteRecord:
        """The record of a site that has measurements, or at least weather to start from."""
        record = self.record(name)
        if record.measurements.columns or record.weather_sources():
            return record
        known = self.sites()
        if known and name not in known and not (config and name in config.sites):
            raise unknown("site", name, known)
        raise HistoryError(
            f"The lake {self.url} has no measurements of site '{name}'; add them with: wind ingest FILE --site {name}"
        )

    def settings(self, name: str, config: Config | None = None, **given: Any) -> SiteConfig:
        """A site's settings: those ``given`` that are not None, then the config's, then what the site remembers."""
        if config and name in config.portfolios:
            return portfolio_settings(name, config, **given)
        return _settings(name, config, self._record_with_data(name, config), given)

    def file_timezone(self, name: str, config: Config) -> str | None:
        """The zone that a site's own files are read in, or the one that all the sites of a portfolio share."""
        zones = set()
        for member in config.members(name):
            zone = self.settings(member, config).timezone
            with suppress(LakeError):
                zone = zone or self.record(member).measurements.options.get("timezone")
            zones.add(zone)
        return zones.pop() if len(zones) == 1 else None

    def site(
        self,
        name: str,
        config: Config | None = None,
        *,
        since: pd.Timestamp | None = None,
        in_advance: bool = False,
        **given: Any,
    ) -> Site:
        """Everything that is known about a site, with its neighbours and the sites that it is like (but not theirs).

        Args:
            since: Only what concerns the times from then on, and no sites that it is like, which only
                training needs. A ``HistoryError`` if that leaves too few measurements.
            in_advance: Whether availability without ``known_from`` was known all along, as backtests take it.
            given: Settings that go before the config's, such as ``measurement_delay`` and ``like``.
        """
        if config and name in config.portfolios:
            return portfolio_site(self.site, name, config, since=since, in_advance=in_advance, **given)
        record = self._record_with_data(name, config)
        settings = _settings(name, config, record, given)
        if name in settings.like:
            raise ConfigError(f"Site '{name}' cannot borrow from itself; name an established site with --like.")

        def other_sites(names: Sequence[str], role: str) -> list[Site]:
            try:
                return [self._site(other, config, {}, since, in_advance) for other in names]
            except (ConfigError, HistoryError) as error:
                raise type(error)(f"In {role} of site '{name}': {error}") from None

        neighbours = other_sites(settings.neighbours, "the neighbours")
        like = other_sites(settings.like, "'like'") if since is None else []
        return self._site(name, config, given, since, in_advance, neighbours, like, record)

    def _site(
        self,
        name: str,
        config: Config | None,
        given: Mapping[str, Any],
        since: pd.Timestamp | None,
        in_advance: bool,
        neighbours: Sequence[Site] = (),
        like: Sequence[Site] = (),
        record: SiteRecord | None = None,
    ) -> Site:
        record = record or self._record_with_data(name, config)
        settings = _settings(name, config, record, given)
        removed = self.removed_weather_sources(name, config, record)
        sources = [source for source in record.weather_sources() if source not in removed]
        measurements = self.measurements.read(name, since=since)
        if since is not None and len(measurements) < 2:
            raise HistoryError(f"Site '{name}' has too few measurements since {since:%Y-%m-%d}; ingest newer ones.")
        if record.measurements.columns and not any(column in measurements for column in MEASUREMENTS):
            raise HistoryError(f"The measurements of site '{name}' are gone from {self.url}; ingest its files again.")
        # Earlier versions stored stamps of the far future.
        if len(measurements) and measurements["time"].iloc[-1] > (latest := pd.Timestamp.now("UTC") + CLOCK_SLACK):
            measurements = measurements[measurements["time"] <= latest]
        delay: Duration | dict[str, Duration] = settings.weather.delay
        if set(sources) <= {DEFAULT_SOURCE}:
            weather = self.weather.of_source(name, DEFAULT_SOURCE, since) if sources else pd.DataFrame()
        else:
            weather = self.weather.of_sources(name, sources, since)
            delay = {source: settings.weather.delay_of(source) for source in sources}
        if len(measurements) < 2 and len(weather):
            measurements = _first_grid(measurements, weather["valid_time"].min(), settings, like)
        measurement_delay = parse_duration(settings.measurement_delay)
        if record.measurements.readings:
            measurement_delay += record.measurements.readings.resampling_delay
        site = Site(
            measurements,
            name=name,
            capacity_kw=settings.capacity_kw,
            capacity_changes=dict(settings.capacity_changes.items()),
            exclusions=[(period.start, period.end) for period in settings.exclusions],
            weather=weather,
            weather_delay=delay,
            neighbours=neighbours,
            measurement_delay=measurement_delay,
            like=like,
            hub_height_m=settings.hub_height_m,
            checked=True,
        )
        if record.availability.columns:
            full_kw = max([settings.capacity_kw or UNLIMITED_KW, *settings.capacity_changes.values()])
            declared = self.availability.read(name, full_kw, site.floor, in_advance, since)
            site.availability = availability_table(declared)
        return site


def _settings(name: str, config: Config | None, record: SiteRecord, given: Mapping[str, Any]) -> SiteConfig:
    settings = (config.sites.get(name) if config else None) or SiteConfig()
    given = {key: value for key, value in given.items() if value is not None}
    capacity_kw = settings.capacity_kw or record.capacity_kw
    measured = record.measurements.columns
    has_power = POWER in measured if measured else capacity_kw is not None
    defaults = {"capacity_kw": capacity_kw, "target": settings.target or ("power" if has_power else "wind_speed")}
    overrides = given.get("set", {})
    if given.get("model", settings.model) == settings.model:
        # The config's overrides belong to the config's model.
        overrides = settings.set | overrides
    return settings.updated(**defaults | given | {"set": overrides})


def _first_grid(rows: pd.DataFrame, start: pd.Timestamp, settings: SiteConfig, like: Sequence[Site]) -> pd.DataFrame:
    """Blank measurements that give a site with one or none a step: its ``resample``, its like's, or an hour."""
    step = like[0].step if like and not settings.resample else parse_duration(settings.resample or "1h")
    if rows.empty:
        rows = pd.DataFrame({"time": [start.floor(step)], TARGET_COLUMNS[str(settings.target)]: np.nan})
    return pd.concat([pd.DataFrame({"time": rows["time"] - step}), rows], ignore_index=True)
