"""A portfolio's backtest. References forecast the measured total; a model's forecast is added up from its members'."""

from collections.abc import Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any

import pandas as pd

from wind.core.errors import ConfigError
from wind.core.site import Site
from wind.core.work import Work
from wind.evaluate.job import Job
from wind.evaluate.members import MemberFit, joined_details
from wind.lake import Lake
from wind.products.portfolios import MIXED, total_forecast
from wind.products.totals import members_of

MOST_ROWS = 1_000_000
"""How many rows of the members' forecasts are held at a time."""


def adds_up(job: Job) -> bool:
    """Whether the job's forecasts are the total of members' forecasts."""
    return bool(job.options.members) and not job.variant.is_reference


def member_fits(job: Job, total: Site) -> list[MemberFit]:
    """The fits that a job adds up; none for a site's. A member has its own model, unless models were named for all."""
    if not adds_up(job):
        return []
    fits = []
    issue_times = job.fold.issue_times(total, job.every)
    for name, load in members_of(total).items():
        options = job.options.members[name]
        model = job.variant.family if job.variant.family in options.models else options.models[0]
        own_options = options.updated(models=[model], seed=options.seed + job.variant.repeat)
        fits.append(MemberFit.plan(load, own_options, issue_times))
    return fits


def _as_mixed(jobs: Sequence[Job]) -> list[Job]:
    """The jobs of a portfolio whose members have different models: the references, and one model named ``MIXED``.

    The model that the options name is only the first member's, and may be one of the references.
    """
    first_model = jobs[0].options.models[0]
    mixed = []
    for job in jobs:
        if job.variant.family == first_model:
            repeat_suffix = job.variant.name.removeprefix(first_model)
            mixed.append(replace(job, variant=replace(job.variant, name=MIXED + repeat_suffix, role="model")))
    references = [job for job in jobs if job.variant.is_reference]
    return sorted([*mixed, *references], key=lambda job: job.fold.start)


def for_members(total: Site, jobs: Sequence[Job]) -> list[Job]:
    """The planned ``jobs``, once it is certain that a portfolio's members can do their part."""
    options = jobs[0].options
    if not options.members:
        return list(jobs)
    if options.study:
        raise ConfigError(f"'{total.name}' is a portfolio, and a study varies one site's model; name one of its sites.")
    if len({member.models for member in options.members.values()}) > 1:
        jobs = _as_mixed(jobs)
    for job in jobs:
        if not job.variant.repeat:
            member_fits(job, total)  # It raises what a member's fit would.
    return [replace(job, explained=False) for job in jobs]


def total_result(lake: Lake, job: Job, total: Site, work: Work) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The forecasts and the details of a job that adds up its members."""
    fits = member_fits(job, total)
    issue_times = job.fold.issue_times(total, job.every)
    for fit in fits:
        fit.complete(lake, work)
    issues_at_a_time = max(1, MOST_ROWS // sum(fit.leads for fit in fits))
    tables = []
    started = perf_counter()
    for start in range(0, len(issue_times), issues_at_a_time):
        times = issue_times[start : start + issues_at_a_time]
        outlooks = [fit.outlook(lake).between(times[0], times[-1]) for fit in fits]
        tables.append(total_forecast(total, outlooks, times, job.options.quantiles, job.options.ramps))
        del outlooks
    forecast_ms = 1000 * (perf_counter() - started) / len(issue_times)
    details = joined_details(lake, fits) | {"forecast_ms": forecast_ms, "tuned": {}, "diagnostics": {}}
    return pd.concat(tables, ignore_index=True).assign(model=job.variant.name), details
