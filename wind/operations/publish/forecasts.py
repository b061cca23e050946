"""Making and publishing a site's forecast for one issue time."""

import shlex
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import pandas as pd

from wind.config import SiteConfig
from wind.core.errors import WindError, describe
from wind.core.problems import Problem
from wind.core.schema import STATES, quantile_levels
from wind.core.site import Site
from wind.core.times import Instant, format_duration, parse_duration
from wind.core.work import Work
from wind.engine.fallback import fallback_forecast
from wind.lake import Lake
from wind.lake.store import Damaged
from wind.operations.models.retraining import SERIAL, moment
from wind.operations.publish.issuing import ForecastRequest, LiveModel
from wind.operations.publish.reading import SiteReader
from wind.products.outlook import Outlook, without_data
from wind.products.ramps import ramp_forecast

if TYPE_CHECKING:
    from wind.engine.calibration.recent_scores import RecentScores
    from wind.engine.forecaster import Forecaster

SHOWN_HISTORY = pd.Timedelta(days=1)
"""The least that a forecast keeps of the measurements before it, for its chart."""


@dataclass
class SiteForecast:
    """The forecast of a site or a portfolio for one issue time. It is small, and holds neither history nor model."""

    table: pd.DataFrame
    site: Site
    """The site without its data."""
    problems: list[Problem] = field(default_factory=list)
    outlook: Outlook | None = None
    """What scenarios are drawn from, if it was asked for."""
    observed: pd.Series | None = None
    """The target's latest measurements."""
    last_measured: pd.Timestamp | None = None
    inputs: str | None = None
    """A digest of the inputs that it was made from."""
    new: bool | None = None
    """Whether publishing it changed the lake; None if it has not been published."""

    @property
    def issue_time(self) -> pd.Timestamp:
        return self.table["issue_time"].iat[0]

    @property
    def target(self) -> str:
        return self.table["target"].iat[0]

    @property
    def fallback(self) -> bool:
        """Whether any of it comes from the fallback."""
        return bool(self.table["fallback"].any())

    @property
    def warnings(self) -> list[str]:
        """Sentences for the user."""
        return [problem.message for problem in self.problems]

    def state_notice(self) -> str | None:
        """A sentence on the states that the forecast was made in, unless all of it is normal."""
        if "state" not in self.table:
            return None
        counts = self.table["state"].value_counts()
        unusual = [state for state in reversed(STATES) if state != "normal" and state in counts]
        if not unusual:
            return None
        parts = [f"'{state}' in {counts[state]} of {len(self.table)} steps" for state in unusual]
        return f"The state of '{self.site.name}' is {', and '.join(parts)} of its forecast."

    def summary(self) -> str:
        """One line for the user."""
        row = self.table.iloc[-1]
        horizon = format_duration(row["valid_time"] - row["issue_time"])
        source = "the fallback" if self.fallback else f"{row['model']} {row['model_version']}"
        action = {True: "published", False: "had already published", None: "a preview, not published, of"}[self.new]
        return (
            f"{row['site']}: {action} the {horizon} {row['target']} "
            f"forecast issued {row['issue_time']:%Y-%m-%d %H:%M} UTC, from {source}"
        )


@dataclass
class _Draft:
    """A forecast table with all that went into it."""

    table: pd.DataFrame
    known: Site
    model: "Forecaster | None"
    problems: list[Problem]
    recent_scores: "RecentScores | None" = None


def _fallback_problem(draft: _Draft, cause: str, reason: str) -> Problem:
    first = draft.table.iloc[0]
    message = (
        f"The forecast of site '{draft.known.name}' issued {first['issue_time']:%Y-%m-%d %H:%M} UTC is a fallback: "
        f"{reason}"
    )
    return Problem("fallback", first["target"], cause, message)


def _too_little_data(draft: _Draft, target: str) -> Problem:
    reason = "it has too little recent data"
    last = draft.known.observed(target).last_valid_index()
    if last is not None:
        reason += f" (the last measurement is of {last:%Y-%m-%dT%H:%MZ})"
    return _fallback_problem(draft, "no recent data", f"{reason}; ingest newer data.")


