"""What is remembered of fetching weather. The runs themselves tell what the lake has; this tells what was tried."""

from contextlib import suppress
from datetime import datetime

from pydantic import BaseModel, TypeAdapter, ValidationError

from wind.config import check_site_name
from wind.lake.store import Store
from wind.weather.allowance import Allowance

FOLDER = "fetched"
_CALLS = f"{FOLDER}/_calls.json"


class Hole(BaseModel):
    """A run that is to be asked for again."""

    tries: int = 0
    lacks: list[str] = []
    """The columns that came blank; none if the whole run was missing."""


class Fetches(BaseModel):
    """One site's dealings with one model."""

    place: tuple[float, float] | None = None
    days: int = 0
    """How much of each run was asked for."""
    newest: datetime | None = None
    """The last run that came with its wind."""
    outside: bool = False
    """Whether the model does not cover the place."""
    holes: dict[datetime, Hole] = {}
    problems: list[str] = []
    """What went wrong the last time that a run was due."""


_SITE, _ALLOWANCE = TypeAdapter(dict[str, Fetches]), TypeAdapter(Allowance)


class FetchRecords:
    """The files ``fetched/SITE.json``. A damaged one counts as absent, which costs a few calls at most."""

    def __init__(self, store: Store) -> None:
        self.store = store

    def read(self, site: str) -> dict[str, Fetches]:
        """A site's records, by model."""
        with suppress(ValidationError):
            return _SITE.validate_json(self.store.read(f"{FOLDER}/{check_site_name(site)}.json") or b"{}")
        return {}

    def allowance(self) -> Allowance:
        """The calls that all who use this lake have made."""
        with suppress(ValidationError):
            return _ALLOWANCE.validate_json(self.store.read(_CALLS) or b"{}")
        return Allowance()

    def write(self, sites: dict[str, dict[str, Fetches]], allowance: Allowance) -> None:
        """Store some sites' records and the count of calls."""
        files = {f"{FOLDER}/{site}.json": _SITE.dump_json(own, exclude_defaults=True) for site, own in sites.items()}
        self.store.write(files | {_CALLS: _ALLOWANCE.dump_json(allowance)})
