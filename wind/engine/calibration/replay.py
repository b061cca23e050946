"""Adaptation: a model's past forecasts are made again, and their outcomes move its margins in the order of arrival.

The forecasts lie on a fixed grid, which starts at the end of training. So a forecast is the same whichever other issue
times are asked for, and whether or not the replay goes on from a stored state.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from wind.core.state import Array, State
from wind.engine.calibration.alignment import has_inputs
from wind.engine.calibration.margins import Margins, Verification
from wind.engine.calibration.recent_scores import RECENT_SPAN, RecentScores
from wind.inputs.outcomes import Outcomes
from wind.inputs.view import View
from wind.intervals.adaptive import TrackerState

# All of these were chosen by hand.
FORECASTS_PER_HORIZON = 24
"""At most so many forecasts are replayed within the length of one horizon."""
SETTLING_TIME = pd.Timedelta(hours=3)
"""A stored state rests only on outcomes that have had this long to arrive."""
STATE_STEPS = 6
"""A stored state moves on by whole multiples of this, so that most refreshes need not write one."""
SCORES_MARGIN = pd.Timedelta(days=2)
"""It keeps scores for this much longer than they count as recent, since that is judged once a day."""


class CalibrationState(TrackerState):
    """The tracker, and the forecasts after it whose outcomes are still coming in. Positions count from training."""

    rows: Array
    forecasts: Array
    score_times: Array
    scores: Array
    """The ``RecentScores`` of the forecasts before those."""


class Adaptation(NamedTuple):
    shifts: Array
    """(issue times, leads, knots): those in force at each issue time."""
    state: CalibrationState
    recent_scores: RecentScores


def replay_spacing(horizon_leads: int) -> int:
    """Every how many steps a forecast is replayed."""
    return int(np.ceil(horizon_leads / FORECASTS_PER_HORIZON))


def is_state_of(margins: Margins, state: State) -> bool:
    """Whether ``state`` has the form of a ``CalibrationState`` of these margins."""
    leads, knots = margins.shift.shape
    if not isinstance(state, dict) or not CalibrationState.__required_keys__ <= state.keys():
        return False
    return (
        isinstance(state["position"], int)
        and np.shape(state["shift"]) == (leads, knots)
        and np.shape(state["bias"]) == (leads,)
        and np.shape(state["pending"]) == (leads + 1, leads, knots)
        and np.shape(state["scores"])[:1] == np.shape(state["score_times"])
        and np.shape(state["forecasts"])[:2] == (len(state["rows"]), leads)
    )


class Replay:
    """One model's adaptation up to a view's last issue time. The caller predicts ``due``, and then calls ``finish``."""

    def __init__(
        self,
        view: View,
        margins: Margins,
        *,
        since: pd.Timestamp,
        horizon: int,
        needs_weather: bool,
        state: CalibrationState | None,
    ) -> None:
        recipe = margins.recipe
        self.margins = margins
        self.state = state
        self.horizon = horizon
        self.spacing = replay_spacing(horizon)
        self.outcomes = Outcomes.behind(view).for_model(reads_measurements=recipe.uses_history)
        self.start = self.outcomes.position(since)
        self.arrived = view.from_newest_arrival().origins
        """For each issue time, the position of the newest outcome that it may learn from."""
        self.last_observation = self.outcomes.last_observation(self.arrived[-1])
        self.tracker = margins.tracker(self.spacing, view.step)
        if state:
            self.tracker.resume(state)

        grid = np.arange(self.start, self.last_observation, self.spacing)
        grid = grid[grid >= self.start + self.tracker.position]
        candidates = self.outcomes.view(grid)
        is_usual = has_inputs(recipe, candidates) & ~self.outcomes.is_excluded[grid]
        if needs_weather:
            is_usual &= candidates.covered(1)[:, 0]
        self.origins = grid[is_usual]
        self.stored_origins = self.start + state["rows"] if state else np.empty(0, int)
        self.is_stored = np.isin(self.origins, self.stored_origins)

    @property
    def due(self) -> View:
        """The past issue times whose forecasts the stored state does not hold."""
        return self.outcomes.view(self.origins[~self.is_stored])

    def finish(self, due_forecasts: Array) -> Adaptation:
        forecasts = np.empty((len(self.origins), *due_forecasts.shape[1:]))
        forecasts[~self.is_stored] = due_forecasts
        if self.state:
            places = np.searchsorted(self.stored_origins, self.origins[self.is_stored])
            forecasts[self.is_stored] = self.state["forecasts"][places]
        past = Verification.of(self.outcomes, self.origins, forecasts, until=self.arrived[-1])

        boundary = self._settled_position()
        settled = past.take(past.origins < boundary)
        unsettled = past.take(past.origins >= boundary)
        self.margins.follow(self.tracker, settled, np.array([boundary]), self.start)
        settled_scores = self._scores(settled)
        if self.state:
            settled_scores = RecentScores(self.state["score_times"], self.state["scores"]).then(settled_scores)
        state = self._state_at(boundary, settled_scores, unsettled)
        shifts = self.margins.follow(self.tracker, unsettled, self.arrived, self.start)
        return Adaptation(shifts, state, settled_scores.then(self._scores(unsettled)))

    def _scores(self, past: Verification) -> RecentScores:
        delay_steps = self.outcomes.issue_lag
        return RecentScores.of(self.margins, past, spacing=self.spacing, delay_steps=delay_steps, horizon=self.horizon)

    def _state_at(self, position: int, scores: RecentScores, unsettled: Verification) -> CalibrationState:
        """The tracker has come to ``position``. If the stored state was there already, it is kept as it is."""
        if self.state and self.state["position"] == self.tracker.position:
            return self.state
        scores = scores.since(self.outcomes.times[position] - RECENT_SPAN - SCORES_MARGIN)
        return CalibrationState(
            **self.tracker.state(),
            rows=unsettled.origins - self.start,
            forecasts=unsettled.forecasts,
            score_times=scores.issue_times,
            scores=scores.scores,
        )

    def _settled_position(self) -> int:
        """Where the state to store ends: all outcomes of earlier forecasts are in, and no issue time is passed."""
        leads = len(self.margins.shift)
        complete = self.last_observation - leads - SETTLING_TIME // self.outcomes.step
        steps = min(complete, self.arrived[0]) - self.start
        return int(self.start + max(self.tracker.position, steps // STATE_STEPS * STATE_STEPS))
