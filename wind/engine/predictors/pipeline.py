"""A recipe with one kind of learner: signal stages, inputs, and a learner per component."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NotRequired, Self, TypedDict

import numpy as np

from wind.core.quantiles import KNOTS
from wind.core.state import Array, State, derive_seed
from wind.core.work import Work
from wind.decompose import fitness
from wind.decompose.windows import transform
from wind.engine.predictors.components import components
from wind.engine.predictors.drift import Drift, expected_moves, fit_drift
from wind.engine.predictors.joint import JOINT_KNOTS, JOINT_ROWS, JointFit, JointWeights
from wind.engine.predictors.scaling import fit_scaler, scale
from wind.engine.training.context import Training
from wind.engine.training.learners import FitJob, predict_learner
from wind.engine.training.search import tune_learner
from wind.engine.training.signal_search import SIGNAL_WINDOWS, tune_signal
from wind.engine.training.splits import Block
from wind.features.design import Design, NamedInputs, changes
from wind.inputs.timeline import Timeline, ahead
from wind.models.arrays import lead_basis, lead_spread
from wind.models.base import FitContext, Inputs, Learner, LearnerState, Samples
from wind.recipes.recipe import Recipe

MAX_PAIRS, MAX_WEATHER_PAIRS = 1_500_000, 400_000
"""Rows times leads in one block. Beyond it, rows are thinned: at long horizons each outcome recurs in many."""
CHUNK_PAIRS = 100_000
TUNED_WEATHER_LEADS = 12
"""With weather a fit's cost grows with the leads, so beyond this many a search's candidates get fewer rows."""


def _fit_signal(recipe: Recipe, name: str, training: Training) -> Recipe:
    timeline, rows = training.timeline, training.blocks.fit.rows
    trace = timeline.trace(timeline.column, recipe.cleaning)
    series = trace.windows(rows[-1:], rows[-1] - rows[0] + 1)[0]
    stages = [stage for stage in ("denoiser", "decomposition") if getattr(recipe, stage)]
    recipe = recipe.model_copy(update={stage: getattr(recipe, stage).fit(series, recipe.window) for stage in stages})
    for stage in stages:
        recipe = tune_signal(recipe, stage, name, training)
    if recipe.denoiser:
        windows = trace.windows(training.blocks.fit.thinned(SIGNAL_WINDOWS).rows, recipe.window)
        raw, smooth = windows.ravel(), transform(windows, recipe.denoiser, None, recipe.window)[:, 0].ravel()
        measures = {"snr": float(fitness.snr(raw, smooth)), "ncc": float(fitness.ncc(raw, smooth))}
        training.record.diagnostics["denoising"] = {key: value for key, value in measures.items() if np.isfinite(value)}
    return recipe


def _denoised(recipe: Recipe, series: Array) -> Array:
    """A stretch of the fit block, denoised as one window. One that is shorter than a window stays as it is."""
    if recipe.denoiser is None or len(series) < recipe.window:
        return series
    return transform(series[None], recipe.denoiser, None, len(series))[0, 0]


class Member(TypedDict):
    """What is learnt for one component, or for the whole series."""

    scaler: State
    drift: Drift | None
    spread: Array
    """(leads,): the size of the changes that the drift leaves, in the target's unit."""
    learner: NotRequired[LearnerState]
    joint: NotRequired[JointWeights]
    """Output weights that replace the learner's own."""


@dataclass(frozen=True)
class View:
    """What one learner sees: its inputs, and the latest value of the series whose changes it forecasts."""

    name: str
    named: NamedInputs
    latest: Array


