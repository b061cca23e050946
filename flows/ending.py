"""How a scheduled run ends."""

import pandas as pd

from flows.console import out, print_table, say, warn
from flows.unattended import fleet_name
from flows.workspace import Workspace
from tasks import artifacts
from tasks.health import show_health
from tasks.products import after_sites
from wind.operations.monitor.status import fleet_health
from wind.operations.rounds import overview, raise_failures
from wind.operations.site_run import Outcome


def conclude(space: Workspace, kind: str, outcomes: list[Outcome], now: pd.Timestamp) -> None:
    """Show each site's outcome on the terminal and in the UI, and fail the run if a site failed.

    The sites' portfolios and schedules are seen to first.
    """
    config = space.config
    if kind in ("nightly", "refresh") and (config.portfolios or config.schedules):
        sites = [outcome.site for outcome in outcomes]
        outcomes = [*outcomes, *after_sites(space.lake, config, sites, now, nightly=kind == "nightly")]
    for outcome in outcomes:
        for note in outcome.notes:
            say(note)
        for message in dict.fromkeys([*outcome.failures, *(alert.message for alert in outcome.alerts)]):
            warn(f"{outcome.site}: {message}")
    table = overview(outcomes)
    print_table(table)
    for outcome in outcomes:
        if outcome.decision:
            out.print(f"{outcome.site}: {outcome.decision.reason}")
    if kind == "nightly":
        artifacts.table("nightly-sites", table, "What was published for each site")
    show_health(fleet_name(config), fleet_health(space.lake, [*config.sites, *config.portfolios]), now)
    raise_failures(outcomes)
