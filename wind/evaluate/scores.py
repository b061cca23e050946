"""A model's forecasts set beside the measurements, and their scores by fold and lead."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from wind.core.errors import ModelError
from wind.core.schema import quantile_levels
from wind.core.site import Site
from wind.core.state import Array
from wind.evaluate.metrics import (
    central_intervals,
    floored_percentage,
    interval_scores,
    mean,
    point_scores,
    quantile_losses,
)

ALL = "all"
"""The ``fold`` of scores over every fold, and the ``periods`` of scores that leave nothing out."""
OPERATING = "operating"
"""The ``periods`` of scores that leave out curtailments and outages."""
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

    @classmethod
    def of(cls, site: Site, target: str, folds: dict[str, pd.DatetimeIndex], leads: int) -> "Outcomes":
        """A forecast counts if the target was measured at its valid time and, for persistence, at its issue time."""
        first, *others = folds.values()
        issue_times, ends = first.append(others), np.cumsum([0, *map(len, folds.values())])
        grid = pd.date_range(issue_times[0], issue_times[-1] + leads * site.step, freq=site.step)
        now = grid.get_indexer(issue_times)[:, None]
        later = now + np.arange(1, leads + 1)
        measured, excluded = site.observed(target).reindex(grid).to_numpy(), site.excluded(grid)
        periods = {ALL: np.isfinite(measured[now] + measured[later])}
        if site.exclusions:
            periods[OPERATING] = periods[ALL] & ~excluded[now] & ~excluded[later]
        rows = {name: slice(ends[index], ends[index + 1]) for index, name in enumerate(folds)}
        return cls(issue_times, rows, site.step, measured[later], site.ceiling(target, grid)[later], periods)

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

    @classmethod
    def of(cls, outcomes: Outcomes, tables: Iterable[pd.DataFrame]) -> "Forecasts":
        """Gather forecast tables, which must hold a finite forecast for every issue time and lead."""
        shape, name = outcomes.observed.shape, ""
        levels: dict[str, float] = {}
        point, fallback, quantiles = np.full(shape, np.nan), np.zeros(shape, bool), np.empty((*shape, 0))
        for table in tables:
            if not levels:
                levels, name = quantile_levels(table.columns), table["model"].iloc[0]
                quantiles = np.full((*shape, len(levels)), np.nan)
            lead = ((table["valid_time"] - table["issue_time"]) // outcomes.step).to_numpy()
            cells = outcomes.issue_times.get_indexer(table["issue_time"]), lead - 1
            point[cells], fallback[cells] = table["point"], table["fallback"]
            quantiles[cells] = table[list(levels)].to_numpy()
        if not (np.isfinite(point).all() and np.isfinite(quantiles).all()):
            raise ModelError(f"Some forecasts of '{name}' are missing, so it cannot be scored beside the others.")
        return cls(outcomes, point, quantiles, tuple(levels.values()), fallback)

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
        outcomes, intervals, rows = self.outcomes, central_intervals(self.levels), []
        for season, months in seasons.items():
            counts = outcomes.periods[ALL] & outcomes.issue_times.month.isin(months)[:, None]
            if counts.any():
                errors, observed = self.errors[counts], outcomes.observed[counts]
                row = {"season": season, "rows": len(errors), "mae": mean(np.abs(errors))}
                row |= {"rmse": math.sqrt(mean(errors**2)), "pinball": mean(self.losses["pinball"][counts])}
                for coverage, ends in intervals.items():
                    low, high = (self.quantiles[..., end][counts] for end in ends)
                    row[interval_column("picp", coverage)] = 100 * mean((low <= observed) & (observed <= high))
                rows.append(row)
        return pd.DataFrame(rows)

    def reliability(self) -> pd.DataFrame:
        """For each level, the percentage of observations under its quantile, and of those at or under it."""
        counts = self.outcomes.periods[ALL]
        observed, rows = self.outcomes.observed[counts], []
        for index, level in enumerate(self.levels):
            quantile = self.quantiles[..., index][counts]
            rows.append((100 * level, 100 * mean(observed < quantile), 100 * mean(observed <= quantile)))
        return pd.DataFrame(rows, columns=["level", "under", "at_or_under"])

    def losses_by_issue(self) -> dict[tuple[str, int], Array]:
        """Each issue time's loss, by metric and key lead; over every lead it is the sum. NaN where none counts."""
        counts, errors = self.outcomes.periods[ALL], self.errors
        losses = {
            "mae": np.abs(errors),
            "rmse": errors**2,
            "mape_floored": floored_percentage(np.where(counts, self.outcomes.observed, np.nan), errors),
            "pinball": np.where(counts, self.losses["pinball"], np.nan),
        }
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
