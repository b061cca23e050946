"""What the nightly run and the refresh do for each site. Whichever step fails, the later ones go on if they can."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

import pandas as pd

from wind.config import Config, SiteConfig
from wind.core.errors import ConfigError, HistoryError, LakeError, WindError
from wind.core.site import Site
from wind.core.times import parse_duration
from wind.core.work import Work
from wind.lake import Lake
from wind.lake.locks import lock
from wind.lake.models import Decision
from wind.operations import alerts
from wind.operations.alerts import Alert, Kind
from wind.operations.intake import clean_site, ingest_sources
from wind.operations.promotion import Challenge
from wind.operations.publishing import Published, describe, forecast
from wind.operations.retraining import SERIAL
from wind.operations.scoring import Accuracy, score_published

T = TypeVar("T")
Stage = Callable[[str, Callable[[], Any]], Any]
"""Runs a named step and returns its result. A flow passes one that makes each step a task."""
SHOWN_HISTORY = pd.Timedelta(days=1)


def _directly(label: str, function: Callable[[], Any]) -> Any:
    return function()


@dataclass
class Outcome:
    """What a run did for one site."""

    site: str
    notes: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    inputs: str | None = None
    accuracy: Accuracy | None = None
    decision: Decision | None = None
    published: Published | None = None
    observed: pd.Series | None = None
    """The target's latest measurements."""

    def record(self) -> dict[str, Any]:
        """What the run's record keeps."""
        return {
            "published": self.published and self.published.summary(),
            "decision": self.decision and self.decision.model_dump(mode="json", exclude_none=True),
            "failures": self.failures,
            "alerts": [alert.kind for alert in self.alerts],
        }


class SiteRun:
    """One site's part in one run."""

    def __init__(
        self, lake: Lake, config: Config, name: str, now: pd.Timestamp, work: Work = SERIAL, stage: Stage = _directly
    ) -> None:
        self.lake, self.config, self.name, self.now, self.work, self.stage = lake, config, name, now, work, stage
        self.outcome = Outcome(name)
        self.findings: dict[Kind, str | None] = {}

    def nightly(self, run_id: str) -> Outcome:
        """Ingest, clean, score, challenge the champion, publish and prune. A second run for the site waits its turn."""
        with lock(self.lake.store, f"nightly-{self.name}"):
            if loaded := self._load():
                site, settings = loaded
                target, now = str(settings.target), site.floor(self.now)
                known = site.as_of(now)
                self._try("upkeep", "Clean", lambda: clean_site(self.lake, site))
                self._try("upkeep", "Score earlier forecasts", lambda: self._score(known, target, now))
                drifted = bool(self.outcome.accuracy and self.outcome.accuracy.drifted)
                challenge = Challenge(self.lake, known, settings, self.config, now, run_id, self.work, drifted)
                self.outcome.decision = self._try(
                    "training", "Train and judge a challenger", lambda: self._train(challenge)
                )
                self._try("forecast", "Publish", lambda: self._publish(site, settings))
                keep = self.config.retention.models
                self._try("upkeep", "Remove old models", lambda: self.lake.models.prune(self.name, target, keep))
            return self._review({"accuracy": self.outcome.accuracy})

    def refresh(self) -> Outcome:
        """Ingest and publish."""
        if loaded := self._load():
            self._try("forecast", "Publish", lambda: self._publish(*loaded))
        return self._review({})

    def _try(self, kind: Kind, label: str, function: Callable[[], T]) -> T | None:
        self.findings.setdefault(kind, None)
        try:
            return self.stage(f"{label}: {self.name}", function)
        except Exception as error:  # noqa: BLE001 - nobody is watching, so the later steps must still run
            self.findings[kind] = self.findings[kind] or describe(error)
            self.outcome.failures.append(describe(error))
            return None

    def _load(self) -> tuple[Site, SiteConfig] | None:
        self._try("ingest", "Ingest", self._ingest)
        return self._try("forecast", "Load", self._read)

    def _ingest(self) -> None:
        # Neighbours come first, so that the forecast does not depend on which site's turn came first.
        for neighbour in self.config.sites[self.name].neighbours:
            if neighbour in self.config.sites:
                with suppress(WindError):
                    ingest_sources(self.lake, neighbour, self.config)
        intake = ingest_sources(self.lake, self.name, self.config)
        for ingested in intake.ingested:
            self.outcome.notes += [*ingested.notices, ingested.summary()]
        if intake.errors:
            raise intake.errors[0]

    def _read(self) -> tuple[Site, SiteConfig]:
        settings = self.lake.settings(self.name, self.config)
        try:
            return self.lake.site(self.name, self.config), settings
        except (ConfigError, HistoryError, LakeError) as error:
            if not settings.neighbours:
                raise
            alone = settings.updated(neighbours=())
            config = self.config.updated(sites={**self.config.sites, self.name: alone})
            site = self.lake.site(self.name, config)
            self.findings["ingest"] = describe(error)
            self.outcome.failures.append(describe(error))
            return site, alone

    def _score(self, known: Site, target: str, now: pd.Timestamp) -> None:
        self.outcome.accuracy = score_published(self.lake, known, target, now, self.config.alerts)
        self.findings |= alerts.accuracy_findings(self.outcome.accuracy, self.config.alerts)

    def _train(self, challenge: Challenge) -> Decision | None:
        self.config.check(self.name)
        try:
            return challenge.decide()
        except HistoryError as error:
            # A young site is not a broken one.
            self.findings["training"] = describe(error)
            return None

    def _publish(self, site: Site, settings: SiteConfig) -> None:
        target, known = str(settings.target), site.as_of(site.floor(self.now))
        self.findings["stale"] = alerts.staleness(known, target, self.now, self.config.alerts)
        self.outcome.inputs = known.fingerprint()
        # In this process: the forecast is due even if training has just lost the cluster.
        work = Work(cache=self.work.cache)
        self.outcome.published = published = forecast(self.lake, site, settings, as_of=self.now, work=work)
        shown = max(SHOWN_HISTORY, parse_duration(settings.horizon))
        self.outcome.observed = known.observed(target)[self.now - shown :].copy()
        self.findings |= {"fallback": published.fallback_reason, "model": next(iter(published.faults), None)}

    def _review(self, facts: Mapping[str, object]) -> Outcome:
        """Tell the webhook of new alerts before storing them: a full disk is just what it should hear of."""
        outcome, earlier, delivered = self.outcome, [], []
        with suppress(LakeError):
            earlier = alerts.read_health(self.lake, self.name).alerts
        outcome.alerts = alerts.revise(earlier, self.findings, self.name, self.now)
        if (webhook := self.config.alerts.webhook) and (new := [a for a in outcome.alerts if not a.delivered]):
            text = "\n".join(f"{alert.site}: {alert.message}" for alert in new)
            if problem := alerts.post(webhook, text, new):
                outcome.notes.append(problem)
            else:
                delivered = [alert.kind for alert in new]
        try:
            alerts.write_health(self.lake, self.name, self.findings, self.now, delivered, facts)
        except LakeError as error:
            outcome.failures.append(describe(error))
        return outcome
