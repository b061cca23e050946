"""Fetching the weather runs that the lake lacks, and telling what came of it."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field

import pandas as pd

from wind.config import Config, SiteConfig
from wind.core.errors import WindError, describe
from wind.core.problems import Problem
from wind.core.times import parse_duration
from wind.core.wording import counted
from wind.lake import Lake
from wind.lake.fetches import FetchRecord
from wind.lake.locks import lock
from wind.operations.ingest.sources import ingest_sources
from wind.operations.ingest.wanted_runs import WantedRuns
from wind.operations.ingest.weather_requests import RecordsBySite, RequestSender, plan_requests
from wind.weather.open_meteo import OpenMeteo
from wind.weather.sources import MODELS, TERMS

Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]
"""Takes a label and a total, and gives a function to call with the count done."""
STORE_EVERY = 25
"""Requests. A kill loses no more. Chosen by hand."""
REFRESH_WAIT_S = 2.0
"""How long a refresh waits for another fetch, which takes the new runs first. Chosen by hand."""


def unseen(label: str, total: int) -> AbstractContextManager[Callable[[int], None]]:
    """Progress that nobody watches."""
    return nullcontext(lambda done: None)


@dataclass
class FetchResult:
    """What a fetch did for one site."""

    runs: int = 0
    notes: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    failed: bool = False
    """Whether runs that may be there were not had."""

    def fail(self, site: str, error: Exception) -> None:
        """Note that something other than the service kept the fetch from its work."""
        self.failed = True
        message = f"No weather was fetched for site '{site}'. {describe(error)}"
        self.problems.append(Problem("weather", "fetch", "failed", message))


def _short_reach(lake: Lake, name: str, settings: SiteConfig) -> list[str]:
    """A note if the site has only fetched weather, and no run of it covers the horizon until the next one arrives."""
    reaches = []
    for model in (MODELS[source] for source in settings.weather.fetch):
        if model.reach_h is None:
            return []
        wait = pd.Timedelta(hours=6) if model.side_run_reach_h else model.cycle
        reaches.append(pd.Timedelta(hours=model.reach_h) - settings.weather.delay_of(model.name) - wait)
    if max(reaches) >= parse_duration(settings.horizon):
        return []
    if {*settings.weather.named_sources(), *lake.record(name).weather_sources()} - set(settings.weather.fetch):
        return []
    return [
        f"The weather of site '{name}' is sure to reach only {max(reaches) // pd.Timedelta(hours=1)} h ahead, and its "
        f"horizon is {settings.horizon}; fetch a global model too, such as ecmwf_ifs."
    ]


@dataclass
class _Fetch:
    """One fetch for some sites."""

    lake: Lake
    config: Config
    results: dict[str, FetchResult]
    now: pd.Timestamp
    archive: bool
    since: pd.Timestamp | None
    progress: Progress

    def run(self) -> None:
        if self.archive and self.since is None:
            self._ingest_first_measurements()
        if self.archive:
            for name, result in self.results.items():
                result.notes += _short_reach(self.lake, name, self.config.sites[name])
        if self.archive or self._any_recent_run_due():
            with lock(self.lake.store, "fetch", slow=True, wait_s=None if self.archive else REFRESH_WAIT_S):
                records = self._read_records()
                if due := self._plan(records):
                    self._send(due, records)
                    self._report(due)

    def _ingest_first_measurements(self) -> None:
        """A new site's measurements say how far back to go."""
        for name, result in self.results.items():
            with suppress(WindError):
                if not self.lake.record(name).measurements.columns:
                    result.notes += ingest_sources(self.lake, name, self.config, self.now).notes

    def _read_records(self) -> RecordsBySite:
        return {name: self.lake.fetches.read(name) for name in self.results}

    def _wanted(self, records: RecordsBySite) -> Iterable[WantedRuns]:
        for name, by_model in records.items():
            settings = self.config.sites[name]
            for model in settings.weather.fetch:
                yield WantedRuns(name, MODELS[model], settings, by_model.setdefault(model, FetchRecord()), self.now)

    def _any_recent_run_due(self) -> bool:
        for wanted in self._wanted(self._read_records()):
            wanted.plan_recent()
            if wanted.new:
                return True
        return False

    def _plan(self, records: RecordsBySite) -> list[WantedRuns]:
        """Those with runs to ask for, or with an earlier problem to clear."""
        due = []
        for wanted in self._wanted(records):
            result = self.results[wanted.site]
            try:
                if self.archive:
                    wanted.plan_all(self.lake, self.since)
                else:
                    wanted.plan_recent()
            except WindError as error:
                result.fail(wanted.site, error)
                continue
            if wanted.new or wanted.retries:
                due.append(wanted)
            elif self.archive and wanted.newest_due < wanted.model.first_run:
                model = wanted.model
                result.notes.append(f"Open-Meteo keeps no runs from before {model.first_run:%Y-%m-%d} of {model.name}.")
            elif self.archive and wanted.record.problems:
                due.append(wanted)
        first_fetches = [wanted for wanted in due if wanted.record.newest is None and wanted.new]
        if first_fetches:
            self.results[first_fetches[0].site].notes.append(TERMS)
        return due

    def _send(self, due: list[WantedRuns], records: RecordsBySite) -> None:
        requests = plan_requests(due)
        label = f"Fetching {counted(sum(len(wanted.new) for wanted in due), 'weather run')}"
        with (
            OpenMeteo(self.lake.fetches.allowance(), self.archive) as service,
            self.progress(label, len(requests)) as show,
        ):
            sender = RequestSender(self.lake, records, service)
            try:
                for done, planned in enumerate(requests, 1):
                    sender.send(planned)
                    show(done)
                    if sender.changed and (done % STORE_EVERY == 0 or not planned.request.whole):
                        sender.store()
            finally:
                for wanted in due:
                    wanted.record.note_problems(wanted.report(with_grace=not self.archive).problems, self.now)
                    wanted.record.place = wanted.record.place or wanted.place
                    wanted.record.days = wanted.record.days or wanted.days
                sender.changed |= dict.fromkeys(due)
                sender.store()

    def _report(self, due: list[WantedRuns]) -> None:
        for wanted in due:
            result = self.results[wanted.site]
            report = wanted.report(with_grace=not self.archive)
            result.runs += wanted.received_count
            if wanted.failure or wanted.record.outside:
                result.failed = True
            if wanted.received_count:
                runs = counted(wanted.received_count, "run")
                result.notes.append(f"{wanted.site}: fetched {runs} of {wanted.model.name}")
            result.notes += report.notes
            result.problems += report.problems


