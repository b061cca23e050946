"""All that scenarios need of one site: its forecasts, their bounds, and how its earlier forecasts turned out."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from wind.core.errors import ConfigError
from wind.core.problems import Problem
from wind.core.schema import quantile_levels
from wind.core.site import Site
from wind.core.state import Array
from wind.core.work import Work
from wind.engine.calibration.recent_scores import RECENT_SPAN, SCORE_GRID, USABLE_FROM, RecentScores
from wind.engine.forecast_table import issue_grid
from wind.engine.forecaster import Forecaster
from wind.inputs.outcomes import Outcomes

CEILING = "ceiling"
DECLARED_BY = "declared_by"

# A past forecast's mean score is added at each of its leads with this weight. Outcomes at zero or at the capacity hide
# how large their error was, so scores understate how long errors last, and days were too narrow without it. It was
# chosen by the coverage and the pinball loss of GEFCom2012's days, from November 2009 to February 2010.
LASTING_WEIGHT = 0.25
ENOUGH_FORECASTS = pd.Timedelta(days=14)
"""Past forecasts that span this long can stand for a season. Chosen by hand."""
MEASURED_SPAN = pd.Timedelta(days=7)
"""How far before its first issue time an outlook keeps the measurements. Chosen by hand."""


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


def _error_history(site: Site, model: Forecaster, recent_scores: RecentScores | None) -> pd.DataFrame:
    """The scores of the model's held-out forecasts, and then of those since its training. Leads count from 0."""
    held_out = model.held_out
    is_adaptive = model.recipe.adaptive_dependence
    has_enough = len(held_out) > 0 and held_out.index[-1] - held_out.index[0] >= ENOUGH_FORECASTS
    parts = [held_out]
    if recent_scores is not None and (is_adaptive or not has_enough):
        parts.append(recent_scores.table(site.step, site.delay_steps))
    parts = [part for part in parts if len(part)]
    if not parts:
        return pd.DataFrame()
    past = pd.concat(parts).rename(columns=lambda lead: lead if lead == USABLE_FROM else str(lead - 1))
    if is_adaptive:
        leads = past.columns.drop(USABLE_FROM, errors="ignore")
        past[leads] = past[leads].add(LASTING_WEIGHT * past[leads].mean(axis="columns"), axis="index")
    return past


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
        recent_scores: RecentScores | None = None,
        declared_by: pd.DatetimeIndex | None = None,
    ) -> Self:
        """The outlook of the forecasts in ``table``, which ``model`` made, if any did.

        ``recent_scores`` came with them. ``declared_by`` is what they were issued with: for each issue time, when its
        outages had to be known.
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
        past = _error_history(site, model, recent_scores)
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
            is_recent = age.between(pd.Timedelta(0), RECENT_SPAN)
            if is_recent.sum() * SCORE_GRID >= ENOUGH_FORECASTS:
                # Held-out forecasts may lie closer together than recent ones, and must not outweigh them for that.
                is_held_out &= ~past.index.floor(SCORE_GRID).duplicated()
            past = past[is_held_out | is_recent]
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
    return Outlook.of(site, issued.table, model, issued.recent_scores, declared_by), issued.problems
