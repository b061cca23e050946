"""The stage of a run that builds portfolios' totals and schedules from the sites' forecasts."""

from collections.abc import Callable
from datetime import date
from functools import partial

from wind.core.errors import describe
from wind.core.problems import Problem
from wind.operations.ingest.prices import ingest_market
from wind.operations.monitor.alerts import HealthCheck
from wind.operations.monitor.deadlines import NOT_PUBLISHED, Deadlines
from wind.operations.outcome import SiteOutcome, failure
from wind.operations.plan import RunPlan
from wind.operations.publish.forecasts import publish
from wind.operations.publish.members import MemberForecasts
from wind.operations.publish.portfolios import forecast_total
from wind.operations.publish.schedules import day_schedule

ProductStep = Callable[[str, SiteOutcome, Callable[[], None]], None]
"""Runs a named step that adds to an outcome. A flow passes one that makes each step a task."""


def build_directly(title: str, outcome: SiteOutcome, step: Callable[[], None]) -> None:
    step()


def build_products(
    plan: RunPlan, members: MemberForecasts, outcomes: dict[str, SiteOutcome], run_step: ProductStep = build_directly
) -> None:
    """Add the plan's totals and schedules to ``outcomes``. One that fails does not stop the others."""
    for name in plan.portfolios:
        outcome = outcomes.setdefault(name, SiteOutcome(name))
        run_step(f"Publish the total of {name}", outcome, partial(_build_total, plan, members, outcome))
    # A revision needs the schedule that it revises, which may be due in the same run.
    for name in sorted(plan.schedules, key=lambda name: len(plan.config.schedules[name].chain(name))):
        day = plan.schedules[name]
        site = plan.config.schedules[name].site
        outcome = outcomes.setdefault(site, SiteOutcome(site))
        run_step(f"Keep schedule {name}", outcome, partial(_build_schedule, plan, members, outcome, name, day))


def _build_total(plan: RunPlan, members: MemberForecasts, outcome: SiteOutcome) -> None:
    check = HealthCheck(plan.now)
    check.looked_for("forecast")
    try:
        forecast = forecast_total(members, outcome.site)
        if not plan.is_preview:
            forecast = publish(plan.lake, forecast)
        outcome.forecasts.append(forecast)
        check.last_measured = forecast.last_measured
        check.last_issued = forecast.issue_time
        check.looked_for("fallback", "model", "lake")
        check.add(*forecast.problems)
        if plan.trains:
            plan.lake.forecasts.compact(outcome.site)
    except Exception as error:  # noqa: BLE001 - nobody is watching, and other portfolios are due
        check.fail(failure("forecast", "total", error))
    outcome.raise_alerts(plan, check)


def _ingest_prices(plan: RunPlan, outcome: SiteOutcome, check: HealthCheck) -> None:
    """Ingest for the markets of all of a site's schedules, since they share one kind of alert."""
    check.looked_for("prices")
    markets = (schedule.market for schedule in plan.config.schedules.values() if schedule.site == outcome.site)
    for market in filter(None, dict.fromkeys(markets)):
        result = ingest_market(plan.lake, plan.config, market, plan.known_by)
        outcome.notes += result.notes
        check.add(*result.problems)


def _build_schedule(plan: RunPlan, members: MemberForecasts, outcome: SiteOutcome, name: str, day: date | None) -> None:
    """Make the schedule of ``day``, or else the next day's if it is due. Then see whether it is missing or was late."""
    check = HealthCheck(plan.now)
    check.looked_at_schedule(name)
    next_day = plan.config.schedules[name].next_day(plan.now)
    is_due = day in (None, next_day)
    try:
        _ingest_prices(plan, outcome, check)
        deadlines = Deadlines.of(plan.lake, plan.config, name, plan.now)
        is_due = is_due and deadlines.is_waiting(next_day)
        if "timezone" not in deadlines.schedule.model_fields_set and (day or is_due or plan.kind == "nightly"):
            outcome.notes.append(
                f"Schedule '{name}' has no timezone, so its day and its gate are in UTC, which few markets follow; "
                'set timezone, to "UTC" if that is right.'
            )
        if day or is_due:
            outcome.schedules.append(day_schedule(members, deadlines, day or next_day))
        elif plan.kind == "nightly" and deadlines.came_too_early(next_day):
            outcome.notes.append(deadlines.first_gate_notice(next_day))
        check.add(*deadlines.problems(during_run=True))
    except Exception as error:  # noqa: BLE001 - nobody is watching, so it must become an alert
        if not is_due:
            # A preview that cannot be made concerns only whoever asked for it.
            outcome.failures.append(failure("schedule", name, error))
            return
        message = f"Schedule '{name}' could not be published. {describe(error)}"
        check.fail(Problem("schedule", name, NOT_PUBLISHED, message))
    outcome.raise_alerts(plan, check)
