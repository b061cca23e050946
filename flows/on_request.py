"""The runs of ``wind forecast`` and ``wind schedule``, and what every run tells the terminal."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from flows.console import out, print_table, say, warn
from flows.ingest import fetch_progress
from flows.runtime import side_by_side
from flows.workspace import Workspace
from tasks.operations import log_refresh, show_forecast
from tasks.products import product_step
from tasks.step import inner_flow, run_step, tag
from wind.core.errors import WindError
from wind.core.schema import TARGET_UNITS, quantile_levels
from wind.core.times import Instant
from wind.operations.outcome import SiteOutcome
from wind.operations.plan import RunPlan
from wind.operations.publish.export import write_export
from wind.operations.publish.portfolios import joint_scenarios
from wind.operations.publish.schedules import DaySchedule
from wind.operations.run import RunResult, run
from wind.operations.site_run import SiteRun

SHOWN_QUANTILES = (0.05, 0.5, 0.95)
MAX_CHARTS = 10
"""Drawing a chart for the UI costs more than the forecast does."""
WHOLE_KW_FROM = 100
"""A forecast that reaches this many kW is printed without decimals."""
FATAL_KINDS = ("forecast", "schedule", "run")
"""The failures that keep a command from giving what was asked for. Others are warnings."""


def tell(plan: RunPlan, outcomes: Sequence[SiteOutcome]) -> None:
    """Say on standard error what the run did, what is wrong, and which alerts stand."""
    if plan.is_preview:
        say(f"{plan.now:%Y-%m-%d %H:%M} UTC has not come, so this is a preview: nothing is trained or published.")
    for outcome in outcomes:
        for note in outcome.notes:
            say(note)
        messages = [problem.message for problem in outcome.failures]
        messages += [alert.message for alert in outcome.alerts]
        for made in outcome.forecasts:
            messages += made.warnings
        for schedule in outcome.schedules:
            messages += schedule.warnings
        for message in dict.fromkeys(messages):
            warn(f"{outcome.site}: {message}")
        for schedule in outcome.schedules:
            say(schedule.summary())


def _errors(outcomes: Sequence[SiteOutcome]) -> dict[str, str]:
    """For each site that did not give what was asked for, the first thing that went wrong."""
    errors = {}
    for outcome in outcomes:
        fatal = [problem for problem in outcome.failures if problem.kind in FATAL_KINDS]
        if not fatal:
            continue
        # A site without any data lacks it because its files could not be read.
        lacks_data = fatal[0].cause == "HistoryError"
        errors[outcome.site] = (outcome.failures if lacks_data else fatal)[0].message
    return errors


def _as_tasks(plan: RunPlan) -> dict[str, SiteOutcome | Exception]:
    def run_site(name: str) -> SiteOutcome:
        outcome = SiteRun(plan, name).run()
        log_refresh([outcome], plan.now)
        if len(plan.sites) <= MAX_CHARTS:
            show_forecast(outcome)
        return outcome

    tasks = {name: partial(run_step, "publish", f"Publish {name}", partial(run_site, name)) for name in plan.all_sites}
    return side_by_side("Forecasts", tasks)


def plan_forecasts(
    space: Workspace, names: list[str], as_of: Instant | None, target: str | None = None, with_scenarios: bool = False
) -> RunPlan:
    """The run that publishes these sites and portfolios. A name that is not known is refused."""
    portfolios = [name for name in names if name in space.config.portfolios]
    sites = [name for name in names if name not in portfolios]
    for name in sites:
        if name not in space.config.sites:
            space.lake.settings(name, space.config)
    return RunPlan.at(
        space.lake,
        space.config,
        "forecast",
        as_of,
        sites=sites,
        portfolios=portfolios,
        target=target,
        with_scenarios=with_scenarios,
    )


@inner_flow("Forecast {plan.now:%Y-%m-%d %H:%M} UTC")
def forecast(plan: RunPlan, tables: bool = True) -> RunResult:
    """Publish and print the forecasts of the plan's sites and portfolios. One that fails does not stop the others."""
    tag([*plan.sites, *plan.portfolios])
    result = run(plan, _as_tasks, partial(product_step, plan), fetch_progress)
    errors = _errors(result.outcomes)
    if errors and len(result.outcomes) == 1:
        raise WindError(*errors.values())
    tell(plan, result.outcomes)
    for outcome in result.outcomes:
        for made in outcome.forecasts:
            if notice := made.state_notice():
                say(notice)
            out.print(made.summary())
            if tables:
                print_table(_readable(made.table))
    if errors:
        first, *others = errors
        also = f" It also failed for: {'; '.join(others)}." if others else ""
        raise WindError(f"{first} failed. {errors[first]}{also}")
    return result


def write_scenarios(result: RunResult, names: list[str], count: int, file: Path) -> None:
    """Write joint scenarios of the forecasts that a run has made."""
    write_export(joint_scenarios(result.forecasts, names, count), file)
    say(f"Wrote {count:,} scenarios of {', '.join(names)} to {file}")


@inner_flow("Schedule {plan.now:%Y-%m-%d %H:%M} UTC")
def hand_in(plan: RunPlan) -> DaySchedule:
    """Make the plan's one schedule, and publish it if it is due."""
    tag(plan.members)
    outcomes = run(plan, product_step=partial(product_step, plan), progress=fetch_progress).outcomes
    schedules = [schedule for outcome in outcomes for schedule in outcome.schedules]
    if not schedules:
        for outcome in outcomes:
            for alert in outcome.alerts:
                if alert.kind == "ingest":
                    warn(f"{outcome.site}: {alert.message}")
        raise WindError(" ".join(_errors(outcomes).values()))
    tell(plan, outcomes)
    return schedules[0]


def _readable(table: pd.DataFrame) -> pd.DataFrame:
    """The point forecast and the quantiles that are nearest to the median and to the 90% interval."""
    levels = quantile_levels(table.dropna(axis="columns").columns)
    target = table["target"].iloc[0]
    nearest = [min(levels, key=lambda column: abs(levels[column] - shown)) for shown in SHOWN_QUANTILES]
    digits = 0 if target == "power" and table["point"].max() >= WHOLE_KW_FROM else 2
    values = table[["point", *dict.fromkeys(nearest)]].map(lambda value: f"{value:.{digits}f}")
    values = values.rename(columns={"point": f"point ({TARGET_UNITS[target]})"})
    return pd.concat([table["valid_time"].rename("valid time (UTC)"), values], axis="columns")