def fetch_weather(
    lake: Lake,
    config: Config,
    names: Sequence[str],
    now: pd.Timestamp,
    *,
    archive: bool = True,
    since: pd.Timestamp | None = None,
    progress: Progress = unseen,
) -> dict[str, FetchResult]:
    """Fetch the runs that had arrived by ``now`` for the sites, their neighbours and the sites that they are like.

    Without ``archive``, only recent runs are fetched, nothing is waited for, and no call is made unless one is due.
    A fault is returned as a problem, never raised: a forecast is due all the same.
    """
    candidates = list(names)
    for name in names:
        if name in config.sites:
            candidates += config.sites[name].neighbours
            if archive:
                candidates += config.sites[name].like
    results = {name: FetchResult() for name in candidates if name in config.sites and config.sites[name].weather.fetch}
    try:
        if results:
            # A run that has not been made yet would be noted as missing.
            _Fetch(lake, config, results, min(now, pd.Timestamp.now("UTC")), archive, since, progress).run()
    except Exception as error:  # noqa: BLE001 - whatever went wrong, forecasts are due
        for name, result in results.items():
            result.fail(name, error)
    return {name: FetchResult() for name in names} | results


def weather_problems(lake: Lake, config: Config, name: str, now: pd.Timestamp | None = None) -> list[Problem]:
    """What went wrong with a site's fetched sources the last time that a run was due, if that was by ``now``."""
    if name not in config.sites or not config.sites[name].weather.fetch:
        return []
    records = lake.fetches.read(name)
    models = [model for model in config.sites[name].weather.fetch if model in records]
    return [problem for model in models for problem in records[model].problems_at(model, now)]