@dataclass
class Pipeline:
    """``recipe`` holds the fitted and tuned settings."""

    name: str
    recipe: Recipe
    design: Design
    mean: float
    members: list[Member] = field(default_factory=list)
    starts: list[Member] = field(default_factory=list)
    """The members of an older pipeline, whose learners this one's may update."""

    @classmethod
    def prepare(cls, recipe: Recipe, name: str, training: Training, start: "Pipeline | None") -> Self:
        """Everything up to the learners: signal stages, features and searches, fitted or taken from ``start``."""
        timeline, rows = training.timeline, training.blocks.fit.rows
        if start:
            recipe, design = start.recipe, start.design
        else:
            recipe = _fit_signal(recipe, name, training) if recipe.transforms else recipe
            denoise = partial(_denoised, recipe)
            design = Design.fit(recipe.features, recipe.cleaning, timeline, rows, recipe.window, training.seed, denoise)
        training.record.diagnostics |= {
            key: design.state[key] for key in ("phase_space", "selection") if key in design.state
        }
        mean = float(np.nanmean(training.blocks.fit.outcomes(timeline.outcomes, 1)))
        pipeline = cls(name, recipe, design, mean, starts=start.members if start else [])
        if recipe.transforms:
            # All blocks at once: their moving boundaries would keep tomorrow's training from finding these again.
            pipeline.components(timeline, np.arange(rows[0], training.blocks.whole.end + 1), training.work)

        def trial() -> FitJob:
            # One search serves every component, so candidates forecast the undecomposed series.
            whole = replace(pipeline, recipe=recipe.model_copy(update={"decomposition": None, "booster": None}))
            blocks, count = training.blocks, recipe.tuning.rows
            if recipe.features.weather and timeline.site.weather is not None:
                count = min(count, max(200, count * TUNED_WEATHER_LEADS // training.horizon))
            fewer = replace(blocks, fit=blocks.fit.thinned(count), validation=blocks.validation.thinned(count // 2))
            return whole.jobs(replace(training, blocks=fewer, leads=training.horizon))[0]

        pipeline.recipe = tune_learner(recipe, name, training, trial)
        return pipeline

    def state(self) -> State:
        return {"recipe": self.recipe, "design": self.design.state, "mean": self.mean, "members": self.members}

    @classmethod
    def restore(cls, name: str, state: State) -> Self:
        recipe = Recipe.restore(state["recipe"])
        design = Design(recipe.features, recipe.cleaning, state["design"])
        return cls(name, recipe, design, state["mean"], state["members"])

    @property
    def pipelines(self) -> list["Pipeline"]:
        return [self]

    @property
    def learner(self) -> Learner:
        assert self.recipe.learner is not None
        return self.recipe.learner

    @property
    def sees_weather(self) -> bool:
        return any("weather" in name for name in self.members[0]["scaler"]["future"])

    def components(self, timeline: Timeline, rows: Array, work: Work) -> Array:
        return components(self.recipe, timeline, rows, self.design.taps, work)

    def latest(self, timeline: Timeline, rows: Array) -> Array:
        """The value that changes start from: the latest, or the usual one for a recipe without history."""
        if not self.recipe.features.history:
            return np.full(len(rows), self.mean)
        return timeline.trace(timeline.column, self.recipe.cleaning).windows(rows, 1)[:, 0]

    def views(self, timeline: Timeline, rows: Array, leads: int, work: Work) -> list[View]:
        named, latest = self.design.inputs(timeline, rows, leads), self.latest(timeline, rows)
        if not self.recipe.transforms:
            return [View("", named, latest)]
        tails = self.components(timeline, rows, work)
        names = component_names(self.recipe, tails.shape[1])
        static = named.static | {name: tails[:, index, -1] for index, name in enumerate(names)}
        views = [
            View(name, replace(named, past=named.past | {f"{name}_lags": changes(tail)}, static=static), tail[:, -1])
            for name, tail in zip(names, tails.transpose(1, 0, 2), strict=True)
        ]
        if not self.recipe.decomposition:
            return [View("", views[0].named, latest)]
        return views if self.recipe.remainder else views[:-1]

    def _problems(self, block: Block, training: Training) -> list[tuple[View, Array, Array | None]]:
        """Each learner's view of the block, with the changes that followed and their bounds. Components have none."""
        timeline, leads, recipe = training.timeline, training.leads, self.recipe
        weather = recipe.features.weather and timeline.site.weather is not None
        block = block.thinned((MAX_WEATHER_PAIRS if weather else MAX_PAIRS) // leads)
        targets = timeline.targets(recipe.cleaning)
        block = Block(block.rows[np.isfinite(block.outcomes(targets, leads)).any(axis=1)], block.end)
        outcomes, valid = block.outcomes(targets, leads), ahead(block.rows, leads)
        series, bounds = [outcomes], np.stack([np.zeros(valid.shape), timeline.ceiling[valid]], axis=-1)
        if recipe.decomposition:
            # A component's outcome is its last value in the window that ends at the valid time.
            needed = np.union1d(block.rows, valid[np.isfinite(outcomes)])
            ends = self.components(timeline, needed, training.work)[:, :, -1]
            places = np.minimum(np.searchsorted(needed, valid), len(needed) - 1)
            series = [np.where(np.isfinite(outcomes), end[places], np.nan) for end in ends.T]
        views = self.views(timeline, block.rows, leads, training.work)
        return [
            (view, values - view.latest[:, None], None if recipe.decomposition else bounds - view.latest[:, None, None])
            for view, values in zip(views, series, strict=False)
        ]

    def _member(self, named: NamedInputs, column: str, moves: Array) -> Member:
        drift = fit_drift(named, column, moves) if self.recipe.learns else None
        spread = lead_spread(moves - expected_moves(named, drift, moves.shape))
        return {"scaler": fit_scaler(named), "drift": drift, "spread": spread}

    def _inputs(self, member: Member, named: NamedInputs, rows: int, leads: int) -> Inputs:
        shape = {"rows": rows, "lags": len(self.design.taps), "leads": leads}
        return scale(named, member["scaler"], **shape, keep_missing=self.learner.takes_missing)

    def _samples(self, member: Member, named: NamedInputs, moves: Array, bounds: Array | None) -> Samples:
        inputs = self._inputs(member, named, *moves.shape)
        expected = expected_moves(named, member["drift"], moves.shape)
        targets = (moves - expected) / member["spread"]
        if bounds is not None:
            bounds = ((bounds - expected[..., None]) / member["spread"][:, None]).astype(np.float32)
        return Samples(inputs, targets.astype(np.float32), bounds=bounds)

    def jobs(self, training: Training, *, refit: bool = False) -> list[FitJob]:
        """A job per learner: on the fit block, which also fixes the scaling, or again on every block."""
        blocks, recipe = training.blocks, self.recipe
        problems = self._problems((blocks.whole if refit else blocks.fit).latest(recipe.max_rows), training)
        held_out = [] if refit else self._problems(blocks.validation, training)
        if not refit:
            self.members = [self._member(view.named, training.timeline.column, moves) for view, moves, _ in problems]
        jobs = []
        for index, (member, (view, moves, bounds)) in enumerate(zip(self.members, problems, strict=True)):
            name = " ".join(filter(None, (self.name, view.name))) or self.learner.kind
            seed, earlier = derive_seed(training.seed, "learner", name), member.get("learner")
            train = self._samples(member, self.design.with_outages(view.named, training.timeline, seed), moves, bounds)
            valid = None if refit else self._samples(member, held_out[index][0].named, *held_out[index][1:])
            learner = self.learner.updated(**earlier.get("settled", {})) if earlier else self.learner
            names = tuple(member["scaler"]["past"]), tuple(member["scaler"]["static"])
            context = FitContext(seed, KNOTS, training.work.device, (), earlier, self._start_of(index), names)
            jobs.append(FitJob(name, learner, recipe.booster, train, valid, context))
        return jobs

    def _start_of(self, index: int) -> State | None:
        """The older learner, if there is one that read the same inputs."""
        if not self.starts:
            return None
        theirs, ours = (list(map(list, each[index]["scaler"].values())) for each in (self.starts, self.members))
        return self.starts[index]["learner"] if theirs == ours else None

    def _moves(self, member: Member, inputs: Inputs) -> Array:
        """(rows, leads, 1 or knots): the learner's own forecast of what the drift leaves, in the target's unit."""
        moves = predict_learner(self.learner, self.recipe.booster, member["learner"], inputs)
        return np.sort(moves.reshape(len(inputs), inputs.leads, -1), axis=-1) * member["spread"][:, None]

    def _last_layer(self, member: Member, inputs: Inputs) -> Array:
        """The learner's hidden nodes. If it shows none, or has a booster behind it, its forecasts stand in for them."""
        nodes = None if self.recipe.booster else self.learner.last_layer(member["learner"], inputs)
        return self._moves(member, inputs)[..., 0] @ lead_basis(inputs.leads, JOINT_KNOTS) if nodes is None else nodes

    def join(self, training: Training, *, refit: bool = False) -> None:
        """Fit the learners' output weights again together, if the recipe asks and the validation block bears it out."""
        if not (self.recipe.joint and self.recipe.decomposition) or (refit and "joint" not in self.members[0]):
            return

        def seen(block: Block) -> tuple[list[tuple[Member, Inputs]], Array]:
            problems = zip(self.members, self._problems(block.thinned(JOINT_ROWS), training), strict=True)
            samples = [
                (member, self._samples(member, view.named, moves, None)) for member, (view, moves, _) in problems
            ]
            total = np.sum([each.targets * member["spread"] for member, each in samples], axis=0)
            return [(member, each.inputs) for member, each in samples], total

        pairs, total = seen(training.blocks.whole if refit else training.blocks.fit)
        fit = JointFit([self._last_layer(*pair) for pair in pairs], total)
        if refit:
            penalty: float | None = self.members[0]["joint"]["penalty"]
        else:
            pairs, total = seen(training.blocks.validation)
            apart = np.sum([self._moves(*pair)[..., 0] for pair in pairs], axis=0)
            penalty = fit.best_penalty([self._last_layer(*pair) for pair in pairs], total, apart)
        if penalty is not None:
            for member, weights in zip(self.members, fit.weights(penalty), strict=True):
                member["joint"] = weights

    def predict_changes(self, index: int, named: NamedInputs, rows: int, leads: int) -> Array:
        """One learner's part of the forecast changes, as (rows, leads, 1) or (rows, leads, knots)."""
        member = self.members[index]
        inputs, expected = (
            self._inputs(member, named, rows, leads),
            expected_moves(named, member["drift"], (rows, leads)),
        )
        if joint := member.get("joint"):
            return ((self._last_layer(member, inputs) - joint["mean"]) @ joint["weights"] + expected)[..., None]
        return self._moves(member, inputs) + expected[..., None]

    def predict(self, timeline: Timeline, rows: Array, leads: int, work: Work) -> Array:
        """(rows, leads, 1) points or (rows, leads, knots) quantiles, not yet clipped."""
        if self.recipe.transforms:
            self.components(timeline, rows, work)
        chunks = []
        for chunk in np.array_split(rows, min(len(rows), -(-len(rows) * leads // CHUNK_PAIRS))):
            views = enumerate(self.views(timeline, chunk, leads, work))
            chunks.append(
                sum(
                    view.latest[:, None, None] + self.predict_changes(k, view.named, len(chunk), leads)
                    for k, view in views
                )
            )
        return np.concatenate(chunks)


def component_names(recipe: Recipe, count: int) -> list[str]:
    if recipe.decomposition:
        return [*(f"component {number}" for number in range(1, count)), "remainder"]
    return ["denoised", "noise"]
