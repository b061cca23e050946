"""How a scheduled run ends."""

from flows.console import out, print_table
from flows.on_request import tell
from flows.unattended import fleet_name
from tasks import artifacts
from tasks.health import show_health
from wind.operations.monitor.status import fleet_health
from wind.operations.outcome import SiteOutcome, overview, raise_failures
from wind.operations.plan import RunPlan


def conclude(plan: RunPlan, outcomes: list[SiteOutcome]) -> None:
    """Show each site's outcome on the terminal and in the UI, and fail the run if a site failed."""
    tell(plan, outcomes)
    table = overview(outcomes)
    print_table(table)
    for outcome in outcomes:
        if outcome.decision:
            out.print(f"{outcome.site}: {outcome.decision.reason}")
    if plan.trains:
        artifacts.table("nightly-sites", table, "What was published for each site")
    if not plan.is_preview:
        config = plan.config
        show_health(fleet_name(config), fleet_health(plan.lake, [*config.sites, *config.portfolios]), plan.now)
    raise_failures(outcomes)
