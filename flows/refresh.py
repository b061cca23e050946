"""The refresh: fresh forecasts from the champions. It trains nothing and starts no cluster."""

from functools import partial

from prefect import flow

from flows.ending import conclude
from flows.runtime import runtime, side_by_side
from tasks.operations import refresh_site
from wind.config import load_config
from wind.core.work import Work
from wind.lake import Lake
from wind.lake.cache import ReadOnlyCache
from wind.operations.retraining import moment
from wind.operations.rounds import run_sites
from wind.operations.site_run import Outcome, SiteRun


@flow(name="refresh")
def refresh(config: str, lake: str, sites: list[str] | None = None, as_of: str | None = None) -> None:
    """Ingest new files and publish a forecast for the sites of the config file."""
    settings, store, now = load_config(config), Lake(lake), moment(as_of)
    names = settings.choose_sites(sites)

    def each(run_id: str) -> dict[str, Outcome | Exception]:
        site_runs = {
            name: SiteRun(store, settings, name, now, Work(cache=ReadOnlyCache(store.store))) for name in names
        }
        return side_by_side("Refresh", {name: partial(refresh_site, name, site_runs[name]) for name in names}, 2)

    with runtime(settings.compute, cluster=False):
        conclude("refresh", run_sites(store, settings, "refresh", now, each))
