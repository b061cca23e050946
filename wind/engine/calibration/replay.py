"""Adaptation: a model's past forecasts are made again, and their outcomes move its margins in the order of arrival.

The forecasts lie on a fixed grid, which starts at the end of training. So a forecast is the same whichever other issue
times are asked for, and whether or not the replay goes on from a stored state.
"""

import numpy as np
import pandas as pd

from wind.core.state import Array, State
from wind.engine.calibration.alignment import has_inputs
from wind.engine.calibration.margins import Margins, Verification
from wind.inputs.outcomes import Outcomes
from wind.inputs.view import View
from wind.intervals.adaptive import TrackerState

# All three were chosen by hand.
FORECASTS_PER_HORIZON = 24
"""At most so many forecasts are replayed within the length of one horizon."""
SETTLING_TIME = pd.Timedelta(hours=3)
"""A stored state rests only on outcomes that have had this long to arrive."""
STATE_STEPS = 6
"""A stored state moves on by whole multiples of this, so that most refreshes need not write one."""


class CalibrationState(TrackerState):
    """The tracker, and the forecasts after it whose outcomes are still coming in. Positions count from training."""

    rows: Array
    forecasts: Array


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
        spacing: int,
        needs_weather: bool,
        state: CalibrationState | None,
    ) -> None:
        recipe = margins.recipe
        self.margins = margins
        self.state = state
        self.outcomes = Outcomes.behind(view).for_model(reads_measurements=recipe.uses_history)
        self.start = self.outcomes.position(since)
        self.arrived = view.from_newest_arrival().origins
        """For each issue time, the position of the newest outcome that it may learn from."""
        self.last_observation = self.outcomes.last_observation(self.arrived[-1])
        self.tracker = margins.tracker(spacing, view.step)
        if state:
            self.tracker.resume(state)

        grid = np.arange(self.start, self.last_observation, spacing)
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

    def finish(self, due_forecasts: Array) -> tuple[Array, CalibrationState]:
        """The shifts (issue times, leads, knots) in force at each issue time, and the state to store."""
        forecasts = np.empty((len(self.origins), *due_forecasts.shape[1:]))
        forecasts[~self.is_stored] = due_forecasts
        if self.state:
            places = np.searchsorted(self.stored_origins, self.origins[self.is_stored])
            forecasts[self.is_stored] = self.state["forecasts"][places]
        past = Verification.of(self.outcomes, self.origins, forecasts, until=self.arrived[-1])

        settled = self._settled_position()
        self.margins.follow(self.tracker, past.take(past.origins < settled), np.array([settled]), self.start)
        unsettled = past.take(past.origins >= settled)
        state = CalibrationState(
            **self.tracker.state(), rows=unsettled.origins - self.start, forecasts=unsettled.forecasts
        )
        if self.state and self.state["position"] == state["position"]:
            state = self.state
        return self.margins.follow(self.tracker, unsettled, self.arrived, self.start), state

    def _settled_position(self) -> int:
        """Where the state to store ends: all outcomes of earlier forecasts are in, and no issue time is passed."""
        leads = len(self.margins.shift)
        complete = self.last_observation - leads - SETTLING_TIME // self.outcomes.step
        steps = min(complete, self.arrived[0]) - self.start
        return int(self.start + max(self.tracker.position, steps // STATE_STEPS * STATE_STEPS))
