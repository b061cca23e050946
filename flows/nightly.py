"""The nightly run: each site ingests, scores, trains a challenger, decides on it and publishes."""

from functools import partial
from typing import Any

import pandas as pd
from prefect import flow

from flows.ending import conclude
from flows.ingest import fetch_progress
from flows.runtime import flow_work, runtime, side_by_side
from flows.unattended import named, run_name, unattended
from flows.workspace import Workspace
from tasks.operations import announce, show_site, site_step
from tasks.step import run_flow, tag
from wind.operations.models.retraining import moment
from wind.operations.rounds import raise_failures, run_sites
from wind.operations.site_run import Outcome, SiteRun


def _night(space: Workspace, names: list[str], now: pd.Timestamp) -> None:
    lake, outcomes = space.lake, dict[str, Outcome]()

    def one(site: str, run_id: str) -> Outcome:
        tag([site])
        site_run = SiteRun(lake, space.config, site, now, flow_work(lake.cache, site))
        site_run.stage = partial(site_step, site_run)
        outcomes[site] = outcome = site_run.nightly(run_id)
        announce([outcome])
        show_site(outcome)
        raise_failures([outcome])
        return outcome

    def each(run_id: str) -> dict[str, Outcome | Exception]:
        calls = {
            name: partial(run_flow, "nightly-site", run_name(f"Nightly {name}", now), partial(one, name, run_id))
            for name in names
        }
        ended = side_by_side("Nightly", calls)
        return {name: outcomes.get(name) or ended[name] for name in names}

    tag(names)
    with runtime(space.config.compute):
        conclude(space, "nightly", run_sites(lake, space.config, "nightly", now, each, names, fetch_progress), now)


@flow(name="nightly", flow_run_name=named("Nightly"))
def nightly(config: str, lake: str, sites: list[str] | None = None, as_of: str | None = None) -> Any:
    """Retrain and publish for the sites of the config file. A site that fails does not stop the others."""
    return unattended(
        "nightly", config, lake, lambda space: _night(space, space.config.choose_sites(sites), moment(as_of))
    )
