"""Fitting all the models of a training plan."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wind.core.work import Work
from wind.engine.calibration.calibrated import Calibrated
from wind.engine.calibration.margins import levels_for
from wind.engine.predictors.protocol import ForecastContext
from wind.engine.roles import Role
from wind.engine.site_model import SiteModel
from wind.engine.training.context import Training, TrainingRecord
from wind.engine.training.generic_curve import fit_generic_curve
from wind.engine.training.held_out import held_out_scores
from wind.engine.training.layout import TrainingLayout
from wind.engine.training.model import fit_model, refitted
from wind.engine.training.plan import TrainingPlan
from wind.engine.training.updating import updated

# Both were chosen by hand.
DONOR_REPLAY = pd.Timedelta(days=30)
"""On so much of a new site's own history, a borrowed model's intervals adapt before its first forecast."""
NOTABLE_DOWNTIME = pd.Timedelta(days=14)


def training_for(layout: TrainingLayout, seed: int, work: Work, record: TrainingRecord) -> Training:
    outcomes = layout.period.outcomes.for_model(reads_measurements=layout.recipe.uses_history)
    return Training(outcomes, layout.blocks, layout.leads, layout.horizon, seed, ForecastContext(work), record)


def fit_site_model(
    plan: TrainingPlan,
    quantiles: tuple[float, ...],
    seed: int,
    work: Work,
    record: TrainingRecord,
    older: SiteModel | None,
) -> SiteModel:
    """An ``older`` model's learners are brought up to date where their method can."""
    outcomes = plan.period.outcomes
    first, last = outcomes.times[[1, plan.period.last]]
    older_models = older.models if older and (older.target, older.step) == (outcomes.target, outcomes.step) else {}
    models = {}
    for name, layout in plan.layouts.items():
        # Only the main model's notes and diagnostics are reported.
        its_record = record if name == plan.main else TrainingRecord(record.tuned, record.trials)
        training = training_for(layout, seed, work, its_record)
        models[name] = _fit_or_update(name, layout, quantiles, training, older_models.get(name))
        if Role.of(name) is Role.DONOR:
            models[name] = replace(models[name], adapts_from=max(first, last - DONOR_REPLAY))
    curve = fit_generic_curve(outcomes, levels_for(quantiles)) if Role.GENERIC_CURVE in plan.weights else None
    site_model = SiteModel(
        recipe=plan.recipe,
        target=outcomes.target,
        quantiles=quantiles,
        step=outcomes.step,
        trained_from=first,
        trained_until=last,
        profile=outcomes.profile,
        models=models,
        curve=curve,
        weights=plan.weights,
    )
    record.notes.extend(_notes(plan, site_model))
    return site_model


def _fit_or_update(
    name: str, layout: TrainingLayout, quantiles: tuple[float, ...], training: Training, older: Calibrated | None
) -> Calibrated:
    role = Role.of(name)
    if older and role is not Role.DONOR and (model := updated(older, layout.recipe, quantiles, training)):
        return model
    model = fit_model(layout.recipe, name, quantiles, training, older)
    if role is Role.OWN:
        model = replace(model, held_out_scores=held_out_scores(model, training, layout.period.horizon))
    return refitted(model, training)


def _notes(plan: TrainingPlan, model: SiteModel) -> list[str]:
    """What the fit had to do without."""
    recipe = plan.recipe
    outcomes = plan.period.outcomes
    site = outcomes.site
    notes = []
    # A recipe with context takes whatever a site has, so weather is only missed if the site has some.
    expects_weather = recipe.uses_weather and (site.weather is not None or not recipe.features.context)
    if expects_weather and not model.reads_weather:
        notes.append("No forecast weather covers the training period, so the model runs on history alone.")
    if model.reads_weather and not site.dated_weather:
        notes.append("The weather has no issue times, so it counts as known in advance.")
    if stand_ins := _stand_ins(plan):
        share = 1 - np.mean(plan.weights.get(Role.OWN, 0))
        notes.append(
            f"The site's history is short ({plan.history_days:.0f} days), so {share:.0%} of its forecast comes from "
            f"{' and '.join(stand_ins)}."
        )
    if outcomes.downtime >= NOTABLE_DOWNTIME:
        days = outcomes.downtime / pd.Timedelta(days=1)
        notes.append(f"{days:.0f} days of stops and derating were left out of training.")
    if outcomes.profile.bands is None and any(pipeline.cleaning.mask for pipeline in recipe.pipelines):
        notes.append("Power-curve cleaning needs both power and wind speed, so it had nothing to do.")
    if recipe.sees_future:
        notes.append("The whole series was preprocessed at once: this skill is unattainable in operation.")
    return notes


def _stand_ins(plan: TrainingPlan) -> list[str]:
    """In words, what forecasts beside the site's own model."""
    roles = {Role.of(name) for name in plan.weights}
    stand_ins = []
    if Role.DONOR in roles:
        stand_ins += [f"the model of '{donor.name}'" for donor in plan.period.outcomes.site.like]
    if Role.GENERIC_CURVE in roles:
        stand_ins.append("a generic power curve")
    if Role.PRETRAINED in roles:
        stand_ins.append("the pretrained model")
    return stand_ins
