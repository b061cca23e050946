"""The scheduled backtest of each site's own model."""

from prefect import flow, get_run_logger

from flows.backtest import backtest
from flows.console import warn
from flows.plans import Plan, recent_seasons
from flows.runtime import runtime
from flows.workspace import Workspace, raise_failures
from wind.config import load_config
from wind.core.errors import HistoryError, WindError
from wind.lake import Lake
from wind.operations.retraining import moment


@flow(name="seasonal-backtest")
def seasonal_backtest(config: str, lake: str, sites: list[str] | None = None, as_of: str | None = None) -> None:
    """Backtest each site's own model on its latest full seasons. A broken site does not stop the others."""
    space, now, plan = Workspace(Lake(lake), load_config(config)), moment(as_of), Plan()
    refused: dict[str, Exception] = {}
    for name in space.config.choose_sites(sites):
        try:
            space.catch_up(name)
            plan.add(space, name, recent_seasons(space, name, now))
        except HistoryError as error:  # A young site is not a broken one.
            warn(str(error))
            get_run_logger().warning("%s", error)
        except WindError as error:
            refused[name] = error
    if plan.jobs:
        with runtime(space.config.compute):
            backtest(space, plan)
    raise_failures(refused)
