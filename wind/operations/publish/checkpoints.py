"""What a live forecast starts from: the data that has arrived, and the calibration as the last forecast left it."""

from contextlib import suppress
from copy import copy
from typing import TYPE_CHECKING, TypedDict, cast

import pandas as pd

from wind.config import Config, SiteConfig
from wind.core.errors import LakeError
from wind.core.reuse import work_key
from wind.core.site import Site
from wind.core.state import State, fingerprint
from wind.core.times import parse_duration
from wind.core.work import Work
from wind.lake import Lake
from wind.operations.models.retraining import moment

if TYPE_CHECKING:
    from wind.engine.forecaster import Issued

LIVE = pd.Timedelta(hours=1)
"""A run for a time this near to the clock's is no replay."""
MARGIN = pd.Timedelta(days=1)
"""Read beyond what the model asks for, since the site's step is not known before its data is."""


def arrived(site: Site, now: pd.Timestamp) -> Site:
    """The site as it is known at the issue time for ``now``.

    Live, every stored measurement has arrived, even if sooner than the site's declared delay says. In a replay, which
    shows by later measurements in the lake, only that delay tells what had.
    """
    issue_time = site.floor(now)

    def as_delivered(site: Site) -> Site:
        site, stamps = copy(site), site.measurements.index
        site.neighbours = tuple(map(as_delivered, site.neighbours))
        if len(stamps) and (stamps[-1] <= now or abs(moment(None) - now) < LIVE):
            site.measurement_delay = min(site.measurement_delay, max(issue_time - stamps[-1], pd.Timedelta(0)))
        return site

    return as_delivered(site).as_of(issue_time)


class Kept(TypedDict):
    """A checkpoint as it is stored. Times are nanoseconds."""

    of: str
    """A digest of the release, the model's version and the site's settings."""
    issued: int
    since: int
    until: list[int]
    """The newest stamp of the site and of each neighbour, whose feeds need not keep in step."""
    data: str
    """A digest of what had been measured from ``since`` to ``until``, and of the availability."""
    state: State


def _digest(site: Site, since: int, until: list[int]) -> str:
    parts = []
    for each, last in zip((site, *site.neighbours), until, strict=False):
        stamps, values = each.measurements.index.asi8, each.measurements.to_numpy()
        rows = slice(stamps.searchsorted(since), stamps.searchsorted(last, "right"))
        measured = pd.notna(values[rows])
        parts += [stamps[rows][measured.any(axis=1)], values[rows][measured]]
    declared = None if site.availability is None else pd.util.hash_pandas_object(site.availability).to_numpy()
    return fingerprint(parts, declared)


class Checkpoint:
    """A stored model, and its calibration's state after the site's last forecast, if the cache still has that."""

    def __init__(self, lake: Lake, name: str, settings: SiteConfig, version: str, now: pd.Timestamp) -> None:
        self.cache, self.key, self.version = lake.cache, f"checkpoint {name} {settings.target}", version
        self.model = lake.models.load(name, str(settings.target), version)
        self.of, self.kept = work_key(version, settings), None
        with suppress(LakeError):
            kept = cast(Kept | None, self.cache.load_state(self.key))
            if kept and kept["of"] == self.of and kept["issued"] <= now.value:
                self.kept = kept

    def state(self, known: Site) -> State | None:
        """The state, unless the recent data that it was learnt from has since been corrected or filled in."""
        if self.kept and self.kept["data"] != _digest(known, self.kept["since"], self.kept["until"]):
            self.kept = None
        return self.kept["state"] if self.kept else None

    def issue(self, known: Site, times: pd.DatetimeIndex, work: Work, *, resume: bool, whole: bool) -> "Issued":
        """The model's forecast. Given the ``whole`` site, it does without a state that it cannot go on from."""
        try:
            issued = self.model.issue(known, times, work=work, checkpoint=self.state(known) if resume else None)
        except Exception:
            if not (whole and resume and self.kept):
                raise
            self.kept = None
            issued = self.model.issue(known, times, work=work, checkpoint=None)
        self._save(known, times[0], issued.checkpoint)
        return issued

    def _save(self, known: Site, issue_time: pd.Timestamp, state: State | None) -> None:
        """Keep a state that is new, if the lake takes it."""
        if state is None or known.measurements.empty:
            return
        if self.kept and fingerprint(self.kept["state"]) == fingerprint(state):
            return
        since = self.model.reads_from(issue_time, state).value
        until = [int(each.measurements.index.asi8.max(initial=since)) for each in (known, *known.neighbours)]
        data = _digest(known, since, until)
        kept = Kept(of=self.of, issued=issue_time.value, since=since, until=until, data=data, state=state)
        with suppress(LakeError):
            self.cache.save_state(self.key, dict(kept))


def recent(
    lake: Lake, config: Config, name: str, settings: SiteConfig, now: pd.Timestamp
) -> tuple[Site, Checkpoint] | None:
    """Just the data that the champion's forecast needs, and its checkpoint. None if either cannot be had.

    Whatever is wrong then shows in the forecast from the whole site.
    """
    target = str(settings.target)
    with suppress(Exception):
        if version := lake.models.ledger(name, target).champion(now):
            checkpoint = Checkpoint(lake, name, settings, version, now)
            newest, state = (
                now - parse_duration(settings.measurement_delay),
                checkpoint.kept and checkpoint.kept["state"],
            )
            since = checkpoint.model.reads_from(newest, state) - MARGIN
            site = lake.site(name, config, since=since)
            newest = site.floor(now) - site.delay_steps * site.step
            if (needed := checkpoint.model.reads_from(newest, checkpoint.state(arrived(site, now)))) < since:
                site = lake.site(name, config, since=needed)
            return site, checkpoint
    return None
