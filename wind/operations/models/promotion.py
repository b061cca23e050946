"""The nightly challenge to a site's champion.

The challenger is trained without the latest data. Both models then forecast those held-out days as they would have
live, so neither is judged on a row that it was fitted, tuned or calibrated on.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import pandas as pd

from wind.config import Config, SiteConfig
from wind.core.errors import ClusterError, HistoryError, LakeError, ModelError, WindError, describe
from wind.core.problems import Problem
from wind.core.site import Site
from wind.core.state import fingerprint
from wind.core.times import format_duration, parse_duration
from wind.core.work import Work
from wind.lake import Lake
from wind.lake.models import Decision, FullFit, ModelRegistry
from wind.operations.models.inputs import covers_more, filled_in_weather, removed_inputs, weather_coverage
from wind.operations.models.retraining import (
    full_fit_of,
    latency,
    not_in_future,
    search_key,
    serves_from,
    store_model,
    training_end,
    untrained,
)
from wind.operations.monitor.scoring import persistence_losses, row_losses

if TYPE_CHECKING:
    from wind.engine.forecaster import Forecaster

# All four were chosen by hand.
LEAST_ISSUE_TIMES = 6
"""With fewer held-out forecasts than this, the champion stays."""
MOST_ISSUE_TIMES = 500
"""A longer held-out period is sampled evenly, to bound the night's work."""
HISTORY_GROWTH_RATIO = 1.25
"""A young site is fitted in full once its history is so many times as long as at the last full fit."""
DRIFT_PAUSE = timedelta(days=3)
"""Drift lasts for a whole window, and must not start a search on each of its nights."""


@dataclass
class TrainingResult:
    """What came of a night's training."""

    decision: Decision | None = None
    problems: list[Problem] = field(default_factory=list)
    error: Exception | None = None
    """Why training failed. A site that is too young to train has a problem, but no error."""


