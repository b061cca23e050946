"""Bringing a refitted model up to date, for a fraction of the cost of training it anew.

Its learners have seen every row up to its end, so none of those can weigh or calibrate it again. It keeps its blend's
weights, its intervals go on adapting to the outcomes that it has not seen, and only then do the learners see those.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from wind.engine.blend import Mixture, Predictor
from wind.engine.calibration import stride
from wind.engine.model import Model, fit_pipelines, held_out
from wind.engine.predictors.pretrained import Pretrained
from wind.engine.training.context import Training
from wind.engine.training.splits import Block
from wind.inputs.weather import sources_of
from wind.recipes.recipe import Recipe

MOST_NEW = 0.1
"""If more than this share of the training period is new since the last full fit, another is due."""
THINNING, FEWEST_ROWS = 5, 1500
"""The learners see every new row, and one in so many of the others."""


def _can_update(older: Model, recipe: Recipe, training: Training) -> bool:
    timeline, whole = training.timeline, training.blocks.whole
    if (older.recipe, older.leads) != (recipe, training.leads) or not (recipe.learns and older.held_out):
        return False
    then, now = np.array(older.held_out), np.array(held_out(training))
    room = MOST_NEW * (whole.end - whole.rows[0]) * timeline.step.value
    if not (0 <= now[1] - then[1] <= room and abs(np.diff(now) / np.diff(then) - 1) <= MOST_NEW):
        return False
    sites = timeline.site, *timeline.site.neighbours
    for pipeline in older.predictor.pipelines:
        state = pipeline.design.state
        updates = pipeline.learner.revision if isinstance(pipeline, Pretrained) else pipeline.learner.updates_refit
        if not (updates and pipeline.recipe.refit) or pipeline.recipe.transforms:
            return False
        if pipeline.recipe.features.context and len(state["neighbours"]) != len(sites) - 1:
            return False
        for site, sources in zip(sites, state.get("sources", ()), strict=False):
            if {each["name"] for each in sources} != {each["name"] for each in sources_of(site)}:
                return False
    return timeline.times[0] < older.last <= timeline.times[whole.end]


def _restarted(predictor: Predictor) -> Predictor:
    """A copy whose learners start from those of ``predictor``."""
    if isinstance(predictor, Mixture):
        return replace(predictor, members={name: _restarted(each) for name, each in predictor.members.items()})
    return replace(predictor, members=[copy(member) for member in predictor.members], starts=predictor.members)


def updated(older: Model | None, recipe: Recipe, quantiles: tuple[float, ...], training: Training) -> Model | None:
    """``older`` as of the end of ``training``; None if it has to be trained anew."""
    if older is None or older.calibration.quantiles != quantiles or not _can_update(older, recipe, training):
        return None
    timeline, whole, leads, calibration = training.timeline, training.blocks.whole, training.leads, older.calibration
    seen, every = timeline.position(older.last), stride(training.horizon)
    unseen = copy(timeline)
    unseen.outcomes = np.where(np.arange(len(timeline)) > seen, timeline.outcomes, np.nan)
    block = Block(whole.rows[(whole.rows > seen - leads) & ((whole.rows - seen) % every == 0)], whole.end)
    outcomes, diagnostics = block.outcomes(unseen.outcomes, leads), training.record.diagnostics
    if recipe.adaptive and np.isfinite(outcomes).any():
        forecasts = older.predictor.predict(timeline, block.rows, leads, training.work)
        shifts = calibration.follow(calibration.tracker(every), unseen, block, forecasts, np.array([whole.end]), 0)
        calibration = replace(calibration, shift=shifts[0])
    if isinstance(older.predictor, Mixture):
        diagnostics["blend"] = {"members": list(older.predictor.members), "weights": older.predictor.weights.tolist()}
    diagnostics["updated_from"] = older.last.isoformat()

    some = whole.thinned(max(FEWEST_ROWS, len(whole.rows) // THINNING)).rows
    sample = Block(np.union1d(some, whole.rows[whole.rows > seen - leads]), whole.end)
    predictor = _restarted(older.predictor)
    fit_pipelines(predictor.pipelines, replace(training, blocks=replace(training.blocks, whole=sample)), refit=True)
    return replace(older, last=timeline.times[whole.end], predictor=predictor, calibration=calibration)
