"""The state of a model's calibration after a site's last forecast, from which the next one goes on."""

from contextlib import suppress
from typing import Self

import pandas as pd
from pydantic import BaseModel, ValidationError

from wind.config import SiteConfig
from wind.core.availability import declarations
from wind.core.errors import LakeError
from wind.core.reuse import work_key
from wind.core.site import Site
from wind.core.state import State, fingerprint
from wind.lake import Lake


def checkpoint_key(name: str, target: str) -> str:
    """The cache key of a site's checkpoint."""
    return f"checkpoint {name} {target}"


def _data_digest(site: Site, since: int, until: list[int]) -> str:
    """A digest of the measurements from ``since`` to each site's ``until``, and of the outages that end after it."""
    parts = []
    for each, last in zip((site, *site.neighbours), until, strict=False):
        times = each.measurements.index.asi8
        rows = slice(times.searchsorted(since), times.searchsorted(last, "right"))
        values = each.measurements.to_numpy()[rows]
        is_measured = pd.notna(values)
        parts += [times[rows][is_measured.any(axis=1)], values[is_measured]]
    outages = [tuple(row) for row in declarations(site.availability, ()) if row.end > since]
    return fingerprint(parts, outages)


class StoredCheckpoint(BaseModel):
    """A calibration state in the lake's cache, with what it was learnt from. Times are epoch nanoseconds."""

    of: str
    """A digest of the code, the model's version and the site's settings."""
    issued: int
    since: int
    until: list[int]
    """The newest timestamp of the site and of each neighbour, whose feeds need not keep in step."""
    data: str
    """A digest of the inputs from ``since`` to ``until``."""
    state: State

    @classmethod
    def load(cls, lake: Lake, name: str, settings: SiteConfig, version: str, time: pd.Timestamp) -> Self | None:
        """The site's checkpoint, if the cache has one of this model and these settings from no later than ``time``."""
        try:
            stored = cls.model_validate(lake.cache.load_state(checkpoint_key(name, str(settings.target))))
        except (LakeError, ValidationError):
            return None
        if stored.of == work_key(version, settings) and stored.issued <= time.value:
            return stored
        return None

    @classmethod
    def after(
        cls, known: Site, settings: SiteConfig, version: str, state: State, issued: pd.Timestamp, since: pd.Timestamp
    ) -> Self:
        """The checkpoint that a forecast leaves, which rests on the inputs from ``since`` on."""
        sites = (known, *known.neighbours)
        until = [int(each.measurements.index.asi8.max(initial=since.value)) for each in sites]
        return cls(
            of=work_key(version, settings),
            issued=issued.value,
            since=since.value,
            until=until,
            data=_data_digest(known, since.value, until),
            state=state,
        )

    def fits(self, known: Site) -> bool:
        """Whether the recent data that the state was learnt from has been neither corrected nor filled in since."""
        return self.data == _data_digest(known, self.since, self.until)

    def save(self, lake: Lake, name: str, settings: SiteConfig) -> None:
        """Keep it if the lake takes it. Without it, the next forecast only takes longer."""
        with suppress(LakeError):
            lake.cache.save_state(checkpoint_key(name, str(settings.target)), dict(self))
