"""The backtest of a schedule: each past delivery day as it would have been handed in, beside what was delivered."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
import pandas as pd

from wind.config.products import DAY, Schedule
from wind.core.errors import ConfigError, HistoryError
from wind.core.periods import Intervals
from wind.core.site import Site
from wind.core.times import format_duration, parse_duration
from wind.evaluate.conditions import assumptions, weather_sources
from wind.evaluate.folds import Fold
from wind.evaluate.members import MemberFit, joined_details
from wind.evaluate.planning import folds_of
from wind.evaluate.request import Backtest
from wind.evaluate.schedule_scores import day_scores
from wind.lake import Lake
from wind.products.dependence import equal_ranks, independent_ranks
from wind.products.outlook import by_lead
from wind.products.regridding import mean_over
from wind.products.scenarios import TOTAL_COUNT, Scenarios, quantiles_of
from wind.products.schedules import DeliveryDay, interval_edges, megawatt_hours
from wind.products.totals import members_of

SCHEDULES = "schedules"
DAYS = "schedule_days"
"""The run's tables: the schedules with what they are scored against, and the scores of each day's scenarios."""
SCORING_COLUMNS = ["median_mwh", "persistence_mwh", "observed_mwh", "available_mwh", "exempt", "fold"]
OWN = "scenarios"
PERSISTENCE = "persistence"
SIMPLER = {"independent draws": independent_ranks, "summed quantiles": equal_ranks}
DAYS_AT_A_TIME = 31


def delivery_days(schedule: Schedule, fold: Fold) -> list[date]:
    """The delivery days that start in a test period."""
    around = pd.date_range(fold.start.date() - DAY, fold.end.date() + DAY).date
    return [day for day in around if fold.start <= schedule.start(day) < fold.end]


def delivered(site: Site, edges: pd.DatetimeIndex) -> np.ndarray:
    """The measured MWh of each interval and of the whole day; NaN where a part is missing."""
    power = site.observed("power")[edges[0] - site.step : edges[-1] + site.step]
    return megawatt_hours(mean_over(power, site.step, edges), edges)


@dataclass(frozen=True)
class ScheduleFold:
    """The delivery days of one test period, and the fits that are made before the first is issued."""

    name: str
    days: list[date]
    members: list[MemberFit]
    persistence: MemberFit


@dataclass(frozen=True)
class ScheduleTest:
    """A schedule's backtest, planned."""

    name: str
    schedule: Schedule
    site: Site
    periods: list[ScheduleFold]

    @classmethod
    def plan(cls, name: str, schedule: Schedule, site: Site, options: Backtest) -> Self:
        """Whatever cannot work is refused here, before any work. ``options`` are those of the site or portfolio."""
        if len(options.models) > 1 or options.repeats > 1 or options.issue_every or options.against:
            raise ConfigError(
                "A schedule is backtested with one model, at its own issue times; "
                "give --model at most once, and no --repeats, --issue-every or --against."
            )
        if options.target != "power":
            raise ConfigError(f"A schedule is of energy, so '{site.name}' needs measured power, and no other --target.")
        if parse_duration(options.horizon) < (reach := schedule.reach()):
            raise ConfigError(
                f"The horizon {options.horizon} is too short for schedule '{name}'; "
                f"give {format_duration(reach.ceil('h'))} or more."
            )
        horizon = format_duration(-(-reach // site.step) * site.step)
        plain = options.updated(models=[PERSISTENCE], overrides={}, recipes={}, horizon=horizon)
        periods = []
        for fold in folds_of(options, pd.Timedelta(DAY)):
            days = delivery_days(schedule, fold)
            if not any(np.isfinite(delivered(site, interval_edges(schedule, day))).any() for day in days):
                power = site.observed("power").dropna().index
                raise HistoryError(
                    f"No delivery day that starts in '{fold.name}' was measured at '{site.name}'; its measurements "
                    f"run from {power.min():%Y-%m-%d} to {power.max():%Y-%m-%d}, so test whole days within that."
                )
            times = pd.DatetimeIndex([schedule.issue_time(day) for day in days])
            members = [
                MemberFit.plan(load, options.members.get(member, options), times)
                for member, load in members_of(site).items()
            ]
            periods.append(ScheduleFold(fold.name, days, members, MemberFit.plan(lambda: site, plain, times)))
        return cls(name, schedule, site, periods)

    @property
    def fits(self) -> list[MemberFit]:
        """Every fit that it needs, each once."""
        return list({fit.key: fit for each in self.periods for fit in (*each.members, each.persistence)}.values())

    def _days(self, lake: Lake, period: ScheduleFold, days: list[date]) -> Iterator[tuple[pd.DataFrame, list[dict]]]:
        schedule = self.schedule
        site = self.site
        span = schedule.issue_time(days[0]), schedule.issue_time(days[-1])
        outlooks = [fit.outlook(lake).between(*span) for fit in period.members]
        plain = period.persistence.outlook(lake)
        levels = list(outlooks[0].levels.values())
        methods = {OWN: Scenarios(outlooks, TOTAL_COUNT), PERSISTENCE: Scenarios([plain], TOTAL_COUNT)}
        methods |= {label: Scenarios(outlooks, TOTAL_COUNT, ranks) for label, ranks in SIMPLER.items()}
        for day in days:
            seen = {label: DeliveryDay.of(schedule, day, drawn) for label, drawn in methods.items()}
            own = seen[OWN]
            time = schedule.issue_time(day)
            held = methods[PERSISTENCE].add_up(time, own.edges, [by_lead(plain.table, "point")[plain.row(time)]])
            observed = delivered(site, own.edges)
            exempt = site.excluded_over(Intervals.between(own.edges))
            median = quantiles_of(own.energy, [0.5])[:, 0]
            persistence = megawatt_hours(held, own.edges)
            more = median, persistence, observed, own.available, np.append(exempt, exempt.any()), period.name
            labels = {"fold": period.name, "delivery_day": day.isoformat()}
            yield (
                own.table(self.name, levels).assign(**dict(zip(SCORING_COLUMNS, more, strict=True))),
                [
                    labels | {"method": label} | day_scores(observed, each.energy, levels)
                    for label, each in seen.items()
                ],
            )

    def score(self, lake: Lake, run_id: str) -> None:
        """Make every day's schedule from the finished fits, and store them and their scores under the run."""
        results = [
            result
            for period in self.periods
            for start in range(0, len(period.days), DAYS_AT_A_TIME)
            for result in self._days(lake, period, period.days[start : start + DAYS_AT_A_TIME])
        ]
        lake.runs.write_table(run_id, SCHEDULES, pd.concat([table for table, _ in results], ignore_index=True))
        lake.runs.write_table(run_id, DAYS, pd.DataFrame([row for _, rows in results for row in rows]))
        details = joined_details(lake, (fit for period in self.periods for fit in period.members))
        told = [*details["notes"], *(finding["message"] for finding in details["findings"])]
        sources = weather_sources(self.site)
        tested = [self.periods[0].days[0], self.periods[-1].days[-1] + DAY]
        told += assumptions(self.site, sources, *map(self.schedule.start, tested))
        told += filter(None, (source["credit"] for source in sources))
        lake.runs.update(run_id, notes=list(dict.fromkeys(told)))

    def start_run(self, lake: Lake, command: str, config: Mapping[str, object]) -> str:
        """Record the run, and return its id."""
        first = self.periods[0].members
        return lake.runs.start(
            "backtest",
            config=config,
            seed={fit.site.name: fit.options.seed for fit in first},
            inputs={self.site.name: self.site.fingerprint()},
            command=command,
            schedule=self.name,
            settings=self.schedule.model_dump(mode="json"),
            models={fit.site.name: fit.options.models[0] for fit in first},
        )


def schedule_table(lake: Lake, run_id: str) -> pd.DataFrame:
    """A run's schedules as they would have been handed in, with their times in UTC."""
    return lake.runs.read_table(run_id, SCHEDULES).drop(columns=SCORING_COLUMNS)
