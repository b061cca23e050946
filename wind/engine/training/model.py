"""Fitting one recipe: its pipelines, the weights of its blend, and its margins."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from wind.core.errors import ConfigError
from wind.core.quantiles import pinball
from wind.engine.calibration.calibrated import Calibrated
from wind.engine.calibration.margins import Margins, Verification
from wind.engine.predictors.ensemble import Ensemble, RecipePredictor, member_name
from wind.engine.predictors.pipeline import Pipeline
from wind.engine.predictors.protocol import CHUNK_CELLS
from wind.engine.training.blend_weights import fit_blend_weights
from wind.engine.training.context import Training
from wind.engine.training.pipelines import fit_pipelines, prepare_pipeline, prepare_pretrained
from wind.engine.training.plan import LEAST_COVERED_SHARE
from wind.engine.training.samples import MOST_CELLS
from wind.inputs.view import leads_up_to
from wind.models.pretrained import Chronos
from wind.recipes.recipe import Recipe

CALIBRATION_CELLS = 400_000
"""Rows times leads from which a trained model's margins are learnt. Chosen by hand."""


def fit_model(
    recipe: Recipe, name: str, quantiles: tuple[float, ...], training: Training, older: Calibrated | None
) -> Calibrated:
    """A model whose learners have seen the fit block alone."""
    if recipe.features.day_ahead and not recipe.uses_history:
        raise ConfigError("features.day_ahead reads past measurements; unset it, or set features.history=true.")
    older_pipelines = _pipelines_to_start_from(older, recipe, training) if older else {}
    predictor = _prepare(recipe, name, training, older_pipelines)
    fit_pipelines(predictor.pipelines, training, refit=False)
    if isinstance(predictor, Ensemble):
        fit_blend_weights(predictor, training)
    return Calibrated(
        name=name,
        recipe=recipe,
        leads=training.leads,
        extra_leads=training.leads - training.horizon,
        adapts_from=training.outcomes.times[training.blocks.whole.end],
        predictor=predictor,
        margins=_fit_margins(recipe, quantiles, predictor, training),
        held_out_starts=training.held_out_starts,
        held_out_scores={},
    )


def refitted(model: Calibrated, training: Training) -> Calibrated:
    """The same model, once the learners whose recipe asks for it have seen the held-out blocks too."""
    if pipelines := [pipeline for pipeline in model.predictor.pipelines if pipeline.recipe.refit]:
        fit_pipelines(pipelines, training, refit=True)
    return model


def _pipelines_to_start_from(older: Calibrated, recipe: Recipe, training: Training) -> dict[str, Pipeline]:
    """By name. None of them has learnt from what this fit holds out."""
    if older.recipe != recipe or older.leads != training.leads or not older.held_out_starts:
        return {}
    if np.greater(older.held_out_starts, training.held_out_starts).any():
        return {}
    return {pipeline.name: pipeline for pipeline in older.predictor.pipelines if not pipeline.recipe.refit}


def _prepare(recipe: Recipe, name: str, training: Training, older: Mapping[str, Pipeline]) -> RecipePredictor:
    """Everything up to the learners."""
    if isinstance(recipe.learner, Chronos):
        return prepare_pretrained(recipe, name, training)
    if recipe.blend is None:
        return prepare_pipeline(recipe, name, training, older.get(name))

    covered_share = training.outcomes.view(training.blocks.fit.rows).covered(1).mean()
    learns_weather = recipe.uses_history and covered_share > LEAST_COVERED_SHARE
    recipes = {
        key: member
        for key, member in recipe.blend.members.items()
        if not member.features.day_ahead or (learns_weather and member.uses_weather)
    }
    is_pretrained = [isinstance(member.learner, Chronos) for member in recipes.values()]
    if all(is_pretrained) or (any(is_pretrained) and recipe.blend.method != "pinball"):
        raise ConfigError(
            "Pretrained members and those with features.day_ahead only join a pinball blend of others; "
            "add a member such as auto, or remove them."
        )
    members = {key: _prepare(member, member_name(name, key), training, older) for key, member in recipes.items()}
    return Ensemble(recipe.blend, members)


def _fit_margins(
    recipe: Recipe, quantiles: tuple[float, ...], predictor: RecipePredictor, training: Training
) -> Margins:
    """Whichever errors make the intervals, adaptation starts on the calibration block, which no learner has seen."""
    most_rows = (CALIBRATION_CELLS if recipe.learns else MOST_CELLS) // training.leads
    held_out = training.blocks.calibration.thinned(most_rows)
    past = training.verify(predictor, held_out)
    errors_of = past
    if recipe.error_block != "calibration":
        errors_of = training.verify(predictor, getattr(training.blocks, recipe.error_block).thinned(most_rows))
    margins = Margins.fit(recipe, quantiles, errors_of, training.seed)
    if recipe.adaptive and recipe.bias_days and any(pipeline.reads_weather for pipeline in predictor.pipelines):
        # Without weather, errors of one sign seldom last longer than the spell of wind that caused them.
        margins = replace(margins, bias=np.zeros(training.leads))
    if recipe.adaptive and not np.isnan(past.forecasts).all():
        spacing = max(1.0, float(np.median(np.diff(past.origins))))
        margins = margins.adapted(past, held_out.end, spacing)
    if recipe.learns and recipe.widening:
        step = training.outcomes.step
        margins = margins.widened(len(training.blocks.whole.rows) * step, step)
    _record_pinball(margins, past, training)
    return margins


def _record_pinball(margins: Margins, past: Verification, training: Training) -> None:
    """The loss over the horizon, in kW or m/s, on a sample of the calibration block's forecasts."""
    count = min(len(past.origins), CHUNK_CELLS // training.leads + 1)
    past = past.take(np.linspace(0, len(past.origins) - 1, count).astype(int))
    wanted = 1 + np.searchsorted(margins.levels, margins.quantiles)
    quantiles = np.clip(margins.apply(past.view, past.forecasts, shifts=None)[..., wanted], 0, past.ceilings[..., None])
    unit = past.view.unit(leads_up_to(training.horizon))
    quantiles = quantiles[:, : training.horizon] * unit[..., None]
    observed = past.observed[:, : training.horizon] * unit
    if np.isfinite(observed + quantiles[..., 0]).any():
        training.record.diagnostics["pinball"] = pinball(observed, quantiles, margins.quantiles)
