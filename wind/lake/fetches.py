"""What is remembered of fetching weather. The runs themselves tell what the lake has; this tells what was tried."""

from contextlib import suppress
from datetime import datetime

from pydantic import BaseModel, TypeAdapter, ValidationError

from wind.config import check_site_name
from wind.core.problems import Problem
from wind.lake.store import Store
from wind.weather.allowance import Allowance

FOLDER = "fetched"
_CALLS = f"{FOLDER}/_calls.json"


class IncompleteRun(BaseModel):
    """A run that is to be asked for again."""

    tries: int = 0
    lacks: list[str] = []
    """The columns that came blank; none if the whole run was missing, or if it only ended early."""
    short_at_h: int | None = None
    """The last lead of a run whose later hours had not been published yet."""


class FetchRecord(BaseModel):
    """What has been asked of one model for one site."""

    place: tuple[float, float] | None = None
    days: int = 0
    """How much of each run was asked for."""
    newest: datetime | None = None
    """The last run that came with its wind."""
    outside: bool = False
    """Whether the model does not cover the place."""
    holes: dict[datetime, IncompleteRun] = {}
    removed: list[tuple[datetime, datetime]] = []
    """The first and the last run of each removal."""
    problems: list[str] = []
    """What went wrong the last time that a run was due."""
    causes: list[str] = []
    """Of those problems."""
    checked: datetime | None = None
    """The time of that fetch."""

    def note_removed(self, first: datetime, last: datetime) -> None:
        """Remember that the runs from ``first`` to ``last`` were removed on purpose."""
        self.removed = [*self.removed, (first, last)]
        self.holes = {run: hole for run, hole in self.holes.items() if not first <= run <= last}

    def was_removed(self, run: datetime) -> bool:
        """Whether ``wind remove`` has taken a run out."""
        return any(first <= run <= last for first, last in self.removed)

    def note_problems(self, problems: list[Problem], now: datetime) -> None:
        """Remember what a fetch at ``now`` found. A replay leaves what a later one found alone."""
        if self.checked is None or self.checked <= now:
            self.problems = [problem.message for problem in problems]
            self.causes = [problem.cause for problem in problems]
            self.checked = now

    def problems_at(self, model: str, now: datetime | None) -> list[Problem]:
        """The remembered problems, unless they were found after ``now``."""
        if now and self.checked and self.checked > now:
            return []
        causes = self.causes or ["fetch failed"] * len(self.problems)
        return [Problem("weather", model, cause, text) for cause, text in zip(causes, self.problems, strict=True)]


_SITE = TypeAdapter(dict[str, FetchRecord])
_ALLOWANCE = TypeAdapter(Allowance)


class FetchRecords:
    """The files ``fetched/SITE.json``. A damaged one counts as absent, which costs a few calls at most."""

    def __init__(self, store: Store) -> None:
        self.store = store

    def read(self, site: str) -> dict[str, FetchRecord]:
        """A site's records, by model."""
        with suppress(ValidationError):
            return _SITE.validate_json(self.store.read(f"{FOLDER}/{check_site_name(site)}.json") or b"{}")
        return {}

    def allowance(self) -> Allowance:
        """The calls that all who use this lake have made."""
        with suppress(ValidationError):
            return _ALLOWANCE.validate_json(self.store.read(_CALLS) or b"{}")
        return Allowance()

    @staticmethod
    def files(sites: dict[str, dict[str, FetchRecord]]) -> dict[str, bytes]:
        """The files that hold some sites' records."""
        return {f"{FOLDER}/{site}.json": _SITE.dump_json(own, exclude_defaults=True) for site, own in sites.items()}

    def write(self, sites: dict[str, dict[str, FetchRecord]], allowance: Allowance) -> None:
        """Store some sites' records and the count of calls."""
        self.store.write(self.files(sites) | {_CALLS: _ALLOWANCE.dump_json(allowance)})
