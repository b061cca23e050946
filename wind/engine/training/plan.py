"""Which models a site's history calls for, and how much each counts. Whatever cannot work is refused here."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from wind.core.errors import ConfigError, HistoryError
from wind.core.schema import DIRECTION, POWER
from wind.core.site import Site
from wind.core.state import Array
from wind.core.times import format_duration
from wind.engine.roles import Role, donor_name
from wind.engine.training.layout import TrainingLayout, TrainingPeriod, lay_out, training_period
from wind.inputs.view import leads_up_to
from wind.recipes.backups import backup
from wind.recipes.recipe import Recipe


class WeightByDays(NamedTuple):
    """A weight that grows, piece by piece, with the days of a site's own history."""

    days: tuple[float, ...]
    weights: tuple[float, ...]

    def at(self, days: float) -> float:
        return float(np.interp(days, self.days, self.weights))


# All of these were chosen by hand.
OWN_BESIDE_CURVE = WeightByDays(days=(20, 40, 90, 180), weights=(0, 0.65, 0.9, 1))
OWN_BESIDE_DONORS = WeightByDays(days=(25, 45, 90, 180, 300), weights=(0, 0.2, 0.45, 0.7, 1))
PRETRAINED_PART = WeightByDays(days=(2, 7, 30), weights=(0.2, 0.45, 0.75))
"""A pretrained model's part of what the site's own model leaves. Beside donors it gets half of that."""
CURVE_PART_BESIDE_DONORS = 0.25
PRETRAINED_ROWS = 400
"""A pretrained model that stands alone is calibrated on so many rows."""
HANDOVER_HOURS = (2, 10)
"""Between these leads, a model that has too little weather to learn from gives way to those that read it."""
LEAST_COVERED_SHARE = 0.5
"""A model learns from the weather if that covers more of its fit block."""
DONOR_TRAIN_DAYS = 365


@dataclass
class TrainingPlan:
    recipe: Recipe
    period: TrainingPeriod
    history_days: float = 0.0
    """How much the site has to learn from."""
    layouts: dict[str, TrainingLayout] = field(default_factory=dict)
    """The models to fit, by the name of their ``Role``."""
    weights: dict[str, Array] = field(default_factory=dict)
    """By lead, for the generic curve and the models that are averaged. The other models are backups."""

    @property
    def main(self) -> str | None:
        """The site's own model, or the first that it borrows."""
        return next((name for name in self.weights if name in self.layouts), None)


def plan_training(
    recipe: Recipe, site: Site, target: str, horizon: int, until: pd.Timestamp, train_days: float, *, learn: bool
) -> TrainingPlan:
    """Without ``learn`` it is quicker, and good only for its refusals."""
    period = training_period(recipe, site, target, horizon, until, train_days, learn=learn)
    own = None
    refusal = None
    try:
        own = lay_out(recipe, period)
    except HistoryError as error:
        refusal = error

    has_weather = recipe.uses_weather and period.outcomes.has_weather
    learns_weather = bool(own and has_weather and period.covered(own.blocks.fit.rows).mean() > LEAST_COVERED_SHARE)
    has_scale = period.outcomes.column != POWER or period.outcomes.has_capacity
    uses_curve = recipe.cold_start and has_weather and has_scale
    donors = site.like if recipe.learns else ()
    plan = TrainingPlan(recipe, period, _history_days(period, only_with_weather=learns_weather))

    own_weights = np.zeros(horizon)
    if own:
        own_weights += _own_weight(plan.history_days, beside_donors=bool(donors), beside_curve=uses_curve)
    if uses_curve and not learns_weather:
        lead_hours = leads_up_to(horizon) * site.step / pd.Timedelta(hours=1)
        own_weights *= np.interp(lead_hours, HANDOVER_HOURS, (1, 0))
    if own and own_weights.any():
        plan.layouts[Role.OWN.value] = own
        plan.weights[Role.OWN.value] = own_weights

    if (own_weights < 1).any():
        for number, donor in enumerate(donors, start=1):
            plan.layouts[donor_name(number)] = _donor_layout(recipe, donor, site, target, horizon, until, learn=learn)
        _share_out(plan, 1 - own_weights, donor_count=len(donors), uses_curve=uses_curve)
    if refusal and not plan.weights:
        raise refusal

    if learn and has_weather and recipe.uses_history and recipe.backups:
        if donors and Role.OWN not in plan.layouts:
            _add_backups(plan, plan.layouts[donor_name(1)].period)
        elif learns_weather:
            _add_backups(plan, period)
    return plan


