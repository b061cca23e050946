"""The refresh: fresh forecasts from the champions. It trains nothing, and only a large fleet takes a cluster."""

from collections.abc import Sequence
from functools import partial
from logging import WARNING
from typing import Any

import pandas as pd
from prefect import flow

from flows.console import warn
from flows.ending import conclude
from flows.runtime import runtime, side_by_side
from flows.runtime.session import current_cluster, local_workers, scheduler_address
from flows.unattended import named, unattended
from flows.workspace import Workspace
from tasks.operations import log_refresh
from tasks.refreshing import Batch, Refresh, refresh_on_worker, refresh_sites
from tasks.step import log, run_step, tag
from wind.config import Compute
from wind.core.errors import ClusterError
from wind.operations.models.retraining import moment
from wind.operations.rounds import run_sites
from wind.operations.site_run import Outcome

BATCH = 10
"""The sites of one task, in a fleet of more than that. A task costs as much as a site does."""
SITES_PER_WORKER = 300
"""A local worker takes seconds to start and some 400 MB, so it must have this many to do."""
PATIENCE_SECONDS = 20.0


def batches(names: Sequence[str]) -> list[Batch]:
    """The sites of each task."""
    size = BATCH if len(names) > BATCH else 1
    return [tuple(names[start : start + size]) for start in range(0, len(names), size)]


def cluster_for(compute: Compute, sites: int) -> Compute | None:
    """The cluster that a refresh of so many sites is worth, if any."""
    if scheduler_address(compute):
        return compute.updated(device="cpu") if sites > BATCH else None
    workers = min(local_workers(compute), -(-sites // SITES_PER_WORKER)) if sites > SITES_PER_WORKER else 1
    return compute.updated(device="cpu", workers=workers) if workers > 1 else None


def _title(batch: Batch) -> str:
    return batch[0] if len(batch) == 1 else f"{batch[0]} to {batch[-1]}"


def _on_cluster(compute: Compute, refresh: Refresh, due: list[Batch]) -> dict[Batch, list[Outcome]]:
    """The outcomes of the batches that the cluster could do. Forecasts are due whatever becomes of it."""
    from tasks.mapper import DaskMapper

    done: dict[Batch, list[Outcome] | None] = {}
    problem = "Some Dask workers do not see the lake and the config's folder at the same paths."
    try:
        with runtime(compute, patience=PATIENCE_SECONDS):
            cluster = current_cluster.get()
            assert cluster is not None
            mapper, names = DaskMapper(cluster, urgent=True), list(map(_title, due))
            mapper("Refresh", refresh_on_worker, due, shared=refresh, names=names, keep=done.__setitem__)
    except ClusterError as error:
        problem = str(error)
    finished = {batch: outcomes for batch, outcomes in done.items() if outcomes}
    if left := sum(len(batch) for batch in due if batch not in finished):
        warn(text := f"{problem} {left} sites are refreshed without the cluster.")
        log(text, WARNING)
    return finished


def _refresh(space: Workspace, names: list[str], now: pd.Timestamp) -> None:
    def here(refresh: Refresh, batch: Batch) -> list[Outcome]:
        outcomes = refresh_sites(space.lake, refresh, batch)
        log_refresh(outcomes, now)
        return outcomes

    def each(run_id: str) -> dict[str, Outcome | Exception]:
        refresh, due = Refresh(space.lake.url, space.config, now, run_id), batches(names)
        compute = cluster_for(space.config.compute, len(names))
        done: dict[Batch, Any] = _on_cluster(compute, refresh, due) if compute else {}
        for outcomes in done.values():
            log_refresh(outcomes, now)
        left = {_title(batch): batch for batch in due if batch not in done}
        calls = {
            title: partial(run_step, "refresh", f"Refresh: {title}", partial(here, refresh, batch))
            for title, batch in left.items()
        }
        done |= {left[title]: result for title, result in side_by_side("Refresh", calls, 2).items()}
        return {
            name: done[batch] if isinstance(done[batch], Exception) else done[batch][number]
            for batch in due
            for number, name in enumerate(batch)
        }

    tag(names)
    conclude(space, "refresh", run_sites(space.lake, space.config, "refresh", now, each, names), now)


@flow(name="refresh", flow_run_name=named("Refresh"))
def refresh(config: str, lake: str, sites: list[str] | None = None, as_of: str | None = None) -> Any:
    """Ingest new files and publish a forecast for the sites of the config file."""
    return unattended(
        "refresh", config, lake, lambda space: _refresh(space, space.config.choose_sites(sites), moment(as_of))
    )
