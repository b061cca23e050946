"""Error correction by AdaBoost: a base model, then boosted copies of its learner on its out-of-sample errors."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, TypedDict, cast, get_args

import numpy as np
from pydantic import Field

from wind.core.parts import Part, per_budget
from wind.core.state import Array, derive_seed
from wind.models.arrays import cell_weights, hold_out, lead_spread, row_weights
from wind.models.base import FitContext, Fitting, Inputs, Learner, LearnerState, Progress, Samples
from wind.models.batching import run_alone

SHARES = (0.25, 0.5, 0.75, 1.0)
"""The shares of the correction that validation chooses among."""
STRETCHES = 8
"""Runs of successive validation rows, over which the correction's gain is averaged. Chosen by hand."""
STANDARD_ERRORS = 1.5
"""By how many the mean gain of the stretches must exceed zero. Chosen by hand."""
LEAST_ROWS = 50
"""With fewer training rows, no correction is fitted. Chosen by hand."""
JUDGED_SHARE = 0.5
"""The correction is judged on this last share of the validation rows. Its members stop early on the rest."""


class Correction(TypedDict, total=False):
    members: list[LearnerState]
    votes: list[float]
    spread: Array
    """(leads,): the size of the errors that the members learnt."""
    levels: list[float]


class Boosted(Progress, Correction):
    """The progress is the base model's. The correction is only kept if its ``share`` is above 0."""

    base: LearnerState
    share: float


def _centre(predictions: Array, levels: Sequence[float]) -> Array:
    """Point predictions, or the quantile nearest the median."""
    return predictions if predictions.ndim == 2 else predictions[:, :, np.abs(np.array(levels) - 0.5).argmin()]


def _shifted(predictions: Array, correction: Array) -> Array:
    return predictions + (correction if predictions.ndim == 2 else correction[:, :, None])


def _row_losses(predictions: Array, samples: Samples, levels: tuple[float, ...]) -> Array:
    targets = np.nan_to_num(samples.targets)
    if predictions.ndim == 2:
        losses = np.square(targets - predictions)
    else:
        errors = targets[:, :, None] - predictions
        losses = (errors * (np.array(levels) - (errors < 0))).mean(axis=2)
    return (losses * cell_weights(samples)).sum(axis=1)


def _earned_share(base: Array, correction: Array, samples: Samples, levels: tuple[float, ...]) -> float:
    """The share of the correction with the largest gain that stands clear of chance; 0 if there is none.

    Neighbouring rows have related errors, so chance is judged from a few long stretches.
    """
    if len(samples) < STRETCHES:
        return 0.0
    before = _row_losses(base, samples, levels)
    assured = {0.0: 0.0}
    for share in SHARES:
        gains = before - _row_losses(_shifted(base, share * correction), samples, levels)
        means = np.array([stretch.mean() for stretch in np.array_split(gains, STRETCHES)])
        assured[share] = means.mean() - STANDARD_ERRORS * means.std(ddof=1) / np.sqrt(STRETCHES)
    return max(assured, key=assured.__getitem__)


def _corrector(learner: Learner) -> Learner:
    """The learner with a point head, if it has one."""
    return (
        learner.updated(head="point") if "point" in get_args(type(learner).model_fields["head"].annotation) else learner
    )


