"""A model's forecasts set beside the measurements, and their scores by fold and lead."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from wind.core.errors import ModelError
from wind.core.schema import GRANULE_COLUMNS, STATES, quantile_levels
from wind.core.site import Site
from wind.core.state import Array
from wind.evaluate.metrics import (
    central_intervals,
    floored_percentage,
    improvement,
    interval_scores,
    main_interval,
    mean,
    point_scores,
    quantile_losses,
)

ALL = "all"
"""The ``fold`` of scores over every fold, and the ``periods`` of scores that leave nothing out."""
OPERATING = "operating"
"""The ``periods`` of scores that leave out curtailments and outages."""
AGAINST = "against "
"""Followed by an outside forecast's name, the ``periods`` of scores on the rows and quantiles that it has."""
EVERY_LEAD = 0
"""The ``lead_minutes`` of scores over every lead."""
SKILLS = ("mae", "rmse", "pinball", "pinball7", "crps")
CELL = ["periods", "fold", "lead_minutes"]


@dataclass(frozen=True)
class Outcomes:
    """What was measured after each issue time. Arrays are (issue times, leads); every model shares them."""

    issue_times: pd.DatetimeIndex
    folds: dict[str, slice]
    step: pd.Timedelta
    observed: Array
    capacity: Array
    periods: dict[str, Array]
    """Which forecasts count, for ``all`` and, if the site has exclusions, for ``operating``."""
    recent: Array
    """As many steps as there are leads, up to the newest that had arrived at the issue time."""

    @classmethod
    def of(cls, site: Site, target: str, folds: dict[str, pd.DatetimeIndex], leads: int) -> "Outcomes":
        """A forecast counts if the target was measured at its valid time and at the step that persistence holds.

        That is the issue time or, with a measurement delay, the newest step that was due by then.
        """
        first, *others = folds.values()
        issue_times, ends = first.append(others), np.cumsum([0, *map(len, folds.values())])
        late = math.ceil(site.measurement_delay / site.step)
        start, end = issue_times[0] - (late + leads) * site.step, issue_times[-1] + leads * site.step
        grid = pd.date_range(start, end, freq=site.step)
        now = grid.get_indexer(issue_times)[:, None]
        later = now + np.arange(1, leads + 1)
        measured, excluded = site.observed(target).reindex(grid).to_numpy(), site.excluded(grid)
        periods = {ALL: np.isfinite(measured[now - late] + measured[later])}
        if site.exclusions:
            periods[OPERATING] = periods[ALL] & ~excluded[now] & ~excluded[later]
        rows = {name: slice(ends[index], ends[index + 1]) for index, name in enumerate(folds)}
        capacity, recent = site.ceiling(target, grid)[later], measured[later - leads - late]
        return cls(issue_times, rows, site.step, measured[later], capacity, periods, recent)

    @property
    def leads(self) -> int:
        return self.observed.shape[1]

    def minutes(self, lead: int) -> float:
        """The length of a lead that is given in steps."""
        return lead * self.step / pd.Timedelta(minutes=1)

    def key_leads(self) -> list[int]:
        """The leads, in steps, that are tested and drawn one by one: the first, a quarter of the way, the last."""
        return sorted({1, math.ceil(self.leads / 4), self.leads})


