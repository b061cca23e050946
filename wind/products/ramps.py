"""Ramps by their end points: up if P(t) - P(t - window) ≥ size × capacity, and down if it is ≤ -size × capacity."""

import numpy as np
import pandas as pd

from wind.config.products import Ramps
from wind.core.errors import ConfigError
from wind.core.schema import CONDITION_COLUMNS
from wind.core.site import Site
from wind.core.state import Array
from wind.core.times import count_steps, parse_duration
from wind.engine.calibration.recent_scores import RecentScores
from wind.engine.forecaster import Forecaster
from wind.products.outlook import CEILING, DECLARED_BY, Outlook
from wind.products.scenarios import Scenarios

COLUMNS = ("ramp_up", "ramp_down")
CHECKS_LOOK_BACK = pd.Timedelta(days=2)
"""Whether a measurement is stuck is told from those before it. Chosen by hand, to be longer than any such check."""


def window_steps(site: Site, ramps: Ramps) -> int:
    """The window in the site's steps; an error if its ramps cannot be told."""
    if site.capacity_kw is None:
        raise ConfigError(f"Ramps are a share of capacity, which site '{site.name}' lacks; set its capacity_kw.")
    return count_steps(parse_duration(ramps.window), site.step, f"ramp window of '{site.name}',")


def reads_from(ramps: Ramps, issue_time: pd.Timestamp, measurement_delay: pd.Timedelta) -> pd.Timestamp:
    """The earliest measurement that the ramps of a forecast depend on.

    The first window opens a window before the issue time, and a gap there is filled from up to a window earlier.
    """
    return issue_time - measurement_delay - 2 * parse_duration(ramps.window) - CHECKS_LOOK_BACK


def events(change_kw: Array, least_kw: Array) -> Array:
    """(2, ...): whether each change is a ramp up, and whether it is one down."""
    return np.stack([change_kw >= least_kw, change_kw <= -least_kw])


class RampCounter:
    """The share of a site's scenarios that have a ramp, for its forecasts at ``issue_times``."""

    def __init__(
        self, site: Site, measured_kw: pd.Series, ramps: Ramps, issue_times: pd.DatetimeIndex, leads: int
    ) -> None:
        self.window = window_steps(site, ramps)
        self.leads = leads
        self.delay_steps = site.delay_steps
        start = issue_times[0] - (2 * self.window + self.delay_steps) * site.step
        times = pd.date_range(start, issue_times[-1] + leads * site.step, freq=site.step)
        self.issue_positions = times.get_indexer(issue_times)
        self.least_kw = ramps.size * site.nameplate(times)
        self.measured_kw = measured_kw.reindex(times).ffill(limit=self.window).to_numpy()

    def shares(self, index: int, paths: Array) -> Array:
        """(leads, up and down) from the ``paths`` (leads, count) of one issue time.

        A window that opens before the first lead starts from the latest valid measurement that had arrived, or from
        the first lead if there is no recent one.
        """
        now = self.issue_positions[index]
        latest_arrived = now - self.delay_steps
        openings = np.minimum(np.arange(now + 1 - self.window, now + 1), latest_arrived)
        measured_kw = self.measured_kw[openings, None]
        before_first_lead = np.where(np.isnan(measured_kw), paths[0], measured_kw)
        at_opening = np.concatenate([before_first_lead, paths])[: self.leads]
        least_kw = self.least_kw[now + 1 : now + 1 + self.leads, None]
        return events(paths - at_opening, least_kw).mean(axis=-1).T


def with_columns(table: pd.DataFrame, shares: Array) -> pd.DataFrame:
    """A forecast table with the ramp columns before its closing text, from ``shares`` (issue times, leads, 2)."""
    table = table.assign(ramp_up=shares[..., 0].ravel(), ramp_down=shares[..., 1].ravel())
    closing = [name for name in CONDITION_COLUMNS if name in table]
    return table[[*table.columns.drop(closing), *closing]]


def ramp_forecast(outlook: Outlook, ramps: Ramps) -> pd.DataFrame:
    """The forecast table of an outlook of power, with the probabilities of ramps."""
    counter = RampCounter(outlook.site, outlook.measured, ramps, outlook.issue_times, outlook.leads)
    scenarios = Scenarios([outlook])
    shares = [counter.shares(index, next(scenarios.paths(time))) for index, time in enumerate(outlook.issue_times)]
    return with_columns(outlook.table.drop(columns=[CEILING, DECLARED_BY]), np.stack(shares))


def with_ramps(
    table: pd.DataFrame,
    site: Site,
    ramps: Ramps | None,
    model: Forecaster | None,
    recent_scores: RecentScores | None = None,
) -> pd.DataFrame:
    """A site's forecast table with the probabilities of ramps, if it is of power and ``ramps`` are set."""
    if ramps is None or table["target"].iloc[0] != "power":
        return table
    return ramp_forecast(Outlook.of(site, table, model, recent_scores), ramps)
