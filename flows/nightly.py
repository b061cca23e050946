"""The nightly run: each site ingests, scores, trains a challenger, decides on it and publishes."""

from contextlib import ExitStack
from functools import partial

from prefect import flow

from flows.ending import conclude
from flows.runtime import flow_work, runtime, side_by_side
from tasks.operations import announce, show_site, site_step
from wind.config import load_config
from wind.lake import Lake
from wind.operations.retraining import moment
from wind.operations.rounds import raise_failures, reporting, run_sites
from wind.operations.site_run import Outcome, SiteRun


@flow(name="nightly")
def nightly(config: str, lake: str, sites: list[str] | None = None, as_of: str | None = None) -> None:
    """Retrain and publish for the sites of the config file. A site that fails does not stop the others."""
    settings, store, now = load_config(config), Lake(lake), moment(as_of)
    names = settings.choose_sites(sites)
    outcomes: dict[str, Outcome] = {}

    @flow(name="nightly-site", flow_run_name="Nightly: {site}", persist_result=False)
    def nightly_site(site: str, run_id: str) -> Outcome:
        outcomes[site] = outcome = SiteRun(store, settings, site, now, flow_work(store.cache, site), site_step).nightly(
            run_id
        )
        announce(outcome, outcome.alerts)
        show_site(outcome)
        raise_failures([outcome])
        return outcome

    def each(run_id: str) -> dict[str, Outcome | Exception]:
        ended = side_by_side("Nightly", {name: partial(nightly_site, name, run_id) for name in names})
        return {name: outcomes.get(name) or ended[name] for name in names}

    with ExitStack() as stack:
        with reporting(settings, "nightly"):
            stack.enter_context(runtime(settings.compute))
        conclude("nightly", run_sites(store, settings, "nightly", now, each))
