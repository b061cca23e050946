"""One recipe, fitted and calibrated. Backtests and live runs both come through here."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from wind.core.errors import ConfigError
from wind.core.quantiles import pinball
from wind.core.state import Array, State
from wind.core.work import Work
from wind.engine.blend import Mixture, Predictor, prepare, restore
from wind.engine.calibration import Calibration, stride
from wind.engine.predictors.pipeline import CHUNK_PAIRS, MAX_PAIRS, Pipeline
from wind.engine.training.context import Training
from wind.engine.training.learners import fit_learners
from wind.engine.training.splits import Block, informed
from wind.inputs.timeline import Timeline, ahead
from wind.intervals.adaptive import Tracker, TrackerState
from wind.recipes.recipe import Recipe

CALIBRATION_PAIRS = 400_000
SCORED_ISSUES = 600
SETTLING, CHECKPOINT_STEPS = pd.Timedelta(hours=3), 6
"""A checkpoint rests only on outcomes that have had this long to arrive, and moves on every so many steps."""


def fit_pipelines(pipelines: list[Pipeline], training: Training, *, refit: bool) -> None:
    jobs = [job for pipeline in pipelines for job in pipeline.jobs(training, refit=refit)]
    work = training.work if any(pipeline.recipe.learns for pipeline in pipelines) else Work()
    members = (member for pipeline in pipelines for member in pipeline.members)
    for member, job, state in zip(members, jobs, fit_learners("refit" if refit else "train", jobs, work), strict=True):
        member["learner"] = state
        if state.get("curve") and not refit:
            curves = training.record.diagnostics.setdefault("curves", {})
            curves[job.name] = {"train": list(state.get("train_curve", [])), "valid": list(state["curve"])}
    for pipeline in pipelines:
        pipeline.join(training, refit=refit)


def held_out(training: Training) -> list[int]:
    blocks = training.blocks.validation, training.blocks.calibration
    return [training.timeline.times[block.rows[0]].value for block in blocks]


def _score_held_out(predictor: Predictor, calibration: Calibration, training: Training) -> State:
    """The normal scores of held-out outcomes, at issue times on a grid of whole hours that all sites share."""
    timeline, blocks, asked = training.timeline, training.blocks, training.timeline.horizon
    rows, leads, horizon = np.union1d(blocks.validation.rows, blocks.calibration.rows), training.leads, training.horizon
    hours, late = len(rows) * timeline.step / pd.Timedelta(hours=1), min(timeline.delay, leads - horizon)
    spacing = pd.Timedelta(hours=next((count for count in (1, 3, 6, 12) if hours <= count * SCORED_ISSUES), 24)).value
    issued = timeline.times.asi8[rows + late]
    chosen = -issued % spacing < timeline.step.value
    # Where one lead serves all, successive rows make up a forecast.
    block = Block(rows if leads == 1 else rows[chosen], blocks.whole.end)
    if not chosen.any():
        return {}
    scores = calibration.scores(timeline, block, predictor.predict(timeline, block.rows, leads, training.work))
    if leads == 1:
        series = np.full(len(timeline) + asked, np.nan)
        series[rows + 1] = scores[:, 0]
        scores = series[ahead(rows[chosen], asked)]
    return {"times": issued[chosen], "scores": scores[:, late : late + asked].astype(np.float16)}


class Checkpoint(TrackerState):
    """Adaptation's state, with the predictor's output for the ``rows`` after it, whose outcomes are still coming in."""

    rows: Array
    forecasts: Array


@dataclass(frozen=True)
class Model:
    """``leads`` is how many the predictor forecasts: the horizon's and ``spare`` more, or one that serves all."""

    recipe: Recipe
    leads: int
    spare: int
    last: pd.Timestamp
    """Where adaptation starts."""
    predictor: Predictor
    calibration: Calibration
    held_out: list[int]
    """When the validation and the calibration block began, in nanoseconds; empty if that is not known."""
    scored: State
    """``times`` and ``scores`` of out-of-sample outcomes, from which scenarios learn their dependence."""

    @classmethod
    def fit(
        cls, recipe: Recipe, name: str, quantiles: tuple[float, ...], training: Training, start: Self | None = None
    ) -> Self:
        timeline, leads, record = training.timeline, training.leads, training.record
        predictor = prepare(recipe, name, training, start.to_update(recipe, training) if start else {})
        fit_pipelines(predictor.pipelines, training, refit=False)
        if isinstance(predictor, Mixture):
            predictor.weigh(training)

        block = training.blocks.calibration.thinned((CALIBRATION_PAIRS if recipe.learns else MAX_PAIRS) // leads)
        forecasts = predictor.predict(timeline, block.rows, leads, training.work)
        calibration = Calibration.fit(recipe, quantiles, timeline, block, forecasts, training.seed)
        if recipe.learns:
            calibration = calibration.widened(len(training.blocks.whole.rows) * timeline.step, timeline.step)
        some = np.linspace(0, len(block.rows) - 1, min(len(block.rows), CHUNK_PAIRS // leads + 1)).astype(int)
        valid, outcomes = ahead(block.rows[some], leads), block.outcomes(timeline.outcomes, leads)[some]
        values = calibration.apply(forecasts[some], None)[..., 1 + np.searchsorted(calibration.levels, quantiles)]
        values = np.clip(values, 0, timeline.ceiling[valid, None]) * timeline.unit[valid, None]
        within = np.s_[:, : training.horizon]
        if np.isfinite((outcomes + values[..., 0])[within]).any():
            outcomes = outcomes * timeline.unit[valid]
            record.diagnostics["pinball"] = pinball(outcomes[within], values[within], quantiles)
        scored = {} if name else _score_held_out(predictor, calibration, training)

        if again := [pipeline for pipeline in predictor.pipelines if pipeline.recipe.refit]:
            fit_pipelines(again, training, refit=True)
        last, spare = timeline.times[block.end], leads - training.horizon
        return cls(recipe, leads, spare, last, predictor, calibration, held_out(training), scored)

    def to_update(self, recipe: Recipe, training: Training) -> dict[str, Pipeline]:
        """The pipelines that a later fit may start from: none that has learnt from what that fit holds out."""
        alike = (self.recipe, self.leads) == (recipe, training.leads)
        if not (alike and self.held_out and np.less_equal(self.held_out, held_out(training)).all()):
            return {}
        return {pipeline.name: pipeline for pipeline in self.predictor.pipelines if not pipeline.recipe.refit}

    @property
    def sees_weather(self) -> bool:
        return any(pipeline.sees_weather for pipeline in self.predictor.pipelines)

    def state(self) -> State:
        return {
            "leads": self.leads,
            "spare": self.spare,
            "last": self.last.isoformat(),
            "predictor": self.predictor.state(),
            "offsets": self.calibration.offsets,
            "anchors": self.calibration.anchors,
            "shift": self.calibration.shift,
            "held_out": self.held_out,
            "scored": self.scored,
        }

    @classmethod
    def restore(cls, recipe: Recipe, name: str, quantiles: tuple[float, ...], state: State) -> Self:
        return cls(
            recipe,
            state["leads"],
            state.get("spare", 0),
            pd.Timestamp(state["last"]).as_unit("ns"),
            restore(recipe, name, state["predictor"]),
            Calibration(recipe, quantiles, state["offsets"], state["shift"], state.get("anchors")),
            state.get("held_out", []),
            state.get("scored", {}),
        )

    def _replayed(self, timeline: Timeline, origin: int, start: int, end: int) -> Array:
        """The rows from ``start`` up to ``end`` that adaptation learns from: a fixed grid, where inputs were whole."""
        every = stride(self.leads - self.spare)
        rows = np.arange(start + (origin - start) % every, min(end, timeline.latest[-1]), every)
        whole = informed(self.recipe, timeline, rows) & ~timeline.excluded[rows]
        if self.sees_weather and timeline.rules.knows_weather:
            whole &= timeline.covered(rows, 1)[:, 0]
        return rows[whole]

    def _adapt(
        self, timeline: Timeline, tracker: Tracker, origin: int, rows: Array, forecasts: Array, known: Array
    ) -> tuple[Array, Checkpoint]:
        """The shifts in force at each of ``known``, and a checkpoint. The tracker counts its steps from ``origin``."""
        settled = timeline.latest[known[-1]] - self.leads - SETTLING // timeline.step - origin
        kept = origin + max(tracker.position, min(settled, known[0] - origin) // CHECKPOINT_STEPS * CHECKPOINT_STEPS)

        def follow(chosen: Array, wanted: Array) -> Array:
            block = Block(rows[chosen], known[-1])
            return self.calibration.follow(tracker, timeline, block, forecasts[chosen], wanted, origin)

        follow(rows < kept, np.array([kept]))
        checkpoint = Checkpoint(**tracker.state(), rows=rows[rows >= kept] - origin, forecasts=forecasts[rows >= kept])
        return follow(rows >= kept, known), checkpoint

    def forecast(
        self, timeline: Timeline, issues: Array, leads: int, work: Work, checkpoint: Checkpoint | None = None
    ) -> tuple[Array, Checkpoint | None]:
        """(issues, leads, 1 + levels) in the timeline's unit, NaN where the model lacks its inputs; and a checkpoint.

        ``issues`` ascend. A forecast starts from the newest measurement that had arrived, and takes the leads that are
        as far from that as its valid times are. Adaptation replays forecasts on a fixed grid, from the end of training
        or from a checkpoint, so a forecast is the same whichever other issue times are asked for.
        """
        recipe, known = self.recipe, timeline.known(issues)
        if self.leads < leads and recipe.uses_weather and timeline.site.dated_weather:
            raise ConfigError(
                f"The weather of site '{timeline.site.name}' now has issue times, unlike in training; train again."
            )
        origins, served = issues, np.ones((len(issues), leads), bool)
        if recipe.uses_history:
            origins = np.maximum(timeline.trace(timeline.column, recipe.cleaning).latest[known], 0)
            fresh = issues - origins <= max(self.spare, recipe.cleaning.max_gap)
            served &= (fresh & informed(recipe, timeline, origins))[:, None]
        elif recipe.uses_weather:
            served = timeline.covered(issues, leads)
        ages, single = (issues - origins)[:, None], self.leads < leads
        cells = ahead(issues, leads) - 1 if single else np.broadcast_to(origins[:, None], served.shape)
        picks = np.minimum(ages + np.arange(leads), self.leads - 1)

        # Weather that arrived after the newest measurement counts, so issues of each age are predicted apart.
        usual_wait = timeline.delay * recipe.uses_history
        waits = np.where(served.any(axis=1), ages[:, 0] if self.sees_weather else usual_wait, -1)
        origin, tracker, replayed = timeline.position(self.last), None, issues[:0]
        if recipe.adaptive:
            tracker = self.calibration.tracker(stride(self.leads - self.spare), checkpoint)
            replayed = self._replayed(timeline, origin, origin + tracker.position, known[-1])
        raw, remembered = {}, checkpoint["rows"] + origin if checkpoint else issues[:0]
        for wait in np.union1d(waits[waits >= 0], [usual_wait]):
            rows = np.union1d(
                cells[waits == wait], np.setdiff1d(replayed, remembered)[: None if wait == usual_wait else 0]
            )
            if len(rows):
                raw[wait] = rows, self.predictor.predict(timeline.after_waiting(wait), rows, self.leads, work)

        shifts = np.broadcast_to(self.calibration.shift, (len(issues), *self.calibration.shift.shape))
        if tracker:
            made = dict(zip(remembered, checkpoint["forecasts"], strict=True)) if checkpoint else {}
            made |= zip(*raw.get(usual_wait, ((), ())), strict=True)
            earlier = np.array([made[row] for row in replayed])
            shifts, latest = self._adapt(timeline, tracker, origin, replayed, earlier, known)
            checkpoint = checkpoint if checkpoint and checkpoint["position"] == latest["position"] else latest

        result = np.full((len(issues), leads, 1 + len(self.calibration.levels)), np.nan)
        for wait, (rows, forecasts) in raw.items():
            group = np.flatnonzero(waits == wait)
            for part in np.array_split(group, len(group) * max(leads, self.leads) // CHUNK_PAIRS + 1):
                chosen = forecasts[np.searchsorted(rows, cells[part] if single else cells[part, 0])]
                chosen = chosen[:, :, 0] if single else chosen
                moved = np.broadcast_to(shifts[part], (*chosen.shape[:2], shifts.shape[-1]))
                values = self.calibration.apply(chosen, moved if recipe.adaptive or moved.any() else None)
                result[part] = values if single else np.take_along_axis(values, picks[part, :, None], 1)
        np.clip(result, 0, timeline.ceiling[ahead(issues, leads), None], out=result)
        result[~served] = np.nan
        return result, checkpoint
