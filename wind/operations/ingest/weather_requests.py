"""Asking the service for the wanted runs: the newest first, many sites a request, stored as they come."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import pandas as pd

from wind.lake import Lake
from wind.lake.batch import Batch
from wind.lake.fetches import FetchRecord
from wind.lake.transaction import IngestTransaction
from wind.operations.ingest.wanted_runs import WantedRuns
from wind.weather.open_meteo import OpenMeteo, ServiceError
from wind.weather.requests import DAY, Place, Request
from wind.weather.sources import MODELS

RecordsBySite = dict[str, dict[str, FetchRecord]]
"""By site and model."""
PLACES_PER_REQUEST = 50
"""Each counts as a call, and a minute allows 600."""
SLICED_SPAN = 28 * DAY
"""The runs of so long are one request, where only their slices are kept."""
MOST_FRUITLESS_REQUESTS = 3
"""After so many in a row have failed, or have brought nothing on a retry, the others would too. Chosen by hand."""
EVERYTHING = "all"
ARCHIVE = "archive"


@dataclass(frozen=True)
class PlannedRequest:
    """A request, and the runs that each site wants of it."""

    request: Request
    runs_by_site: dict[WantedRuns, list[pd.Timestamp]]
    is_retry: bool

    @property
    def places(self) -> list[Place]:
        return list(dict.fromkeys(wanted.place for wanted in self.runs_by_site))

    @property
    def is_archive(self) -> bool:
        """Whether none of its runs is recent."""
        return bool(max(self.request.runs) <= next(iter(self.runs_by_site)).archive_end)

    def only(self, places: Iterable[Place]) -> Self:
        """The same for some of its places."""
        chosen = set(places)
        runs_by_site = {wanted: runs for wanted, runs in self.runs_by_site.items() if wanted.place in chosen}
        return replace(self, runs_by_site=runs_by_site)


class _RequestKey(NamedTuple):
    """What the runs of one request share."""

    model: str
    days: int
    whole: bool
    start_ns: int


def _requests(sites: Sequence[WantedRuns], *, is_retry: bool) -> Iterator[PlannedRequest]:
    """Retries in their own order, and new runs from the newest back."""
    groups: dict[_RequestKey, dict[WantedRuns, list[pd.Timestamp]]] = {}
    for wanted in sites:
        for run in wanted.retries if is_retry else wanted.new:
            whole = run >= wanted.model.whole_runs_from
            start = run if whole else run.floor(SLICED_SPAN)
            key = _RequestKey(wanted.model.name, wanted.days, whole, start.value)
            groups.setdefault(key, {}).setdefault(wanted, []).append(run)
    keys = list(groups) if is_retry else sorted(groups, key=lambda key: -key.start_ns)
    for key in keys:
        runs = tuple(sorted({run for own in groups[key].values() for run in own}))
        planned = PlannedRequest(Request(MODELS[key.model], runs, key.days), groups[key], is_retry)
        places = planned.places
        for first in range(0, len(places), PLACES_PER_REQUEST):
            yield planned.only(places[first : first + PLACES_PER_REQUEST])


def plan_requests(sites: Sequence[WantedRuns]) -> list[PlannedRequest]:
    """The requests for all that the sites want, those for recent runs first."""
    requests = [*_requests(sites, is_retry=False), *_requests(sites, is_retry=True)]
    return sorted(requests, key=lambda planned: planned.is_archive)


class RequestSender:
    """Sends requests, and leaves out those that an earlier answer has shown to be pointless."""

    def __init__(self, lake: Lake, records: RecordsBySite, service: OpenMeteo) -> None:
        self.lake = lake
        self.records = records
        self.service = service
        self.changed: dict[WantedRuns, None] = {}
        """Those with something to store, in order."""
        self.stopped: dict[str, ServiceError] = {}
        """By what the error stops: ``EVERYTHING``, the ``ARCHIVE``, an API's host or a model."""
        self.failures_in_a_row: Counter[str] = Counter()
        self.fruitless_retries_in_a_row: Counter[str] = Counter()

    def store(self) -> None:
        """The rows first: a run counts as fetched once it is in the lake."""
        with_rows = [wanted for wanted in self.changed if wanted.unstored]
        if with_rows:
            batches = [Batch(wanted.site, "weather", wanted.table(), wanted.model.name) for wanted in with_rows]
            IngestTransaction(self.lake, batches).commit()
        records = {wanted.site: self.records[wanted.site] for wanted in self.changed}
        self.lake.fetches.write(records, self.service.allowance)
        for wanted in with_rows:
            wanted.unstored.clear()
        self.changed.clear()

    def send(self, planned: PlannedRequest) -> None:
        """Make a request, and hand each site its part of the answer."""
        planned = planned.only(wanted.place for wanted in planned.runs_by_site if not wanted.record.outside)
        model = planned.request.model.name
        places = planned.places
        if not places or (planned.is_retry and self.fruitless_retries_in_a_row[model] >= MOST_FRUITLESS_REQUESTS):
            return
        if stop := self._reason_to_skip(planned):
            _note_failure(planned, stop)
            return

        self.changed |= dict.fromkeys(planned.runs_by_site)
        try:
            answers = dict(zip(places, self.service.get(planned.request, places, planned.is_archive), strict=True))
        except ServiceError as error:
            if error.cause == "outside":
                self._find_uncovered(planned)
                return
            if error.cause != "missing":
                self._give_up(planned, error)
                return
            answers = {}
        self.failures_in_a_row[model] = 0

        gains = [
            wanted.receive(runs, answers.get(wanted.place), counts_as_try=self.service.patient)
            for wanted, runs in planned.runs_by_site.items()
        ]
        if planned.is_retry and any(gains):
            self.fruitless_retries_in_a_row[model] = 0
        elif planned.is_retry:
            self.fruitless_retries_in_a_row[model] += 1

    def _reason_to_skip(self, planned: PlannedRequest) -> ServiceError | None:
        scopes = [EVERYTHING, planned.request.host, planned.request.model.name]
        if planned.is_archive:
            scopes.append(ARCHIVE)
        return next((self.stopped[scope] for scope in scopes if scope in self.stopped), None)

    def _find_uncovered(self, planned: PlannedRequest) -> None:
        """One place outside the model's area fails a whole request, so its halves are sent until that one is alone."""
        places = planned.places
        if len(places) > 1:
            middle = len(places) // 2
            self.send(planned.only(places[:middle]))
            self.send(planned.only(places[middle:]))
            return
        for wanted in planned.runs_by_site:
            wanted.record.outside = True
            wanted.record.place = wanted.record.place or wanted.place

    def _give_up(self, planned: PlannedRequest, error: ServiceError) -> None:
        """Note a failure, and stop the requests that would meet it too."""
        _note_failure(planned, error)
        model = planned.request.model.name
        self.failures_in_a_row[model] += 1
        most_failures = MOST_FRUITLESS_REQUESTS if self.service.patient else 1
        if error.cause == "api":
            self.stopped[planned.request.host] = error
        elif error.cause == "allowance" and planned.is_archive:
            self.stopped[ARCHIVE] = error
        elif error.cause in ("allowance", "service"):
            self.stopped[EVERYTHING] = error
        elif self.failures_in_a_row[model] >= most_failures:
            self.stopped[model] = error


def _note_failure(planned: PlannedRequest, error: ServiceError) -> None:
    for wanted in planned.runs_by_site:
        if error.cause == "allowance":
            wanted.postponed = str(error)
        else:
            wanted.failure = wanted.failure or str(error)
