"""One stored model's live forecast, from as little of the site's history as it declares that it needs."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from wind.config import SiteConfig
from wind.core.errors import StaleCheckpoint
from wind.core.site import Site
from wind.core.state import State, fingerprint
from wind.core.times import parse_duration
from wind.core.work import Work
from wind.operations.publish.checkpoints import StoredCheckpoint
from wind.operations.publish.reading import SiteReader
from wind.products import outlook, ramps

if TYPE_CHECKING:
    from wind.engine.forecaster import Forecaster, Issued

READ_MARGIN = pd.Timedelta(days=1)
"""Read beyond what is declared, since the site's step, and so the issue time, is not known before its data is."""


@dataclass(frozen=True)
class ForecastRequest:
    """Which forecast of a site is wanted."""

    time: pd.Timestamp
    """The issue time is this, rounded down to the site's grid."""
    known_by: pd.Timestamp
    """Nothing that arrives later counts. It is before ``time`` in a preview."""
    live: bool = False
    """Whether every stored measurement has arrived, even if sooner than the site's declared delay says."""
    declared_by: pd.Timestamp | None = None
    """Outages that were known by then count; by default, by the issue time."""
    reach: pd.Timestamp | None = None
    """If the model's horizon ends before this time, the fallback forecasts the rest."""
    with_outlook: bool = False
    resumes: bool = True
    """Whether the calibration may go on from a checkpoint, and need not be replayed from the end of training."""
    is_published: bool = False
    """Whether it will be published. Only such a forecast leaves a checkpoint."""

    def known(self, reader: SiteReader, target: str, since: pd.Timestamp | None) -> Site:
        """What this forecast may know of a site, from ``since`` on."""
        time = min(self.time, self.known_by)
        return reader.known(target, time, since, live=self.live, declared_by=self.declared_by)

    def issue_times(self, site: Site) -> pd.DatetimeIndex:
        return pd.DatetimeIndex([site.floor(self.time)])

    @property
    def declaration_times(self) -> pd.DatetimeIndex | None:
        return None if self.declared_by is None else pd.DatetimeIndex([self.declared_by])


class ModelForecast(NamedTuple):
    """A model's forecast, and the inputs that it was made from."""

    known: Site
    issued: "Issued"


@dataclass(frozen=True)
class LiveModel:
    """A stored model that is asked for one forecast."""

    model: "Forecaster"
    reader: SiteReader
    settings: SiteConfig
    request: ForecastRequest
    work: Work

    def forecast(self) -> ModelForecast:
        """Go on from the site's checkpoint if that still holds. Otherwise replay from the end of training."""
        checkpoint = None
        if self.request.resumes:
            checkpoint = StoredCheckpoint.load(
                self.reader.lake, self.reader.name, self.settings, self.model.version, self.request.time
            )
        made = self._resume(checkpoint) if checkpoint else None
        if made is None:
            checkpoint = None
            made = self._issue(self._read(None), None)
        if self.request.is_published:
            self._save(made, checkpoint)
        return made

    def _resume(self, checkpoint: StoredCheckpoint) -> ModelForecast | None:
        try:
            known = self._read(checkpoint.state, pd.Timestamp(checkpoint.since, tz="UTC"))
            return self._issue(known, checkpoint.state) if checkpoint.fits(known) else None
        except StaleCheckpoint:
            return None

    def _read(self, state: State | None, *more_starts: pd.Timestamp) -> Site:
        """The site from the earliest time that the model, its outlook or the ramps read."""
        time = min(self.request.time, self.request.known_by)
        delay = parse_duration(self.settings.measurement_delay)
        starts = [self.model.reads_from(time - delay, state), *more_starts]
        if self.request.with_outlook or self.settings.ramps:
            starts.append(time - outlook.MEASURED_SPAN)
        if self.settings.ramps:
            starts.append(ramps.reads_from(self.settings.ramps, time, delay))
        return self.request.known(self.reader, self.model.target, min(starts) - READ_MARGIN)

    def _issue(self, known: Site, state: State | None) -> ModelForecast:
        request = self.request
        issued = self.model.issue(
            known, request.issue_times(known), work=self.work, checkpoint=state, declared_by=request.declaration_times
        )
        if issued.table["fallback"].any() and not self.reader.holds_everything:
            # The fallback reads back from the last valid measurement, however old that is.
            return self._issue(request.known(self.reader, self.model.target, None), state)
        return ModelForecast(known, issued)

    def _save(self, made: ModelForecast, earlier: StoredCheckpoint | None) -> None:
        state = made.issued.checkpoint
        if state is None or made.known.measurements.empty:
            return
        if earlier and fingerprint(earlier.state) == fingerprint(state):
            return
        issue_time = made.known.floor(self.request.time)
        since = self.model.reads_from(issue_time, state)
        checkpoint = StoredCheckpoint.after(made.known, self.settings, self.model.version, state, issue_time, since)
        checkpoint.save(self.reader.lake, self.reader.name, self.settings)
