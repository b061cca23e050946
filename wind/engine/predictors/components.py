"""Each issue time's own trailing window, denoised and decomposed, in parallel blocks that are kept."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wind.core.reuse import one_at_a_time, work_key
from wind.core.state import Array, fingerprint
from wind.core.work import Work
from wind.decompose.windows import transform
from wind.inputs.timeline import Timeline
from wind.inputs.trace import Trace
from wind.recipes.recipe import Recipe

BLOCK_STEPS = 2048
"""Blocks are cut by the calendar, so tonight's training finds last night's blocks."""
FEW_WINDOWS = 64
"""Up to here, doing the work costs less than sending it away or storing it."""


@dataclass(frozen=True)
class _Job:
    recipe: Recipe
    trace: Trace
    taps: Array
    times: pd.DatetimeIndex

    def compute(self, rows: Array) -> Array:
        windows = self.trace.windows(rows, self.recipe.window)
        tails = transform(windows, self.recipe.denoiser, self.recipe.decomposition, int(self.taps[0]) + 1)
        return tails[:, :, -1 - self.taps]

    def table(self, rows: Array, values: Array) -> pd.DataFrame:
        count = values.shape[1]
        table = pd.DataFrame(values.reshape(-1, len(self.taps)), columns=[f"lag{tap}" for tap in self.taps])
        table.insert(0, "time", self.times[rows].repeat(count))
        table.insert(1, "component", np.tile(np.arange(count), len(rows)))
        return table


def _decompose_block(job: _Job, block: tuple[str, Array]) -> Array:
    return job.compute(block[1])


def _trailing(job: _Job, rows: Array, work: Work) -> Array:
    if len(rows) <= FEW_WINDOWS:
        return job.compute(rows)
    recipe, ticks = job.recipe, job.times.asi8
    numbers = ticks[rows] // (ticks[1] - ticks[0]) // BLOCK_STEPS
    blocks = [
        (
            work_key(
                recipe.denoiser, recipe.decomposition, job.taps, ticks[part], job.trace.windows(part, recipe.window)
            ),
            part,
        )
        for part in np.split(rows, np.flatnonzero(np.diff(numbers)) + 1)
    ]
    done = {}

    def keep(block: tuple[str, Array], values: Array) -> None:
        done[block[0]] = values
        work.cache.save_components(block[0], job.table(block[1], values))

    with one_at_a_time(fingerprint([key for key, _ in blocks])):
        for key, part in blocks:
            if (table := work.cache.load_components(key)) is not None:
                done[key] = table[[f"lag{tap}" for tap in job.taps]].to_numpy().reshape(len(part), -1, len(job.taps))
        if due := [block for block in blocks if block[0] not in done]:
            names = [f"{job.times[part[0]]:%Y-%m-%d} to {job.times[part[-1]]:%Y-%m-%d}" for _, part in due]
            label = "decompose" if recipe.decomposition else "denoise"
            work.mapper(label, _decompose_block, due, shared=job, names=names, keep=keep)
    return np.concatenate([done[key] for key, _ in blocks])


def _whole_series(job: _Job, rows: Array) -> Array:
    """One window over all the data, the future included. Only the leakage study wants this."""
    series = job.trace.series[None, : job.trace.latest[-1] + 1]
    parts = transform(series, job.recipe.denoiser, job.recipe.decomposition, series.shape[1])[0]
    return parts[:, np.clip(rows[:, None] - job.taps, 0, series.shape[1] - 1)].transpose(1, 0, 2)


def components(recipe: Recipe, timeline: Timeline, rows: Array, taps: Array, work: Work) -> Array:
    """(rows, components, taps): the recent values of each component, the remainder last."""
    settings = recipe.denoiser, recipe.decomposition, recipe.window, recipe.cleaning, recipe.whole_series
    key = fingerprint("components", settings, taps)
    known, values = timeline.memo.get(key) or (np.zeros(len(timeline), bool), None)
    due = np.unique(rows[~known[rows]])
    if len(due):
        job = _Job(recipe, timeline.trace(timeline.column, recipe.cleaning), taps, timeline.times)
        due = np.arange(len(timeline)) if recipe.whole_series else due
        fresh = _whole_series(job, due) if recipe.whole_series else _trailing(job, due, work)
        values = np.empty((len(timeline), *fresh.shape[1:])) if values is None else values
        known[due], values[due] = True, fresh
        timeline.memo[key] = known, values
    assert values is not None
    return values[rows]
