"""Making and publishing the forecast for one issue time."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import pandas as pd

from wind.config import Config, SiteConfig
from wind.core.errors import WindError
from wind.core.problems import Problem
from wind.core.site import Site
from wind.core.times import Instant, format_duration
from wind.core.work import Work
from wind.lake import Lake
from wind.lake.store import Damaged
from wind.operations.models.retraining import SERIAL, last_measured, moment
from wind.operations.publish.checkpoints import Checkpoint, arrived, recent

if TYPE_CHECKING:
    from wind.engine.forecaster import Forecaster


def describe(error: Exception) -> str:
    """An error as one line."""
    text = " ".join(str(error).split())
    return text if isinstance(error, WindError) else f"{type(error).__name__}: {text}"


@dataclass
class Published:
    """The forecast that stands for an issue time."""

    table: pd.DataFrame
    new: bool
    """False if it had been published before."""
    faults: list[str] = field(default_factory=list)
    """Why the champion could not be used."""
    fallback_reason: str | None = None
    findings: list[Problem] = field(default_factory=list)
    """What the model found wrong with its inputs."""
    damage: list[str] = field(default_factory=list)
    """The damaged files that publishing had to pass over."""
    model: "Forecaster | None" = None
    """The model behind a draft. A published forecast leaves it out, to stay small."""

    @property
    def fallback(self) -> bool:
        """Whether it comes from the fallback."""
        return bool(self.table["fallback"].any())

    @property
    def warnings(self) -> list[str]:
        """Sentences for the user."""
        found = [finding.message for finding in self.findings]
        return [*self.faults, *self.damage, *found, *([self.fallback_reason] if self.fallback_reason else [])]

    def summary(self) -> str:
        """One line for the user."""
        row = self.table.iloc[-1]
        horizon = format_duration(row["valid_time"] - row["issue_time"])
        source = "the fallback" if self.fallback else f"{row['model']} {row['model_version']}"
        return (
            f"{row['site']}: {'published' if self.new else 'had already published'} the {horizon} {row['target']} "
            f"forecast issued {row['issue_time']:%Y-%m-%d %H:%M} UTC, from {source}"
        )


def draft(
    lake: Lake,
    site: Site,
    settings: SiteConfig,
    *,
    as_of: Instant | None = None,
    work: Work = SERIAL,
    resume: bool = True,
    checkpoint: Checkpoint | None = None,
) -> Published:
    """Make the forecast issued at ``as_of``, rounded down to the site's grid, without storing it.

    It comes from the champion of that time. If that one fails, it comes from the champion before it, and failing
    that from the fallback. Without ``resume`` the calibration is replayed from the end of training. A ``checkpoint``
    that is already loaded comes with a site that has only the data for it.
    """
    from wind.engine.fallback import fallback_forecast

    now, target = moment(as_of), str(settings.target)
    known, issue_time = arrived(site, now), site.floor(now)
    issue_times = pd.DatetimeIndex([issue_time])
    faults, horizon, quantiles, champions = [], settings.horizon, settings.quantiles, []
    try:
        ledger = lake.models.ledger(site.name, target)
        champions = ledger.champions(issue_time)
    except WindError as error:
        faults.append(describe(error))
    if champions:
        horizon, quantiles = ledger.versions[champions[0]].horizon, ledger.versions[champions[0]].quantiles
    whole = checkpoint is None
    for version in champions:
        try:
            if checkpoint is None or checkpoint.version != version:
                checkpoint = Checkpoint(lake, site.name, settings, version, now)
            issued = checkpoint.issue(known, issue_times, work, resume=resume, whole=whole)
        except Exception as error:  # noqa: BLE001 - whatever is wrong with a model, a forecast is due
            faults.append(f"Version {version} of site '{site.name}' cannot forecast. {describe(error)}")
            continue
        drafted = Published(issued.table, False, faults, findings=issued.problems, model=checkpoint.model)
        last = last_measured(known, target) if drafted.fallback else None
        reason = (
            f"it has too little recent data{f' (the last measurement is of {last:%Y-%m-%dT%H:%MZ})' if last else ''}; "
            "ingest newer data, or choose an earlier time with --as-of"
        )
        break
    else:
        table = fallback_forecast(known, issue_times, target=target, horizon=horizon, quantiles=quantiles)
        drafted = Published(table, False, faults)
        reason = "no stored model works" if faults else f"no {target} model had been trained by then; run wind train"
    if drafted.fallback:
        drafted.fallback_reason = (
            f"The forecast of site '{site.name}' issued {issue_time:%Y-%m-%d %H:%M} UTC is a fallback: {reason}."
        )
    return drafted


def publish(lake: Lake, drafted: Published) -> Published:
    """Store a draft, and return what then stands for its issue time."""
    damage: list[Damaged] = []
    table, new = lake.forecasts.publish(drafted.table, damage.append)
    published = replace(drafted, table=table, new=new, damage=[*map(str, damage)], model=None)
    return published if published.fallback else replace(published, fallback_reason=None)


def forecast(
    lake: Lake,
    site: Site,
    settings: SiteConfig,
    *,
    as_of: Instant | None = None,
    work: Work = SERIAL,
    resume: bool = True,
) -> Published:
    """Publish the ``draft`` for ``as_of``."""
    now = moment(as_of)
    drafted = draft(lake, site, settings, as_of=now, work=work, resume=resume)
    if settings.ramps:
        from wind.products.ramps import with_ramps

        try:
            drafted.table = with_ramps(drafted.table, arrived(site, now), settings.ramps, drafted.model, work)
        except WindError as error:
            # The forecast is due without them.
            drafted.faults.append(describe(error))
    return publish(lake, drafted)


def forecast_from_recent(
    lake: Lake, config: Config, name: str, settings: SiteConfig, now: pd.Timestamp, work: Work = SERIAL
) -> tuple[Site, Published] | None:
    """Publish the same forecast as ``forecast`` from only the recent data, which is returned too.

    None, with nothing published, if that takes all of the site's history: for a fallback, an earlier model or ramps.
    """
    if settings.ramps or (loaded := recent(lake, config, name, settings, now)) is None:
        return None
    site, checkpoint = loaded
    drafted = draft(lake, site, settings, as_of=now, work=work, checkpoint=checkpoint)
    if drafted.fallback or drafted.model is not checkpoint.model:
        return None
    return site, publish(lake, drafted)
