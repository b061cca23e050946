"""The scheduled backtest of each site's own model."""

from logging import WARNING
from typing import Any

import pandas as pd
from prefect import flow

from flows.backtesting import backtest
from flows.console import warn
from flows.plans import BacktestPlan, recent_seasons
from flows.runtime import runtime
from flows.unattended import named, unattended
from flows.workspace import Workspace, raise_failures
from tasks.step import log, tag
from wind.core.errors import HistoryError, WindError
from wind.operations.models.retraining import moment


def _backtest(space: Workspace, names: list[str], now: pd.Timestamp) -> None:
    plan = BacktestPlan()
    refused = dict[str, Exception]()
    tag(names)
    for name in names:
        try:
            space.catch_up(name)
            plan.add(space, name, recent_seasons(space, name, now))
        except HistoryError as error:  # A young site is not a broken one.
            warn(str(error))
            log(str(error), WARNING)
        except WindError as error:
            refused[name] = error
    if plan.jobs:
        with runtime(space.config.compute):
            backtest(space, plan)
    raise_failures(refused)


@flow(name="seasonal-backtest", flow_run_name=named("Backtest"))
def seasonal_backtest(config: str, lake: str, sites: list[str] | None = None, as_of: str | None = None) -> Any:
    """Backtest each site's own model on its latest full seasons. A broken site does not stop the others."""
    return unattended(
        "backtest",
        config,
        lake,
        lambda space: _backtest(space.for_backtests(), space.config.choose_sites(sites), moment(as_of)),
    )
