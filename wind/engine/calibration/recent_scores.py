"""How the outcomes since training fell within their forecasts. Scenarios learn from them how long errors last now."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from wind.core.state import Array
from wind.engine.calibration.margins import Margins, Verification

# Both were chosen by hand.
SCORE_GRID = pd.Timedelta(hours=6)
"""One forecast of each such period of the UTC clock is scored, so that the members of a portfolio share their times."""
RECENT_SPAN = pd.Timedelta(days=60)
"""For so long after its last outcome, a forecast counts as recent."""
USABLE_FROM = "usable_from"


@dataclass(frozen=True)
class RecentScores:
    issue_times: Array
    """In epoch nanoseconds."""
    scores: Array
    """(issue times, horizon): each outcome's normal score."""

    @classmethod
    def of(cls, margins: Margins, past: Verification, *, spacing: int, delay_steps: int, horizon: int) -> Self:
        """Of the first forecast in each period, among ``past`` ones that lie ``spacing`` steps apart."""
        step = past.view.step.value
        issue_times = past.view.origin_nanoseconds + delay_steps * step
        is_first = issue_times % SCORE_GRID.value < spacing * step
        if not is_first.any():
            return cls(issue_times[is_first], np.empty((0, horizon), np.float16))
        scores = margins.scores(past.take(is_first))[:, delay_steps : delay_steps + horizon]
        # A model may have fewer extra leads than the delay has since grown to.
        missing = np.full((len(scores), horizon - scores.shape[1]), np.nan)
        return cls(issue_times[is_first], np.hstack([scores, missing]).astype(np.float16))

    def then(self, later: Self) -> Self:
        return type(self)(np.append(self.issue_times, later.issue_times), np.vstack([self.scores, later.scores]))

    def since(self, time: pd.Timestamp) -> Self:
        rows = self.issue_times >= time.value
        return type(self)(self.issue_times[rows], self.scores[rows])

    def table(self, step: pd.Timedelta, delay_steps: int) -> pd.DataFrame:
        """By the start of each period and by lead from 1, with the time by which all of a row's outcomes arrive."""
        issue_times = pd.to_datetime(self.issue_times, utc=True)
        leads = range(1, self.scores.shape[1] + 1)
        table = pd.DataFrame(self.scores.astype(float), index=issue_times.floor(SCORE_GRID), columns=leads)
        table[USABLE_FROM] = issue_times + (len(leads) + delay_steps) * step
        return table
