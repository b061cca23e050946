"""A run in the lake: its record, and each site's scores, tests and tables for the report."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from wind.core.errors import ModelError
from wind.core.site import Site
from wind.core.times import count_steps, format_duration
from wind.core.work import Work
from wind.evaluate.comparisons import Losses, compare, families
from wind.evaluate.conditions import assumptions, weather_sources
from wind.evaluate.granule_scores import granule_scores
from wind.evaluate.job import Job
from wind.evaluate.outside import Outside, read_outside
from wind.evaluate.planning import plan
from wind.evaluate.profile import (
    describe_chaos,
    describe_data,
    describe_distribution,
    describe_forecasts,
    describe_path,
)
from wind.evaluate.ramp_scores import score_ramps
from wind.evaluate.repeats import Repeats
from wind.evaluate.request import OUTSIDE, Backtest, Variant
from wind.evaluate.running import complete_job, is_done, stored_result
from wind.evaluate.scores import ALL, Forecasts, Observations, with_skill
from wind.evaluate.shared_rows import SharedRows
from wind.evaluate.site_results import SiteResults
from wind.evaluate.summary import featured, rank, summarise
from wind.evaluate.variants import line_up
from wind.lake import Lake

MEASURED = ""
"""The ``model`` under which the measurements' own distribution is described."""


def start_run(
    lake: Lake,
    jobs: Sequence[Job],
    *,
    command: str | None = None,
    credit: str | None = None,
    config: Mapping[str, Any] | None = None,
) -> str:
    """Record a run of these jobs and return its id. The report quotes ``command``, ``credit`` and ``config``."""
    firsts = {job.site: job for job in jobs}
    options = jobs[0].options
    return lake.runs.start(
        "study" if options.study else "backtest",
        config=config,
        seed=options.seed,
        inputs={site: job.inputs for site, job in firsts.items()},
        sites=list(firsts),
        study=options.study,
        command=command or "\n".join(job.options.command(site, job.conditions) for site, job in firsts.items()),
        credit=credit,
    )


class _SiteScorer(SiteResults):
    """Scores one site's jobs. It holds one model's forecasts at a time."""

    def __init__(self, lake: Lake, run_id: str, site: Site) -> None:
        super().__init__(lake, run_id, site.name)
        self.site = site

    def _collect(self, jobs: Sequence[Job]) -> Iterator[pd.DataFrame]:
        """Each job's forecasts, after filing them and its other results under the run."""
        for job in jobs:
            result = stored_result(self.lake, job)
            variant = job.variant
            self.lake.runs.write_table(self.run_id, "backtests", result.forecasts.assign(fold=job.fold.name), job.label)
            fit = {"role": variant.role, "family": variant.family, "seed": job.seed}
            for name, value in result.details.items():
                fit[name] = json.dumps(value) if isinstance(value, dict | list) else value
            fit["recipe"] = variant.recipe.model_dump_json(exclude_none=True)
            self.keep({"fits": pd.DataFrame([fit]), **result.tables}, model=variant.name, fold=job.fold.name)
            if job.explained and (embedding := result.details["diagnostics"].get("phase_space")):
                history = self.site.observed(job.options.target).loc[pd.Timestamp(fit["trained_from"]) :]
                history = history.loc[: pd.Timestamp(fit["trained_until"])]
                chaos = describe_chaos(history, embedding["delay"], embedding["dimension"], job.seed)
                self.keep({"chaos": chaos}, model=variant.name)
            yield result.forecasts

    def _load(self, observations: Observations, jobs: Sequence[Job]) -> Forecasts:
        return Forecasts.of(observations, (stored_result(self.lake, job).forecasts for job in jobs))

    def _keep_metrics(self, scores: Mapping[str, pd.DataFrame], jobs: Sequence[Job]) -> pd.DataFrame:
        """File each model's scores with their skill, and return them all. A name without jobs is from outside."""
        first = jobs[0]
        named = {job.variant.name: job for job in jobs}
        references = {job.variant.role: scores[name] for name, job in named.items() if job.variant.is_reference}
        seasons = {ALL: ""} | {job.fold.name: job.fold.season(job.options.seasons) for job in jobs}
        common = {"target": first.options.target, "horizon": format_duration(first.variant.horizon)}
        for name, own in scores.items():
            table = with_skill(own, references["persistence"], references["climatology"])
            table.insert(2, "season", table["fold"].map(seasons))
            if job := named.get(name):
                labels = {"family": job.variant.family, "role": job.variant.role, "seed": job.seed}
            else:
                labels = {"family": name, "role": OUTSIDE, "seed": first.seed}
            self.keep({"metrics": table}, **common, model=name, **labels)
        return pd.concat(self.parts["metrics"][-len(scores) :])

    def score(self, jobs: Sequence[Job], outside: Sequence[Outside]) -> None:
        """Score jobs of one horizon, which all forecast the same rows."""
        first = jobs[0]
        by_model = defaultdict(list)
        for job in jobs:
            by_model[job.variant.name].append(job)
        variants: list[Variant] = [own[0].variant for own in by_model.values()]
        folds = {job.fold.name: job.fold.issue_times(self.site, job.every) for job in by_model[first.variant.name]}
        observations = Observations.of(
            self.site, first.options.target, folds, count_steps(first.variant.horizon, self.site.step)
        )
        horizon = format_duration(first.variant.horizon)
        scores = {}
        losses: dict[str, Losses] = {}
        shared = [SharedRows(each, observations, first.options.quantiles) for each in outside]
        reference = next(variant.name for variant in variants if variant.role == "persistence")
        persistence = self._load(observations, by_model[reference]).losses["pinball"]
        for variant in variants:
            forecasts = Forecasts.of(observations, self._collect(by_model[variant.name]))
            scores[variant.name] = forecasts.scores()
            losses[variant.name] = forecasts.losses_by_issue()
            parts = {"seasons": forecasts.by_season(first.options.seasons), "states": forecasts.by_state(persistence)}
            parts["granules"] = granule_scores(forecasts, math.ceil(variant.horizon / first.every))
            self.keep(parts, horizon=horizon, model=variant.name, family=variant.family)
            self.keep(score_ramps(self.lake, self.site, by_model[variant.name]), horizon=horizon, model=variant.name)
            for each in shared:
                each.add(variant.name, forecasts)
            if not variant.repeat:
                self.keep({"paths": describe_path(forecasts)}, horizon=horizon, model=variant.name)
                self.keep_distributions(forecasts, horizon=horizon, model=variant.name)
            del forecasts
        metrics = self._keep_metrics(scores, jobs)
        comparisons = compare(variants, list(rank(metrics).index), losses, observations, first.every)
        self.keep({"comparisons": comparisons}, horizon=horizon)
        shown = featured(metrics)
        self.keep({"fans": describe_forecasts(self._load(observations, by_model[shown]))}, horizon=horizon, model=shown)
        for each in shared:
            self._keep_metrics(each.scores, jobs)
            self.keep(each.tables(families(variants), first.every), horizon=horizon)

    def describe_site(self, jobs: Sequence[Job], left_out: Mapping[str, str]) -> None:
        site = self.site
        options = jobs[0].options
        start = min(job.fold.start for job in jobs) - pd.Timedelta(days=options.train_days)
        end = max(job.fold.end for job in jobs) - pd.Timedelta(1)
        self.keep(describe_data(site, start, end, options.seasons))
        measured = site.observed(options.target).loc[start:end].to_numpy()
        self.keep(describe_distribution(measured, lead_minutes=0.0), horizon="", model=MEASURED)
        sources = weather_sources(site)
        first_issued = min(job.fold.start for job in jobs)
        last_valid = end + max(job.variant.horizon for job in jobs)
        facts = {
            "target": options.target,
            "step": format_duration(site.step),
            "every": format_duration(jobs[0].every),
            "options": options.model_dump_json(),
            "left_out": json.dumps(left_out),
            "measurement_delay": format_duration(site.measurement_delay),
            "sources": json.dumps(sources),
            "assumptions": json.dumps(list(assumptions(site, sources, first_issued, last_valid))),
        }
        self.keep({"sites": pd.DataFrame([facts])})