def _draft(reader: SiteReader, settings: SiteConfig, request: ForecastRequest, work: Work) -> _Draft:
    """The forecast of the champion of that time, else of the champion before it, else of the fallback."""
    name = reader.name
    target = str(settings.target)
    horizon = settings.horizon
    quantiles = settings.quantiles
    problems = []
    champions = []
    try:
        registry = reader.lake.models.registry(name, target)
        champions = registry.champions(reader.floor(request.time))
    except WindError as error:
        problems.append(Problem("model", "registry", "unreadable", describe(error)))
    if champions:
        horizon = registry.versions[champions[0]].horizon
        quantiles = registry.versions[champions[0]].quantiles

    for version in champions:
        try:
            model = reader.lake.models.load(name, target, version)
            known, issued = LiveModel(model, reader, settings, request, work).forecast()
        except Exception as error:  # noqa: BLE001 - whatever is wrong with a model, a forecast is due
            message = f"Version {version} of site '{name}' cannot forecast. {describe(error)}"
            problems.append(Problem("model", version, "cannot forecast", message))
            continue
        draft = _Draft(issued.table, known, model, [*problems, *issued.problems], issued.recent_scores)
        if issued.table["fallback"].any():
            draft.problems.append(_too_little_data(draft, target))
        return draft

    known = request.known(reader, target, None)
    table = fallback_forecast(
        known,
        request.issue_times(known),
        target=target,
        horizon=horizon,
        quantiles=quantiles,
        declared_by=request.declaration_times,
    )
    draft = _Draft(table, known, None, problems)
    advice = f"To train one, run: {_train_command(reader, target)}"
    if problems:
        draft.problems.append(_fallback_problem(draft, "no working model", f"no stored model works. {advice}"))
    else:
        reason = f"no {target} model had been trained by then. {advice}"
        draft.problems.append(_fallback_problem(draft, "no model", reason))
    return draft


def _train_command(reader: SiteReader, target: str) -> str:
    command = f"wind train --site {shlex.quote(reader.name)}"
    if target != reader.settings().target:
        command += f" --target {target}"
    return command


def _lengthen(draft: _Draft, reader: SiteReader, settings: SiteConfig, request: ForecastRequest) -> None:
    """Let the fallback forecast the steps between the model's horizon and the config's."""
    target = str(settings.target)
    known = request.known(reader, target, None)
    longer = fallback_forecast(
        known,
        request.issue_times(known),
        target=target,
        horizon=settings.horizon,
        quantiles=quantile_levels(draft.table.columns).values(),
        declared_by=request.declaration_times,
    )
    message = (
        f"The model of site '{known.name}' forecasts only {format_duration(len(draft.table) * known.step)} ahead, so "
        f"the fallback stands in for the rest. To train it with the config's horizon, run: "
        f"{_train_command(reader, target)}"
    )
    draft.problems.append(Problem("fallback", target, "short horizon", message))
    draft.table = pd.concat([draft.table, longer.iloc[len(draft.table) :]], ignore_index=True)


def forecast_site(reader: SiteReader, settings: SiteConfig, request: ForecastRequest, work: Work) -> SiteForecast:
    """Make a site's forecast, without storing it. Every live forecast is made here."""
    target = str(settings.target)
    draft = _draft(reader, settings, request, work)
    known = draft.known
    if request.reach is not None and request.reach - draft.table["valid_time"].iloc[-1] >= known.step:
        _lengthen(draft, reader, settings, request)

    observed = known.observed(target)
    shown_from = request.time - max(SHOWN_HISTORY, parse_duration(settings.horizon))
    forecast = SiteForecast(
        draft.table,
        without_data(known),
        draft.problems,
        observed=observed[shown_from:].copy(),
        last_measured=observed.last_valid_index(),
        inputs=known.fingerprint(),
    )
    ramps = settings.ramps if target == "power" else None
    if request.with_outlook or ramps:
        try:
            forecast.outlook = Outlook.of(
                known, draft.table, draft.model, draft.recent_scores, request.declaration_times
            )
            if ramps:
                forecast.table = ramp_forecast(forecast.outlook, ramps)
        except WindError as error:  # The forecast is due without them.
            forecast.problems.append(Problem("model", "scenarios", type(error).__name__, describe(error)))
    if not request.with_outlook:
        forecast.outlook = None
    return forecast


def publish(lake: Lake, forecast: SiteForecast) -> SiteForecast:
    """Store a forecast, and return what then stands for its issue time. A fallback never displaces a model's."""
    damage: list[Damaged] = []
    table, new = lake.forecasts.publish(forecast.table, damage.append)
    published = replace(forecast, table=table, new=new)
    published.problems = [each for each in forecast.problems if each.kind != "fallback" or published.fallback]
    if damage:
        published.problems.append(Problem("lake", "forecasts", "damaged", " ".join(map(describe, damage))))
    return published


def forecast(
    lake: Lake, site: Site, settings: SiteConfig, *, as_of: Instant | None = None, work: Work = SERIAL
) -> SiteForecast:
    """Publish the forecast of a site that is loaded already. For a time that has not come, it is a preview."""
    now = moment(as_of)
    clock = moment(None)
    has_come = now <= clock
    request = ForecastRequest(now, min(now, clock), live=as_of is None or not has_come, is_published=has_come)
    made = forecast_site(SiteReader(lake, None, site.name, site), settings, request, work)
    return publish(lake, made) if has_come else made
