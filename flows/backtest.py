"""Backtests and studies: a subflow for each site, test period and model, then the scores and the report."""

from functools import partial

from prefect import flow, get_run_logger

from flows.console import progress_bar, warn
from flows.plans import Plan, recent_seasons
from flows.runtime import flow_work, runtime, side_by_side
from flows.workspace import Workspace, raise_failures
from tasks import stages
from tasks.step import inner_flow
from wind import evaluate
from wind.config import load_config
from wind.core.errors import HistoryError, WindError
from wind.evaluate import Job
from wind.lake import Lake
from wind.operations.publishing import describe
from wind.operations.retraining import moment


@inner_flow("{job.label}")
def fit_and_test(space: Workspace, job: Job) -> None:
    """Train one model before one test period, forecast through that period, and keep the result in the lake."""
    evaluate.complete_job(space.lake, job, space.site(job.site), flow_work(space.lake.cache))


@inner_flow("{plan.title}")
def backtest(space: Workspace, plan: Plan) -> None:
    """Run a plan's unfinished jobs, score all of them and write the report. One failed job does not stop the rest."""
    lake, jobs = space.lake, plan.all_jobs()
    run_id = evaluate.start_run(lake, jobs, command=plan.command, credit=plan.credit, config=space.config.record())
    with lake.runs.watching(run_id):
        results = side_by_side("Fits", {job.label: partial(fit_and_test, space, job) for job in plan.pending})
        errors = {label: result for label, result in results.items() if isinstance(result, Exception)}
        raise_failures({job.label: errors.get(job.label) for job in jobs if job.variant.is_reference})
        failures = {job.key: describe(errors[job.label]) for job in jobs if job.label in errors}
        scored = []
        with progress_bar("Scores and report", len(plan.jobs) + 1) as advance:
            for name, own in plan.jobs.items():
                site = space.site(name)
                cleaned = stages.clean(lake, site, return_state=True)
                cleaned.result()
                scored.append(stages.score(lake, run_id, site, own, failures, wait_for=[cleaned]))
                advance(len(scored))
            lake.runs.finish(run_id, "failed" if errors else "completed")
            stages.report(lake, run_id, wait_for=scored)
    plan.run_id = run_id
    raise_failures(errors)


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
