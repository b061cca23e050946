"""Making and publishing the forecast for one issue time."""

from dataclasses import dataclass, field

import pandas as pd

from wind.config import SiteConfig
from wind.core.errors import WindError
from wind.core.site import Site
from wind.core.times import Instant, format_duration
from wind.core.work import Work
from wind.lake import Lake
from wind.operations.retraining import SERIAL, last_measured, moment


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

    @property
    def fallback(self) -> bool:
        """Whether it comes from the fallback."""
        return bool(self.table["fallback"].any())

    @property
    def warnings(self) -> list[str]:
        """Sentences for the user."""
        return [*self.faults, *([self.fallback_reason] if self.fallback_reason else [])]

    def summary(self) -> str:
        """One line for the user."""
        row = self.table.iloc[-1]
        horizon = format_duration(row["valid_time"] - row["issue_time"])
        source = "the fallback" if self.fallback else f"{row['model']} {row['model_version']}"
        return (
            f"{row['site']}: {'published' if self.new else 'had already published'} the {horizon} {row['target']} "
            f"forecast issued {row['issue_time']:%Y-%m-%d %H:%M} UTC, from {source}"
        )


def forecast(
    lake: Lake, site: Site, settings: SiteConfig, *, as_of: Instant | None = None, work: Work = SERIAL
) -> Published:
    """Publish the forecast issued at ``as_of``, rounded down to the site's grid.

    It comes from the champion of that time. If that one fails, it comes from the champion before it, and failing
    that from the fallback.
    """
    from wind.engine.fallback import fallback_forecast

    issue_time, target = site.floor(moment(as_of)), str(settings.target)
    known, issue_times = site.as_of(issue_time), pd.DatetimeIndex([issue_time])
    last = last_measured(known, target)
    table, faults, horizon, quantiles, champions = None, [], settings.horizon, settings.quantiles, []
    try:
        ledger = lake.models.ledger(site.name, target)
        champions = ledger.champions(issue_time)
    except WindError as error:
        faults.append(describe(error))
    if champions:
        horizon, quantiles = ledger.versions[champions[0]].horizon, ledger.versions[champions[0]].quantiles
    for version in champions:
        try:
            table = lake.models.load(site.name, target, version).predict(known, issue_times, work=work)
            break
        except Exception as error:  # noqa: BLE001 - whatever is wrong with a model, a forecast is due
            faults.append(f"Version {version} of site '{site.name}' cannot forecast. {describe(error)}")
    if table is not None:
        reason = (
            f"it has too little recent data (the last measurement is of {last:%Y-%m-%dT%H:%MZ}); "
            "ingest newer data, or choose an earlier time with --as-of"
        )
    else:
        table = fallback_forecast(known, issue_times, target=target, horizon=horizon, quantiles=quantiles)
        reason = "no stored model works" if faults else f"no {target} model had been trained by then; run wind train"
    published = Published(*lake.forecasts.publish(table), faults)
    if published.fallback:
        published.fallback_reason = (
            f"The forecast of site '{site.name}' issued {issue_time:%Y-%m-%d %H:%M} UTC is a fallback: {reason}."
        )
    return published
