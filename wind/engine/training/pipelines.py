"""Training a pipeline: its signal stages, features and searches, and then its learners."""

from dataclasses import replace
from functools import partial

import numpy as np

from wind.core.quantiles import KNOTS
from wind.core.state import Array, State, derive_seed
from wind.core.work import Work
from wind.decompose.windows import transform
from wind.engine.predictors.joint import JointFit
from wind.engine.predictors.pipeline import Pipeline
from wind.engine.predictors.pretrained import Pretrained
from wind.engine.training.context import Training
from wind.engine.training.learners import FitJob, fit_learners
from wind.engine.training.samples import fit_component_scales, regressions, scaled_samples, trains_with_weather
from wind.engine.training.search import tune_learner
from wind.engine.training.signal_search import fit_signal_stages
from wind.engine.training.splits import Block
from wind.features.design import Design
from wind.features.fitting.design import fit_design
from wind.models.base import FitContext, Inputs
from wind.models.pretrained import Chronos, WeightsError
from wind.recipes.recipe import Recipe

# All three were chosen by hand.
TUNED_WEATHER_LEADS = 12
"""With weather a fit's cost grows with the leads, so beyond this many a search's candidates get fewer rows."""
FEWEST_TUNING_ROWS = 200
JOINT_ROWS = 20_000


def prepare_pipeline(recipe: Recipe, name: str, training: Training, older: Pipeline | None) -> Pipeline:
    """Everything up to the learners. An ``older`` pipeline gives its signal stages and features."""
    if older:
        recipe = older.recipe
        design = older.design
    else:
        recipe = fit_signal_stages(recipe, name, training)
        design = _fit_design(recipe, training)
    for key in ("phase_space", "selection"):
        if key in design.state:
            training.record.diagnostics[key] = design.state.get(key)
    blocks = training.blocks
    mean = float(np.nanmean(blocks.fit.following(training.outcomes.values, 1)))
    pipeline = Pipeline(name, recipe, design, mean, older_models=older.models if older else [])
    if recipe.transforms:
        # All blocks at once: their moving boundaries would keep tomorrow's training from finding these again.
        every_row = np.arange(blocks.fit.rows[0], blocks.whole.end + 1)
        pipeline.components(training.outcomes.view(every_row), training.work)
    pipeline.recipe = tune_learner(recipe, name, training, partial(_search_job, pipeline, training))
    return pipeline


def prepare_pretrained(recipe: Recipe, name: str, training: Training) -> Pretrained:
    """Without its weights a member records no revision, and stays silent until the next training."""
    assert isinstance(recipe.learner, Chronos)
    try:
        learner = recipe.learner.pinned()
    except WeightsError as error:
        if not name:
            raise
        learner = recipe.learner.updated(revision=None)
        training.record.notes.append(str(error))
    pipeline = Pretrained(name, recipe.model_copy(update={"learner": learner}), _fit_design(recipe, training), mean=0.0)
    held_out = np.arange(training.blocks.validation.rows[0], training.blocks.whole.end + 1)
    runs = np.unique(pipeline.at_runs(training.outcomes.view(held_out)).origins)
    training.context.days_between_runs[name] = max(1, round(len(runs) / learner.fit_runs))
    return pipeline


def _fit_design(recipe: Recipe, training: Training) -> Design:
    def denoise(series: Array) -> Array:
        """As one window. A series that is shorter than the recipe's window stays as it is."""
        if recipe.denoiser is None or len(series) < recipe.window:
            return series
        return transform(series[None], recipe.denoiser, None, len(series))[0, 0]

    return fit_design(
        recipe.features,
        recipe.cleaning,
        training.outcomes,
        training.blocks.fit.rows,
        window=recipe.window,
        seed=training.seed,
        denoise=denoise,
    )


