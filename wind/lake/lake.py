"""One lake, and the sites in it."""

from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from wind.config import Config, SiteConfig, check_site_name
from wind.core.errors import ConfigError, HistoryError, unknown
from wind.core.schema import MEASUREMENTS, POWER
from wind.core.site import Site
from wind.lake.cache import LakeCache
from wind.lake.dataset import Dataset
from wind.lake.forecasts import Forecasts
from wind.lake.models import Models
from wind.lake.runs import Runs
from wind.lake.series import Series
from wind.lake.store import Store

SITES = "sites"


class Feed(BaseModel):
    """What a site remembers of its measurement files, or of its weather files."""

    options: dict[str, Any] = {}
    """The reader options that ingest was given."""
    columns: list[str] = []
    date_order: str | None = None
    """The order of day and month that earlier files showed, for a later file that does not show it."""
    files: dict[str, str] = {}
    """For each configured source that has been read, a digest of its size, its time and the options."""


class SiteRecord(BaseModel):
    """What ingest was told about a site."""

    capacity_kw: float | None = None
    measurements: Feed = Feed()
    weather: Feed = Feed()

    def feed(self, weather: bool) -> Feed:
        """One of the two."""
        return self.weather if weather else self.measurements


class Lake:
    """The lake in a folder or at an ``s3://`` URL. It is created by its first write."""

    def __init__(self, url: str | Path) -> None:
        self.store = store = Store(url)
        self.url = store.url
        self.measurements = Series(store, "measurements")
        self.cleaned = Series(store, "cleaned")
        self.weather = Series(store, "weather", "valid_time")
        self.scores = Series(store, "scores", "issue_time")
        self.rejected = Dataset(store, "rejected", "kind")
        self.forecasts = Forecasts(store)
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

    def _measured(self, name: str, config: Config | None) -> SiteRecord:
        record = self.record(name)
        if record.measurements.columns:
            return record
        known = self.sites()
        if known and name not in known and not (config and name in config.sites):
            raise unknown("site", name, known)
        raise HistoryError(
            f"The lake {self.url} has no measurements of site '{name}'; add them with: wind ingest FILE --site {name}"
        )

    def settings(self, name: str, config: Config | None = None, **given: Any) -> SiteConfig:
        """A site's settings: those ``given`` that are not None, then the config's, then what the site remembers."""
        record = self._measured(name, config)
        settings = (config.sites.get(name) if config else None) or SiteConfig()
        given = {key: value for key, value in given.items() if value is not None}
        # The config's overrides belong to the config's model.
        inherited = settings.set if given.get("model", settings.model) == settings.model else {}
        return settings.updated(
            **{
                "capacity_kw": settings.capacity_kw or record.capacity_kw,
                "target": settings.target or ("power" if POWER in record.measurements.columns else "wind_speed"),
                **given,
                "set": {**inherited, **given.get("set", {})},
            }
        )

    def site(self, name: str, config: Config | None = None) -> Site:
        """Everything that is known about a site, with its neighbours (but not theirs)."""
        neighbours = []
        for neighbour in self.settings(name, config).neighbours:
            try:
                neighbours.append(self._site(neighbour, config, []))
            except (ConfigError, HistoryError) as error:
                raise type(error)(f"In the neighbours of site '{name}': {error}") from None
        return self._site(name, config, neighbours)

    def _site(self, name: str, config: Config | None, neighbours: list[Site]) -> Site:
        settings, measurements = self.settings(name, config), self.measurements.read(name)
        if not any(column in measurements for column in MEASUREMENTS):
            raise HistoryError(f"The measurements of site '{name}' are gone from {self.url}; ingest its files again.")
        return Site(
            measurements,
            name=name,
            capacity_kw=settings.capacity_kw,
            capacity_changes=dict(settings.capacity_changes.items()),
            exclusions=[(period.start, period.end) for period in settings.exclusions],
            weather=self.weather.read(name),
            weather_delay=settings.weather.delay,
            neighbours=neighbours,
        )
