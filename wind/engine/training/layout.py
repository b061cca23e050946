"""The stretch of a site's history that a model is trained on, and how a recipe divides it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wind.core.errors import HistoryError
from wind.core.site import Site
from wind.core.state import Array
from wind.engine.calibration.alignment import has_inputs
from wind.engine.training.splits import Block, Blocks, fewest_rows, split
from wind.inputs.checks.flags import basic_profile
from wind.inputs.checks.profiling import learn_profile
from wind.inputs.outcomes import Outcomes
from wind.recipes.recipe import Recipe

# All of these were chosen by hand.
TOLERATED_LATENESS = pd.Timedelta(hours=2)
MOST_LATE_STEPS = 36
"""How much later than declared a measurement may be, for a model still to forecast from it."""
LEAST_WEATHER_SHARE = 0.9
"""If weather covers less of the training period, a model with weather learns only from what it covers."""
WEATHER_BEFORE_MEASUREMENTS = pd.Timedelta(days=30)
"""Older weather bears on no sample."""
LONGEST_TRAINING_DAYS = 36_500


@dataclass(frozen=True)
class TrainingPeriod:
    outcomes: Outcomes
    """From a step before the first measurement to beyond the last one's leads."""
    last: int
    """The position of the last measurement."""
    horizon: int
    """In steps."""

    def covered(self, rows: Array) -> Array:
        """Whether the weather that had arrived at each position reaches the next."""
        return self.outcomes.view(rows).covered(1)[:, 0]


@dataclass(frozen=True)
class TrainingLayout:
    """How one recipe trains on a period."""

    recipe: Recipe
    period: TrainingPeriod
    blocks: Blocks
    leads: int
    """How many are learnt."""
    horizon: int
    """How many of those are the horizon's: all of its steps, or one that serves all."""


def extra_leads(recipe: Recipe, site: Site) -> int:
    """The leads beyond the horizon, from which a forecast is taken when the last observation is old."""
    late_steps = max(int(np.ceil(TOLERATED_LATENESS / site.step)), recipe.cleaning.max_gap)
    return site.delay_steps + min(late_steps, MOST_LATE_STEPS)


def training_period(
    recipe: Recipe, site: Site, target: str, horizon: int, until: pd.Timestamp, train_days: float, *, learn: bool
) -> TrainingPeriod:
    """What had arrived by ``until``. With ``learn``, its profile remembers the usual inputs."""
    recipe.check_installed()
    if recipe.uses_weather and not recipe.uses_history and site.weather is None:
        raise HistoryError(
            f"Site '{site.name}' has no weather to forecast from; ingest some, or set features.history=true."
        )
    known = _known_for_training(site, target, until, train_days)
    first, last = known.measurements.index[[0, -1]]
    profile = basic_profile(known, outliers=any(pipeline.cleaning.mask for pipeline in recipe.pipelines))
    if learn and (recipe.learns or recipe.pretrained):
        profile = learn_profile(known, target, profile, until, curves=recipe.uses_history, horizon=horizon * site.step)
    if recipe.sees_future:
        known = site.with_measurements(site.measurements.loc[first:])
    outcomes = Outcomes.for_training(
        known,
        target,
        profile,
        start=first - site.step,
        end=known.measurements.index[-1] + (horizon + extra_leads(recipe, site)) * site.step,
        trained_until=until,
        hindsight=recipe.sees_future,
    )
    return TrainingPeriod(outcomes, outcomes.position(last), horizon)


def _known_for_training(site: Site, target: str, until: pd.Timestamp, train_days: float) -> Site:
    """The site as of ``until``, from its first to its last measurement of the target in the ``train_days`` before."""
    known = site.as_of(until)
    measured = known.observed(target).dropna().index
    measured = measured[measured > until - pd.Timedelta(days=min(train_days, LONGEST_TRAINING_DAYS))]
    if measured.empty:
        raise HistoryError(
            f"Site '{site.name}' has no {target} history in the {train_days:g} days up to {until:%Y-%m-%d %H:%M}; "
            "add data, or choose a period that follows some."
        )
    known = known.with_measurements(known.measurements.loc[measured[0] : measured[-1]])
    if known.weather is not None:
        recent = known.weather[known.weather["valid_time"] >= measured[0] - WEATHER_BEFORE_MEASUREMENTS]
        known.weather = None if recent.empty else recent
    return known


def lay_out(recipe: Recipe, period: TrainingPeriod) -> TrainingLayout:
    """The best layout that the period supports; a ``HistoryError`` if it supports none."""
    site = period.outcomes.site
    horizon = period.horizon
    if not recipe.uses_history and not (recipe.uses_weather and site.dated_weather):
        # The forecast depends on its valid time alone, so one lead serves all.
        horizon = 1
    lead_choices = [horizon]
    if recipe.uses_history:
        lead_choices = [horizon + site.delay_steps]
        if recipe.extra_leads:
            lead_choices.insert(0, horizon + extra_leads(recipe, site))

    usable = _usable_rows(recipe, period)
    row_choices = [usable]
    if recipe.uses_weather and len(usable):
        is_covered = period.covered(usable)
        if is_covered.mean() < LEAST_WEATHER_SHARE:
            row_choices.insert(0, usable[is_covered])

    shares = recipe.blocks if recipe.learns else None
    refusals = []
    for rows in row_choices:
        for leads in lead_choices:
            whole = Block(rows, period.last)
            if recipe.max_rows:
                whole = whole.latest(max(recipe.max_rows, 2 * fewest_rows(leads, shares)))
            try:
                return TrainingLayout(recipe, period, split(period.outcomes, whole, leads, shares), leads, horizon)
            except HistoryError as refusal:
                refusals.append(refusal)
    raise refusals[-1]


def _usable_rows(recipe: Recipe, period: TrainingPeriod) -> Array:
    outcomes = period.outcomes.for_model(reads_measurements=recipe.uses_history)
    rows = np.flatnonzero(~outcomes.is_excluded[: period.last])
    rows = rows[has_inputs(recipe, outcomes.view(rows))]
    if recipe.uses_history and not recipe.learns:
        # Persistence takes its errors only from values that were really measured.
        rows = rows[np.isfinite(outcomes.values[rows])]
    return rows
