"""The ``fallback``, ``state`` and ``lacked`` of a total or a schedule, from those of its sites' forecasts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from wind.core.periods import Intervals
from wind.core.schema import STATES
from wind.core.state import Array
from wind.products.outlook import Outlook, by_lead

STOPPED = STATES.index("stopped")
DERATED = STATES.index("derated")


class JointConditions(NamedTuple):
    """Each is (issue times, intervals)."""

    fallback: Array
    state: Array
    lacked: Array


class _StepsOfIntervals:
    """Which steps of an outlook's forecasts each interval overlaps. The last step stands for what lies after it."""

    def __init__(self, outlook: Outlook, issue_times: pd.DatetimeIndex, intervals: Intervals) -> None:
        self.rows = outlook.issue_times.searchsorted(issue_times, side="right")[:, None] - 1
        issued = outlook.issue_times.asi8[self.rows]
        self.first = np.clip((intervals.starts - issued) // outlook.step.value, 0, outlook.leads - 1)
        self.last = np.clip((intervals.ends - 1 - issued) // outlook.step.value, 0, outlook.leads - 1)

    def any(self, marked: Array) -> Array:
        """Whether each interval overlaps a step that is ``marked`` in (the outlook's issue times, leads)."""
        marked_before = np.pad(marked.cumsum(axis=1), ((0, 0), (1, 0)))
        return np.asarray(marked_before[self.rows, self.last + 1] > marked_before[self.rows, self.first])


def _by_input(lacked: Array) -> dict[str, Array]:
    """For each input that the texts in ``lacked`` name, where they do."""
    where: dict[str, Array] = {}
    for text in pd.unique(lacked[lacked != ""]):
        for name in map(str.strip, text.split(",")):
            where[name] = where.get(name, False) | (lacked == text)
    return where


def joint_conditions(
    outlooks: Sequence[Outlook], issue_times: pd.DatetimeIndex, intervals: Intervals, *, of_portfolio: bool
) -> JointConditions:
    """What holds for any site in any part of each of the ``intervals``, which are (issue times, intervals).

    A site in a declared full outage gives 0 for certain, whatever its forecast lacked. In a portfolio, each input that
    is lacked has its site's name before it, and a site that stops only derates the total.
    """
    shape = intervals.ends.shape
    fallback = np.zeros(shape, bool)
    any_running = np.zeros(shape, bool)
    state = np.zeros(shape, int)
    lacked = np.full(shape, "", object)
    for outlook in outlooks:
        steps = _StepsOfIntervals(outlook, issue_times, intervals)
        may_produce = outlook.ceiling > 0
        own_fallback = by_lead(outlook.table, "fallback") & may_produce
        fallback |= steps.any(own_fallback)

        own_state = pd.Index(STATES).get_indexer(outlook.table["state"]).reshape(-1, outlook.leads)
        any_running |= steps.any(own_state != STOPPED)
        for code in np.unique(own_state[own_state > 0]):
            state = np.maximum(state, code * steps.any(own_state == code))

        own_lacked = np.where(may_produce, by_lead(outlook.table, "lacked"), "")
        if of_portfolio:
            own_lacked[own_fallback & (own_lacked == "")] = "model"
        for name, where in _by_input(own_lacked).items():
            lacked[steps.any(where)] += f",{outlook.name}: {name}" if of_portfolio else f",{name}"

    if of_portfolio:
        state[(state == STOPPED) & any_running] = DERATED
    lacked = np.strings.lstrip(lacked.astype(np.dtypes.StringDType()), ",").astype(object)
    return JointConditions(fallback, np.array(STATES, object)[state], lacked)
