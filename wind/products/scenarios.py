"""Joint draws over leads and sites. Totals, schedules, bids and ramps are all read from them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral

import numpy as np
import pandas as pd

from wind.core.errors import ConfigError
from wind.core.quantiles import normal_scores, read
from wind.core.state import Array, derive_seed
from wind.products.dependence import Dependence, even_scores, joint_ranks
from wind.products.outlook import Outlook
from wind.products.totals import overlap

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


class Scenarios:
    """``count`` equally likely paths of each site, for any issue time of their outlooks.

    The values of one site and lead are its forecast's quantiles at the levels (k + ½) / count, read along straight
    lines in normal scores. Only their order is random, and it depends on nothing but the seeds and the past that was
    known at the issue time.
    """

    def __init__(self, outlooks: Sequence[Outlook], count: int = COUNT, dependence: Dependence = joint_ranks) -> None:
        self.outlooks, self.count, self._dependence = outlooks, check_count(count), dependence
        self._seed = derive_seed(0, "scenarios", [outlook.seed for outlook in outlooks])
        knots = [normal_scores(list(outlook.levels.values())) for outlook in outlooks]
        self._readers = [read(np.eye(len(each)), each, even_scores(self.count)) for each in knots]
        self._days: list[pd.Timestamp] | None = None
        self._ranks: list[Array] = []

    def paths(self, time: pd.Timestamp) -> Iterator[Array]:
        """For each site, (leads, count) from its latest forecast issued by ``time``."""
        rows = [(outlook, outlook.row(time)) for outlook in self.outlooks]
        days = [outlook.issue_times[row].floor("D") for outlook, row in rows if outlook.still_learning]
        if days != self._days:
            pasts, steps = [outlook.scores(row) for outlook, row in rows], [outlook.step for outlook in self.outlooks]
            self._days, self._ranks = days, self._dependence(pasts, steps, self.count, self._seed)
        for (outlook, row), reader, ranks in zip(rows, self._readers, self._ranks, strict=True):
            ordered = np.clip(outlook.quantiles[row] @ reader, 0, outlook.ceiling[row, :, None])
            yield np.take_along_axis(ordered, ranks, axis=1)

    def add_up(self, time: pd.Timestamp, edges: pd.DatetimeIndex, values: Iterable[Array]) -> Array:
        """The sum of each site's ``values`` (leads, ...) of that issue time, as means between each two ``edges``."""
        by_grid: dict[tuple[int, int, int], Array | float] = defaultdict(float)
        for outlook, own in zip(self.outlooks, values, strict=True):
            by_grid[outlook.issue_times.asi8[outlook.row(time)], outlook.step.value, outlook.leads] += own
        onto = edges.as_unit("ns").asi8
        return sum(
            overlap(issued + step * np.arange(leads + 1), onto).T @ np.asarray(total)
            for (issued, step, leads), total in by_grid.items()
        )  # type: ignore[return-value]

    def total(self, time: pd.Timestamp, edges: pd.DatetimeIndex) -> Array:
        """(intervals, count): the sites' total, as its mean between each two ``edges``."""
        return self.add_up(time, edges, self.paths(time))


def quantiles_of(paths: Array, levels: Sequence[float]) -> Array:
    """(..., levels) of scenarios (..., count). The k-th lowest stands at the level (k + ½) / count."""
    ordered, count = np.sort(paths, axis=-1), paths.shape[-1]
    places = np.clip(np.asarray(levels) * count - 0.5, 0, count - 1)
    low, high = (ordered[..., index.astype(int)] for index in (np.floor(places), np.ceil(places)))
    return low + (high - low) * (places % 1)


def scenario_table(name: str, issue_times: pd.DatetimeIndex, step: pd.Timedelta, paths: Array) -> pd.DataFrame:
    """A row per issue time, valid time and scenario, from ``paths`` (issue times, leads, count)."""
    issue, lead, scenario = np.indices(paths.shape).reshape(3, -1)
    times = {"issue_time": issue_times[issue], "valid_time": issue_times[issue] + (lead + 1) * step.to_timedelta64()}
    return pd.DataFrame({"site": name, **times, "scenario": scenario, "value": paths.ravel()})


def site_scenarios(outlook: Outlook, count: int = COUNT) -> pd.DataFrame:
    """The scenario table of one site, for each of its issue times."""
    drawn = Scenarios([outlook], count)
    paths = np.stack([next(drawn.paths(time)) for time in outlook.issue_times])
    return scenario_table(outlook.name, outlook.issue_times, outlook.step, paths)
