"""A model's forecasts set beside the measurements, and their scores by fold and lead."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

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
class Observations:
    """What was measured after each issue time. Arrays are (issue times, leads); every model shares them."""

    issue_times: pd.DatetimeIndex
    folds: dict[str, slice]
    step: pd.Timedelta
    observed: Array
    capacity: Array
    periods: dict[str, Array]
    """Which forecasts are scored, for ``all`` and, if the site has exclusions, for ``operating``."""
    recent: Array
    """As many steps as there are leads, up to the newest that had arrived at the issue time."""

    @classmethod
    def of(
        cls, site: Site, target: str, folds: dict[str, pd.DatetimeIndex], leads: int, published: Array | None = None
    ) -> "Observations":
        """A forecast counts if the target was measured at its valid time and at the step that persistence holds.

        That is the issue time or, with a measurement delay, the newest step that was due by then. A review says which
        forecasts were ``published``, and each of those counts if its valid time was measured.
        """
        first, *others = folds.values()
        issue_times = first.append(others)
        fold_edges = pairwise(np.cumsum([0, *map(len, folds.values())]))
        fold_rows = {name: slice(start, end) for name, (start, end) in zip(folds, fold_edges, strict=True)}

        start = issue_times[0] - (site.delay_steps + leads) * site.step
        grid = pd.date_range(start, issue_times[-1] + leads * site.step, freq=site.step)
        issued = grid.get_indexer(issue_times)[:, None]
        valid = issued + np.arange(1, leads + 1)
        newest_arrived = issued - site.delay_steps
        measured = site.observed(target).reindex(grid).to_numpy()
        is_wanted = np.isfinite(measured[newest_arrived]) if published is None else published
        periods = {ALL: is_wanted & np.isfinite(measured[valid])}
        if site.exclusions:
            excluded = site.excluded(grid)
            periods[OPERATING] = periods[ALL] & ~excluded[issued] & ~excluded[valid]
        return cls(
            issue_times=issue_times,
            folds=fold_rows,
            step=site.step,
            observed=measured[valid],
            capacity=site.ceiling(target, grid)[valid],
            periods=periods,
            recent=measured[newest_arrived + np.arange(1 - leads, 1)],
        )

    @property
    def leads(self) -> int:
        return self.observed.shape[1]

    @property
    def valid_times(self) -> Array:
        """Each forecast's valid time in UTC, as ``datetime64``."""
        leads = np.arange(1, self.leads + 1) * self.step.to_timedelta64()
        return np.asarray(self.issue_times.tz_convert(None).to_numpy()[:, None] + leads)

    def minutes(self, lead: int) -> float:
        """The length of a lead that is given in steps."""
        return lead * self.step / pd.Timedelta(minutes=1)

    def key_leads(self) -> list[int]:
        """The leads, in steps, that are tested and drawn one by one: the first, a quarter of the way, the last."""
        return sorted({1, math.ceil(self.leads / 4), self.leads})


