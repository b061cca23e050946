"""Each issue time's own trailing window, denoised and decomposed, in parallel blocks that are kept."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from wind.core.reuse import one_at_a_time, work_key
from wind.core.state import Array, fingerprint
from wind.core.work import Work
from wind.decompose.windows import transform
from wind.inputs.trace import TrailingWindows
from wind.inputs.view import View
from wind.recipes.recipe import Recipe

# Both were chosen by hand.
BLOCK_STEPS = 2048
"""Blocks are cut by the calendar, so tonight's training finds last night's blocks."""
FEW_WINDOWS = 64
"""Up to here, doing the work costs less than sending it away or storing it."""


def component_names(recipe: Recipe, count: int) -> list[str]:
    if recipe.decomposition:
        return [*(f"component {number}" for number in range(1, count)), "remainder"]
    return ["denoised", "noise"]


def trailing_components(recipe: Recipe, view: View, lags: Array, work: Work) -> Array:
    """(rows, components, lags): the recent values of each component, the remainder last."""
    key = fingerprint("components", recipe.denoiser, recipe.decomposition, recipe.window, recipe.cleaning, lags)
    if recipe.whole_series:
        return _with_hindsight(recipe, view, lags, key)
    return view.remembered(key, lambda due: _compute(recipe, due, lags, work))


def _with_hindsight(recipe: Recipe, view: View, lags: Array, key: str) -> Array:
    """From one window over all the data, the future included. Only the study of leakage wants this."""

    def decompose(series: Array) -> Array:
        return transform(series[None], recipe.denoiser, recipe.decomposition, len(series))[0]

    components = view.whole_series(view.column, recipe.cleaning, key, decompose)
    positions = np.clip(view.origins[:, None] - lags, 0, components.shape[1] - 1)
    return components[:, positions].transpose(1, 0, 2)


@dataclass(frozen=True)
class _Decomposition:
    """What a worker needs to decompose any of the windows."""

    recipe: Recipe
    windows: TrailingWindows
    lags: Array

    def of(self, rows: Array) -> Array:
        tail = int(self.lags[0]) + 1
        tails = transform(self.windows.take(rows), self.recipe.denoiser, self.recipe.decomposition, tail)
        return tails[:, :, -1 - self.lags]


class _WindowBlock(NamedTuple):
    key: str
    rows: Array


def _decompose_block(decomposition: _Decomposition, block: _WindowBlock) -> Array:
    return decomposition.of(block.rows)


def _compute(recipe: Recipe, view: View, lags: Array, work: Work) -> Array:
    """For a view whose origins ascend: each block from the cache, or else from a worker."""
    windows = view.lazy_windows(view.column, recipe.window, recipe.cleaning)
    decomposition = _Decomposition(recipe, windows, lags)
    all_rows = np.arange(len(view))
    if len(view) <= FEW_WINDOWS:
        return decomposition.of(all_rows)

    times = view.origin_times
    block_numbers = times.asi8 // view.step.value // BLOCK_STEPS
    blocks = []
    for rows in np.split(all_rows, np.flatnonzero(np.diff(block_numbers)) + 1):
        key = work_key(recipe.denoiser, recipe.decomposition, lags, times.asi8[rows], windows.take(rows))
        blocks.append(_WindowBlock(key, rows))
    done = {}

    def keep(block: _WindowBlock, components: Array) -> None:
        done[block.key] = components
        work.cache.save_components(block.key, _as_table(components, times[block.rows], lags))

    with one_at_a_time(fingerprint([block.key for block in blocks])):
        for block in blocks:
            table = work.cache.load_components(block.key)
            if table is not None:
                done[block.key] = table[_lag_columns(lags)].to_numpy().reshape(len(block.rows), -1, len(lags))
        if due := [block for block in blocks if block.key not in done]:
            names = [f"{times[block.rows[0]]:%Y-%m-%d} to {times[block.rows[-1]]:%Y-%m-%d}" for block in due]
            label = "decompose" if recipe.decomposition else "denoise"
            work.mapper(label, _decompose_block, due, shared=decomposition, names=names, keep=keep)
    return np.concatenate([done[block.key] for block in blocks])


def _lag_columns(lags: Array) -> list[str]:
    return [f"lag{lag}" for lag in lags]


def _as_table(components: Array, times: pd.DatetimeIndex, lags: Array) -> pd.DataFrame:
    count = components.shape[1]
    table = pd.DataFrame(components.reshape(-1, len(lags)), columns=_lag_columns(lags))
    table.insert(0, "time", times.repeat(count))
    table.insert(1, "component", np.tile(np.arange(count), len(times)))
    return table