@dataclass(frozen=True)
class Forecasts:
    """One model's forecasts, in the shape of the outcomes."""

    outcomes: Outcomes
    point: Array
    quantiles: Array
    """(issue times, leads, levels)."""
    levels: tuple[float, ...]
    fallback: Array
    states: Array | None = None
    """Each forecast's place in ``STATES``, if its table had the column."""
    granules: Array | None = None
    """(issue times, 3), if the model forecasts them."""

    @classmethod
    def of(cls, outcomes: Outcomes, tables: Iterable[pd.DataFrame]) -> "Forecasts":
        """Gather forecast tables, which must hold a finite forecast for every issue time and lead."""
        shape, name = outcomes.observed.shape, ""
        levels: dict[str, float] = {}
        point, fallback, quantiles = np.full(shape, np.nan), np.zeros(shape, bool), np.empty((*shape, 0))
        states, granules = np.full(shape, -1, np.int8), np.full((shape[0], len(GRANULE_COLUMNS)), np.nan)
        for table in tables:
            if not levels:
                levels, name = quantile_levels(table.columns), table["model"].iloc[0]
                quantiles = np.full((*shape, len(levels)), np.nan)
            lead = ((table["valid_time"] - table["issue_time"]) // outcomes.step).to_numpy()
            cells = outcomes.issue_times.get_indexer(table["issue_time"]), lead - 1
            point[cells], fallback[cells] = table["point"], table["fallback"]
            quantiles[cells] = table[list(levels)].to_numpy()
            if "state" in table:
                states[cells] = pd.Index(STATES).get_indexer(table["state"])
            if GRANULE_COLUMNS[0] in table:
                granules[cells[0]] = table[list(GRANULE_COLUMNS)].to_numpy()
        if not (np.isfinite(point).all() and np.isfinite(quantiles).all()):
            raise ModelError(f"Some forecasts of '{name}' are missing, so it cannot be scored beside the others.")
        extras = (states if (states >= 0).any() else None, granules if np.isfinite(granules).any() else None)
        return cls(outcomes, point, quantiles, tuple(levels.values()), fallback, *extras)

    @cached_property
    def errors(self) -> Array:
        """Forecast minus observed; NaN where the forecast does not count."""
        return np.where(self.outcomes.periods[ALL], self.point - self.outcomes.observed, np.nan)

    @cached_property
    def losses(self) -> dict[str, Array]:
        return quantile_losses(self.outcomes.observed, self.quantiles, self.levels)

    def _cells(self) -> Iterator[tuple[dict[str, object], tuple[slice, slice], Array]]:
        outcomes = self.outcomes
        leads = {EVERY_LEAD: slice(None)} | {lead: slice(lead - 1, lead) for lead in range(1, outcomes.leads + 1)}
        for periods, counts in outcomes.periods.items():
            for fold, rows in ({ALL: slice(None)} | outcomes.folds).items():
                for lead, columns in leads.items():
                    labels = dict(zip(CELL, (periods, fold, outcomes.minutes(lead)), strict=True))
                    yield labels, (rows, columns), counts[rows, columns]

    def scores(self) -> pd.DataFrame:
        """Every score, for each fold and lead and over all of them. Interval scores end in their coverage."""
        intervals, rows = central_intervals(self.levels), []
        for labels, cell, counts in self._cells():
            observed, quantiles = self.outcomes.observed[cell][counts], self.quantiles[cell]
            row = labels | {"rows": len(observed), "fallback": 100 * mean(self.fallback[cell])}
            row |= point_scores(observed, self.point[cell][counts], self.outcomes.capacity[cell][counts])
            row |= {name: mean(loss[cell][counts]) for name, loss in self.losses.items()}
            for coverage, (low, high) in intervals.items():
                found = interval_scores(observed, quantiles[..., low][counts], quantiles[..., high][counts], coverage)
                row |= {interval_column(name, coverage): value for name, value in found.items()}
            rows.append(row)
        return pd.DataFrame(rows)

    def by_season(self, seasons: Mapping[str, Sequence[int]]) -> pd.DataFrame:
        """The main scores over every lead, by the season of the issue time, however the folds are cut."""
        outcomes, rows = self.outcomes, []
        for season, months in seasons.items():
            if (counts := outcomes.periods[ALL] & outcomes.issue_times.month.isin(months)[:, None]).any():
                rows.append({"season": season, **self._main_scores(counts)})
        return pd.DataFrame(rows)

    def by_state(self, persistence: Array) -> pd.DataFrame:
        """The main scores in each state that the model named, with its skill over ``persistence``'s pinball losses."""
        rows = []
        for index, state in enumerate(STATES):
            if (counts := self.outcomes.periods[ALL] & (self.states == index)).any():
                scores = self._main_scores(counts)
                skill = improvement(scores["pinball"], mean(persistence[counts]))
                rows.append({"state": state, **scores, "skill_pinball": skill})
        return pd.DataFrame(rows)

    def _main_scores(self, counts: Array) -> dict[str, float]:
        errors, observed = self.errors[counts], self.outcomes.observed[counts]
        row = {"rows": len(errors), "mae": mean(np.abs(errors)), "rmse": math.sqrt(mean(errors**2))}
        row["pinball"] = mean(self.losses["pinball"][counts])
        for coverage, ends in central_intervals(self.levels).items():
            low, high = (self.quantiles[..., end][counts] for end in ends)
            row[interval_column("picp", coverage)] = 100 * mean((low <= observed) & (observed <= high))
        return row

    def reliability(self) -> pd.DataFrame:
        """For each level, the percentage of observations under its quantile, and of those at or under it."""
        counts = self.outcomes.periods[ALL]
        observed, rows = self.outcomes.observed[counts], []
        for index, level in enumerate(self.levels):
            quantile = self.quantiles[..., index][counts]
            rows.append((100 * level, 100 * mean(observed < quantile), 100 * mean(observed <= quantile)))
        return pd.DataFrame(rows, columns=["level", "under", "at_or_under"])

    def losses_by_issue(self) -> dict[tuple[str, int], Array]:
        """Each issue time's loss, by metric and key lead; over every lead it is the sum. NaN where none counts.

        The main interval's coverage (0 or 100) and width are among them, so that they can be tested too.
        """
        counts, errors, observed = self.outcomes.periods[ALL], self.errors, self.outcomes.observed
        losses = {
            "mae": np.abs(errors),
            "rmse": errors**2,
            "mape_floored": floored_percentage(np.where(counts, observed, np.nan), errors),
        }
        if self.levels:
            losses["pinball"] = np.where(counts, self.losses["pinball"], np.nan)
        if interval := main_interval(self.levels):
            low, high = (self.quantiles[..., end] for end in interval[1:])
            losses["coverage"] = np.where(counts, 100.0 * ((low <= observed) & (observed <= high)), np.nan)
            losses["width"] = np.where(counts, high - low, np.nan)
        series = {}
        for metric, loss in losses.items():
            series[metric, EVERY_LEAD] = np.where(np.isnan(loss).all(axis=1), np.nan, np.nansum(loss, axis=1))
            series |= {(metric, lead): loss[:, lead - 1].copy() for lead in self.outcomes.key_leads()}
        return series


def interval_column(score: str, coverage: float) -> str:
    """The column of an interval's score: ``picp90``, ``width97_5``."""
    return f"{score}{coverage:g}".replace(".", "_")


def with_skill(scores: pd.DataFrame, persistence: pd.DataFrame, climatology: pd.DataFrame) -> pd.DataFrame:
    """One model's ``scores`` with its skill in percent over both references, whose tables have the same rows."""
    skills = {
        f"skill_{metric}{suffix}": 100 * (1 - scores[metric] / reference[metric].where(reference[metric] > 0))
        for suffix, reference in (("", persistence), ("_climatology", climatology))
        for metric in SKILLS
    }
    return pd.concat([scores, pd.DataFrame(skills)], axis=1)
