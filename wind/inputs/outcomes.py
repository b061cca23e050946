"""What happened after an issue time. Training, calibration and the history of errors read it here, and nowhere else."""

from copy import copy
from typing import Self

import numpy as np
import pandas as pd

from wind.core.site import Site
from wind.inputs.history import History
from wind.inputs.profile import InputProfile


class Outcomes:
    """A site's target at every step of a history."""

    def __init__(self, history: History) -> None:
        self._history = history

    @classmethod
    def of(cls, site: Site, target: str) -> Self:
        """All of a site's measurements, under the checks that need no model."""
        site = copy(site)
        site.weather = None
        site.neighbours = ()
        times = site.measurements.index
        if times.empty:
            times = pd.DatetimeIndex([site.floor(pd.Timestamp(0, tz="UTC"))])
        return cls(History(site, target, InputProfile.blank(), times[0], times[-1]))

    @property
    def series(self) -> pd.Series:
        """The valid measurements in kW or m/s, by the time that ends their step; NaN elsewhere."""
        return pd.Series(self._history.measured, self._history.times, name=self._history.column)

    def known_at(self, issue_times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """For each issue time, the end of the newest step whose measurement can have arrived."""
        history = self._history
        newest = history.positions(issue_times) - history.delay_steps
        return pd.to_datetime(history.nanoseconds(np.asarray(newest)), utc=True)
