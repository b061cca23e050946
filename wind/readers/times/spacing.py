"""How long each row of a series lasts, where the step may change and rows may be missing. Times are milliseconds."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from wind.core.state import Array

# Both were chosen by hand.
SURE_RUN_ROWS = 12
"""So many equal gaps in a row show a step. Fewer may be missing rows."""
ODD_RUN_ROWS = 3
"""So many do if the gap is no multiple of the step around it, since missing rows cannot explain that."""


class Spacing(NamedTuple):
    """The step that each row belongs to."""

    steps: Array
    """0 where nothing shows one."""
    sure: bool
    """Whether a long run of rows shows a step. If not, it is the fallback or else the commonest gap."""


def _run_sizes(values: Array) -> Array:
    """For each value, the size of the run of equal values that it is in."""
    runs = np.cumsum(np.diff(values, prepend=values[:1]) != 0)
    return np.asarray(np.bincount(runs)[runs])


def spacing_of(lengths: Array, fallback: int | None = None) -> Spacing:
    """The step around each of some consecutive gaps or stated lengths. A length of 0 is unknown."""
    run_sizes = np.where(lengths > 0, _run_sizes(lengths), 0)
    in_sure_run = run_sizes >= SURE_RUN_ROWS
    if in_sure_run.any():
        sure_steps = pd.Series(np.where(in_sure_run, lengths, np.nan))
        before = sure_steps.ffill().bfill().to_numpy(np.int64)
        after = sure_steps.bfill().ffill().to_numpy(np.int64)
        # The first row after a break belongs to the run that follows it.
        opens_next_run = (np.append(lengths[1:], 0) == after) & (lengths != before)
        steps = np.where(opens_next_run, after, before)
    else:
        distinct, counts = np.unique(lengths[lengths > 0], return_counts=True)
        commonest = int(distinct[counts.argmax()]) if len(distinct) else 0
        steps = np.full(len(lengths), fallback or commonest, np.int64)

    in_odd_run = (run_sizes >= ODD_RUN_ROWS) & (lengths % np.maximum(steps, 1) != 0)
    has_own_step = in_sure_run | in_odd_run
    steps = np.where(has_own_step, lengths, steps)
    opens_odd_run = ~has_own_step & np.append(in_odd_run[1:], False) & (lengths != steps)
    return Spacing(np.where(opens_odd_run, np.append(lengths[1:], 0), steps), bool(in_sure_run.any()))


def spacing_of_times(times: Array, *, starts: bool, fallback: int | None = None) -> Spacing:
    """The step of each of some sorted, distinct times: the ends of their intervals, or else their ``starts``."""
    if not starts:
        return spacing_of(np.diff(times, prepend=times[:1]), fallback)
    backwards = spacing_of(np.diff(times, append=times[-1:])[::-1], fallback)
    return Spacing(backwards.steps[::-1], backwards.sure)
