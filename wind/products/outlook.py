"""All that scenarios need of one site: its forecasts, their bounds, and how its earlier forecasts turned out."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from wind.core.errors import ConfigError
from wind.core.quantiles import locate, normal_scores
from wind.core.schema import quantile_levels
from wind.core.site import Site
from wind.core.state import Array
from wind.core.work import Work
from wind.engine.forecaster import Forecaster

CEILING, USABLE = "ceiling", "usable_from"
ENOUGH_HELD_OUT = pd.Timedelta(days=14)
"""A model whose held-out forecasts span less also learns from those since its training."""
REPLAY_EVERY, REPLAY_SPAN = pd.Timedelta(hours=3), pd.Timedelta(days=60)
LARGEST_SCORE = 4.0


def by_lead(table: pd.DataFrame, columns: str | list[str]) -> Array:
    """(issue times, leads) of a forecast table's column, or (issue times, leads, columns) of several."""
    values = table[columns].to_numpy()
    return values.reshape(table["issue_time"].nunique(), -1, *values.shape[1:])


def ceilings(site: Site, table: pd.DataFrame) -> Array:
    """The most that each row of a forecast table can be: the capacity, or what was known to be available."""
    target, valid = table["target"].iloc[0], pd.DatetimeIndex(table["valid_time"]).as_unit("ns")
    if target != "power":
        return site.ceiling(target, valid)
    return site.available(valid, pd.DatetimeIndex(table["issue_time"])).most_kw(site.nameplate(valid))


def outcome_scores(site: Site, table: pd.DataFrame) -> Array:
    """(issue times, leads): the normal score z = Φ⁻¹(F(y)) of each outcome y under its forecast F.

    An outcome at a bound takes the middle of the probability that the forecast put there. Fallbacks, curtailments
    and what was not measured are NaN.
    """
    levels, valid = quantile_levels(table.columns), pd.DatetimeIndex(table["valid_time"])
    outcomes = site.observed(table["target"].iloc[0]).reindex(valid).to_numpy()
    quantiles, knots, most = table[list(levels)].to_numpy(), normal_scores(list(levels.values())), ceilings(site, table)

    def level(values: Array) -> Array:
        return ndtr(np.clip(locate(quantiles, knots, values), -LARGEST_SCORE, LARGEST_SCORE))

    under = np.where(outcomes <= 0, 0, level(outcomes - 1e-6))
    up_to = np.where(outcomes >= most, 1, level(outcomes + 1e-6))
    unfit = table["fallback"].to_numpy() | site.excluded(valid) | np.isnan(outcomes)
    return np.where(unfit, np.nan, ndtri((under + up_to) / 2)).reshape(table["issue_time"].nunique(), -1)


def _replayed(model: Forecaster, site: Site, issue_times: pd.DatetimeIndex, work: Work) -> pd.DataFrame:
    """The scores of forecasts on a fixed grid since training, as far as the days of ``issue_times`` can use them."""
    days, wait = issue_times.floor("D").unique(), model.horizon + site.measurement_delay
    grid = pd.date_range((model.trained_until + site.step).ceil(REPLAY_EVERY), days[-1] - wait, freq=REPLAY_EVERY)
    grid = grid[days[days.searchsorted(grid + wait)] <= grid + wait + REPLAY_SPAN]
    if grid.empty:
        return pd.DataFrame()
    table = model.issue(site, grid, work=work).table
    times = pd.DatetimeIndex(table["issue_time"].unique())
    return pd.DataFrame(outcome_scores(site, table), times).rename(columns=str).assign(**{USABLE: times + wait})


@dataclass(frozen=True)
class Outlook:
    """A site's forecasts for one or more issue times."""

    table: pd.DataFrame
    """The forecast table, with each row's ``ceiling``."""
    past: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Normal scores of out-of-sample outcomes, by issue time and lead. Those since training have ``usable_from``."""
    seed: int = 0

    @classmethod
    def of(cls, site: Site, table: pd.DataFrame, model: Forecaster | None = None, work: Work | None = None) -> Self:
        """The outlook of the forecasts in ``table``, which ``model`` made, if any did."""
        if len(quantile_levels(table.columns)) < 2:
            raise ConfigError(
                f"Site '{site.name}' forecasts one quantile, which says nothing of the spread that scenarios need; "
                "give it more quantiles."
            )
        table = table.assign(**{CEILING: ceilings(site, table)})
        if model is None:
            return cls(table)
        past = model.held_out.rename(columns=lambda lead: str(lead - 1))
        if past.empty or past.index[-1] - past.index[0] < ENOUGH_HELD_OUT:
            recent = _replayed(model, site, pd.DatetimeIndex(table["issue_time"].unique()), work or Work())
            past = pd.concat([part for part in (past, recent) if len(part)] or [past])
        return cls(table, past, model.seed)

    def between(self, first: pd.Timestamp, last: pd.Timestamp) -> Self:
        """With only the forecasts that serve the times from ``first`` to ``last``."""
        rows = self.table["issue_time"].between(self.issue_times[self.row(first)], last)
        return replace(self, table=self.table[rows].copy())

    @property
    def name(self) -> str:
        return self.table["site"].iloc[0]

    @cached_property
    def issue_times(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.table["issue_time"].unique()).as_unit("ns")

    @cached_property
    def step(self) -> pd.Timedelta:
        return self.table["valid_time"].iloc[0] - self.table["issue_time"].iloc[0]

    @cached_property
    def leads(self) -> int:
        return len(self.table) // len(self.issue_times)

    @cached_property
    def levels(self) -> dict[str, float]:
        return quantile_levels(self.table.columns)

    @cached_property
    def quantiles(self) -> Array:
        """(issue times, leads, levels)."""
        return by_lead(self.table, list(self.levels))

    @cached_property
    def ceiling(self) -> Array:
        """(issue times, leads)."""
        return by_lead(self.table, CEILING)

    @cached_property
    def still_learning(self) -> bool:
        """Whether ``scores`` depends on the day."""
        return USABLE in self.past

    def row(self, time: pd.Timestamp) -> int:
        """The position of the latest forecast issued by ``time``."""
        return int(self.issue_times.searchsorted(time, side="right")) - 1

    def scores(self, row: int) -> pd.DataFrame:
        """The past scores that a forecast may learn from: those that were complete when its UTC day began."""
        past = self.past
        if self.still_learning:
            age = self.issue_times[row].floor("D") - past[USABLE]
            past = past[age.isna() | age.between(pd.Timedelta(0), REPLAY_SPAN)].drop(columns=USABLE)
        return past.reindex(columns=list(map(str, range(self.leads))))
