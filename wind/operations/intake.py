"""From users' files into the lake."""

import glob
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from wind.config import Config, SiteConfig, check_site_name, safe_site_name
from wind.config.sites import given_options
from wind.core.errors import ConfigError, HistoryError, InputError, WindError
from wind.core.site import Site
from wind.core.state import fingerprint
from wind.lake import Lake
from wind.lake.deliveries import Arrival, Delivery, Ingested
from wind.readers import ReaderOptions, Reading, expand, read_measurements, read_weather
from wind.readers.log import DateOrderError, NoRowsError


@dataclass
class Intake:
    """What came of a site's configured sources."""

    ingested: list[Ingested] = field(default_factory=list)
    errors: list[WindError] = field(default_factory=list)


def _read(
    lake: Lake,
    name: str,
    paths: Sequence[Path],
    given: ReaderOptions,
    settings: SiteConfig,
    weather: bool,
    capacity_kw: float | None = None,
) -> Reading:
    record = lake.record(name)
    capacity = capacity_kw or settings.capacity_kw or record.capacity_kw
    largest = capacity and max([capacity, *settings.capacity_changes.values()])
    files = [Path(path).resolve() for path in paths]

    def read(options: ReaderOptions) -> Reading:
        try:
            return read_weather(files, options) if weather else read_measurements(files, options, largest)
        except DateOrderError:
            if options.date_order or not (order := record.feed("weather" if weather else "measurements").date_order):
                raise
        reading = read(ReaderOptions.parse({"date_order": order}).over(options))
        reading.notices.append(f"Days cannot be told from months, so they were read as in the earlier files: {order}.")
        return reading

    told = given.over(ReaderOptions.parse(given_options(settings.weather if weather else settings)))
    remembered = ReaderOptions.parse(record.feed("weather" if weather else "measurements").options)
    options = told.over(remembered)
    recalled = {key: value for key, value in given_options(options).items() if given_options(told).get(key) != value}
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


def read_files(
    lake: Lake,
    name: str,
    paths: Sequence[Path],
    options: ReaderOptions | None = None,
    *,
    config: Config | None = None,
    capacity_kw: float | None = None,
    weather: bool = False,
    signatures: Mapping[str, str] | None = None,
) -> Arrival:
    """Read and check files for a site, or with ``turbines="each"`` for the sites ``NAME-TURBINE``.

    ``options`` go before the config's, and those before what the site remembers. The site remembers ``options``,
    ``capacity_kw`` and the ``signatures`` by which ``ingest_sources`` knows the files that it has read.
    """
    if capacity_kw is not None and not 0 < capacity_kw < math.inf:
        raise ConfigError(
            f"The capacity {capacity_kw:g} kW cannot be right; give the rated power as a positive number."
        )
    options, remembered = (
        options or ReaderOptions(),
        ReaderOptions.parse(lake.record(name).feed("weather" if weather else "measurements").options),
    )
    settings = (config.sites.get(name) if config else None) or SiteConfig()
    reading = _read(lake, name, paths, options, settings, weather, capacity_kw)
    files = [file.name for file in reading.files]
    orders = {file.date_order for file in reading.files if file.date_order}
    order = orders.pop() if len(orders) == 1 else None
    deliveries: dict[str, Delivery] = {}
    for turbine, table in reading.tables.items():
        site = check_site_name(f"{name}-{safe_site_name(turbine)}") if turbine else name
        if site in deliveries:
            raise InputError(
                f"Two turbines would both be site '{site}'; ingest each with --turbine and its own --site."
            )
        kept = ReaderOptions(turbine=turbine).over(options) if turbine else options
        told = given_options(kept.over(remembered))
        deliveries[site] = Delivery(site, table, reading.rejected, files, told, signatures or {}, capacity_kw, order)
    notices = next(iter(deliveries.values())).notices
    notices += reading.notices
    if capacity_kw and settings.capacity_kw not in (None, capacity_kw):
        notices.append(f"The config's capacity_kw of {settings.capacity_kw:g} goes before the one given.")
    return Arrival(lake, list(deliveries.values()), weather=weather)


def ingest(
    lake: Lake, name: str, paths: Sequence[Path], options: ReaderOptions | None = None, **details: Any
) -> list[Ingested]:
    """Merge what ``read_files`` finds into the lake."""
    return read_files(lake, name, paths, options, **details).store()


def _new_files(lake: Lake, name: str, config: Config, weather: bool, intake: Intake) -> dict[str, str]:
    """The signatures of the sources that have not been read as they now are."""
    feed, settings = lake.record(name).feed("weather" if weather else "measurements"), config.sites[name]
    sources = settings.weather if weather else settings
    if sources.turbines == "each":
        raise ConfigError(f"Site '{name}' cannot be several turbines; give each a [sites.NAME] table with its turbine.")
    signatures = {}
    for pattern in sources.sources:
        try:
            # A folder that has been emptied since it was read is no fault; stale data has its own alert.
            emptied = bool(feed.columns) and (glob.has_magic(pattern) or (config.base / pattern).is_dir())
            for path in expand([pattern], config.base, allow_empty=emptied):
                with suppress(FileNotFoundError):
                    stat = path.stat()
                    signatures[str(path.resolve())] = fingerprint(
                        stat.st_size, stat.st_mtime_ns, given_options(sources)
                    )
        except InputError as error:
            intake.errors.append(error)
    return {path: signature for path, signature in signatures.items() if feed.files.get(path) != signature}


def _ingest_new(lake: Lake, name: str, config: Config, weather: bool, new: Mapping[str, str], intake: Intake) -> None:
    """Ingest the files together; if that fails, again without those that cannot be read on their own."""
    try:
        paths = [Path(path) for path in new]
        intake.ingested += ingest(lake, name, paths, config=config, weather=weather, signatures=new)
    except (InputError, HistoryError) as error:
        faults: dict[str, WindError] = {}
        for path in new if len(new) > 1 else ():
            try:
                _read(lake, name, [Path(path)], ReaderOptions(), config.sites[name], weather)
            except DateOrderError:
                continue
            except InputError as fault:
                faults[path] = fault
        intake.errors += faults.values() or [error]
        if faults and (sound := {path: signature for path, signature in new.items() if path not in faults}):
            _ingest_new(lake, name, config, weather, sound, intake)


def ingest_sources(lake: Lake, name: str, config: Config) -> Intake:
    """Ingest a configured site's new and changed files. Files that cannot be read are tried again the next time."""
    intake = Intake()
    for weather in (False, True) if name in config.sites else ():
        if new := _new_files(lake, name, config, weather, intake):
            _ingest_new(lake, name, config, weather, new, intake)
    if lake.record(name).measurements.columns:
        # A logger starts each file with its header alone.
        intake.errors = [error for error in intake.errors if not isinstance(error, NoRowsError)]
    return intake


def clean_site(lake: Lake, site: Site) -> dict[str, int]:
    """Store the site's cleaned table, and return how many rows carry each flag."""
    from wind.cleaning import clean

    table = clean(site)
    lake.cleaned.replace(site.name, table)
    return {column.removeprefix("flag_"): int(table[column].sum()) for column in table.select_dtypes(bool)}
