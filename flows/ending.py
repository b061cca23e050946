"""How a nightly run or a refresh ends."""

from flows.console import out, print_table, say, warn
from tasks import artifacts
from wind.operations.rounds import overview, raise_failures
from wind.operations.site_run import Outcome


def conclude(kind: str, outcomes: list[Outcome]) -> None:
    """Show each site's outcome on the terminal and in the UI, and fail the run if a site failed."""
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
    artifacts.table(f"{kind}-sites", table, "What was published for each site")
    raise_failures(outcomes)
