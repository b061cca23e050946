"""A history as the engine reads it."""

from copy import copy
from typing import Any, Self

import numpy as np

from wind.core.problems import Problem
from wind.core.state import Array
from wind.inputs.history import History
from wind.inputs.trace import Cleaning
from wind.inputs.view import View, ahead

RECENT_STEPS, RECENT_VALUES = 12, 3
__all__ = ["Timeline", "ahead"]


class Timeline(History):
    final: int
    horizon: int

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.rules, self.delay, self.memo = self.profile, self.delay_steps, self.computed
        checked = self.checked
        self.feeds, self.sound = checked.feeds, checked.values
        self.potential, self.excluded, self.outcomes = checked.available_power, checked.excluded, checked.outcomes
        self.problems: list[Problem] = []

    def view(self, issues: Array) -> View:
        return View(self, issues, issues, self.known(issues))

    def after_waiting(self, steps: int) -> Self:
        """The timeline for forecasts that are issued so many steps after their row, with the weather of then."""
        later = copy(self)
        later.site = self.site.after_waiting(int(steps) * self.step)
        return later

    def covered(self, rows: Array, leads: int) -> Array:
        return self.view(rows).covered(leads)

    def weather_lost(self, rows: Array, leads: int) -> Array:
        return self.view(rows).weather_lost(leads)

    def targets(self, cleaning: Cleaning) -> Array:
        """The outcomes that are worth fitting to."""
        unfit, suspect = np.isnan(self.values(self.column)), self.suspect(self.column, cleaning)
        return np.where(unfit if suspect is None else unfit | suspect, np.nan, self.outcomes)

    def informed(self, rows: Array, cleaning: Cleaning) -> Array:
        return View(self, rows, rows, rows).has_recent_values(cleaning)