def _crossed_predictions(
    learner: Learner, train: Samples, valid: Samples | None, context: FitContext, rows: Array
) -> Fitting[Array]:
    """The training ``rows``, each as predicted by a model of the other half of the training data."""
    middle = len(train) // 2
    gap = min(train.inputs.leads, middle // 4)
    halves = ((slice(middle + gap, None), rows[rows < middle]), (slice(middle - gap), rows[rows >= middle]))
    parts = []
    for half, (seen, unseen) in enumerate(halves):
        state = yield from learner.fitting(
            train.take(seen), valid, replace(context, seed=derive_seed(context.seed, "half", half))
        )
        parts.append(learner.predict(state, train.inputs.take(unseen)))
    return np.concatenate(parts)


def _spread_rows(count: int, most: int | None) -> Array:
    return np.linspace(0, count - 1, min(count, most or count)).round().astype(int)


class Booster(Part):
    """Wraps any learner. The state's ``share`` is how much of the correction the validation data bore out."""

    rounds: int = Field(5, ge=1, le=100, description="Boosted learners in the correction.")
    rows: int | None = Field(None, ge=LEAST_ROWS, description="The most rows that they learn from, spread evenly.")
    validated: bool = Field(
        True, description="Learn out-of-sample errors, and use only the share of the correction that validates."
    )

    effort: ClassVar = {"rows": per_budget(3000, 12_000, None)}

    @abstractmethod
    def judge(self, errors: Array, weights: Array) -> tuple[float, Array]:
        """A round's beta (under 1 if it is of use, smaller being better) and how right each row was, from 0 to 1.

        ``errors`` is (rows, leads), in units of the targets' spread, with NaN where not measured; ``weights`` sum to 1.
        """

    @abstractmethod
    def combine(self, predictions: Array, votes: Array) -> Array:
        """(rows, leads) from the members' (members, rows, leads)."""

    def boost(
        self, learner: Learner, train: Samples, valid: Samples | None, context: FitContext
    ) -> Fitting[tuple[list[LearnerState], list[float]]]:
        """The members' states and their votes."""
        members: list[LearnerState] = []
        votes: list[float] = []
        weights = row_weights(train)
        for number in range(self.rounds):
            weights = weights / weights.mean()
            seeded = replace(context, seed=derive_seed(context.seed, "round", number))
            member = yield from learner.fitting(replace(train, weights=weights.astype(np.float32)), valid, seeded)
            errors = train.targets - _centre(learner.predict(member, train.inputs), context.levels)
            beta, rightness = self.judge(errors, weights / len(weights))
            if beta >= 1:
                return (members, votes) if members else ([member], [1.0])
            members.append(member)
            votes.append(-float(np.log(max(beta, 1e-20))))
            if beta == 0:
                break
            weights = weights * beta**rightness
        return members, votes

    def fit(self, learner: Learner, train: Samples, valid: Samples | None, context: FitContext) -> Boosted:
        return run_alone(self.fitting(learner, train, valid, context))

    def fitting(self, learner: Learner, train: Samples, valid: Samples | None, context: FitContext) -> Fitting[Boosted]:
        """Fit the base model and its correction.

        An update keeps the correction that it starts from, if there is one, and judges its share again.
        """
        earlier = context.earlier
        start = context.start
        base = yield from learner.fitting(
            train, valid, replace(context, earlier=earlier and earlier["base"], start=start and start["base"])
        )
        progress = cast(Progress, {key: base[key] for key in Progress.__annotations__ if key in base})
        state: Boosted = {**progress, "base": base, "share": 0.0}
        if len(train) < LEAST_ROWS or (valid is not None and len(valid) < 2):
            return state
        context = replace(context, best_curve=(), earlier=None, start=None)
        if not self.validated:
            correction = yield from self._fit_in_sample(learner, base, train, valid, context)
            return {**state, "share": 1.0, **correction}
        if start and valid is not None:
            if not start["share"]:
                return state
            correction = cast(Correction, {key: start[key] for key in Correction.__annotations__})
            expected = learner.predict(base, valid.inputs)
        else:
            some = _spread_rows(len(train), self.rows)
            crossed = yield from _crossed_predictions(learner, train, valid, context, some)
            train = train.take(some)
            if valid is None:
                train, valid = hold_out(train)
                expected = crossed[-len(valid) :]
                crossed = crossed[: len(train)]
            else:
                expected = learner.predict(base, valid.inputs)
            correction = yield from self._fit_correction(learner, train, crossed, valid, expected, context)
        rows = slice(-len(hold_out(valid, JUDGED_SHARE)[1]), None)
        proposed = self._correction(learner, correction, valid.inputs.take(rows))
        share = _earned_share(expected[rows], proposed, valid.take(rows), context.levels)
        return {**state, "share": share, **correction} if share else state

    def _fit_in_sample(
        self, learner: Learner, base: LearnerState, train: Samples, valid: Samples | None, context: FitContext
    ) -> Fitting[Correction]:
        """The correction as Mai et al. (2025) print it: of the base model's errors on its own training rows."""

        def errors(samples: Samples) -> Array:
            return samples.targets - _centre(learner.predict(base, samples.inputs), context.levels)

        train = train.take(_spread_rows(len(train), self.rows))
        train_errors = errors(train)
        spread = lead_spread(train_errors).astype(np.float32)
        stopping = None if valid is None else Samples(valid.inputs, errors(valid) / spread, valid.weights)
        members, votes = yield from self.boost(
            _corrector(learner),
            Samples(train.inputs, train_errors / spread, train.weights),
            stopping,
            replace(context, must_learn=True),
        )
        return {"members": members, "votes": votes, "spread": spread, "levels": list(context.levels)}

    def _fit_correction(
        self, learner: Learner, train: Samples, crossed: Array, valid: Samples, expected: Array, context: FitContext
    ) -> Fitting[Correction]:
        """``crossed`` and ``expected`` are out-of-sample predictions of ``train`` and ``valid``."""
        errors = train.targets - _centre(crossed, context.levels)
        spread = lead_spread(errors).astype(np.float32)
        later = Samples(valid.inputs, (valid.targets - _centre(expected, context.levels)) / spread, valid.weights)
        stopping = hold_out(later, JUDGED_SHARE)[0]
        # Errors are mostly noise, so an untrained corrector would win early stopping. Its share is judged later.
        members, votes = yield from self.boost(
            _corrector(learner),
            Samples(train.inputs, errors / spread, train.weights),
            stopping.take(_spread_rows(len(stopping), self.rows and self.rows // 2)),
            replace(context, must_learn=True),
        )
        return {"members": members, "votes": votes, "spread": spread, "levels": list(context.levels)}

    def _correction(self, learner: Learner, state: Correction, inputs: Inputs) -> Array:
        member = _corrector(learner)
        predictions = np.stack(
            [_centre(member.predict(fitted, inputs), state["levels"]) for fitted in state["members"]]
        )
        return self.combine(predictions, np.array(state["votes"])) * state["spread"]

    def predict(self, learner: Learner, state: LearnerState, inputs: Inputs) -> Array:
        """As ``learner.predict``. A quantile head's levels all move by the same correction."""
        predictions = learner.predict(state["base"], inputs)
        if not state["share"]:
            return predictions
        return _shifted(predictions, state["share"] * self._correction(learner, state, inputs)).astype(np.float32)


class AdaBoostR2(Booster):
    """AdaBoost.R2 (Drucker 1997) with the linear loss; a row's error is its mean over the leads.

    L = |error| / max|error|, and beta = m / (1 - m) for the weighted mean m of L. A row's weight is multiplied by
    beta^(1 - L), and a member's vote is ln(1 / beta).
    """

    def judge(self, errors: Array, weights: Array) -> tuple[float, Array]:
        sizes: Array = np.nanmean(np.abs(errors).astype(np.float64), axis=1)
        losses = sizes / max(sizes.max(), 1e-30)
        mean = float(weights @ losses)
        return mean / max(1 - mean, 1e-10), 1 - losses

    def combine(self, predictions: Array, votes: Array) -> Array:
        """The weighted median."""
        order = np.argsort(predictions, axis=0, kind="stable")
        below = (np.cumsum(votes[order], axis=0) < votes.sum() / 2).sum(axis=0, keepdims=True)
        return np.take_along_axis(predictions, np.take_along_axis(order, below, axis=0), axis=0)[0]


class AdaBoostRt(Booster):
    """AdaBoost.RT (Solomatine and Shrestha 2004); a row counts as right in the share of its leads that are."""

    threshold: float = Field(0.1, gt=0, description="An error above this many standard deviations is a miss.")
    power: float = Field(2.0, gt=0, le=10, description="Beta is the weighted share of misses to this power.")

    def judge(self, errors: Array, weights: Array) -> tuple[float, Array]:
        misses = (np.abs(errors) > self.threshold).sum(axis=1) / np.isfinite(errors).sum(axis=1)
        return float(np.clip(weights @ misses, 1e-10, 1 - 1e-10) ** self.power), 1 - misses

    def combine(self, predictions: Array, votes: Array) -> Array:
        """The weighted mean."""
        return (predictions * (votes / votes.sum())[:, None, None]).sum(axis=0)
