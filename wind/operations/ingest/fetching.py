"""Fetching the weather runs that the lake lacks: the newest first, many sites a request, stored as they come."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field

import pandas as pd

from wind.config import Config
from wind.core.errors import WindError
from wind.core.wording import counted
from wind.lake import Lake
from wind.lake.deliveries import Arrival, Delivery
from wind.lake.fetches import Fetches
from wind.lake.locks import lock
from wind.operations.ingest.sources import ingest_sources
from wind.operations.ingest.wanted_runs import Want
from wind.operations.publish.forecasts import describe
from wind.weather.open_meteo import OpenMeteo, ServiceError
from wind.weather.requests import DAY, Place, Request
from wind.weather.sources import MODELS, PREVIOUS_RUNS_FROM, TERMS

Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]
"""Takes a label and a total, and gives a function to call with the count done."""
Records = dict[str, dict[str, Fetches]]
"""By site and model."""
PLACES = 50
"""The most in one request. Each counts as a call, and a minute allows 600."""
SLICED_SPAN = 28 * DAY
"""The runs of so long are one request, where only their slices are kept."""
STORE_EVERY = 25
"""Requests. A kill loses no more."""
REFRESH_WAIT_S = 2.0
"""For another fetch, which takes the new runs first."""
IN_VAIN = 3
"""After so many requests in a row have failed, or have brought nothing for a hole, the others would too."""


def unseen(label: str, total: int) -> AbstractContextManager[Callable[[int], None]]:
    """Progress that nobody watches."""
    return nullcontext(lambda done: None)


@dataclass
class Fetched:
    """What a fetch did for one site."""

    runs: int = 0
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """What ``weather_problems`` gives from now on."""
    failed: bool = False
    """Whether runs that may be there were not had."""

    def fail(self, site: str, error: Exception) -> None:
        """Note that something other than the service kept the fetch from its work."""
        self.failed = True
        self.notes.append(f"No weather was fetched for site '{site}'. {describe(error)}")


@dataclass
class _Ask:
    """A request, and the runs that each site wants of it."""

    request: Request
    wanted: dict[Want, list[pd.Timestamp]]
    again: bool

    def of(self, places: Iterable[Place]) -> "_Ask":
        chosen = set(places)
        return _Ask(
            self.request, {want: runs for want, runs in self.wanted.items() if want.place in chosen}, self.again
        )

    @property
    def places(self) -> list[Place]:
        return list(dict.fromkeys(want.place for want in self.wanted))

    @property
    def archive(self) -> bool:
        return max(self.request.runs) <= next(iter(self.wanted)).recent


def _asks(wants: Sequence[Want], again: bool) -> Iterator[_Ask]:
    """Holes in their own order, and other runs from the newest back."""
    groups: dict[tuple[str, int, bool, int], dict[Want, list[pd.Timestamp]]] = {}
    for want in wants:
        for run in want.again if again else want.runs:
            whole = run >= want.model.whole_runs_from
            key = want.model.name, want.days, whole, run.value if whole else run.floor(SLICED_SPAN).value
            groups.setdefault(key, {}).setdefault(want, []).append(run)
    for key in groups if again else sorted(groups, key=lambda key: -key[3]):
        runs = tuple(sorted({run for own in groups[key].values() for run in own}))
        ask = _Ask(Request(MODELS[key[0]], runs, key[1]), groups[key], again)
        places = ask.places
        yield from (ask.of(places[start : start + PLACES]) for start in range(0, len(places), PLACES))


class _Fetch:
    """One pass over the requests."""

    def __init__(self, lake: Lake, records: Records, service: OpenMeteo) -> None:
        self.lake, self.records, self.service = lake, records, service
        self.touched: dict[Want, None] = {}
        self.stops: dict[str, ServiceError] = {}
        """By what they stop: everything, an API, a model or the archive."""
        self.in_vain: dict[tuple[str, bool], int] = {}

    def store(self) -> None:
        """The rows first: a run counts as fetched once it is in the lake."""
        waiting = [want for want in self.touched if want.rows]
        if waiting:
            deliveries = [Delivery(want.site, "weather", want.table(), source=want.model.name) for want in waiting]
            Arrival(self.lake, deliveries).store()
        self.lake.fetches.write({want.site: self.records[want.site] for want in self.touched}, self.service.allowance)
        for want in waiting:
            want.rows.clear()
        self.touched.clear()

    def ask(self, ask: _Ask) -> None:
        """Make a request, unless an earlier one has shown that it would be in vain."""
        ask = ask.of(want.place for want in ask.wanted if not want.record.outside)
        model, places = ask.request.model.name, ask.places
        if not places or (ask.again and self.in_vain.get((model, True), 0) >= IN_VAIN):
            return
        scopes = ("all", ask.request.host, model, "archive" if ask.archive else "all")
        if stop := next((self.stops[scope] for scope in scopes if scope in self.stops), None):
            return self._fail(ask, stop)
        self.touched |= dict.fromkeys(ask.wanted)
        try:
            replies = dict(zip(places, self.service.get(ask.request, places, ask.archive), strict=True))
        except ServiceError as error:
            if error.cause != "missing":
                return self._recover(ask, error)
            replies = {}
        self.in_vain[model, False] = 0
        gains = [want.receive(runs, replies.get(want.place), self.service.patient) for want, runs in ask.wanted.items()]
        if ask.again:
            self.in_vain[model, True] = 0 if any(gains) else self.in_vain.get((model, True), 0) + 1

    def _recover(self, ask: _Ask, error: ServiceError) -> None:
        model, places = ask.request.model.name, ask.places
        if error.cause == "outside" and places[1:]:
            self.ask(ask.of(places[: len(places) // 2]))
            self.ask(ask.of(places[len(places) // 2 :]))
        elif error.cause == "outside":
            for want in ask.wanted:
                want.record.outside, want.record.place = True, want.record.place or want.place
        else:
            self._fail(ask, error)
            self.in_vain[model, False] = self.in_vain.get((model, False), 0) + 1
            scopes = {"api": ask.request.host, "service": "all", "allowance": "archive" if ask.archive else "all"}
            if error.cause in scopes or self.in_vain[model, False] >= (IN_VAIN if self.service.patient else 1):
                self.stops[scopes.get(error.cause, model)] = error

    def _fail(self, ask: _Ask, error: ServiceError) -> None:
        for want in ask.wanted:
            if error.cause == "allowance":
                want.postponed = str(error)
            else:
                want.failure = want.failure or str(error)


def _run(lake: Lake, wants: list[Want], records: Records, patient: bool, progress: Progress) -> None:
    asks = [*_asks(wants, again=False), *_asks(wants, again=True)]
    asks.sort(key=lambda ask: ask.archive)
    label = f"Fetching {counted(sum(len(want.runs) for want in wants), 'weather run')}"
    with OpenMeteo(lake.fetches.allowance(), patient) as service, progress(label, len(asks)) as show:
        fetch = _Fetch(lake, records, service)
        try:
            for done, ask in enumerate(asks, 1):
                fetch.ask(ask)
                show(done)
                if fetch.touched and (done % STORE_EVERY == 0 or not ask.request.whole):
                    fetch.store()
        finally:
            fetch.touched |= dict.fromkeys(wants)
            for want in wants:
                want.record.problems = want.account(grace=not patient)[1]
                want.record.place, want.record.days = want.record.place or want.place, want.record.days or want.days
            fetch.store()


def _wants(lake: Lake, config: Config, names: Iterable[str], now: pd.Timestamp) -> tuple[list[Want], Records]:
    records = {name: lake.fetches.read(name) for name in names}
    wants = [
        Want(name, MODELS[model], config.sites[name], own.setdefault(model, Fetches()), now)
        for name, own in records.items()
        for model in config.sites[name].weather.fetch
    ]
    return wants, records


def _fetch(
    lake: Lake,
    config: Config,
    results: dict[str, Fetched],
    now: pd.Timestamp,
    archive: bool,
    since: pd.Timestamp | None,
    progress: Progress,
) -> None:
    wants, records = _wants(lake, config, results, now)
    due = []
    for want in wants:
        try:
            if archive:
                want.plan_all(lake, since)
            else:
                want.plan_new()
        except WindError as error:
            results[want.site].fail(want.site, error)
            continue
        if want.runs or want.again:
            due.append(want)
        elif archive and want.last < PREVIOUS_RUNS_FROM:
            results[want.site].notes.append(f"Open-Meteo keeps no runs from before {PREVIOUS_RUNS_FROM:%Y-%m-%d}.")
        elif archive and want.record.problems:
            due.append(want)
    if not due:
        return
    if first := next((want for want in due if want.record.newest is None and want.runs), None):
        results[first.site].notes.append(TERMS)
    _run(lake, due, records, archive, progress)
    for want in due:
        (remarks, problems), result = want.account(grace=not archive), results[want.site]
        result.runs += want.received
        result.failed |= bool(want.failure or want.record.outside)
        if want.received:
            result.notes.append(f"{want.site}: fetched {counted(want.received, 'run')} of {want.model.name}")
        result.notes += remarks
        result.problems += problems


def fetch_weather(
    lake: Lake,
    config: Config,
    names: Sequence[str],
    now: pd.Timestamp,
    *,
    archive: bool = True,
    since: pd.Timestamp | None = None,
    progress: Progress = unseen,
) -> dict[str, Fetched]:
    """Fetch the runs that had arrived by ``now`` for the sites, their neighbours and the sites that they are like.

    Without ``archive``, only new runs are fetched, nothing is waited for, and no call is made unless one is due.
    A fault is returned as a problem, never raised: a forecast is due all the same.
    """
    sites = [config.sites[name] for name in names if name in config.sites]
    related = [other for site in sites for other in (*site.neighbours, *(site.like if archive else ()))]
    chosen = [name for name in (*names, *related) if name in config.sites and config.sites[name].weather.fetch]
    results = {name: Fetched() for name in chosen}
    try:
        for name in results if archive and since is None else ():
            # The measurements say how far back to go.
            with suppress(WindError):
                if not lake.record(name).measurements.columns:
                    ingested = ingest_sources(lake, name, config, now).ingested
                    results[name].notes += [line for part in ingested for line in (*part.notices, part.summary())]
        if results and (archive or _any_due(lake, config, results, now)):
            with lock(lake.store, "fetch", slow=True, wait_s=None if archive else REFRESH_WAIT_S):
                _fetch(lake, config, results, now, archive, since, progress)
    except Exception as error:  # noqa: BLE001 - whatever went wrong, forecasts are due
        for name, result in results.items():
            result.fail(name, error)
    return {name: Fetched() for name in names} | results


def _any_due(lake: Lake, config: Config, names: Iterable[str], now: pd.Timestamp) -> bool:
    for want in _wants(lake, config, names, now)[0]:
        want.plan_new()
        if want.runs:
            return True
    return False


def weather_problems(lake: Lake, config: Config, name: str) -> list[str]:
    """What went wrong with each of a site's fetched sources, the last time that a run was due."""
    models = config.sites[name].weather.fetch if name in config.sites else ()
    records = lake.fetches.read(name) if models else {}
    return [problem for model in models if model in records for problem in records[model].problems]
