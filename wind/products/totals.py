"""A portfolio's measurements: the sum of its sites'."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from wind.core.errors import HistoryError
from wind.core.periods import Intervals, nanoseconds
from wind.core.schema import POWER
from wind.core.site import Site
from wind.core.state import Array, fingerprint
from wind.products.outlook import Outlook, without_data
from wind.products.regridding import mean_over


class MemberPower(NamedTuple):
    """One site's part in a total."""

    site: Site
    power_kw: pd.Series


def summed_power(members: Iterable[MemberPower], intervals: Intervals) -> Array:
    """The members' mean power in kW over each interval; NaN where one is not measured.

    A member that was known to be in a full outage needs no measurement, as long as another one has its own.
    """
    ends = pd.to_datetime(intervals.ends, utc=True)
    total_kw = np.zeros(len(ends))
    any_measured = np.zeros(len(ends), bool)
    for site, power_kw in members:
        own_kw = mean_over(power_kw, site.step, intervals)
        any_measured |= np.isfinite(own_kw)
        is_out = site.available_over(intervals, ends).most_kw(site.nameplate_over(intervals)) == 0
        own_kw[is_out & np.isnan(own_kw)] = 0
        total_kw += own_kw
    return np.where(any_measured, total_kw, np.nan)


def _measurement_delay(site: Site, total_grid: Site) -> pd.Timedelta:
    """How long after the end of a total's step this member's part in it is known, since its own step may end later."""
    steps_until_grids_repeat = site.step.value // np.gcd(site.step.value, total_grid.step.value)
    any_time = pd.Timestamp(0, tz="UTC")
    ends = pd.date_range(total_grid.floor(any_time), periods=steps_until_grids_repeat, freq=total_grid.step)
    overhangs = (site.floor(any_time).value - nanoseconds(ends)) % site.step.value
    return site.measurement_delay + pd.Timedelta(overhangs.max())


class Total(Site):
    """A portfolio as one site, on the grid of its first member with the longest step. It is measured where all are.

    Members are loaded when they are needed and never held together, so a hundred take little memory.

    Args:
        members: How to load each site, by name.
        measured: Those of them that have measurements of power.
    """

    def __init__(self, name: str, members: Mapping[str, Callable[[], Site]], measured: Iterable[Site]) -> None:
        self.members = members
        parts = [MemberPower(without_data(site), site.observed("power")) for site in measured]
        if not parts:
            raise HistoryError(f"No site of portfolio '{name}' has measured power; add some with wind ingest.")
        sites = [part.site for part in parts]
        coarsest = max(sites, key=lambda site: site.step)
        first = min(part.power_kw.index[0] for part in parts)
        last = max(part.power_kw.index[-1] for part in parts)
        edges = pd.date_range(coarsest.floor(first) - coarsest.step, last, freq=coarsest.step, unit="ns")

        def capacity_from(time: pd.Timestamp) -> float:
            return sum(site.capacity_from(time) for site in sites)

        first_capacity_kw = sum(site.capacity_kw or site.capacity_from(edges[0]) for site in sites)
        changes = {time: capacity_from(time) for site in sites for time, _ in site.capacity_changes}
        super().__init__(
            pd.DataFrame({POWER: summed_power(parts, Intervals.between(edges))}, edges[1:]),
            name=name,
            capacity_kw=first_capacity_kw if 0 < first_capacity_kw < np.inf else None,
            capacity_changes={time: kw for time, kw in changes.items() if np.isfinite(kw)},
            exclusions=sorted({period for site in sites for period in site.exclusions}),
            measurement_delay=max(_measurement_delay(site, coarsest) for site in sites),
            checked=True,
        )

    @classmethod
    def of_outlooks(cls, name: str, outlooks: Sequence[Outlook]) -> Self:
        """The total of the sites of these outlooks, with the recent measurements that they hold."""
        sites = [outlook.site.with_measurements(outlook.measured.to_frame(POWER)) for outlook in outlooks]
        return cls.of_sites(name, sites)

    @classmethod
    def of_sites(cls, name: str, sites: Sequence[Site]) -> Self:
        """The total of sites that are in memory already."""
        return cls(name, {site.name: loader_of(site) for site in sites}, sites)

    def fingerprint(self) -> str:
        """A digest of every input of every member."""
        return fingerprint([load().fingerprint() for load in self.members.values()])


def loader_of(site: Site) -> Callable[[], Site]:
    """How to load a site that is in memory already."""
    return partial(copy, site)


def members_of(site: Site) -> Mapping[str, Callable[[], Site]]:
    """How to load each member of a portfolio. A site is its own only member."""
    if isinstance(site, Total):
        return site.members
    return {site.name: loader_of(site)}
