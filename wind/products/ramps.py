"""Ramps by their end points: up if P(t) - P(t - window) ≥ size × capacity, and down if it is ≤ -size × capacity."""

import numpy as np
import pandas as pd

from wind.config.products import Ramps
from wind.core.errors import ConfigError
from wind.core.schema import CONDITION_COLUMNS, POWER
from wind.core.site import Site
from wind.core.state import Array
from wind.core.times import count_steps, parse_duration
from wind.core.work import Work
from wind.engine.forecaster import Forecaster
from wind.products.outlook import Outlook
from wind.products.scenarios import Scenarios

COLUMNS = ("ramp_up", "ramp_down")


def window_steps(site: Site, ramps: Ramps) -> int:
    """The window in the site's steps; an error if its ramps cannot be told."""
    if site.capacity_kw is None:
        raise ConfigError(f"Ramps are a share of capacity, which site '{site.name}' lacks; set its capacity_kw.")
    return count_steps(parse_duration(ramps.window), site.step, f"ramp window of '{site.name}',")


def events(change: Array, least: Array) -> Array:
    """(2, ...): whether each change is a ramp up, and whether it is one down."""
    return np.stack([change >= least, change <= -least])


class RampCounter:
    """The share of a site's scenarios that have a ramp, for its forecasts at ``issue_times``."""

    def __init__(self, site: Site, ramps: Ramps, issue_times: pd.DatetimeIndex, leads: int) -> None:
        self.window, self.leads = window_steps(site, ramps), leads
        self.delay = site.delay_steps
        start = issue_times[0] - (2 * self.window + self.delay) * site.step
        times = pd.date_range(start, issue_times[-1] + leads * site.step, freq=site.step)
        self.rows, self.least = times.get_indexer(issue_times), ramps.size * site.nameplate(times)
        measured = site.observed("power") if POWER in site.measurements else pd.Series(dtype=float)
        self.measured = measured.reindex(times).ffill(limit=self.window).to_numpy()

    def shares(self, index: int, paths: Array) -> Array:
        """(leads, up and down) from the ``paths`` (leads, count) of one issue time.

        A window that opens before the first lead starts from the latest measurement that had arrived, or from the
        first lead if there is no recent one.
        """
        row = self.rows[index]
        before = self.measured[np.minimum(np.arange(row + 1 - self.window, row + 1), row - self.delay), None]
        starts = np.concatenate([np.where(np.isnan(before), paths[0], before), paths])[: self.leads]
        return events(paths - starts, self.least[row + 1 : row + 1 + self.leads, None]).mean(axis=-1).T


def with_columns(table: pd.DataFrame, shares: Array) -> pd.DataFrame:
    """A forecast table with the ramp columns before its closing text, from ``shares`` (issue times, leads, 2)."""
    table = table.assign(**dict(zip(COLUMNS, shares.reshape(-1, 2).T, strict=True)))
    closing = [name for name in CONDITION_COLUMNS if name in table]
    return table[[*table.columns.drop(closing), *closing]]


def with_ramps(
    table: pd.DataFrame, site: Site, ramps: Ramps | None, model: Forecaster | None, work: Work | None = None
) -> pd.DataFrame:
    """A site's forecast table with the probabilities of ramps, if it is of power and ``ramps`` are set."""
    if ramps is None or table["target"].iloc[0] != "power":
        return table
    outlook = Outlook.of(site, table, model, work)
    counter, drawn = RampCounter(site, ramps, outlook.issue_times, outlook.leads), Scenarios([outlook])
    shares = [counter.shares(index, next(drawn.paths(time))) for index, time in enumerate(outlook.issue_times)]
    return with_columns(table, np.stack(shares))
