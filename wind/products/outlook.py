"""All that scenarios need of one site: its forecasts, their bounds, and how its earlier forecasts turned out."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from wind.core.errors import ConfigError
from wind.core.problems import Problem
from wind.core.quantiles import locate, normal_scores
from wind.core.schema import quantile_levels
from wind.core.site import Site
from wind.core.state import Array
from wind.core.work import Work
from wind.engine.forecast_table import issue_grid
from wind.engine.forecaster import Forecaster
from wind.inputs.outcomes import Outcomes

CEILING = "ceiling"
DECLARED_BY = "declared_by"
USABLE_FROM = "usable_from"

# All of these were chosen by hand.
ENOUGH_HELD_OUT = pd.Timedelta(days=14)
"""A model whose held-out forecasts span less also learns from those since its training."""
REPLAY_EVERY = pd.Timedelta(hours=3)
REPLAY_SPAN = pd.Timedelta(days=60)
MEASURED_SPAN = pd.Timedelta(days=7)
"""How far before its first issue time an outlook keeps the measurements."""
LARGEST_SCORE = 4.0
"""In standard deviations."""
TIE_WIDTH = 1e-6
"""In kW or m/s. Quantiles that are this close to an outcome count as equal to it."""


def by_lead(table: pd.DataFrame, columns: str | list[str]) -> Array:
    """(issue times, leads) of a forecast table's column, or (issue times, leads, columns) of several."""
    values = table[columns].to_numpy()
    return values.reshape(table["issue_time"].nunique(), -1, *values.shape[1:])


def without_data(site: Site) -> Site:
    """A site's grid, capacity, delay, exclusions and declared availability, which are small enough to pass around."""
    bare = site.with_measurements(site.measurements.iloc[:0].copy())
    bare.weather = None
    bare.neighbours = ()
    bare.like = ()
    return bare


