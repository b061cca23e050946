"""Refreshing a batch of sites, in the flow's process or on a Dask worker."""

from dataclasses import dataclass

import pandas as pd

from wind.config import Config
from wind.core.errors import WindError
from wind.core.work import Work
from wind.lake import Lake
from wind.lake.cache import ReadOnlyCache
from wind.operations.site_run import Outcome, SiteRun

Batch = tuple[str, ...]


@dataclass(frozen=True)
class Refresh:
    """What the batches of one run share."""

    lake_url: str
    config: Config
    now: pd.Timestamp
    run_id: str


def refresh_sites(lake: Lake, refresh: Refresh, batch: Batch) -> list[Outcome]:
    """Ingest each site's new files and publish its forecast."""
    work = Work(cache=ReadOnlyCache(lake.store))
    return [SiteRun(lake, refresh.config, name, refresh.now, work).refresh() for name in batch]


def refresh_on_worker(refresh: Refresh, batch: Batch) -> list[Outcome] | None:
    """The same on a worker; None, with nothing done, if it does not see this run's lake and config folder.

    Another machine may have another lake at the same path, so the proof is the run's own record.
    """
    try:
        lake = Lake(refresh.lake_url)
        lake.runs.get(refresh.run_id)
    except WindError:
        return None
    return refresh_sites(lake, refresh, batch) if refresh.config.path and refresh.config.path.exists() else None
