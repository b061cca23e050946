"""Bringing a refitted model up to date, for a fraction of the cost of training it anew.

Its learners have seen every row up to its end, so none of those can weigh or calibrate it again. It keeps its blend's
weights, its intervals go on adapting to the outcomes that it has not seen, and only then do the learners see those.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from wind.core.state import Array
from wind.engine.calibration.calibrated import Calibrated
from wind.engine.calibration.margins import Margins
from wind.engine.calibration.replay import replay_spacing
from wind.engine.predictors.ensemble import Ensemble, RecipePredictor
from wind.engine.predictors.pipeline import Pipeline
from wind.engine.predictors.pretrained import Pretrained
from wind.engine.training.context import Training
from wind.engine.training.held_out import moved_on
from wind.engine.training.pipelines import fit_pipelines
from wind.engine.training.splits import Block
from wind.inputs.outcomes import Outcomes
from wind.inputs.view import ahead
from wind.recipes.recipe import Recipe

# All three were chosen by hand.
MOST_NEW_SHARE = 0.1
"""If more of the training period is new since the last full fit, another is due."""
THINNING = 5
FEWEST_ROWS = 1500
"""The learners see every new row, and one in five of the others, but no fewer than this."""


def updated(older: Calibrated, recipe: Recipe, quantiles: tuple[float, ...], training: Training) -> Calibrated | None:
    """``older`` as of the end of ``training``; None if it has to be trained anew."""
    is_alike = older.recipe == recipe and older.leads == training.leads and older.margins.quantiles == quantiles
    if not (is_alike and recipe.learns and _is_recent(older, training)):
        return None
    if not all(_can_update(pipeline, training.outcomes) for pipeline in older.predictor.pipelines):
        return None

    whole = training.blocks.whole
    seen_until = training.outcomes.position(older.adapts_from)
    new_rows = whole.rows[whole.rows > seen_until - training.leads]
    margins = _adapted(older, new_rows, seen_until, training) if recipe.adaptive else older.margins
    scores = moved_on(older, training)

    old_rows = whole.thinned(max(FEWEST_ROWS, len(whole.rows) // THINNING)).rows
    sample = Block(np.union1d(old_rows, new_rows), whole.end)
    predictor = _restarted(older.predictor)
    fit_pipelines(predictor.pipelines, replace(training, blocks=replace(training.blocks, whole=sample)), refit=True)

    diagnostics = training.record.diagnostics
    if isinstance(predictor, Ensemble):
        diagnostics["blend"] = {"members": list(predictor.members), "weights": predictor.weights.tolist()}
    diagnostics["updated_from"] = older.adapts_from.isoformat()
    return replace(
        older,
        adapts_from=training.outcomes.times[whole.end],
        predictor=predictor,
        margins=margins,
        held_out_scores=scores,
    )


def _is_recent(older: Calibrated, training: Training) -> bool:
    """Whether the training period has only moved on a little, and is about as long, since the last full fit."""
    outcomes = training.outcomes
    whole = training.blocks.whole
    if not older.held_out_starts or not outcomes.times[0] < older.adapts_from <= outcomes.times[whole.end]:
        return False
    old_validation, old_calibration = older.held_out_starts
    new_validation, new_calibration = training.held_out_starts
    period = (whole.end - whole.rows[0]) * outcomes.step.value
    moved_share = (new_calibration - old_calibration) / period
    growth = (new_calibration - new_validation) / (old_calibration - old_validation) - 1
    return bool(0 <= moved_share <= MOST_NEW_SHARE and abs(growth) <= MOST_NEW_SHARE)


def _can_update(pipeline: Pipeline, outcomes: Outcomes) -> bool:
    """Whether its learner can be updated, and the site still has the neighbours and the sources that it read."""
    if isinstance(pipeline, Pretrained):
        learner_can = pipeline.learner.revision is not None
    else:
        learner_can = pipeline.learner.updates_refit
    if not learner_can or not pipeline.recipe.refit or pipeline.recipe.transforms:
        return False
    design = pipeline.design.state
    neighbours = range(len(outcomes.site.neighbours))
    if pipeline.recipe.features.context and len(design["neighbours"]) != len(neighbours):
        return False
    for neighbour, sources in zip([None, *neighbours], design.get("sources", ()), strict=False):
        if {each["name"] for each in sources} != {each["name"] for each in outcomes.weather_sources(neighbour)}:
            return False
    return True


def _adapted(older: Calibrated, new_rows: Array, seen_until: int, training: Training) -> Margins:
    """The margins after the outcomes that the learners have not seen."""
    spacing = replay_spacing(training.horizon)
    block = Block(new_rows[(new_rows - seen_until) % spacing == 0], training.blocks.whole.end)
    is_unseen = ahead(block.rows, training.leads) > seen_until
    if not np.isfinite(training.observed(block)[is_unseen]).any():
        return older.margins
    return older.margins.adapted(training.verify(older.predictor, block, after=seen_until), block.end, spacing)


def _restarted(predictor: RecipePredictor) -> RecipePredictor:
    """A copy whose learners start from those of ``predictor``."""
    if isinstance(predictor, Ensemble):
        return replace(predictor, members={name: _restarted(member) for name, member in predictor.members.items()})
    return replace(predictor, models=[copy(model) for model in predictor.models], older_models=predictor.models)
