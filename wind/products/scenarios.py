"""Joint draws over leads and sites. Totals, schedules, bids and ramps are all read from them."""

from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral

import numpy as np
import pandas as pd

from wind.core.errors import ConfigError
from wind.core.periods import nanoseconds
from wind.core.quantiles import normal_scores, read
from wind.core.state import Array, derive_seed
from wind.products.dependence import Dependence, even_scores, joint_ranks
from wind.products.outlook import Outlook
from wind.products.regridding import PowerPieces, most_power, overlap, within_steps

COUNT = 200
"""How many scenarios there are by default, and how many a site's ramp probabilities are shares of."""
TOTAL_COUNT = 1000
"""How many the quantiles of a total are read from."""
MOST = 100_000


def check_count(count: int) -> int:
    """``count``, if that many scenarios can be drawn."""
    if not isinstance(count, Integral) or not 1 <= count <= MOST:
        raise ConfigError(f"Cannot draw {count!r} scenarios; give a whole number from 1 to {MOST:,}.")
    return int(count)


def _interpolation_weights(outlook: Outlook, count: int) -> Array:
    """(levels, count): the weights that turn an outlook's quantiles into ``count`` equally likely values."""
    knots = normal_scores(list(outlook.levels.values()))
    return read(np.eye(len(knots)), knots, even_scores(count))


class Scenarios:
    """``count`` equally likely paths of each site, for any issue time of their outlooks.

    The values of one site and lead are its forecast's quantiles at the levels (k + ½) / count, read along straight
    lines in normal scores. Only their order is random, and it depends on nothing but the seeds and the past that was
    known at the issue time.
    """

    def __init__(self, outlooks: Sequence[Outlook], count: int = COUNT, dependence: Dependence = joint_ranks) -> None:
        self.outlooks = outlooks
        self.count = check_count(count)
        self._dependence = dependence
        self._seed = derive_seed(0, "scenarios", [outlook.seed for outlook in outlooks])
        self._weights = [_interpolation_weights(outlook, self.count) for outlook in outlooks]
        self._ranks: list[Array] = []
        self._days_of_ranks: list[pd.Timestamp] | None = None

    def _ranks_at(self, time: pd.Timestamp) -> list[Array]:
        """Each site's ranks. They are drawn anew only when a site has learnt from another day."""
        learning = [outlook for outlook in self.outlooks if outlook.still_learning]
        days = [outlook.issue_times[outlook.row(time)].floor("D") for outlook in learning]
        if days != self._days_of_ranks:
            pasts = [outlook.scores(outlook.row(time)) for outlook in self.outlooks]
            steps = [outlook.step for outlook in self.outlooks]
            self._ranks = self._dependence(pasts, steps, self.count, self._seed)
            self._days_of_ranks = days
        return self._ranks

    def paths(self, time: pd.Timestamp) -> Iterator[Array]:
        """For each site, (leads, count) from its latest forecast issued by ``time``."""
        for outlook, weights, ranks in zip(self.outlooks, self._weights, self._ranks_at(time), strict=True):
            row = outlook.row(time)
            ascending = np.clip(outlook.quantiles[row] @ weights, 0, outlook.ceiling[row, :, None])
            yield np.take_along_axis(ascending, ranks, axis=1)

    def add_up(self, time: pd.Timestamp, edges: pd.DatetimeIndex, power_kw: Iterable[Array]) -> Array:
        """The sum of each site's ``power_kw`` (leads, ...) of that issue time, as means between each two ``edges``."""
        onto = nanoseconds(edges)
        # Sites on the same grid are added first, which is quicker than moving each on its own.
        by_grid: dict[bytes, PowerPieces] = {}
        for outlook, own_kw in zip(self.outlooks, power_kw, strict=True):
            row = outlook.row(time)
            pieces = PowerPieces(outlook.step_edges(row), own_kw)
            if outlook.site.availability is not None or outlook.site.capacity_changes:
                pieces = within_steps(outlook.site, outlook.declared_by(row), pieces, onto)
            grid = pieces.edges.tobytes()
            if grid in by_grid:
                pieces = PowerPieces(pieces.edges, by_grid[grid].power_kw + pieces.power_kw)
            by_grid[grid] = pieces
        return np.sum([overlap(pieces.edges, onto).T @ pieces.power_kw for pieces in by_grid.values()], axis=0)

    def total(self, time: pd.Timestamp, edges: pd.DatetimeIndex) -> Array:
        """(intervals, count): the sites' total in kW, as its mean between each two ``edges``."""
        return self.add_up(time, edges, self.paths(time))

    def available(self, time: pd.Timestamp, edges: pd.DatetimeIndex) -> Array:
        """The most that ``total`` can be in each interval; infinite if a site has no capacity."""
        most_kw = [
            most_power(outlook.site, outlook.declared_by(outlook.row(time)), nanoseconds(edges))
            for outlook in self.outlooks
        ]
        return np.sum(most_kw, axis=0)


def quantiles_of(paths: Array, levels: Sequence[float]) -> Array:
    """(..., levels) of scenarios (..., count). The k-th lowest stands at the level (k + ½) / count."""
    ascending = np.sort(paths, axis=-1)
    count = paths.shape[-1]
    positions = np.clip(np.asarray(levels) * count - 0.5, 0, count - 1)
    below = ascending[..., np.floor(positions).astype(int)]
    above = ascending[..., np.ceil(positions).astype(int)]
    return below + (above - below) * (positions % 1)


def scenario_table(name: str, issue_times: pd.DatetimeIndex, step: pd.Timedelta, paths: Array) -> pd.DataFrame:
    """A row per issue time, valid time and scenario, from ``paths`` (issue times, leads, count)."""
    issue, lead, scenario = np.indices(paths.shape).reshape(3, -1)
    return pd.DataFrame(
        {
            "site": name,
            "issue_time": issue_times[issue],
            "valid_time": issue_times[issue] + (lead + 1) * step.to_timedelta64(),
            "scenario": scenario,
            "value": paths.ravel(),
        }
    )


def site_scenarios(outlook: Outlook, count: int = COUNT) -> pd.DataFrame:
    """The scenario table of one site, for each of its issue times."""
    scenarios = Scenarios([outlook], count)
    paths = np.stack([next(scenarios.paths(time)) for time in outlook.issue_times])
    return scenario_table(outlook.name, outlook.issue_times, outlook.step, paths)