def _history_days(period: TrainingPeriod, *, only_with_weather: bool) -> float:
    measured = np.flatnonzero(np.isfinite(period.outcomes.values))
    if only_with_weather:
        measured = measured[period.covered(measured - 1)]
    return float(len(measured) * period.outcomes.step / pd.Timedelta(days=1))


def _own_weight(history_days: float, *, beside_donors: bool, beside_curve: bool) -> float:
    if beside_donors:
        return OWN_BESIDE_DONORS.at(history_days)
    if beside_curve:
        return OWN_BESIDE_CURVE.at(history_days)
    return 1.0


def _share_out(plan: TrainingPlan, rest: Array, *, donor_count: int, uses_curve: bool) -> None:
    """Give the weight that the site's own model leaves to donors, the generic curve and a pretrained model."""
    pretrained = _pretrained_layout(plan)
    pretrained_part = 0.0
    if pretrained and donor_count:
        pretrained_part = PRETRAINED_PART.at(plan.history_days) / 2
    elif pretrained and uses_curve:
        pretrained_part = PRETRAINED_PART.at(plan.history_days)
    elif pretrained:
        pretrained_part = 1.0

    curve_part = 0.0
    if uses_curve:
        curve_part = CURVE_PART_BESIDE_DONORS if donor_count else 1.0
    for number in range(1, donor_count + 1):
        plan.weights[donor_name(number)] = rest * (1 - curve_part) / donor_count * (1 - pretrained_part)
    if uses_curve:
        plan.weights[Role.GENERIC_CURVE.value] = rest * curve_part * (1 - pretrained_part)
    if pretrained:
        plan.layouts[Role.PRETRAINED.value] = pretrained
        plan.weights[Role.PRETRAINED.value] = rest * pretrained_part


def _pretrained_layout(plan: TrainingPlan) -> TrainingLayout | None:
    """For a blend's pretrained member, standing alone; None without one, or if even it has too little history."""
    member = plan.recipe.pretrained
    if plan.recipe.blend and member:
        with suppress(HistoryError):
            return lay_out(member.model_copy(update={"max_rows": PRETRAINED_ROWS}), plan.period)
    return None


def _add_backups(plan: TrainingPlan, period: TrainingPeriod) -> None:
    """A backup that the period cannot support is left out, and the fallback takes its place."""
    recipes = {Role.HISTORY_ONLY: backup(lost="weather"), Role.WEATHER_ONLY: backup(lost="history")}
    for role, recipe in recipes.items():
        with suppress(HistoryError):
            plan.layouts[role.value] = lay_out(recipe, period)


def _donor_layout(
    recipe: Recipe, donor: Site, site: Site, target: str, horizon: int, until: pd.Timestamp, *, learn: bool
) -> TrainingLayout:
    try:
        period = training_period(recipe, _as_donor(donor, site), target, horizon, until, DONOR_TRAIN_DAYS, learn=learn)
        return lay_out(recipe, period)
    except HistoryError as error:
        raise HistoryError(f"Site '{site.name}' cannot learn from '{donor.name}'. {error}") from None


def _as_donor(donor: Site, site: Site) -> Site:
    """The donor on the step of ``site`` and with its delay. Neighbours are its own, so they would mislead."""
    if site.step % donor.step:
        raise ConfigError(
            f"Site '{site.name}' has {format_duration(site.step)} steps, so it cannot learn from the "
            f"{format_duration(donor.step)} steps of '{donor.name}'; name a site with that step or a finer one."
        )
    measurements = donor.measurements
    is_finer = donor.step != site.step
    if is_finer:
        steps = measurements.resample(site.step, closed="right", label="right")
        measurements = steps.mean()
        if DIRECTION in measurements:
            measurements[DIRECTION] = steps.last()[DIRECTION]
    adapted = donor.with_measurements(measurements, regrid=is_finer)
    adapted.neighbours = ()
    adapted.measurement_delay = max(site.measurement_delay, donor.measurement_delay)
    return adapted
