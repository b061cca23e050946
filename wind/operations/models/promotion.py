"""The nightly challenge to a site's champion.

The challenger is trained without the latest data. Both models then forecast those held-out days as they would have
live, so neither is judged on a row that it was fitted, tuned or calibrated on.
"""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

import pandas as pd

from wind.config import Config, SiteConfig
from wind.core.errors import ClusterError, HistoryError, LakeError, ModelError, WindError
from wind.core.site import Site
from wind.core.state import fingerprint
from wind.core.times import format_duration, parse_duration
from wind.core.work import Work
from wind.lake import Lake
from wind.lake.models import Decision, Ledger
from wind.operations.models.retraining import keep, search_key, search_made, training_end, untrained
from wind.operations.monitor.scoring import persistence_losses, row_losses
from wind.operations.publish.forecasts import describe

if TYPE_CHECKING:
    from wind.engine.forecaster import Forecaster

LEAST_ISSUE_TIMES, MOST_ISSUE_TIMES = 6, 500
GROWTH = 1.25
DRIFT_PAUSE = timedelta(days=3)
"""Drift lasts for a whole window, and must not start a search on each of its nights."""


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

    @property
    def target(self) -> str:
        """What is forecast."""
        return str(self.settings.target)

    def decide(self) -> Decision:
        """Train a challenger, judge it and record the decision. A failure is recorded too, and raised."""
        ledger = self.lake.models.ledger(self.known.name, self.target)
        try:
            return self._decide(ledger)
        except Exception as error:
            with suppress(WindError):
                self._kept(ledger, f"Training failed. {describe(error)}")
            raise

    def _kept(self, ledger: Ledger, reason: str) -> Decision:
        decision = Decision(time=self.now, promoted=False, reason=reason, champion=ledger.champion(self.now))
        with self.lake.models.editing(self.known.name, self.target) as stored:
            if decision not in stored.decisions:
                stored.decisions.append(decision)
        return decision

    def _champion(self, ledger: Ledger) -> tuple["Forecaster | None", str]:
        """The champion, or why there is none to beat."""
        if (version := ledger.champion(self.now)) is None:
            return None, "There was no champion."
        entry = ledger.versions[version]
        if parse_duration(entry.horizon) != parse_duration(self.settings.horizon):
            return None, f"The champion's horizon is {entry.horizon}, not the configured one."
        if entry.quantiles != self.settings.quantiles:
            return None, "The champion's quantiles are not the configured ones."
        try:
            return self.lake.models.load(self.known.name, self.target, version), ""
        except ModelError as error:
            return None, f"The champion could not be loaded. {error}"

    def _decide(self, ledger: Ledger) -> Decision:
        if ledger.pinned:
            return self._kept(ledger, f"Version {ledger.champion()} is pinned, so no challenger was trained.")
        model, last = untrained(self.settings, self.config), training_end(self.known, self.target, self.now)
        champion, vacancy = self._champion(ledger)
        key = search_key(model, self.known, self.settings)
        data = self.known.as_of(last).fingerprint()
        inputs = fingerprint(data, key, self.settings.train_days, self.config.nightly.holdout)
        if champion and (earlier := next((made for made in ledger.decisions if made.inputs == inputs), None)):
            unchanged = f"Nothing has been measured since the decision of {earlier.time:%Y-%m-%d %H:%M} UTC."
            return earlier if earlier.time == self.now else self._kept(ledger, unchanged)
        until = self._training_end(model, champion, last)
        if champion and self.known.observed(self.target)[until:].count() < LEAST_ISSUE_TIMES + 2:
            return self._kept(ledger, "Too little has been measured since the champion was trained to judge another.")
        tuned = self._reusable(ledger, key, until)
        start = None if tuned is None else self._latest(ledger, until)
        model.fit(self.known, until, self.settings.train_days, tuned=tuned, start=start, work=self.work)
        search = None if tuned or start else search_made(model, key, self.now)
        verdict = self._judge(model, champion, until, last) if champion else {"promoted": True, "reason": vacancy}
        decision = Decision(
            time=self.now,
            challenger=model.version,
            champion=ledger.champion(self.now),
            searched=bool(search and search.tuned),
            updated=start is not None,
            inputs=inputs,
            **verdict,
        )
        with self.lake.models.editing(self.known.name, self.target) as stored:
            keep(self.lake, stored, self.known, model, self.run_id, search)
            if stored.pinned or stored.champion(self.now) != decision.champion:
                decision.promoted, decision.reason = False, "The champion was changed or pinned during the training."
            if decision.promoted:
                stored.promote(model.version, last, self.now)
            stored.decisions.append(decision)
        return decision

    def _training_end(self, model: "Forecaster", champion: "Forecaster | None", last: pd.Timestamp) -> pd.Timestamp:
        """Where the challenger's data ends and the held-out rows begin."""
        holdout = max(parse_duration(self.config.nightly.holdout), 2 * parse_duration(self.settings.horizon))
        until = self.known.floor(last - holdout)
        if champion:
            return max(until, champion.trained_until)
        try:
            model.check(self.known, until, self.settings.train_days)
        except HistoryError:
            return last
        return until

    def _reusable(self, ledger: Ledger, key: str, until: pd.Timestamp) -> dict[str, Any] | None:
        """The last full fit's tuned settings, which may be none; None if it saw later data or another is due."""
        tuning = ledger.tuning
        if tuning is None or tuning.key != key or tuning.data_until > until:
            return None
        age = self.now - tuning.searched
        due = age >= parse_duration(self.config.nightly.retune_every) or (self.drifted and age >= DRIFT_PAUSE)
        return None if due or (not tuning.tuned and self._outgrown(tuning.data_until, until)) else tuning.tuned

    def _outgrown(self, fitted: datetime, until: pd.Timestamp) -> bool:
        """Whether a young site's history is so much longer than at the last full fit that an update would lag."""
        first = self.known.observed(self.target).first_valid_index() or until
        most = pd.Timedelta(days=self.settings.train_days)
        return min(until - first, most) > GROWTH * min(fitted - first, most)

    def _latest(self, ledger: Ledger, until: pd.Timestamp) -> "Forecaster | None":
        """The stored model with the most recent data before ``until``, whether or not it became champion."""
        earlier = {
            version: (entry.trained_until, entry.stored)
            for version, entry in ledger.versions.items()
            if entry.trained_until <= until
        }
        with suppress(ModelError):
            if earlier:
                return self.lake.models.load(self.known.name, self.target, max(earlier, key=earlier.__getitem__))
        return None

    def _judge(
        self, challenger: "Forecaster", champion: "Forecaster", until: pd.Timestamp, last: pd.Timestamp
    ) -> dict[str, Any]:
        times = pd.date_range(until, last, freq=self.known.step, inclusive="neither")
        times = times[:: -(-len(times) // MOST_ISSUE_TIMES)]
        tables = {"challenger": challenger.issue(self.known, times, work=self.work).table}
        try:
            tables["champion"] = champion.issue(self.known, times, work=self.work).table
        except (ClusterError, LakeError):
            raise
        except Exception as error:  # noqa: BLE001 - a champion that cannot forecast must not keep its place
            return {"promoted": True, "reason": f"The champion could not forecast. {describe(error)}"}
        losses = pd.DataFrame({role: row_losses(table, self.known, self.target) for role, table in tables.items()})
        losses["persistence"] = persistence_losses(tables["challenger"], self.known, self.target)
        both_fell_back = tables["challenger"]["fallback"].to_numpy() & tables["champion"]["fallback"].to_numpy()
        losses = losses[~both_fell_back].dropna()
        if losses.index.get_level_values("issue_time").nunique() < LEAST_ISSUE_TIMES:
            return {"promoted": False, "reason": "The held-out period has too few usable measurements to judge on."}
        mean = losses.mean()
        promoted = bool(mean["challenger"] <= mean["champion"])
        reason = (
            f"The challenger's pinball loss, {mean['challenger']:.5g}, is {'no worse' if promoted else 'worse'} than "
            f"the champion's, {mean['champion']:.5g} (persistence: {mean['persistence']:.5g}), on {len(losses):,} rows "
            f"of the last {format_duration(last - until)}, which neither was trained on."
        )
        scores = {f"{role}_pinball": float(loss) for role, loss in mean.items()}
        return {"promoted": promoted, "reason": reason, "rows": len(losses), "judged_from": times[0], **scores}
