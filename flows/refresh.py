"""The refresh: fresh forecasts from the champions. It trains nothing, and only a large fleet takes a cluster."""

import math
from collections.abc import Sequence
from functools import partial
from logging import WARNING
from typing import Any

from prefect import flow

from flows.console import warn
from flows.ending import conclude
from flows.runtime import runtime, side_by_side
from flows.runtime.session import current_cluster, local_workers, scheduler_address
from flows.unattended import named, unattended
from flows.workspace import Workspace
from tasks.operations import log_refresh
from tasks.products import product_step
from tasks.refreshing import SiteNames, WorkerOrder, refresh_on_worker, refresh_sites
from tasks.step import log, run_step, tag
from wind.config import Compute
from wind.core.errors import ClusterError
from wind.operations.outcome import SiteOutcome
from wind.operations.plan import RunPlan
from wind.operations.run import run

BATCH_SITES = 10
"""The sites of one task, in a fleet of more than that. A task costs as much as a site does."""
SITES_PER_WORKER = 300
"""A local worker takes seconds to start and some 400 MB, so it must have this many to do."""
PATIENCE_SECONDS = 20.0
"""How long a refresh waits for a worker before it does the work itself. Chosen by hand."""
LOCAL_THREADS = 2
"""Without a cluster, one batch computes while another waits for files or for the Prefect server."""


def batches(names: Sequence[str]) -> list[SiteNames]:
    """The sites of each task."""
    size = BATCH_SITES if len(names) > BATCH_SITES else 1
    return [tuple(names[start : start + size]) for start in range(0, len(names), size)]


def cluster_for(compute: Compute, sites: int) -> Compute | None:
    """The cluster that a refresh of so many sites is worth, if any."""
    if scheduler_address(compute):
        return compute.updated(device="cpu") if sites > BATCH_SITES else None
    if sites <= SITES_PER_WORKER:
        return None
    workers = min(local_workers(compute), math.ceil(sites / SITES_PER_WORKER))
    return compute.updated(device="cpu", workers=workers) if workers > 1 else None


def _title(batch: SiteNames) -> str:
    return batch[0] if len(batch) == 1 else f"{batch[0]} to {batch[-1]}"


def _on_cluster(compute: Compute, plan: RunPlan, due: list[SiteNames]) -> dict[SiteNames, list[SiteOutcome]]:
    """The outcomes of the batches that the cluster could do. Forecasts are due whatever becomes of it."""
    from tasks.mapper import DaskMapper

    answers: dict[SiteNames, list[SiteOutcome] | None] = {}
    reason = "Some Dask workers do not see the lake and the config's folder at the same paths."
    try:
        with runtime(compute, patience=PATIENCE_SECONDS):
            cluster = current_cluster.get()
            assert cluster is not None
            mapper = DaskMapper(cluster, urgent=True)
            titles = [_title(batch) for batch in due]
            order = WorkerOrder.of(plan)
            mapper("Refresh", refresh_on_worker, due, shared=order, names=titles, keep=answers.__setitem__)
    except ClusterError as error:
        reason = str(error)
    finished = {batch: outcomes for batch, outcomes in answers.items() if outcomes}
    sites_left = sum(len(batch) for batch in due if batch not in finished)
    if sites_left:
        text = f"{reason} {sites_left} sites are refreshed without the cluster."
        warn(text)
        log(text, WARNING)
    return finished


def _here(plan: RunPlan, batch: SiteNames) -> list[SiteOutcome]:
    outcomes = refresh_sites(plan, batch)
    log_refresh(outcomes, plan.now)
    return outcomes


def _in_batches(plan: RunPlan) -> dict[str, SiteOutcome | Exception]:
    """Run the sites in batches: on a cluster if the fleet is worth one, and in this process those that are left."""
    due = batches(plan.all_sites)
    compute = cluster_for(plan.config.compute, len(plan.all_sites))
    on_cluster = {}
    # A worker knows its lake by the run's record, and a preview has none.
    if compute and not plan.is_preview:
        on_cluster = _on_cluster(compute, plan, due)
    for outcomes in on_cluster.values():
        log_refresh(outcomes, plan.now)

    tasks = {}
    for batch in due:
        if batch not in on_cluster:
            tasks[_title(batch)] = partial(
                run_step, "refresh", f"Refresh: {_title(batch)}", partial(_here, plan, batch)
            )
    done_here = side_by_side("Refresh", tasks, LOCAL_THREADS)

    by_site: dict[str, SiteOutcome | Exception] = {}
    for batch in due:
        result = on_cluster.get(batch) or done_here[_title(batch)]
        if isinstance(result, Exception):
            by_site |= dict.fromkeys(batch, result)
        else:
            by_site |= {outcome.site: outcome for outcome in result}
    return by_site


@flow(name="refresh", flow_run_name=named("Refresh"))
def refresh(config: str, lake: str, sites: list[str] | None = None, as_of: str | None = None) -> Any:
    """Ingest new files and publish a forecast for the sites of the config file."""

    def refresh_fleet(space: Workspace) -> None:
        plan = RunPlan.of_fleet(space.lake, space.config, "refresh", as_of, sites)
        tag(plan.sites)
        conclude(plan, run(plan, _in_batches, partial(product_step, plan)).outcomes)

    return unattended("refresh", config, lake, refresh_fleet, as_of)
