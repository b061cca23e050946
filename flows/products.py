"""The backtest of a schedule, and the fits of its sites."""

from collections.abc import Callable, Sequence
from functools import partial

from flows.runtime import flow_work, side_by_side
from flows.workspace import Workspace, raise_failures
from tasks import artifacts, stages
from tasks.step import inner_flow, run_step, tag
from wind.evaluate.members import MemberFit
from wind.evaluate.money import money_text
from wind.evaluate.schedule_summary import ScheduleResults
from wind.evaluate.schedules import ScheduleTest


@inner_flow("{fit.label}")
def fit_member(space: Workspace, fit: MemberFit) -> None:
    """Train one site's model before a test period, forecast through it, and keep the result in the lake."""
    tag([fit.site.name])
    fit.complete(space.lake, flow_work(space.lake.cache, fit.label))


def fit_members(space: Workspace, fits: Sequence[MemberFit]) -> None:
    """Make those fits that the lake lacks, side by side."""
    calls: dict[str, Callable[[], None]] = {}
    for fit in fits:
        if not fit.is_done(space.lake):
            # A site's own model may be persistence too, with other settings than the reference.
            label = f"{fit.label} (reference)" if fit.label in calls else fit.label
            calls[label] = partial(fit_member, space, fit)
    if calls:
        raise_failures(side_by_side("Sites", calls))


@inner_flow("Backtest of schedule {test.name}")
def backtest_schedule(space: Workspace, test: ScheduleTest, command: str) -> ScheduleResults:
    """Fit the schedule's sites, score its days and write the report."""
    lake = space.lake
    run_id = test.start_run(lake, command, space.config.record())
    with lake.runs.watching(run_id):
        fit_members(space, test.fits)
        run_step("score", f"Score {test.name}", lambda: test.score(lake, run_id))
        lake.runs.finish(run_id)
        results = ScheduleResults(lake, run_id)
        artifacts.table(f"scores-{test.name}", results.buyers_table(), f"Backtest scores of schedule {test.name}")
        if len(results.money):
            money = money_text(results.money, results.currency)
            artifacts.table(f"money-{test.name}", money, f"What schedule {test.name} would have earned or cost")
        stages.report(lake, run_id)
    return results
