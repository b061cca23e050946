"""The test periods of a backtest, and the times at which it issues forecasts."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import pandas as pd

from wind.core.errors import ConfigError
from wind.core.site import Site
from wind.core.times import parse_time


@dataclass(frozen=True)
class Fold:
    """The forecasts issued from ``start`` until just before ``end``, by a model trained before them."""

    name: str
    start: pd.Timestamp
    end: pd.Timestamp

    def issue_times(self, site: Site, every: pd.Timedelta) -> pd.DatetimeIndex:
        """From the first time on the site's grid that is not before the start, one in each ``every``."""
        first = site.floor(self.start)
        if first < self.start:
            first += site.step
        count = max(0, math.ceil((self.end - first) / every))
        return pd.date_range(first, periods=count, freq=every, unit="ns", name="issue_time")

    def season(self, seasons: Mapping[str, Sequence[int]]) -> str:
        """The season that holds the whole fold, or "" if none does."""
        days = pd.date_range(self.start.normalize(), self.end - pd.Timedelta(1), freq="D")
        return next((name for name, months in seasons.items() if days.month.isin(months).all()), "")


def _months(name: str, year: int, month: int, count: int) -> Fold:
    start = parse_time(f"{year:04d}-{month:02d}-01", "test period")
    return Fold(name, start, start + pd.DateOffset(months=count))


def parse_fold(text: str) -> Fold:
    """The fold for a month, ``2015-03``, or a range with its end excluded, ``2015-03-01/2015-03-04``."""
    text = text.strip()
    if month := re.fullmatch(r"(\d{4})-(0[1-9]|1[0-2])", text):
        return _months(text, int(month[1]), int(month[2]), 1)
    if text.count("/") != 1:
        raise ConfigError(
            f"The test period '{text}' is not a month or a range; write it like 2015-03 or 2015-03-01/2015-03-04."
        )
    start, end = (parse_time(side.strip(), "test period's limit") for side in text.split("/"))
    if end <= start:
        raise ConfigError(f"The test period '{text}' does not end after its start; its end is excluded, so move it on.")
    return Fold(text, start, end)


def season_folds(year: int, seasons: Mapping[str, Sequence[int]]) -> list[Fold]:
    """A fold per season. One that spans the new year starts in the year before: winter 2015 in December 2014."""
    folds = []
    for name, months in seasons.items():
        spans_new_year = months[0] + len(months) - 1 > 12
        first_year = year - 1 if spans_new_year else year
        folds.append(_months(f"{name} {year}", first_year, months[0], len(months)))
    return folds


def in_order(folds: Iterable[Fold]) -> list[Fold]:
    """``folds`` by time and without repeats. They may not overlap, or forecasts would count twice."""
    ordered = sorted(dict.fromkeys(folds), key=lambda fold: fold.start)
    for earlier, later in pairwise(ordered):
        if later.start < earlier.end:
            raise ConfigError(f"The test periods '{earlier.name}' and '{later.name}' overlap; shorten or drop one.")
    return ordered


def forward_folds(folds: Sequence[Fold], count: int, every: pd.Timedelta) -> list[Fold]:
    """``folds`` if there are ``count`` of them, else their whole span cut into that many equal periods."""
    if len(folds) == count:
        return list(folds)
    start = folds[0].start
    end = folds[-1].end
    issues = (end - start) // every
    if issues < count:
        raise ConfigError(f"The test period has too few issue times for {count} folds; give a longer one.")
    cuts = [start + every * (issues * index // count) for index in range(count)] + [end]
    return [Fold(f"fold {index} from {a:%Y-%m-%d}", a, b) for index, (a, b) in enumerate(pairwise(cuts), 1)]
