"""The jobs of a backtest: one fit, and its forecasts, for each fold and variant."""

from collections import defaultdict
from collections.abc import Sequence

import pandas as pd

from wind.core.errors import ConfigError, HistoryError, WindError
from wind.core.schema import check_quantiles
from wind.core.site import Site
from wind.core.times import count_steps, format_duration, parse_duration
from wind.evaluate.folds import Fold, forward_folds, in_order, parse_fold, season_folds
from wind.evaluate.job import Job
from wind.evaluate.outside import read_outside
from wind.evaluate.portfolios import adds_up, for_members
from wind.evaluate.request import Backtest, site_flags
from wind.evaluate.scores import ALL, Observations
from wind.evaluate.summary import counted
from wind.evaluate.variants import line_up, study_of

_LONGEST_OVERRUN = pd.Timedelta(days=366)
"""A test period that ends longer than this after the last measurement is taken for a typing error."""


def folds_of(options: Backtest, every: pd.Timedelta) -> list[Fold]:
    """The test periods that the options ask for, in order."""
    if options.tests and options.year is not None:
        raise ConfigError("Both --test and --seasons were given; choose one of them.")
    if options.year is not None:
        folds = in_order(season_folds(options.year, options.seasons))
    else:
        folds = in_order(parse_fold(text) for text in options.tests)
    if not folds:
        raise ConfigError("No test period was given; add for example --test 2015-03 or --seasons 2015.")
    count = study_of(options).folds
    return forward_folds(folds, count, every) if count else folds


def _check_fold(site: Site, target: str, fold: Fold, every: pd.Timedelta, leads: int) -> None:
    observed = site.observed(target)
    first = observed.first_valid_index()
    last = observed.last_valid_index()
    span = f"they run from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
    if fold.start > last or fold.end <= first:
        raise HistoryError(f"Site '{site.name}' has no measurements in '{fold.name}'; {span}, so test within that.")
    if fold.start <= first:
        raise HistoryError(f"Site '{site.name}' has no measurements to train on before '{fold.name}'; {span}.")
    if fold.end - last > _LONGEST_OVERRUN:
        raise HistoryError(f"'{fold.name}' ends long after the measurements of '{site.name}'; {span}, so shorten it.")
    issue_times = fold.issue_times(site, every)
    if issue_times.empty or not Observations.of(site, target, {fold.name: issue_times}, leads).periods[ALL].any():
        raise HistoryError(
            f"No forecast of '{fold.name}' could be scored: site '{site.name}' has no measurement both at an issue "
            "time and within the horizon after it. Choose another test period."
        )


def plan(site: Site, options: Backtest) -> list[Job]:
    """The jobs of one site, by fold and variant. Whatever cannot work is refused here, before any work."""
    observed = site.observed(options.target)
    if observed.isna().all():
        raise HistoryError(f"Site '{site.name}' has no values of {observed.name}; ingest some, or change the target.")
    options = options.updated(quantiles=check_quantiles(options.quantiles))
    every = site.step if options.issue_every is None else parse_duration(options.issue_every, "issue interval")
    count_steps(every, site.step, "issue interval")
    variants = line_up(site, options).variants
    if not variants:
        raise ConfigError(f"No horizon of the study is a multiple of the {format_duration(site.step)} step; resample.")
    leads = min(count_steps(variant.horizon, site.step) for variant in variants)
    folds = folds_of(options, every)
    inputs = site.fingerprint()
    jobs = []
    for fold in folds:
        _check_fold(site, options.target, fold, every, leads)
        until = fold.issue_times(site, every)[0] - site.step
        for variant in variants:
            explained = fold == folds[-1] and variant.role == "model" and not variant.repeat
            job = Job(site.name, fold, variant, options, every, inputs, explained, site_flags(site))
            jobs.append(job)
            if not variant.repeat and not adds_up(job):
                try:
                    job.forecaster().check(site, until, options.train_days)
                except WindError as error:
                    raise type(error)(f"{job.label}: {error}") from None
    for outside in read_outside(options.against, site, options.target, timezone=options.timezone):
        times = {fold.name: fold.issue_times(site, every) for fold in folds}
        longest = max(count_steps(variant.horizon, site.step) for variant in variants)
        outside.check(Observations.of(site, options.target, times, longest))
    return for_members(site, jobs)


def announce(site: Site, options: Backtest, jobs: Sequence[Job]) -> list[str]:
    """Sentences that say how many fits the jobs are, and which variants do not apply."""
    folds = len({job.fold for job in jobs})
    references = sum(job.variant.is_reference for job in jobs)
    models = len({job.variant.family for job in jobs if not job.variant.is_reference})
    by_reason = defaultdict(list)
    for name, reason in line_up(site, options).left_out.items():
        by_reason[reason].append(name)
    return [
        f"{site.name}: {len(jobs)} fits ({counted(models, 'model')} × {counted(folds, 'fold')} × "
        f"{counted(options.repeats, 'seed')}, and {references} of persistence and climatology).",
        *(f"Left out {', '.join(names)}: {reason}." for reason, names in by_reason.items()),
    ]
