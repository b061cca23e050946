"""What the nightly run and the refresh do for each site. Whichever step fails, the later ones go on if they can."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

import pandas as pd

from wind.config import Config, SiteConfig
from wind.core.errors import ConfigError, HistoryError, LakeError, WindError
from wind.core.problems import INPUT_KINDS
from wind.core.site import Site
from wind.core.times import parse_duration
from wind.core.work import Work
from wind.lake import Lake
from wind.lake.locks import lock
from wind.lake.models import Decision
from wind.operations.ingest.fetching import weather_problems
from wind.operations.ingest.sources import clean_site, ingest_sources
from wind.operations.models.promotion import Challenge
from wind.operations.models.retraining import SERIAL, training_end
from wind.operations.monitor import alerts
from wind.operations.monitor.alerts import Alert, Findings, Kind
from wind.operations.monitor.scoring import Accuracy, score_published
from wind.operations.monitor.status import served_targets
from wind.operations.publish.checkpoints import arrived
from wind.operations.publish.forecasts import Published, describe, forecast, forecast_from_recent

T = TypeVar("T")
Stage = Callable[[str, Callable[[], Any]], Any]
"""Runs a named step and returns its result. A flow passes one that makes each step a task."""
SHOWN_HISTORY = pd.Timedelta(days=1)
MOST_FILES_NAMED = 10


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
    forecasts: list[Published] = field(default_factory=list)
    """One for each target. A scheduled run has one target."""
    observed: pd.Series | None = None
    """The target's latest measurements."""

    @property
    def published(self) -> Published | None:
        """The first of the forecasts."""
        return next(iter(self.forecasts), None)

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
        self.findings: Findings = {"lake": [], "run": []}
        self.facts: dict[str, Any] = {}
        """What the run has learnt of the site's ``Health``, besides alerts."""

    def nightly(self, run_id: str) -> Outcome:
        """Ingest, clean, score, challenge the champion, publish and prune. A second run for the site waits its turn."""
        with ExitStack() as turn:
            try:
                turn.enter_context(lock(self.lake.store, f"nightly-{self.name}", slow=True))
            except LakeError as error:
                self._fail("training", error)
                return self.refresh()
            self._try("ingest", "Ingest", lambda: self._ingest(like=True))
            if loaded := self._try("forecast", "Load", self._read):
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
                self._try("forecast", "Publish", lambda: self._publish(site, settings, resume=False))
                self._try("upkeep", "Merge the new forecasts", lambda: self.lake.forecasts.compact(self.name))
                keep = self.config.retention.models
                self._try("upkeep", "Remove old models", lambda: self.lake.models.prune(self.name, target, keep))
            self.facts["accuracy"] = self.outcome.accuracy
            return self._review()

    def refresh(self) -> Outcome:
        """Ingest and publish."""
        self._try("ingest", "Ingest", self._ingest)
        self._try("forecast", "Publish", self._publish_anew)
        return self._review()

    def on_request(self, target: str | None = None) -> Outcome:
        """Ingest, and publish ``target`` or each one that is served. What keeps a forecast from being made is raised.

        A look at an earlier time than the last run's leaves the standing alerts alone.
        """
        self._try("ingest", "Ingest", self._ingest)
        if self.outcome.failures and self.name not in self.lake.sites():
            raise WindError(self.outcome.failures[0])
        for chosen in [target] if target else served_targets(self.lake, self.config, self.name):
            self._publish_anew(chosen, measured=True)
        self.outcome.notes += self.outcome.failures
        self._found("forecast")
        checked = alerts.read_health(self.lake, self.name).checked
        return self._review() if checked is None or checked <= self.now else self.outcome

    def lost(self, error: Exception) -> Outcome:
        """Raise the alert for a site whose part of a run did not come to its end."""
        self.findings = {}
        self._fail("run", error)
        return self._review()

    def _found(self, kind: Kind, *messages: str) -> None:
        """Note that ``kind`` was looked for, and what was found."""
        self.findings.setdefault(kind, []).extend(messages)

    def _fail(self, kind: Kind, error: Exception) -> None:
        self._found(kind, describe(error))
        self.outcome.failures.append(describe(error))

    def _try(self, kind: Kind, label: str, function: Callable[[], T]) -> T | None:
        self._found(kind)
        try:
            return self.stage(f"{label}: {self.name}", function)
        except Exception as error:  # noqa: BLE001 - nobody is watching, so the later steps must still run
            self._fail(kind, error)
            return None

    def _ingest(self, like: bool = False) -> None:
        # The others come first, so that the result does not depend on which site's turn came first.
        settings = self.config.sites.get(self.name) or SiteConfig()
        for other in (*settings.neighbours, *(settings.like if like else ())):
            with suppress(WindError):
                ingest_sources(self.lake, other, self.config, self.now)
        intake = ingest_sources(self.lake, self.name, self.config, self.now)
        self.outcome.notes += intake.notes
        self._found("ingest", *(problem.message for problem in intake.warnings))
        for error in intake.errors[1:MOST_FILES_NAMED]:
            self._fail("ingest", error)
        if intake.errors:
            raise intake.errors[0]

    def _read(self) -> tuple[Site, SiteConfig]:
        settings = self.lake.settings(self.name, self.config)
        try:
            return self.lake.site(self.name, self.config), settings
        except (ConfigError, HistoryError, LakeError) as error:
            # Another site's trouble must not stop this one: it does without as few of them as it can.
            for without in ({"like": ()}, {"neighbours": ()}, {"like": (), "neighbours": ()}):
                if all(getattr(settings, key) for key in without):
                    with suppress(ConfigError, HistoryError, LakeError):
                        site = self.lake.site(self.name, self.config, **without)  # type: ignore[arg-type]
                        self._fail("ingest", error)
                        return site, settings.updated(**without)
            raise

    def _score(self, known: Site, target: str, now: pd.Timestamp) -> None:
        self.outcome.accuracy = score_published(self.lake, known, target, now, self.config.alerts)
        self.findings |= alerts.accuracy_findings(self.outcome.accuracy, self.config.alerts)

    def _train(self, challenge: Challenge) -> Decision | None:
        self.config.check(self.name)
        try:
            return challenge.decide()
        except HistoryError as error:
            # A young site is not a broken one.
            self._found("training", describe(error))
            return None

    def _publish_anew(self, target: str | None = None, measured: bool = False) -> None:
        """Publish from as little data as will do. With ``measured``, a site that had no data by then is refused."""
        settings = self.lake.settings(self.name, self.config, target=target)
        if made := forecast_from_recent(self.lake, self.config, self.name, settings, self.now, self._here):
            site, published = made
            self._check_data(site, settings)
            self._note(published)
            return
        site, settings = self._read()
        settings = settings.updated(target=target or settings.target)
        if measured:
            training_end(arrived(site, self.now), str(settings.target), site.floor(self.now))
        self._publish(site, settings)

    def _publish(self, site: Site, settings: SiteConfig, resume: bool = True) -> None:
        self._check_data(site, settings)
        self._note(forecast(self.lake, site, settings, as_of=self.now, work=self._here, resume=resume))

    @property
    def _here(self) -> Work:
        """Work in this process: the forecast is due even if training has just lost the cluster."""
        return Work(cache=self.work.cache)

    def _check_data(self, site: Site, settings: SiteConfig) -> None:
        target, known = str(settings.target), arrived(site, self.now)
        observed = known.observed(target)
        self.facts["last_measured"] = last = observed.last_valid_index()
        self._found("stale", *alerts.staleness(site, target, last, self.now, self.config.alerts))
        self.outcome.inputs = known.fingerprint()
        self.outcome.observed = observed[self.now - max(SHOWN_HISTORY, parse_duration(settings.horizon)) :].copy()

    def _note(self, published: Published) -> None:
        self.outcome.forecasts.append(published)
        self.facts["last_issued"] = published.table["issue_time"].iat[0]
        self._found("fallback", *filter(None, [published.fallback_reason]))
        self._found("model", *published.faults)
        self._found("lake", *published.damage)
        with suppress(LakeError):
            problems = weather_problems(self.lake, self.config, self.name, self.now)
            self._found("weather", *(problem.message for problem in problems))
        for kind in INPUT_KINDS:
            self._found(kind, *(finding.message for finding in published.findings if finding.kind == kind))

    def _review(self) -> Outcome:
        review = alerts.review(self.lake, self.name, self.findings, self.now, self.config.alerts, self.facts)
        self.outcome.alerts = review.health.alerts
        if review.health.webhook_fault:
            self.outcome.notes.append(review.health.webhook_fault)
        if review.unstored:
            self.outcome.failures.append(describe(review.unstored))
        return self.outcome
