"""What a backtest or a training will do. It is settled, or refused, before any server starts."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from flows.console import say
from flows.runtime.session import scheduler_address
from flows.workspace import Workspace
from wind import evaluate
from wind.config import Compute, SiteConfig
from wind.core.errors import HistoryError
from wind.evaluate import Backtest, Job
from wind.evaluate.folds import season_folds
from wind.operations.models.retraining import training_cutoff, training_end, untrained
from wind.recipes.recipe import Recipe

_SHARED = ("target", "horizon", "train_days", "budget", "seed", "quantiles", "ramps")
"""The settings of a site that a backtest has too."""


def is_heavy(recipe: Recipe, budget: str, compute: Compute) -> bool:
    """Whether a single fit goes to a cluster: the user has one, or its searches or parts repay starting one."""
    parts = bool(recipe.blend and recipe.blend.optimizer) or any(
        pipeline.decomposition or pipeline.tuning.learner for pipeline in recipe.pipelines
    )
    return bool(scheduler_address(compute)) or compute.device == "cuda" or (parts and budget != "quick")


class BacktestPlan:
    """The jobs of a backtest or a study, by site."""

    def __init__(self, command: str | None = None, credit: str | None = None) -> None:
        self.command = command
        self.credit = credit
        self.jobs: dict[str, list[Job]] = {}
        self.pending: list[Job] = []
        """Those whose results are not in the lake yet."""
        self.run_id: str | None = None
        """Set once the run has its scores and its report."""
        self._sentences: list[str] = []

    def add(self, space: Workspace, name: str, options: Backtest) -> None:
        """Plan one site."""
        site = space.site(name)
        self.jobs[name] = jobs = evaluate.plan(site, options)
        self.pending += [job for job in jobs if not evaluate.is_done(space.lake, job)]
        self._sentences += evaluate.announce(site, options, jobs)

    def announce(self) -> None:
        """Say how many fits are needed."""
        for sentence in dict.fromkeys(self._sentences):
            say(sentence)
        if done := len(self.all_jobs()) - len(self.pending):
            say(f"Resuming: the lake has the results of {done} fits, and {len(self.pending)} remain.")

    def needs_cluster(self, compute: Compute) -> bool:
        """Whether the fits that remain are of a study, or of several sites or test periods, or are heavy."""
        spread = len({(job.site, job.fold) for job in self.pending}) > 1
        return spread or any(
            job.options.study
            or job.options.members
            or job.variant.repeat
            or is_heavy(job.variant.recipe, job.options.budget, compute)
            for job in self.pending
        )

    @property
    def title(self) -> str:
        """The name of the flow run."""
        study = self.all_jobs()[0].options.study
        sites = ", ".join(self.jobs) if len(self.jobs) <= 3 else f"{len(self.jobs)} sites"
        if study:
            return f"{study.capitalize()} study of {sites}"
        return f"Backtest of {sites}"

    def all_jobs(self) -> list[Job]:
        """The jobs of every site."""
        return [job for jobs in self.jobs.values() for job in jobs]


def backtest_options(
    space: Workspace, name: str, models: Sequence[str] | None, given: Mapping[str, Any], **more: Any
) -> Backtest:
    """A site's options: the ``given`` site settings that are not None, then the config's, then the defaults."""
    chosen = list(dict.fromkeys(models or ()))
    # A site's own overrides belong to its own model, so they are dropped as soon as another one is named.
    configured = space.lake.settings(name, space.config).model
    model = next((model for model in chosen if model != configured), None)
    settings = space.lake.settings(name, space.config, model=model, **given)
    shared = {key: getattr(settings, key) for key in _SHARED}
    members = [member for member in space.config.members(name) if member != name]
    return Backtest.parse(
        {
            **shared,
            "models": chosen or [settings.model],
            "overrides": settings.set,
            "seasons": space.config.season_months(settings.southern),
            "timezone": space.lake.file_timezone(name, space.config),
            "recipes": space.config.recipes,
            "members": {member: backtest_options(space, member, models, given, **more) for member in members},
            **more,
        }
    )


def recent_seasons(space: Workspace, name: str, now: pd.Timestamp) -> Backtest:
    """The backtest of a site's own model on each season's latest full occurrence that it has the history for."""
    site = space.site(name)
    options = backtest_options(space, name, None, {})
    last = training_end(site, options.target, now)
    folds = [fold for year in range(last.year - 1, last.year + 2) for fold in season_folds(year, options.seasons)]
    # A day's grace: the run that follows a season may start before its last export has arrived.
    ended = [fold for fold in folds if fold.end <= min(now, last + pd.Timedelta(days=1))]
    tests = []
    refusal = HistoryError(f"Site '{name}' has not been through a full season yet.")
    for fold in sorted(ended, key=lambda fold: fold.start)[-len(options.seasons) :]:
        test = f"{fold.start:%Y-%m-%d}/{fold.end:%Y-%m-%d}"
        try:
            evaluate.plan(site, options.updated(tests=[test]))
            tests.append(test)
        except HistoryError as error:
            refusal = error
    if not tests:
        raise refusal
    return options.updated(tests=tests)


def training_settings(space: Workspace, name: str, now: pd.Timestamp, given: Mapping[str, Any]) -> SiteConfig:
    """A site's settings, once it is certain that its model can be trained at ``now``."""
    settings = space.lake.settings(name, space.config, **given)
    site = space.site(name)
    model = untrained(settings, space.config)
    model.check(site.as_of(now), training_cutoff(site, str(settings.target), now), settings.train_days)
    return settings