@dataclass
class Challenge:
    """One night's attempt to replace a site's champion."""

    lake: Lake
    known: Site
    """The site as it was known at ``now``."""
    settings: SiteConfig
    config: Config
    now: pd.Timestamp
    run_id: str
    work: Work
    drifted: bool = False

    def __post_init__(self) -> None:
        if not_in_future(self.now) < self.now:
            self.now = self.known.floor(not_in_future(self.now))
            self.known = self.known.as_of(self.now)

    @property
    def target(self) -> str:
        """What is forecast."""
        return str(self.settings.target)

    def run(self) -> TrainingResult:
        """``decide``, with whatever goes wrong as a problem."""
        try:
            self.config.check(self.known.name)
            return TrainingResult(self.decide())
        except HistoryError as error:
            return TrainingResult(problems=[Problem("training", self.target, "short history", describe(error))])
        except Exception as error:  # noqa: BLE001 - the champion's forecast is due all the same
            return TrainingResult(problems=[Problem("training", self.target, "failed", describe(error))], error=error)

    def decide(self) -> Decision:
        """Train a challenger, judge it and record the decision. A failure is recorded too, and raised."""
        registry = self.lake.models.registry(self.known.name, self.target)
        try:
            return self._decide(registry)
        except Exception as error:
            with suppress(WindError):
                self._keep_champion(registry, f"Training failed. {describe(error)}")
            raise

    def _decide(self, registry: ModelRegistry) -> Decision:
        if registry.pinned:
            reason = f"Version {registry.champion()} is pinned, so no challenger was trained."
            return self._keep_champion(registry, reason)
        challenger = untrained(self.settings, self.config)
        last = training_end(self.known, self.target, self.now)
        champion, why_no_champion = self._champion(registry)
        key = search_key(challenger, self.known, self.settings)
        data_digest = self.known.as_of(last + latency(self.known)).fingerprint()
        inputs = fingerprint(data_digest, key, self.settings.train_days, self.config.nightly.holdout)
        if champion and (repeated := self._repeated_decision(registry, inputs)):
            return repeated
        cutoff = self._cutoff(challenger, champion, last)
        # The first and the last held-out measurement are no issue times.
        if champion and self.known.observed(self.target)[cutoff:].count() < LEAST_ISSUE_TIMES + 2:
            reason = "Too little has been measured since the champion was trained to judge another."
            return self._keep_champion(registry, reason)

        data_until = cutoff - latency(self.known)
        tuned = self._reusable_settings(registry, key, data_until)
        warm_start = None if tuned is None else self._warm_start(registry, data_until)
        challenger.fit(self.known, cutoff, self.settings.train_days, tuned=tuned, start=warm_start, work=self.work)
        full_fit = None if tuned or warm_start else full_fit_of(challenger, self.known, self.settings, self.now)

        if champion:
            decision = self._judge(challenger, champion, cutoff, last)
        else:
            decision = Decision(time=self.now, promoted=True, reason=why_no_champion)
        decision.challenger = challenger.version
        decision.champion = registry.champion(self.now)
        decision.searched = bool(full_fit and full_fit.tuned)
        decision.updated = warm_start is not None
        decision.inputs = inputs
        self._record(decision, challenger, full_fit, last)
        return decision

    def _record(
        self, decision: Decision, challenger: "Forecaster", full_fit: FullFit | None, last: pd.Timestamp
    ) -> None:
        """Store the challenger and the decision, which yields to an operator who has acted meanwhile."""
        with self.lake.models.editing(self.known.name, self.target) as registry:
            store_model(self.lake, registry, self.known, challenger, self.run_id, full_fit)
            if registry.pinned or registry.champion(self.now) != decision.champion:
                decision.promoted = False
                decision.reason = "The champion was changed or pinned during the training."
            if decision.promoted:
                arrival = last + latency(self.known)
                since = serves_from(self.lake, registry, self.known, self.target, arrival, self.now)
                registry.promote(challenger.version, since)
            registry.decisions.append(decision)

    def _keep_champion(self, registry: ModelRegistry, reason: str) -> Decision:
        decision = Decision(time=self.now, promoted=False, reason=reason, champion=registry.champion(self.now))
        with self.lake.models.editing(self.known.name, self.target) as stored:
            if decision not in stored.decisions:
                stored.decisions.append(decision)
        return decision

    def _repeated_decision(self, registry: ModelRegistry, inputs: str) -> Decision | None:
        """The decision of a night that has the same data and settings as an earlier one; None for any other night."""
        for earlier in registry.decisions:
            if earlier.inputs != inputs or earlier.time > self.now:
                continue
            if earlier.time == self.now:
                return earlier
            reason = f"Nothing has been measured since the decision of {earlier.time:%Y-%m-%d %H:%M} UTC."
            return self._keep_champion(registry, reason)
        return None

    def _champion(self, registry: ModelRegistry) -> tuple["Forecaster | None", str]:
        """The champion, or why there is none to beat."""
        name = registry.champion(self.now)
        if name is None:
            return None, "There was no champion."
        version = registry.versions[name]
        if parse_duration(version.horizon) != parse_duration(self.settings.horizon):
            return None, f"The champion's horizon is {version.horizon}, not the configured one."
        if version.quantiles != self.settings.quantiles:
            return None, "The champion's quantiles are not the configured ones."
        if removed := removed_inputs(self.lake, self.config, self.known.name, version):
            return None, f"The champion was trained with {' and '.join(removed)}, which the config no longer names."
        if filled_in := self._filled_in_weather(registry):
            return None, f"The champion was trained before the history of {' and '.join(filled_in)} had arrived."
        try:
            return self.lake.models.load(self.known.name, self.target, name), ""
        except ModelError as error:
            return None, f"The champion could not be loaded. {error}"

    def _filled_in_weather(self, registry: ModelRegistry) -> list[str]:
        """The sources of which the last full fit, and so each update of it, lacked much that is there now."""
        full_fit = registry.tuning
        if full_fit is None or full_fit.weather is None or full_fit.searched > self.now:
            return []
        return filled_in_weather(self.known, full_fit.weather)

    def _cutoff(self, challenger: "Forecaster", champion: "Forecaster | None", last: pd.Timestamp) -> pd.Timestamp:
        """The challenger learns from what had arrived by this time, and is judged on the issue times after it."""
        holdout = max(parse_duration(self.config.nightly.holdout), 2 * parse_duration(self.settings.horizon))
        cutoff = self.known.floor(last - holdout)
        if champion:
            return max(cutoff, champion.trained_until + latency(self.known))
        try:
            challenger.check(self.known, cutoff, self.settings.train_days)
        except HistoryError:
            # A first model needs no contest, so it may have the held-out days too.
            return last + latency(self.known)
        return cutoff

    def _reusable_settings(self, registry: ModelRegistry, key: str, data_until: pd.Timestamp) -> dict[str, Any] | None:
        """The last full fit's tuned settings, which may be empty; None if a full fit is due."""
        full_fit = registry.tuning
        if full_fit is None or full_fit.key != key:
            return None
        if full_fit.data_until > data_until or full_fit.searched > self.now:
            return None
        age = self.now - full_fit.searched
        if age >= parse_duration(self.config.nightly.retune_every):
            return None
        if self.drifted and age >= DRIFT_PAUSE:
            return None
        if not full_fit.tuned and self._has_outgrown(full_fit, data_until):
            return None
        if self._filled_in_weather(registry):
            return None
        if full_fit.weather and covers_more(weather_coverage(self.known, self.settings, data_until), full_fit.weather):
            return None
        return full_fit.tuned

    def _has_outgrown(self, full_fit: FullFit, data_until: pd.Timestamp) -> bool:
        """Whether a young site's history is so much longer than at the last full fit that an update would lag."""
        first = self.known.observed(self.target).first_valid_index() or data_until
        longest = pd.Timedelta(days=self.settings.train_days)
        history_now = min(data_until - first, longest)
        history_then = min(full_fit.data_until - first, longest)
        return bool(history_now > HISTORY_GROWTH_RATIO * history_then)

    def _warm_start(self, registry: ModelRegistry, data_until: pd.Timestamp) -> "Forecaster | None":
        """The model with the newest data up to ``data_until`` that existed at ``now``, champion or not."""
        existed = {decision.challenger for decision in registry.decisions if decision.time <= self.now}
        candidates = [
            (version.trained_until, version.stored, name)
            for name, version in registry.versions.items()
            if name in existed and version.trained_until <= data_until
        ]
        if not candidates:
            return None
        *_, newest = max(candidates)
        with suppress(ModelError):
            return self.lake.models.load(self.known.name, self.target, newest)
        return None

    def _judge(
        self, challenger: "Forecaster", champion: "Forecaster", cutoff: pd.Timestamp, last: pd.Timestamp
    ) -> Decision:
        """Compare the two models' pinball losses on the issue times between ``cutoff`` and ``last``."""
        times = pd.date_range(cutoff, last, freq=self.known.step, inclusive="neither")
        times = times[:: math.ceil(len(times) / MOST_ISSUE_TIMES)]
        of_challenger = challenger.issue(self.known, times, work=self.work).table
        try:
            of_champion = champion.issue(self.known, times, work=self.work).table
        except (ClusterError, LakeError):
            raise
        except Exception as error:  # noqa: BLE001 - a champion that cannot forecast must not keep its place
            return Decision(time=self.now, promoted=True, reason=f"The champion could not forecast. {describe(error)}")

        losses = pd.DataFrame(
            {
                "challenger": row_losses(of_challenger, self.known, self.target),
                "champion": row_losses(of_champion, self.known, self.target),
            }
        )
        losses["persistence"] = persistence_losses(of_challenger, self.known, self.target)
        both_fell_back = of_challenger["fallback"].to_numpy() & of_champion["fallback"].to_numpy()
        losses = losses[~both_fell_back].dropna()
        if losses.index.get_level_values("issue_time").nunique() < LEAST_ISSUE_TIMES:
            reason = "The held-out period has too few usable measurements to judge on."
            return Decision(time=self.now, promoted=False, reason=reason)

        mean = losses.mean()
        promoted = bool(mean["challenger"] <= mean["champion"])
        reason = (
            f"The challenger's pinball loss, {mean['challenger']:.5g}, is {'no worse' if promoted else 'worse'} than "
            f"the champion's, {mean['champion']:.5g} (persistence: {mean['persistence']:.5g}), on {len(losses):,} rows "
            f"of the last {format_duration(last - cutoff)}, which neither was trained on."
        )
        return Decision(
            time=self.now,
            promoted=promoted,
            reason=reason,
            challenger_pinball=float(mean["challenger"]),
            champion_pinball=float(mean["champion"]),
            persistence_pinball=float(mean["persistence"]),
            rows=len(losses),
            judged_from=times[0],
        )
