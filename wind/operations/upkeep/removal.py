"""``wind remove``: taking rows, or a whole site, out of the lake."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Self

from wind.config import Config, SiteConfig, check_site_name
from wind.core.errors import ConfigError, LakeError, unknown
from wind.core.times import parse_time
from wind.lake import Lake
from wind.lake.edits import LakeEdit, last_title
from wind.lake.lake import UNLIMITED_KW
from wind.lake.records import FeedKind, SiteRecord
from wind.lake.removed import REMOVED, PastRemoval, RemovalLog, RowSelection, kept_file
from wind.lake.site_files import SiteFiles, editing_sites, files_in
from wind.lake.store import to_json
from wind.operations.upkeep.derived import DerivedData, RetiredModels, dependent_sites
from wind.operations.upkeep.removed_rows import RemovedRows, RowRemover

KINDS: tuple[FeedKind, ...] = ("measurements", "weather", "availability")


@dataclass(frozen=True)
class RemovalRequest:
    """What is to go: some rows, or everything if ``rows`` is None."""

    site: str
    rows: RowSelection | None

    @classmethod
    def of(
        cls,
        site: str,
        *,
        weather: bool = False,
        source: str | None = None,
        availability: bool = False,
        start: str | None = None,
        end: str | None = None,
        everything: bool = False,
    ) -> Self:
        """The request that the command's options make."""
        check_site_name(site)
        if everything:
            if weather or availability or any(option is not None for option in (source, start, end)):
                raise ConfigError("--everything removes the whole site; drop it, or the options that choose rows.")
            return cls(site, None)
        if weather and availability:
            raise ConfigError("One kind of rows is removed at a time; give one of --weather and --availability.")
        if source is not None and not weather:
            raise ConfigError("--source names a weather source; give --weather too, or drop it.")
        first = None if start is None else parse_time(start, "--start time")
        last = None if end is None else parse_time(end, "--end time")
        if first is not None and last is not None and last <= first:
            raise ConfigError(f"--end {end} is not after --start {start}; give a later end.")
        kind: FeedKind = "measurements"
        if weather:
            kind = "weather"
        elif availability:
            kind = "availability"
        return cls(site, RowSelection(kind=kind, source=source, start=first, end=last))

    @property
    def title(self) -> str:
        return f"remove {self.site}: {self.rows or 'everything'}"

    @property
    def selections(self) -> list[RowSelection]:
        """The rows that go."""
        return [self.rows] if self.rows else [RowSelection(kind=kind) for kind in KINDS]


@dataclass
class Removal:
    """What a request takes out of the lake."""

    request: RemovalRequest
    edit: LakeEdit
    folder: str
    """Where the rows are kept."""
    rows: list[RemovedRows] = field(default_factory=list)
    models: list[RetiredModels] = field(default_factory=list)
    score_count: int = 0
    forecast_file_count: int = 0
    schedules: list[str] = field(default_factory=list)
    has_source_files: bool = False
    """Whether files that the config names have been read for these feeds."""
    fetched_sources: list[str] = field(default_factory=list)
    remembered_options: dict[str, Any] = field(default_factory=dict)
    """The reader options that the feeds still have."""

    @property
    def as_stored(self) -> str:
        """The folder for what is kept but cannot be ingested. A whole file is there under its former path."""
        return f"{self.folder}/_as_stored"

    @property
    def is_empty(self) -> bool:
        """Whether there is nothing to remove."""
        return not self.rows and not self.edit.moves


def _check_request(lake: Lake, config: Config, request: RemovalRequest) -> None:
    site = request.site
    if request.rows and site in config.portfolios:
        raise ConfigError(f"'{site}' is a portfolio, which has no rows of its own; name one of its sites.")
    was_just_removed = last_title(lake.store) == request.title
    if not SiteFiles(lake, site).paths and not was_just_removed:
        raise absent_site(lake, config, site)
    if request.rows and request.rows.source is not None:
        record = lake.record(site)
        had_rows = request.rows.source in record.sources or was_just_removed
        if request.rows.source not in record.weather_sources() and not had_rows:
            raise unknown("weather source", request.rows.source, record.weather_sources())


def absent_site(lake: Lake, config: Config, site: str) -> ConfigError | LakeError:
    """The error for a name under which the lake holds nothing."""
    if lake.sites() and site not in config.sites:
        return unknown("site", site, lake.sites())
    return LakeError(f"The lake {lake.url} holds nothing of site '{site}'; check the name and --lake.")


