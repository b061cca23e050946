"""Backtests and studies: a subflow for each site, test period and model, then the scores and the report."""

from functools import partial

from flows.console import progress_bar
from flows.plans import BacktestPlan
from flows.products import fit_members
from flows.runtime import flow_work, side_by_side
from flows.workspace import Workspace, raise_failures
from tasks import stages
from tasks.step import inner_flow, tag
from wind import evaluate
from wind.core.errors import describe
from wind.evaluate import Job
from wind.evaluate.portfolios import member_fits
from wind.evaluate.repeats import Repeats


@inner_flow("{job.label}")
def fit_and_test(space: Workspace, job: Job, repeats: Repeats) -> None:
    """Train one model before one test period, forecast through that period, and keep the result in the lake."""
    tag([job.site])
    site = space.site(job.site)
    fit_members(space, member_fits(job, site))
    work = flow_work(space.lake.cache, job.label)
    evaluate.complete_job(space.lake, job, site, work, repeats.model(job, site, work))


@inner_flow("{plan.title}")
def backtest(space: Workspace, plan: BacktestPlan) -> None:
    """Run a plan's unfinished jobs, score all of them and write the report. One failed job does not stop the rest."""
    lake = space.lake
    jobs = plan.all_jobs()
    tag(plan.jobs)
    run_id = evaluate.start_run(lake, jobs, command=plan.command, credit=plan.credit, config=space.config.record())
    with lake.runs.watching(run_id):
        # A first seed trains the later ones too, so they would only wait beside it.
        pending = sorted(plan.pending, key=lambda job: (job.site, job.variant.repeat))
        repeats = Repeats(pending)
        results = side_by_side("Fits", {job.label: partial(fit_and_test, space, job, repeats) for job in pending})
        errors = {label: result for label, result in results.items() if isinstance(result, Exception)}
        raise_failures({job.label: errors.get(job.label) for job in jobs if job.variant.is_reference})
        failures = {job.key: describe(errors[job.label]) for job in jobs if job.label in errors}
        with progress_bar("Scores and report", len(plan.jobs) + 1) as advance:
            for done, (name, own) in enumerate(plan.jobs.items(), 1):
                site = space.site(name)
                if name not in space.config.portfolios:
                    stages.clean(lake, site)
                stages.score(lake, run_id, site, own, failures)
                advance(done)
            lake.runs.finish(run_id, "failed" if errors else "completed")
            stages.report(lake, run_id)
    plan.run_id = run_id
    raise_failures({job.label: errors.get(job.label) for job in jobs})
