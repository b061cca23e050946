"""What one weather source had delivered at any time. Times are in nanoseconds."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from wind.core.state import Array
from wind.inputs.checks.runs import HOUR
from wind.inputs.trailing import last_where
from wind.inputs.weather_source import LONGEST_GAP

# Both were chosen by hand.
SHORT_RUN_SHARE = 0.75
"""Weather that reaches less than this share of the way that it should ends early."""
UNKNOWN_GAP_HOURS = 24.0
"""The usual wait for a run, where training did not tell."""


class RunVerdict(IntEnum):
    """Whether a weather run passed quality control, or why it did not."""

    VALID = 0
    EMPTY = 1
    FLAT = 2
    WRONG_UNIT = 3
    UNCORRELATED = 4


@dataclass(frozen=True)
class WeatherFeed:
    dated: bool
    """Whether the source has issue times. If not, each day counts as a run, and all of them are known in advance."""
    issued: Array
    delay: int
    verdicts: Array
    """The ``RunVerdict`` of each run."""
    valid: Array
    """The valid times that valid runs give, ascending."""
    first_valid: Array
    """The first valid time of the valid runs, up to each run."""
    reach: Array
    """The last valid time of the valid runs, up to each run."""
    gap_hours: float
    """The longest usual wait for a run."""
    usual_reach_hours: float | None
    """How far ahead a run reached in training, if that is known."""

    @classmethod
    def empty(cls) -> Self:
        """The feed of a source that has delivered nothing."""
        nothing = np.zeros(0, np.int64)
        return cls(
            dated=True,
            issued=nothing,
            delay=0,
            verdicts=nothing,
            valid=nothing,
            first_valid=nothing,
            reach=nothing,
            gap_hours=UNKNOWN_GAP_HOURS,
            usual_reach_hours=None,
        )

    def newest(self, times: Array) -> Array:
        """The index of the newest run that had arrived at each time; -1 if none had."""
        arrivals = self.issued + self.delay if self.dated else self.issued
        return np.searchsorted(arrivals, times, side="right") - 1

    def newest_valid(self, times: Array) -> Array:
        """As ``newest``, among the runs that passed."""
        return np.append(last_where(self.verdicts == RunVerdict.VALID), -1)[self.newest(times)]

    def overdue_hours(self, times: Array) -> Array:
        """For how much longer than usual no valid run has arrived. Weather without issue times is always due."""
        if not self.dated:
            return np.full(len(times), np.inf)
        return self._hours_since(self.newest_valid(times), times) - self.gap_hours

    def hours_since_any_run(self, times: Array) -> Array:
        return self._hours_since(self.newest(times), times)

    def _hours_since(self, runs: Array, times: Array) -> Array:
        """Since the arrival of each of the ``runs``; infinite for the index -1."""
        arrivals = np.append(self.issued + self.delay, 0)[runs]
        return np.where(runs >= 0, (times - arrivals) / HOUR.value, np.inf)

    def reach_hours(self, times: Array) -> Array:
        """How far the weather reached beyond the issue time of the newest valid run; NaN if none had arrived."""
        newest = self.newest_valid(times)
        if not self.dated or not len(self.issued):
            return np.full(len(times), np.nan)
        return np.where(newest >= 0, (self.reach[newest] - self.issued[newest]) / HOUR.value, np.nan)

    def ends_early(self, times: Array, horizon_hours: float) -> Array:
        """Whether the runs end well short of both the horizon and what they gave in training."""
        needed_hours = min(horizon_hours, self.usual_reach_hours or 0)
        return np.asarray(self.reach_hours(times) < SHORT_RUN_SHARE * needed_hours)

    def is_failing(self, times: Array, horizon_hours: float) -> Array:
        """Whether the source gives less than it did in training, because its runs are overdue or end early."""
        return np.asarray((self.overdue_hours(times) > 0) | self.ends_early(times, horizon_hours))

    def covers(self, times: Array, valid: Array) -> Array:
        """Whether what had arrived at each of ``times`` gives each of its (times, leads) ``valid`` times."""
        if not len(self.valid):
            return np.zeros(valid.shape, bool)
        if self.dated:
            newest = self.newest(times)[:, None]
            return np.asarray((newest >= 0) & (valid >= self.first_valid[newest]) & (valid <= self.reach[newest]))
        after = np.minimum(np.searchsorted(self.valid, valid), len(self.valid) - 1)
        is_given = self.valid[after] == valid
        in_short_gap = self.valid[after] - self.valid[np.maximum(after - 1, 0)] <= LONGEST_GAP.value
        return np.asarray(is_given | (in_short_gap & (valid >= self.valid[0]) & (valid <= self.valid[-1])))