@dataclass(frozen=True)
class Forecasts:
    """One model's forecasts, in the shape of the observations."""

    observations: Observations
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
    def of(cls, observations: Observations, tables: Iterable[pd.DataFrame], wanted: Array | None = None) -> "Forecasts":
        """Gather forecast tables, which must hold a finite forecast for each ``wanted`` issue time and lead."""
        shape = observations.observed.shape
        name = ""
        levels: dict[str, float] = {}
        point = np.full(shape, np.nan)
        fallback = np.zeros(shape, bool)
        quantiles = np.empty((*shape, 0))
        states = np.full(shape, -1, np.int8)
        granules = np.full((shape[0], len(GRANULE_COLUMNS)), np.nan)
        for table in tables:
            if not levels:
                levels = quantile_levels(table.columns)
                name = table["model"].iloc[0]
                quantiles = np.full((*shape, len(levels)), np.nan)
            lead = ((table["valid_time"] - table["issue_time"]) // observations.step).to_numpy()
            cells = observations.issue_times.get_indexer(table["issue_time"]), lead - 1
            point[cells] = table["point"]
            fallback[cells] = table["fallback"]
            quantiles[cells] = table[list(levels)].to_numpy()
            if "state" in table:
                states[cells] = pd.Index(STATES).get_indexer(table["state"])
            if GRANULE_COLUMNS[0] in table:
                granules[cells[0]] = table[list(GRANULE_COLUMNS)].to_numpy()
        is_whole = np.isfinite(point) & np.isfinite(quantiles).all(axis=-1)
        if not (is_whole if wanted is None else is_whole[wanted]).all():
            raise ModelError(f"Some forecasts of '{name}' are missing, so it cannot be scored beside the others.")
        return cls(
            observations,
            point,
            quantiles,
            tuple(levels.values()),
            fallback,
            states=states if (states >= 0).any() else None,
            granules=granules if np.isfinite(granules).any() else None,
        )

    @cached_property
    def errors(self) -> Array:
        """Forecast minus observed; NaN where the forecast does not count."""
        return np.where(self.observations.periods[ALL], self.point - self.observations.observed, np.nan)

    @cached_property
    def losses(self) -> dict[str, Array]:
        return quantile_losses(self.observations.observed, self.quantiles, self.levels)

    def _cells(self) -> Iterator[tuple[dict[str, object], tuple[slice, slice], Array]]:
        observations = self.observations
        leads = {EVERY_LEAD: slice(None)} | {lead: slice(lead - 1, lead) for lead in range(1, observations.leads + 1)}
        for periods, is_scored in observations.periods.items():
            for fold, rows in ({ALL: slice(None)} | observations.folds).items():
                for lead, columns in leads.items():
                    labels = dict(zip(CELL, (periods, fold, observations.minutes(lead)), strict=True))
                    yield labels, (rows, columns), is_scored[rows, columns]

    def scores(self) -> pd.DataFrame:
        """Every score, for each fold and lead and over all of them. Interval scores end in their coverage."""
        intervals = central_intervals(self.levels)
        rows = []
        for labels, cell, is_scored in self._cells():
            observed = self.observations.observed[cell][is_scored]
            quantiles = self.quantiles[cell]
            exists = np.isfinite(self.point[cell])
            row = labels | {"rows": len(observed), "fallback": 100 * mean(self.fallback[cell][exists])}
            row |= point_scores(observed, self.point[cell][is_scored], self.observations.capacity[cell][is_scored])
            row |= {name: mean(loss[cell][is_scored]) for name, loss in self.losses.items()}
            for coverage, (low, high) in intervals.items():
                found = interval_scores(
                    observed, quantiles[..., low][is_scored], quantiles[..., high][is_scored], coverage
                )
                row |= {interval_column(name, coverage): value for name, value in found.items()}
            rows.append(row)
        return pd.DataFrame(rows)

    def by_season(self, seasons: Mapping[str, Sequence[int]]) -> pd.DataFrame:
        """The main scores over every lead, by the season of the issue time, however the folds are cut."""
        observations = self.observations
        rows = []
        for season, months in seasons.items():
            is_scored = observations.periods[ALL] & observations.issue_times.month.isin(months)[:, None]
            if is_scored.any():
                rows.append({"season": season, **self.main_scores(is_scored)})
        return pd.DataFrame(rows)

    def by_state(self, persistence: Array) -> pd.DataFrame:
        """The main scores in each state that the model named, with its skill over ``persistence``'s pinball losses."""
        rows = []
        for index, state in enumerate(STATES):
            is_scored = self.observations.periods[ALL] & (self.states == index)
            if is_scored.any():
                scores = self.main_scores(is_scored)
                skill = improvement(scores["pinball"], mean(persistence[is_scored]))
                rows.append({"state": state, **scores, "skill_pinball": skill})
        return pd.DataFrame(rows)

    def main_scores(self, is_scored: Array) -> dict[str, float]:
        """The errors, the pinball loss and the coverages of some of the forecasts."""
        errors = self.errors[is_scored]
        observed = self.observations.observed[is_scored]
        row = {"rows": len(errors), "mae": mean(np.abs(errors)), "rmse": math.sqrt(mean(errors**2))}
        row["pinball"] = mean(self.losses["pinball"][is_scored])
        for coverage, (low_position, high_position) in central_intervals(self.levels).items():
            low = self.quantiles[..., low_position][is_scored]
            high = self.quantiles[..., high_position][is_scored]
            row[interval_column("picp", coverage)] = 100 * mean((low <= observed) & (observed <= high))
        return row

    def reliability(self) -> pd.DataFrame:
        """For each level, the percentage of observations under its quantile, and of those at or under it."""
        is_scored = self.observations.periods[ALL]
        observed = self.observations.observed[is_scored]
        rows = []
        for index, level in enumerate(self.levels):
            quantile = self.quantiles[..., index][is_scored]
            rows.append((100 * level, 100 * mean(observed < quantile), 100 * mean(observed <= quantile)))
        return pd.DataFrame(rows, columns=["level", "under", "at_or_under"])

    def losses_by_issue(self) -> dict[tuple[str, int], Array]:
        """Each issue time's loss, by metric and key lead; over every lead it is the sum. NaN where none counts.

        The main interval's coverage (0 or 100) and width are among them, so that they can be tested too.
        """
        is_scored = self.observations.periods[ALL]
        errors = self.errors
        observed = self.observations.observed
        losses = {
            "mae": np.abs(errors),
            "rmse": errors**2,
            "mape_floored": floored_percentage(np.where(is_scored, observed, np.nan), errors),
        }
        if self.levels:
            losses["pinball"] = np.where(is_scored, self.losses["pinball"], np.nan)
        if interval := main_interval(self.levels):
            _, low_position, high_position = interval
            low = self.quantiles[..., low_position]
            high = self.quantiles[..., high_position]
            losses["coverage"] = np.where(is_scored, 100.0 * ((low <= observed) & (observed <= high)), np.nan)
            losses["width"] = np.where(is_scored, high - low, np.nan)
        series = {}
        for metric, loss in losses.items():
            series[metric, EVERY_LEAD] = np.where(np.isnan(loss).all(axis=1), np.nan, np.nansum(loss, axis=1))
            series |= {(metric, lead): loss[:, lead - 1].copy() for lead in self.observations.key_leads()}
        return series


def interval_column(score: str, coverage: float) -> str:
    """The column of an interval's score: ``picp90``, ``width97_5``."""
    return f"{score}{coverage:g}".replace(".", "_")


def with_skill(
    scores: pd.DataFrame, persistence: pd.DataFrame, climatology: pd.DataFrame | None = None
) -> pd.DataFrame:
    """One model's ``scores`` with its skill in percent over the references, whose tables have the same rows."""
    references = {"": persistence}
    if climatology is not None:
        references["_climatology"] = climatology
    skills = {
        f"skill_{metric}{suffix}": 100 * (1 - scores[metric] / reference[metric].where(reference[metric] > 0))
        for suffix, reference in references.items()
        for metric in SKILLS
    }
    return pd.concat([scores, pd.DataFrame(skills)], axis=1)
