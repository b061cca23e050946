"""Moving mean power from one time grid to another, and adding up sites' measurements."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd

from wind.core.errors import HistoryError
from wind.core.schema import POWER
from wind.core.site import Site
from wind.core.state import Array, fingerprint


def overlap(edges: Array, onto: Array) -> Array:
    """(intervals of ``edges``, intervals of ``onto``): the weights that turn means over the one into the other's.

    The weight of interval i in interval j is the share of j that i covers. The first and the last interval of
    ``edges`` stand for all that lies before and after them.
    """
    edges = np.concatenate([[min(edges[0], onto[0])], edges[1:-1], [max(edges[-1], onto[-1])]])
    shared = np.minimum(edges[1:, None], onto[1:]) - np.maximum(edges[:-1, None], onto[:-1])
    return np.maximum(shared, 0) / np.diff(onto)


def mean_over(series: pd.Series, step: pd.Timedelta, edges: pd.DatetimeIndex) -> Array:
    """The mean between each two ``edges`` of a series whose value at a time is the mean over the ``step`` before it.

    It is NaN wherever a part of the interval is missing. The series lies on a regular grid.
    """
    if series.empty:
        return np.full(len(edges) - 1, np.nan)
    values = series.to_numpy(float)
    places = np.asarray((edges - (series.index[0] - step)) / step)

    def means(of: Array) -> Array:
        sums = np.interp(places, np.arange(len(of) + 1), np.append(0, np.cumsum(of)), left=np.nan, right=np.nan)
        return np.diff(sums) / np.diff(places)

    return np.where(means(np.isnan(values)) == 0, means(np.nan_to_num(values)), np.nan)


class Total(Site):
    """A portfolio as one site, on the grid of its first member with the longest step. It is measured where all are.

    Members are loaded when they are needed and never held together, so a hundred take little memory.

    Args:
        members: How to load each site, by name.
        measured: Those of them that have measurements of power.
    """

    def __init__(self, name: str, members: Mapping[str, Callable[[], Site]], measured: Iterable[Site]) -> None:
        self.members, powers, sites = members, [], []
        for site in measured:
            powers.append(site.observed("power"))
            sites.append(site.with_measurements(pd.DataFrame()))
            sites[-1].weather = None
        if not sites:
            raise HistoryError(f"No site of portfolio '{name}' has measured power; add some with wind ingest.")
        coarsest = max(sites, key=lambda site: site.step)
        first, last = min(power.index[0] for power in powers), max(power.index[-1] for power in powers)
        edges = pd.date_range(coarsest.floor(first) - coarsest.step, last, freq=coarsest.step, unit="ns")
        total = sum(mean_over(power, site.step, edges) for power, site in zip(powers, sites, strict=True))
        dates = pd.DatetimeIndex([edges[0], *sorted({time for site in sites for time, _ in site.capacity_changes})])
        capacities = np.sum([list(map(site.capacity_from, dates)) for site in sites], axis=0)
        known = [(time, kw) for time, kw in zip(dates, capacities, strict=True) if np.isfinite(kw)]
        super().__init__(
            pd.DataFrame({POWER: total}, edges[1:]),
            name=name,
            capacity_kw=known.pop(0)[1] if 0 < capacities[0] < np.inf else None,
            capacity_changes=dict(known),
            exclusions=sorted({period for site in sites for period in site.exclusions}),
            measurement_delay=max(site.measurement_delay for site in sites),
            checked=True,
        )

    def fingerprint(self) -> str:
        """A digest of every input of every member."""
        return fingerprint([load().fingerprint() for load in self.members.values()])


def members_of(site: Site) -> Mapping[str, Callable[[], Site]]:
    """How to load each member of a portfolio. A site is its own only member."""
    return site.members if isinstance(site, Total) else {site.name: lambda: site}