def declaration_times(site: Site, gates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The ``declared_by`` of forecasts for ``gates`` that lie between a site's steps: the first gate in each step."""
    issue_times = issue_grid(site, gates)
    return gates[gates.searchsorted(issue_times)]


def ceilings(site: Site, table: pd.DataFrame) -> Array:
    """The most that each row of a forecast table can be: the capacity, or what was known to be available."""
    target = table["target"].iloc[0]
    valid_times = pd.DatetimeIndex(table["valid_time"])
    if target != "power":
        return site.ceiling(target, valid_times)
    known_at = pd.DatetimeIndex(table.get(DECLARED_BY, table["issue_time"]))
    return site.available(valid_times, known_at).most_kw(site.nameplate(valid_times))


def outcome_scores(site: Site, measured: pd.Series, table: pd.DataFrame) -> Array:
    """(issue times, leads): the normal score z = Φ⁻¹(F(y)) of each ``measured`` outcome y under its forecast F.

    An outcome at a bound takes the middle of the probability that the forecast put there. Fallbacks, curtailments
    and what was not measured are NaN.
    """
    # SciPy takes some 15 MB, which the refresh of a site without scenarios is spared.
    from scipy.special import ndtr, ndtri

    levels = quantile_levels(table.columns)
    quantiles = table[list(levels)].to_numpy()
    knots = normal_scores(list(levels.values()))
    valid_times = pd.DatetimeIndex(table["valid_time"])
    outcomes = measured.reindex(valid_times).to_numpy()

    def probability_under(values: Array) -> Array:
        return ndtr(np.clip(locate(quantiles, knots, values), -LARGEST_SCORE, LARGEST_SCORE))

    under = np.where(outcomes <= 0, 0, probability_under(outcomes - TIE_WIDTH))
    up_to = np.where(outcomes >= ceilings(site, table), 1, probability_under(outcomes + TIE_WIDTH))
    scores = ndtri((under + up_to) / 2)
    scores[table["fallback"].to_numpy() | site.excluded(valid_times) | np.isnan(outcomes)] = np.nan
    return scores.reshape(table["issue_time"].nunique(), -1)


def _needs_replay(held_out: pd.DataFrame) -> bool:
    return held_out.empty or held_out.index[-1] - held_out.index[0] < ENOUGH_HELD_OUT


def reads_from(model: Forecaster, issue_time: pd.Timestamp) -> pd.Timestamp:
    """The earliest input that the error history of an outlook at ``issue_time`` depends on."""
    if _needs_replay(model.held_out):
        return model.reads_from(model.trained_until)
    return issue_time


def _replayed_scores(
    model: Forecaster, site: Site, measured: pd.Series, issue_times: pd.DatetimeIndex, work: Work
) -> pd.DataFrame:
    """The scores of forecasts on a fixed grid since training, as far as the days of ``issue_times`` can use them."""
    days = issue_times.floor("D").unique()
    time_to_complete = model.horizon + site.measurement_delay
    first = (model.trained_until + site.step).ceil(REPLAY_EVERY)
    grid = pd.date_range(first, days[-1] - time_to_complete, freq=REPLAY_EVERY)
    complete_at = grid + time_to_complete
    first_day_of_use = days[days.searchsorted(complete_at)]
    grid = grid[first_day_of_use <= complete_at + REPLAY_SPAN]
    if grid.empty:
        return pd.DataFrame()
    table = model.issue(site, grid, work=work).table
    times = pd.DatetimeIndex(table["issue_time"].unique())
    scores = pd.DataFrame(outcome_scores(site, measured, table), times).rename(columns=str)
    return scores.assign(**{USABLE_FROM: times + time_to_complete})


def _error_history(
    model: Forecaster, site: Site, measured: pd.Series, issue_times: pd.DatetimeIndex, work: Work
) -> pd.DataFrame:
    held_out = model.held_out.rename(columns=lambda lead: str(lead - 1))
    if not _needs_replay(held_out):
        return held_out
    replayed = _replayed_scores(model, site, measured, issue_times, work)
    if replayed.empty:
        return held_out
    if held_out.empty:
        return replayed
    return pd.concat([held_out, replayed])


@dataclass(frozen=True)
class Outlook:
    """A site's forecasts for one or more issue times, with its error history."""

    site: Site
    """The site ``without_data``."""
    table: pd.DataFrame
    """The forecast table, with each row's ``ceiling``, and the time by which its outages were ``declared_by``."""
    measured: pd.Series
    """The valid measurements that had arrived by the last issue time, on the grid from a week before the first."""
    past: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Normal scores of out-of-sample outcomes, by issue time and lead. Those since training have ``usable_from``."""
    seed: int = 0

    @classmethod
    def of(
        cls,
        site: Site,
        table: pd.DataFrame,
        model: Forecaster | None = None,
        work: Work | None = None,
        declared_by: pd.DatetimeIndex | None = None,
    ) -> Self:
        """The outlook of the forecasts in ``table``, which ``model`` made, if any did.

        ``declared_by`` is what the forecasts were issued with: for each issue time, when its outages had to be known.
        """
        if len(quantile_levels(table.columns)) < 2:
            raise ConfigError(
                f"Site '{site.name}' forecasts one quantile, which says nothing of the spread that scenarios need; "
                "give it more quantiles."
            )
        issue_times = pd.DatetimeIndex(table["issue_time"].unique()).as_unit("ns")
        if declared_by is None:
            declared_by = issue_times
        table = table.assign(**{DECLARED_BY: declared_by.repeat(len(table) // len(issue_times))})
        table[CEILING] = ceilings(site, table)

        measured = Outcomes.of(site, table["target"].iloc[0]).series
        recent_times = pd.date_range(site.floor(issue_times[0] - MEASURED_SPAN), issue_times[-1], freq=site.step)
        recent = measured.loc[: issue_times[-1] - site.measurement_delay].reindex(recent_times)
        if model is None:
            return cls(without_data(site), table, recent)
        past = _error_history(model, site, measured, issue_times, work or Work())
        return cls(without_data(site), table, recent, past, model.seed)

    def between(self, first: pd.Timestamp, last: pd.Timestamp) -> Self:
        """With only the forecasts that serve the times from ``first`` to ``last``."""
        rows = self.table["issue_time"].between(self.issue_times[self.row(first)], last)
        return replace(self, table=self.table[rows].copy())

    @property
    def name(self) -> str:
        return self.site.name

    @property
    def step(self) -> pd.Timedelta:
        return self.site.step

    @cached_property
    def issue_times(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.table["issue_time"].unique()).as_unit("ns")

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
        return USABLE_FROM in self.past

    def row(self, time: pd.Timestamp) -> int:
        """The position of the latest forecast issued by ``time``."""
        return int(self.issue_times.searchsorted(time, side="right")) - 1

    def declared_by(self, row: int) -> pd.Timestamp:
        """The outages that were known by this time count in that forecast."""
        return self.table[DECLARED_BY].iloc[row * self.leads]

    def step_edges(self, row: int) -> Array:
        """That forecast's issue time and each of its valid times, in epoch nanoseconds."""
        return self.issue_times.asi8[row] + self.step.value * np.arange(self.leads + 1)

    def scores(self, row: int) -> pd.DataFrame:
        """The past scores that a forecast may learn from: those that were complete when its UTC day began."""
        past = self.past
        if self.still_learning:
            age = self.issue_times[row].floor("D") - past[USABLE_FROM]
            is_held_out = age.isna()
            past = past[is_held_out | age.between(pd.Timedelta(0), REPLAY_SPAN)]
        return past.reindex(columns=[str(lead) for lead in range(self.leads)])


def outlook_at(
    model: Forecaster, site: Site, gates: pd.DatetimeIndex, work: Work | None = None
) -> tuple[Outlook, list[Problem]]:
    """The outlook of a model's forecasts for ``gates``, which may lie between the site's steps, and their problems."""
    if site.capacity_kw is None:
        site = copy(site)
        site.capacity_kw = model.capacity_kw
    declared_by = declaration_times(site, gates)
    issued = model.issue(site, gates, work=work, declared_by=declared_by)
    return Outlook.of(site, issued.table, model, work, declared_by), issued.problems