def score_site(
    lake: Lake, run_id: str, site: Site, jobs: Sequence[Job], failures: Mapping[str, str] | None = None
) -> pd.DataFrame:
    """Score one site's finished jobs, store all that the report needs, and return the site's summary.

    ``failures`` gives the reason for each job that failed, by its key. Such a job's model is left out
    altogether, since scores over fewer folds could not be compared with the others'.
    """
    failures = failures or {}
    failed = {job.variant.family: job for job in jobs if job.key in failures}
    left_out = line_up(site, jobs[0].options).left_out
    for name, job in failed.items():
        reason = failures[job.key].rstrip(".")
        if job.variant.is_reference:
            raise ModelError(f"Nothing can be scored without {job.label}, which failed: {reason}.")
        left_out[name] = f"it failed in {job.fold.name}: {reason}"
    scorer = _SiteScorer(lake, run_id, site)
    horizons = defaultdict(list)
    for job in jobs:
        if job.variant.family not in failed:
            horizons[job.variant.horizon].append(job)
    options = jobs[0].options
    outside = read_outside(options.against, site, options.target, {job.variant.name for job in jobs}, options.timezone)
    for alike in horizons.values():
        scorer.score(alike, outside)
    scorer.describe_site(jobs, left_out)
    scorer.store()
    return summarise(scorer.table("metrics"))


def run_backtest(lake: Lake, sites: Sequence[Site], options: Backtest, work: Work | None = None, **record: Any) -> str:
    """Plan, run and score a backtest or a study, one job after another, and return the run's id."""
    return run_plans(lake, sites, [plan(site, options) for site in sites], work, **record)


def run_plans(
    lake: Lake, sites: Sequence[Site], plans: Sequence[Sequence[Job]], work: Work | None = None, **record: Any
) -> str:
    """Run and score each site's planned jobs, one after another, and return the run's id."""
    work = work or Work(cache=lake.cache)
    run_id = start_run(lake, [job for jobs in plans for job in jobs], **record)
    with lake.runs.watching(run_id):
        for site, jobs in zip(sites, plans, strict=True):
            repeats = Repeats([job for job in jobs if not is_done(lake, job)])
            for job in jobs:
                complete_job(lake, job, site, work, repeats.model(job, site, work))
            score_site(lake, run_id, site, jobs)
    lake.runs.finish(run_id)
    return run_id
