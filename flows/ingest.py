"""Files that have been read and checked, and fetched weather, go into the lake."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import pandas as pd

from flows.console import err, out, progress_bar, say, warn
from flows.workspace import Workspace
from tasks import stages
from tasks.step import inner_flow
from wind.core.wording import counted
from wind.lake.transaction import IngestTransaction
from wind.operations.ingest.fetching import FetchResult, fetch_weather

REQUEST_S = 0.5
"""The time of one request to Open-Meteo, for an estimate. Assumed, not measured."""
REQUESTS_PER_LINE = 100


@inner_flow("Ingest {site}")
def ingest(site: str, transaction: IngestTransaction) -> None:
    """Merge what was read into the lake."""
    for result in stages.store(transaction.commit):
        for notice in result.notices:
            warn(notice)
        out.print(result.summary())


@contextmanager
def fetch_progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, and now and then a line in a log."""
    if total > REQUESTS_PER_LINE:
        minutes = counted(math.ceil(total * REQUEST_S / 60), "minute")
        say(f"{label} takes {total:,} requests, and perhaps {minutes}. What has come is kept if you stop.")
    with progress_bar(label, total) as bar:

        def show(done: int) -> None:
            bar(done)
            if done % REQUESTS_PER_LINE == 0 and not err.is_terminal:
                say(f"{label}: {done:,} of {total:,} requests")

        yield show


def fetch(
    space: Workspace, names: Sequence[str], now: pd.Timestamp, *, archive: bool, since: pd.Timestamp | None = None
) -> dict[str, FetchResult]:
    """Fetch the sites' weather, and tell what came of it."""
    results = fetch_weather(space.lake, space.config, names, now, archive=archive, since=since, progress=fetch_progress)
    for result in results.values():
        for note in result.notes:
            say(note)
        for problem in result.problems:
            warn(problem.message)
    return results


def warn_unfetched(space: Workspace, names: Sequence[str]) -> None:
    """Warn of models that the config names and the lake has no run of."""
    for name in space.config.members(*names):
        models = space.config.sites[name].weather.fetch if name in space.config.sites else ()
        if lacking := [model for model in models if model not in space.lake.record(name).weather_sources()]:
            warn(f"Site '{name}' has no weather of {', '.join(lacking)} yet; wind weather fetches it.")