def _search_job(pipeline: Pipeline, training: Training) -> FitJob:
    """What a search's candidates learn. One search serves every component, so they forecast the whole series."""
    recipe = pipeline.recipe.model_copy(update={"decomposition": None, "booster": None, "early_stopping": True})
    rows = recipe.tuning.rows
    if trains_with_weather(recipe, training):
        rows = min(rows, max(FEWEST_TUNING_ROWS, rows * TUNED_WEATHER_LEADS // training.horizon))
    blocks = training.blocks
    fewer = replace(blocks, fit=blocks.fit.thinned(rows), validation=blocks.validation.thinned(rows // 2))
    (job,) = _fit_jobs(replace(pipeline, recipe=recipe), replace(training, blocks=fewer, leads=training.horizon))
    return job


def fit_pipelines(pipelines: list[Pipeline], training: Training, *, refit: bool) -> None:
    """Fit all their learners side by side: on the fit block, or with ``refit`` again on every block."""
    pipelines = [pipeline for pipeline in pipelines if not isinstance(pipeline, Pretrained)]
    jobs = [job for pipeline in pipelines for job in _fit_jobs(pipeline, training, refit=refit)]
    # A reference such as persistence is fitted sooner than it is sent to a worker.
    work = training.work if any(pipeline.recipe.learns for pipeline in pipelines) else Work()
    states = fit_learners("refit" if refit else "train", jobs, work)
    models = [model for pipeline in pipelines for model in pipeline.models]
    for model, job, state in zip(models, jobs, states, strict=True):
        model["learner"] = state
        if state.get("curve") and not refit:
            curves = training.record.diagnostics.setdefault("curves", {})
            curves[job.name] = {"train": list(state.get("train_curve", [])), "valid": list(state["curve"])}
    for pipeline in pipelines:
        if pipeline.recipe.joint and pipeline.recipe.decomposition:
            _fit_jointly(pipeline, training, refit=refit)


def _fit_jobs(pipeline: Pipeline, training: Training, *, refit: bool = False) -> list[FitJob]:
    """A job for each learner. A first fit also sets the scales of the pipeline's models."""
    recipe = pipeline.recipe
    block = training.blocks.whole if refit else training.blocks.fit
    to_learn = regressions(pipeline, block.latest(recipe.max_rows), training)
    held_out = []
    if not refit:
        pipeline.models = [fit_component_scales(recipe, regression) for regression in to_learn]
    if recipe.early_stopping and not refit:
        held_out = regressions(pipeline, training.blocks.validation, training)

    jobs = []
    for index, (model, regression) in enumerate(zip(pipeline.models, to_learn, strict=True)):
        name = f"{pipeline.name} {regression.inputs.name}".strip() or pipeline.learner.kind
        seed = derive_seed(training.seed, "learner", name)
        first_fit = model.get("learner")
        context = FitContext(
            seed=seed,
            levels=KNOTS,
            device=training.work.device,
            earlier=first_fit,
            start=_older_learner(pipeline, index),
            names=(tuple(model["scaler"]["past"]), tuple(model["scaler"]["static"])),
        )
        job = FitJob(
            name=name,
            learner=pipeline.learner.updated(**first_fit.get("settled", {})) if first_fit else pipeline.learner,
            booster=recipe.booster,
            train=scaled_samples(pipeline, model, regression, dropout_seed=seed),
            valid=scaled_samples(pipeline, model, held_out[index]) if held_out else None,
            context=context,
        )
        jobs.append(job)
    return jobs


def _older_learner(pipeline: Pipeline, index: int) -> State | None:
    """The state of the older pipeline's learner, if there is one that read the same inputs."""
    if not pipeline.older_models:
        return None
    older = pipeline.older_models[index]
    scaler = pipeline.models[index]["scaler"]
    reads_the_same = all(list(older["scaler"][group]) == list(scaler[group]) for group in scaler)
    return older["learner"] if reads_the_same else None


def _fit_jointly(pipeline: Pipeline, training: Training, *, refit: bool) -> None:
    """Fit the learners' output weights again together, if the validation block bears that out."""
    models = pipeline.models
    if refit and "joint" not in models[0]:
        return

    def inputs_and_total(block: Block) -> tuple[list[Inputs], Array]:
        """Each learner's inputs, and the sum of all learners' targets in the view's unit."""
        inputs = []
        targets = []
        for model, regression in zip(models, regressions(pipeline, block.thinned(JOINT_ROWS), training), strict=True):
            samples = scaled_samples(pipeline, model, regression)
            inputs.append(samples.inputs)
            targets.append(samples.targets * model["spread"])
        return inputs, np.sum(targets, axis=0)

    inputs, total = inputs_and_total(training.blocks.whole if refit else training.blocks.fit)
    fit = JointFit(list(map(pipeline.last_layer, models, inputs)), total)
    penalty: float | None
    if refit:
        penalty = models[0]["joint"]["penalty"]
    else:
        inputs, total = inputs_and_total(training.blocks.validation)
        made_apart = np.sum(list(map(pipeline.learner_output, models, inputs)), axis=0)[..., 0]
        penalty = fit.best_penalty(list(map(pipeline.last_layer, models, inputs)), total, made_apart)
    if penalty is not None:
        for model, weights in zip(models, fit.weights(penalty), strict=True):
            model["joint"] = weights
