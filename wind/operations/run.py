"""The stages that a nightly run, a refresh and the commands ``wind forecast`` and ``wind schedule`` all go through."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from wind.config import Config
from wind.core.errors import ConfigError, LakeError
from wind.core.problems import Problem
from wind.lake import Lake
from wind.operations.ingest.fetching import Progress, fetch_weather, unseen
from wind.operations.monitor import webhook
from wind.operations.monitor.alerts import HealthCheck
from wind.operations.monitor.deadlines import note_schedules
from wind.operations.monitor.whole_runs import (
    already_reported,
    report_killed_run,
    reporting,
    update_run_health,
)
from wind.operations.outcome import SiteOutcome
from wind.operations.plan import RunPlan
from wind.operations.products_run import ProductStep, build_directly, build_products
from wind.operations.publish.members import MemberForecasts
from wind.operations.site_run import SiteRun
from wind.operations.upkeep.retention import tidy_lake

SitesRunner = Callable[[RunPlan], Mapping[str, SiteOutcome | Exception]]
"""Carries out a ``SiteRun`` for each of a plan's ``all_sites``. It gives the error for one that did not end."""


def one_by_one(plan: RunPlan) -> dict[str, SiteOutcome]:
    return {name: SiteRun(plan, name).run() for name in plan.all_sites}


@dataclass(frozen=True)
class RunResult:
    """What a run did."""

    outcomes: list[SiteOutcome]
    """Those of the sites, and then of the portfolios."""
    forecasts: MemberForecasts
    """The sites' forecasts, to draw scenarios from."""


def run(
    plan: RunPlan,
    run_sites: SitesRunner = one_by_one,
    product_step: ProductStep = build_directly,
    progress: Progress = unseen,
) -> RunResult:
    """Fetch weather, run the sites, build their products, record the run, and last of all call the heartbeat.

    Each site and product raises its alerts as soon as it is done, so none waits for another site's training.
    A preview leaves no record and calls no heartbeat.
    """
    if plan.is_preview:
        return _make_forecasts(plan, run_sites, product_step, progress)
    lake = plan.lake
    with reporting(plan.config, plan.kind, lake, plan.now):
        report_killed_run(lake, plan.config, plan.kind, plan.now)
        run_id = lake.runs.start(plan.kind, config=plan.config.record(), as_of=plan.now)
        with lake.runs.watching(run_id):
            note_schedules(lake, plan.config, plan.all_sites, plan.now)
            result = _make_forecasts(replace(plan, run_id=run_id), run_sites, product_step, progress)
        _record(plan, run_id, result.outcomes)
    _end(plan, result.outcomes)
    return result


def _make_forecasts(plan: RunPlan, run_sites: SitesRunner, product_step: ProductStep, progress: Progress) -> RunResult:
    # The weather of all sites is fetched at once, so that they share requests.
    fetched = fetch_weather(
        plan.lake, plan.config, plan.all_sites, plan.known_by, archive=plan.trains, progress=progress
    )
    outcomes = {}
    for name, outcome in run_sites(plan).items():
        if isinstance(outcome, Exception):
            outcome = SiteRun(plan, name).lost(outcome)
        if name in fetched:
            alerted = {alert.message for alert in outcome.alerts}
            mishaps = [problem.message for problem in fetched[name].problems if problem.message not in alerted]
            outcome.notes = [*fetched[name].notes, *mishaps, *outcome.notes]
        outcomes[name] = outcome
    forecasts = MemberForecasts(plan, [forecast for outcome in outcomes.values() for forecast in outcome.forecasts])
    build_products(plan, forecasts, outcomes, product_step)
    return RunResult(list(outcomes.values()), forecasts)


def _record(plan: RunPlan, run_id: str, outcomes: list[SiteOutcome]) -> None:
    sites = [outcome for outcome in outcomes if outcome.site not in plan.config.portfolios]
    portfolios = [outcome for outcome in outcomes if outcome.site in plan.config.portfolios]
    plan.lake.runs.finish(
        run_id,
        "failed" if any(outcome.failures for outcome in outcomes) else "completed",
        seed={name: plan.config.sites[name].seed for name in plan.all_sites if name in plan.config.sites},
        inputs={outcome.site: outcome.published.inputs if outcome.published else None for outcome in sites},
        sites={outcome.site: outcome.record() for outcome in sites},
        portfolios={outcome.site: outcome.record() for outcome in portfolios},
    )


def _end(plan: RunPlan, outcomes: list[SiteOutcome]) -> None:
    """Apply retention after a night, and call the heartbeat if nothing has failed."""
    check = HealthCheck(plan.now)
    if plan.trains:
        check.looked_for("upkeep")
        for problem in tidy_lake(plan.lake, plan.config):
            check.fail(problem)
    url = plan.config.alerts.heartbeat
    has_failed = bool(check.failures) or any(outcome.failures for outcome in outcomes)
    if not url:
        check.looked_for("heartbeat")
    elif not has_failed:
        check.looked_for("heartbeat")
        if reason := webhook.call(url):
            message = f"The heartbeat was not taken ({reason}); check its URL in [alerts]."
            check.add(Problem("heartbeat", "heartbeat", "not taken", message))
    update_run_health(plan.lake, plan.config, plan.kind, check)
    if check.failures:
        raise already_reported(LakeError(check.failures[0].message))


def check_worthwhile(lake: Lake, config: Config, names: list[str]) -> None:
    """Refuse a night in which no site has either a champion or a model that can be trained."""
    for name in names:
        with suppress(ConfigError):
            config.check(name)
            return
    if not any(lake.models.targets(name) for name in names):
        config.check(*names)