def _full_kw(config: Config, site: str, record: SiteRecord) -> float:
    settings = config.sites.get(site) or SiteConfig()
    return max([settings.capacity_kw or record.capacity_kw or UNLIMITED_KW, *settings.capacity_changes.values()])


def _log_source_files(lake: Lake, removal: Removal, record: SiteRecord) -> None:
    """Note the source files as they now are, so that reading one again unchanged leaves the removed rows out."""
    site = removal.request.site
    log = RemovalLog.read(lake.store, site)
    for selection in removal.request.selections:
        feeds = record.weather_feeds().values() if selection.kind == "weather" else [record.feed(selection.kind)]
        if signatures := {signature for feed in feeds for signature in feed.files.values() if signature}:
            log.removals.append(PastRemoval(rows=selection, signatures=signatures))
            removal.has_source_files = True
    if removal.has_source_files:
        removal.edit.writes[RemovalLog.path(site)] = log.model_dump_json().encode()


def _stop_fetching(lake: Lake, removal: Removal) -> None:
    """Note the removed runs of fetched weather, which the next night would otherwise ask for again."""
    site = removal.request.site
    records = lake.fetches.read(site)
    for rows in removal.rows:
        if rows.kind == "weather" and rows.source in records:
            records[rows.source].note_removed(rows.first.to_pydatetime(), rows.last.to_pydatetime())
            removal.fetched_sources.append(rows.source)
    if removal.fetched_sources:
        removal.edit.writes |= lake.fetches.files({site: records})


def _plan_whole_site(lake: Lake, config: Config, removal: Removal) -> None:
    """Set every file of the site aside as it is, in place of any other change that was planned for it."""
    site = removal.request.site
    edit = removal.edit
    files = SiteFiles(lake, site)
    names = {name for name, schedule in config.schedules.items() if schedule.site == site}
    names |= {name for name in lake.schedules.noted_for(site) if name not in config.schedules}
    schedule_files = {name: files_in(lake.schedules.dataset, name) for name in sorted(names)}
    for path in [*files.paths, *(path for paths in schedule_files.values() for path in paths)]:
        edit.writes.pop(path, None)
        edit.moves[path] = f"{removal.as_stored}/{path}"
    edit.deletions += files.folders
    removal.schedules = [name for name, paths in schedule_files.items() if paths]
    removal.forecast_file_count = sum(table is lake.forecasts.current for table in files.tables.values())


def plan_removal(lake: Lake, config: Config, request: RemovalRequest) -> Removal:
    """What ``remove`` would do now. Nothing is written."""
    _check_request(lake, config, request)
    site = request.site
    edit = LakeEdit(request.title)
    removal = Removal(request, edit, folder=f"{REMOVED}/{site}/{datetime.now(UTC):%Y%m%dT%H%M%S.%f}")
    record = lake.record(site)
    if record == SiteRecord():
        record = lake.record_from_tables(site)
    full_kw = _full_kw(config, site, record)
    for selection in request.selections:
        removal.rows += RowRemover(lake, site, selection, record, edit, full_kw, removal.as_stored).plan()
    for rows in removal.rows:
        if len(rows.table):
            edit.writes[f"{removal.folder}/{rows.file_name}"] = kept_file(rows.table)
    _log_source_files(lake, removal, record)

    dependents = dependent_sites(lake, config, site)
    derived = DerivedData(lake, config, site, removal.rows, edit, removal.as_stored)
    for owner in (site, *dependents):
        removal.models += derived.retire_models(owner)
    removal.score_count = derived.drop_scores()
    derived.drop_cleaned()
    derived.drop_cache(dependents)

    if request.rows is None:
        _plan_whole_site(lake, config, removal)
        return removal
    _stop_fetching(lake, removal)
    edit.writes[lake.record_path(site)] = to_json(record.model_dump())
    for rows in removal.rows:
        removal.remembered_options |= record.feed(rows.kind, rows.source).options
    return removal


def remove(lake: Lake, config: Config, request: RemovalRequest) -> Removal:
    """Take the rows out, with all that was derived from them. A running night of an affected site is waited for."""
    _check_request(lake, config, request)
    with editing_sites(lake, [request.site, *dependent_sites(lake, config, request.site)]):
        removal = plan_removal(lake, config, request)
        if not removal.is_empty:
            removal.edit.commit(lake.store)
    return removal
