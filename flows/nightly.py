"""The nightly run: each site ingests, scores, trains a challenger, decides on it and publishes."""

from functools import partial
from typing import Any

from prefect import flow

from flows.ending import conclude
from flows.ingest import fetch_progress
from flows.runtime import flow_work, runtime, side_by_side
from flows.unattended import named, run_name, unattended
from flows.workspace import Workspace
from tasks.operations import announce, logged_step, show_site
from tasks.products import product_step
from tasks.step import run_flow, tag
from wind.operations.outcome import SiteOutcome, raise_failures
from wind.operations.plan import RunPlan
from wind.operations.run import run
from wind.operations.site_run import SiteRun


def _as_subflows(plan: RunPlan) -> dict[str, SiteOutcome | Exception]:
    """Run each site as a subflow, which fails if the site does."""
    outcomes: dict[str, SiteOutcome] = {}

    def site_night(name: str) -> SiteOutcome:
        tag([name])
        site_run = SiteRun(plan, name, flow_work(plan.lake.cache, name))
        site_run.run_step = partial(logged_step, site_run.outcome)
        outcome = site_run.run()
        outcomes[name] = outcome
        announce([outcome])
        show_site(outcome)
        raise_failures([outcome])
        return outcome

    subflows = {}
    for name in plan.all_sites:
        title = run_name(f"Nightly {name}", plan.now)
        subflows[name] = partial(run_flow, "nightly-site", title, partial(site_night, name))
    ended = side_by_side("Nightly", subflows)
    return ended | outcomes


@flow(name="nightly", flow_run_name=named("Nightly"))
def nightly(config: str, lake: str, sites: list[str] | None = None, as_of: str | None = None) -> Any:
    """Retrain and publish for the sites of the config file. A site that fails does not stop the others."""

    def night(space: Workspace) -> None:
        plan = RunPlan.of_fleet(space.lake, space.config, "nightly", as_of, sites)
        tag(plan.sites)
        with runtime(space.config.compute, cluster=plan.trains):
            result = run(plan, _as_subflows, partial(product_step, plan), fetch_progress)
            conclude(plan, result.outcomes)

    return unattended("nightly", config, lake, night, as_of)
