"""What a review was asked to do, and the inputs as they were known at its time."""

import re
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property, partial
from typing import Any

import pandas as pd

from wind.config import Config
from wind.config.products import Schedule
from wind.core.errors import ConfigError, HistoryError
from wind.core.site import Site
from wind.core.times import parse_time
from wind.lake import Lake
from wind.operations.models.retraining import moment
from wind.products.totals import Total


class NothingPublished(HistoryError):
    """A review found nothing in its period."""


@dataclass(frozen=True)
class ReviewRequest:
    """The options of ``wind review``, as they were written."""

    start: str | None = None
    end: str | None = None
    as_of: str | None = None
    against: tuple[str, ...] = ()
    timezone: str | None = None
    """The zone of the outside forecasts' times, where they state none."""

    def __post_init__(self) -> None:
        start, end = self.bounds()
        if start is not None and end is not None and end <= start:
            raise ConfigError(f"--end {self.end} is not after --start {self.start}; the end is left out of the period.")
        moment(self.as_of)

    @cached_property
    def now(self) -> pd.Timestamp:
        """Nothing that came later counts."""
        return min(moment(self.as_of), moment(None))

    def bounds(self, schedule: Schedule | None = None) -> tuple[pd.Timestamp | None, pd.Timestamp | None]:
        """The start and the end in UTC. For a schedule, a date without a time is the start of that delivery day."""

        def instant(text: str | None, what: str) -> pd.Timestamp | None:
            if text is None:
                return None
            time = parse_time(text, what)
            if schedule and re.fullmatch(r"[\d-]+", text.strip()):
                return schedule.start(date(time.year, time.month, time.day))
            return time

        return instant(self.start, "--start time"), instant(self.end, "--end time")

    @property
    def has_end(self) -> bool:
        """Whether the period has an end of its own. If not, it ends with the last thing that was published."""
        return self.end is not None or self.as_of is not None

    @property
    def period_text(self) -> str:
        """The period for a message, with a blank before it; empty if it is open."""
        limits = {"from": self.start, "before": self.end, "as of": self.as_of}
        return "".join(f" {word} {time}" for word, time in limits.items() if time)

    def command(self, subject: Sequence[str]) -> str:
        """The command line that asks for this review of ``subject``, which is ``--site`` or ``--schedule`` flags."""
        flags = [("--start", self.start), ("--end", self.end), ("--as-of", self.as_of)]
        flags += [("--against", path) for path in self.against]
        flags.append(("--timezone", self.timezone))
        words = ["wind", "review", *subject]
        for flag, value in flags:
            if value is not None:
                words += [flag, value]
        return shlex.join(words)

    def site(self, lake: Lake, config: Config, name: str) -> Site:
        """A site or a portfolio with the measurements that had arrived. Without ``as_of``, all stored ones have."""
        without_others: dict[str, Any] = {} if name in config.portfolios else {"neighbours": (), "like": ()}
        site = lake.site(name, config, **without_others)
        if self.as_of is None:
            return site
        known = _known_at(site, self.now)
        if isinstance(known, Total):
            known.members = {member: partial(_load_known, load, self.now) for member, load in known.members.items()}
        return known


def _known_at(site: Site, time: pd.Timestamp) -> Site:
    """The site as of ``time``, with blanks for its later measurements, so that it keeps its grid."""
    known = site.as_of(time)
    return known.with_measurements(known.measurements.reindex(site.measurements.index))


def _load_known(load: Callable[[], Site], time: pd.Timestamp) -> Site:
    return _known_at(load(), time)
