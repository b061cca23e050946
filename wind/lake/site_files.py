"""Which of the lake's files belong to one site, and the locks that guard them."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager

from wind.lake.dataset import Dataset
from wind.lake.fetches import FOLDER as FETCHED
from wind.lake.lake import SITES, Lake
from wind.lake.locks import EDIT_LOCK, lock
from wind.lake.models import MODELS, REGISTRIES
from wind.lake.schedules import CONFIGURED

_RECORD_FOLDERS = (SITES, FETCHED, "status", "status/history", CONFIGURED)
"""Those with a file ``SITE.json``."""


def files_in(table: Dataset, site: str) -> list[str]:
    """A site's files in a table: ``SITE.parquet``, ``SITE@….parquet``, and those in ``SITE.parts``."""
    paths = []
    for partition in table.partitions():
        folder = table.partition(partition)
        for name in table.store.names(folder):
            if name == f"{site}.parts":
                paths += [f"{folder}/{name}/{part}" for part in table.store.names(f"{folder}/{name}")]
            elif name == f"{site}.parquet" or name.startswith(f"{site}@"):
                paths.append(f"{folder}/{name}")
    return [path for path in paths if path.endswith(".parquet")]


class SiteFiles:
    """All that the lake holds under the name of a site or a portfolio. Schedules and runs have names of their own."""

    def __init__(self, lake: Lake, site: str) -> None:
        tables = (
            lake.measurements,
            lake.readings,
            lake.weather,
            lake.availability,
            lake.corrections,
            lake.rejected,
            lake.cleaned,
            lake.scores,
            lake.forecasts.current,
            lake.forecasts.superseded,
        )
        self.tables = {path: table for table in tables for path in files_in(table, site)}
        """The table of each Parquet file."""
        records = [f"{folder}/{site}.json" for folder in _RECORD_FOLDERS]
        self.records = [path for path in records if lake.store.exists(path)]
        model_folders = [f"{MODELS}/{site}", f"{REGISTRIES}/{site}"]
        self.models = [entry.path for folder in model_folders for entry in lake.store.entries(folder)]
        forecasts = lake.forecasts.current
        self.folders = [*model_folders, *(forecasts.parts_folder(month, site) for month in forecasts.partitions())]
        """The folders that hold nothing of other sites."""

    @property
    def paths(self) -> list[str]:
        """Every file."""
        return [*self.tables, *self.records, *self.models]


@contextmanager
def editing_sites(lake: Lake, sites: Collection[str]) -> Iterator[None]:
    """Hold every lock under which a file of these sites is written, so that a ``LakeEdit`` can be made.

    They are taken in the order in which runs nest them. The slow ones come first, so that no other site is held up
    while a night or a fetch is waited for.
    """
    store = lake.store
    names = sorted(set(sites))
    with ExitStack() as held:
        for name in names:
            held.enter_context(lock(store, f"nightly-{name}", slow=True))
        held.enter_context(lock(store, "fetch", slow=True))
        held.enter_context(lock(store, "ingest"))
        for name in names:
            held.enter_context(lock(store, f"{REGISTRIES}-{name}"))
        for table in (lake.cleaned, lake.scores, lake.schedules.dataset, lake.forecasts.current):
            held.enter_context(table.locked())
        for name in names:
            held.enter_context(lock(store, f"{lake.forecasts.current.folder}-{name}"))
        held.enter_context(lake.forecasts.superseded.locked())
        for name in names:
            held.enter_context(lock(store, f"status-{name}"))
        held.enter_context(lock(store, EDIT_LOCK))
        yield
