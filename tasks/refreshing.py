"""Refreshing a batch of sites, in the flow's process or on a Dask worker."""

from dataclasses import dataclass
from typing import Any, Self

from wind.core.errors import WindError
from wind.lake import Lake
from wind.operations.outcome import SiteOutcome
from wind.operations.plan import RunPlan
from wind.operations.site_run import SiteRun

SiteNames = tuple[str, ...]


@dataclass(frozen=True)
class WorkerOrder:
    """A run's plan with the lake's URL in place of the lake, which a worker may be unable to open."""

    lake_url: str
    plan_fields: dict[str, Any]

    @classmethod
    def of(cls, plan: RunPlan) -> Self:
        plan_fields = dict(vars(plan))
        return cls(plan_fields.pop("lake").url, plan_fields)


def refresh_sites(plan: RunPlan, batch: SiteNames) -> list[SiteOutcome]:
    """Ingest each site's new files and publish its forecast."""
    return [SiteRun(plan, name).run() for name in batch]


def refresh_on_worker(order: WorkerOrder, batch: SiteNames) -> list[SiteOutcome] | None:
    """The same on a worker; None, with nothing done, if it does not see this run's lake and config folder.

    Another machine may have another lake at the same path, so the proof is the run's own record.
    """
    try:
        plan = RunPlan(Lake(order.lake_url), **order.plan_fields)
        plan.lake.runs.get(plan.run_id)
    except WindError:
        return None
    if plan.config.path is None or not plan.config.path.exists():
        return None
    return refresh_sites(plan, batch)
