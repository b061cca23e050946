"""One site's part in a run: ingest, train on nights, forecast, and raise alerts.

Whichever step fails, the later ones go on if they can.
"""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial

from wind.config import SiteConfig
from wind.core.errors import LakeError, WindError
from wind.core.problems import INPUT_KINDS, Kind
from wind.core.site import Site
from wind.core.work import Work
from wind.lake.cache import ReadOnlyCache
from wind.lake.locks import lock
from wind.operations.ingest.fetching import weather_problems
from wind.operations.ingest.sources import clean_site, ingest_with_related
from wind.operations.models.promotion import Challenge
from wind.operations.models.retraining import last_measured, training_end
from wind.operations.monitor.alerts import HealthCheck
from wind.operations.monitor.scoring import accuracy_problems, score_published
from wind.operations.monitor.status import served_targets
from wind.operations.outcome import Result, SiteOutcome, StepRunner, failure, run_directly
from wind.operations.plan import RunPlan
from wind.operations.publish.forecasts import ForecastRequest, forecast_site, publish
from wind.operations.publish.reading import SiteReader
from wind.operations.upkeep.retention import tidy_site

MOST_FILES_NAMED = 10
"""Of the files that cannot be read. A wrong reader option would otherwise raise an alert for each of thousands."""


class SiteRun:
    """One site's part in one run. ``work`` is where a night trains."""

    def __init__(self, plan: RunPlan, name: str, work: Work | None = None, run_step: StepRunner = run_directly) -> None:
        self.plan = plan
        self.lake = plan.lake
        self.config = plan.config
        self.name = name
        self.work = work or Work(cache=plan.lake.cache if plan.trains else ReadOnlyCache(plan.lake.store))
        self.run_step = run_step
        self.reader = SiteReader(plan.lake, plan.config, name)
        self.outcome = SiteOutcome(name)
        self.check = HealthCheck(plan.now)

    def run(self) -> SiteOutcome:
        """Do the site's steps. A second night for the same site waits for its turn."""
        if self.name not in self.plan.sites:
            self._prepare_member()
            return self._end()
        with ExitStack() as turn:
            trains = self.plan.trains and self._wait_for_turn(turn)
            self._attempt("ingest", "Ingest", partial(self._ingest, like=trains))
            if trains:
                self._night()
            else:
                self._attempt("forecast", "Publish", self._forecast)
            return self._end()

    def lost(self, error: Exception) -> SiteOutcome:
        """Raise the alert for a site whose part of a run did not come to its end."""
        self.check.fail(failure("run", self.name, error))
        self.outcome.raise_alerts(self.plan, self.check)
        return self.outcome

    def _end(self) -> SiteOutcome:
        self.check.looked_for("run")
        for problem in self.reader.problems:
            self.check.fail(problem)
        self.outcome.raise_alerts(self.plan, self.check)
        return self.outcome

    def _attempt(self, kind: Kind, title: str, step: Callable[[], Result]) -> Result | None:
        """Run a step. If it raises an error, that is a failure of this ``kind``."""
        self.check.looked_for(kind)
        try:
            return self.run_step(f"{title}: {self.name}", step)
        except _AlreadyNoted:
            return None
        except Exception as error:  # noqa: BLE001 - nobody is watching, so the later steps must still run
            # A night has several steps of upkeep. The other kinds must be the same alert in a night and in a refresh.
            self.check.fail(failure(kind, title if kind == "upkeep" else self.name, error))
            return None

    def _wait_for_turn(self, turn: ExitStack) -> bool:
        try:
            turn.enter_context(lock(self.lake.store, f"nightly-{self.name}", slow=True))
        except LakeError as error:
            self.check.fail(failure("training", "lock", error))
            return False
        return True

    def _prepare_member(self) -> None:
        """Bring a site up to date that is here only for a portfolio or a schedule, which are due whatever it lacks."""
        self._attempt("ingest", "Ingest", self._ingest)
        self.check.failures.clear()
        with suppress(WindError):
            known = self.reader.recently_known("power", self.plan.known_by, live=self.plan.is_live)
            self.check.note_age(known, "power", last_measured(known, "power"), self.config.alerts)
        self.reader.problems.clear()

    def _ingest(self, like: bool = False) -> None:
        result = ingest_with_related(self.lake, self.config, self.name, self.plan.known_by, like=like)
        self.outcome.notes += result.notes
        self.check.add(*result.warnings)
        for problem in result.failures[:MOST_FILES_NAMED]:
            self.check.fail(problem)
        if result.failures:
            raise _AlreadyNoted(result.failures[0].message)

    def _night(self) -> None:
        site = self._attempt("forecast", "Load", self.reader.read_for_training)
        if site is None:
            return
        self._attempt("upkeep", "Clean", partial(self._clean, site))
        known = site.as_of(site.floor(self.plan.now))
        self._attempt("upkeep", "Score earlier forecasts", partial(self._score, known))
        self._attempt("training", "Train and judge a challenger", partial(self._train, known))
        self._attempt("forecast", "Publish", self._forecast)
        self._attempt("upkeep", "Tidy", self._tidy)

    def _clean(self, site: Site) -> None:
        self.outcome.flagged_rows = clean_site(self.lake, site)

    def _score(self, known: Site) -> None:
        target = str(self.reader.settings().target)
        accuracy = score_published(self.lake, known, target, known.floor(self.plan.now), self.config.alerts)
        self.outcome.accuracy = accuracy
        self.check.accuracy = accuracy
        self.check.looked_for("drift", "coverage")
        self.check.add(*accuracy_problems(accuracy, target, self.config.alerts))

    def _train(self, known: Site) -> None:
        accuracy = self.outcome.accuracy
        challenge = Challenge(
            self.lake,
            known,
            self.reader.settings(),
            self.config,
            known.floor(self.plan.now),
            self.plan.run_id,
            self.work,
            drifted=bool(accuracy and accuracy.drifted),
        )
        result = challenge.run()
        self.outcome.decision = result.decision
        if result.error is None:
            self.check.add(*result.problems)
            return
        for problem in result.problems:
            self.check.fail(problem)
        raise _AlreadyNoted(result.problems[0].message) from result.error

    def _tidy(self) -> None:
        for problem in tidy_site(self.lake, self.config, self.name, str(self.reader.settings().target)):
            self.check.fail(problem)

    def _settings_of_each_target(self) -> list[SiteConfig]:
        if self.plan.kind == "forecast" and self.plan.target is None:
            return [self.reader.settings(target) for target in served_targets(self.lake, self.config, self.name)]
        return [self.reader.settings(self.plan.target)]

    def _forecast(self) -> None:
        plan = self.plan
        request = ForecastRequest(
            plan.now,
            known_by=plan.known_by,
            live=plan.is_live,
            with_outlook=plan.with_scenarios or self.name in plan.members,
            resumes=not plan.trains,
            is_published=not plan.is_preview,
        )
        # The forecast is due even if training has just lost the cluster, so it is made in this process.
        work_here = Work(cache=ReadOnlyCache(self.lake.store) if plan.is_preview else self.work.cache)
        for settings in self._settings_of_each_target():
            target = str(settings.target)
            forecast = forecast_site(self.reader, settings, request, work_here)
            if plan.kind == "forecast" and forecast.last_measured is None:
                self._refuse_time_before_data(target)
            self.check.note_age(forecast.site, target, forecast.last_measured, self.config.alerts)
            if not plan.is_preview:
                forecast = publish(self.lake, forecast)
            self.outcome.forecasts.append(forecast)
            self.check.last_issued = forecast.issue_time
            self.check.looked_for("fallback", "model", "lake", *INPUT_KINDS)
            self.check.add(*forecast.problems)
        with suppress(LakeError):
            self.check.add(*weather_problems(self.lake, self.config, self.name, plan.known_by))

    def _refuse_time_before_data(self, target: str) -> None:
        """A request for a time before the site's first measurement is a mistake, unless it starts from its weather."""
        site = self.reader.read()
        training_end(site, target, site.floor(self.plan.now))


class _AlreadyNoted(WindError):
    """Ends a step whose failures are in the health check already, so that the UI shows the step as failed."""
