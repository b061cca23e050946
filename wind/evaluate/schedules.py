"""The backtest of a schedule: each past delivery day as it would have been handed in, beside what was delivered."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from wind.config.products import DAY, Schedule
from wind.core.errors import ConfigError, HistoryError, InputError
from wind.core.periods import Intervals
from wind.core.site import Site
from wind.core.state import Array
from wind.core.times import format_duration, parse_duration
from wind.evaluate.conditions import assumptions, weather_sources
from wind.evaluate.folds import Fold
from wind.evaluate.members import MemberFit, joined_details
from wind.evaluate.outside import Outside, read_outside
from wind.evaluate.planning import folds_of
from wind.evaluate.request import PERSISTENCE, Backtest
from wind.evaluate.schedule_scores import day_scores
from wind.evaluate.scores import AGAINST
from wind.evaluate.settlement import delivered, settled, with_earlier_bids
from wind.lake import Lake
from wind.products.dependence import equal_ranks, independent_ranks
from wind.products.outlook import by_lead
from wind.products.prices import Prices
from wind.products.scenarios import TOTAL_COUNT, Scenarios, quantiles_of
from wind.products.schedules import (
    KW_PER_MW,
    DeliveryDay,
    hours_of,
    megawatt_hours,
    revised_in_turn,
    with_day_total,
)
from wind.products.totals import members_of

SCHEDULES = "schedules"
"""The run's table of the schedules, with what they are scored against."""
DAYS = "schedule_days"
"""The run's table of the scores of each day's scenarios."""
OWN = "scenarios"
SIMPLER = {"independent draws": independent_ranks, "summed quantiles": equal_ranks}
DAYS_AT_A_TIME = 31
"""How many days of the members' forecasts are held at a time."""
TAKEN_NAMES = ("bid", "median", "mean", PERSISTENCE)


def delivery_days(schedule: Schedule, fold: Fold) -> list[date]:
    """The delivery days that start in a test period."""
    around = pd.date_range(fold.start.date() - DAY, fold.end.date() + DAY).date
    return [day for day in around if fold.start <= schedule.start(day) < fold.end]


def _delivered_by_day(site: Site, schedule: Schedule, days: Sequence[date]) -> dict[date, Array]:
    """The measured MWh of each interval of each day."""
    by_day = [Intervals.between(schedule.edges(day)) for day in days]
    starts = np.concatenate([intervals.starts for intervals in by_day])
    ends = np.concatenate([intervals.ends for intervals in by_day])
    day_ends = np.cumsum([len(intervals.ends) for intervals in by_day])
    return dict(zip(days, np.split(delivered(site, Intervals(starts, ends)), day_ends[:-1]), strict=True))


def _check_options(name: str, schedule: Schedule, site: Site, options: Backtest) -> None:
    if len(options.models) > 1 or options.repeats > 1 or options.issue_every or options.study:
        raise ConfigError(
            "A schedule is backtested with one model, at its own issue times; "
            "give --model at most once, and no --repeats, --issue-every or study."
        )
    if options.target != "power":
        raise ConfigError(f"A schedule is of energy, so '{site.name}' needs measured power, and no other --target.")
    reach = schedule.reach()
    if parse_duration(options.horizon) < reach:
        raise ConfigError(
            f"The horizon {options.horizon} is too short for schedule '{name}'; "
            f"give {format_duration(reach.ceil('h'))} or more."
        )


@dataclass(frozen=True)
class ScheduleFold:
    """The delivery days of one test period, and the fits that are made before the first is issued."""

    name: str
    delivered_mwh: dict[date, Array]
    """For each delivery day, the measured energy of its intervals."""
    members: list[MemberFit]
    persistence: list[MemberFit]
    """The reference of each member, so that it obeys the same outages."""

    @property
    def days(self) -> list[date]:
        return list(self.delivered_mwh)

    @classmethod
    def plan(cls, fold: Fold, schedule: Schedule, site: Site, options: Backtest) -> Self:
        days = delivery_days(schedule, fold)
        delivered_mwh = _delivered_by_day(site, schedule, days) if days else {}
        if not any(np.isfinite(energy).any() for energy in delivered_mwh.values()):
            measured = site.observed("power").dropna().index
            raise HistoryError(
                f"No delivery day that starts in '{fold.name}' was measured at '{site.name}'; its measurements "
                f"run from {measured.min():%Y-%m-%d} to {measured.max():%Y-%m-%d}, so test whole days within that."
            )
        gates = schedule.gates(days)
        members = [
            MemberFit.plan(load, options.members.get(member, options), gates)
            for member, load in members_of(site).items()
        ]
        persistence = []
        for fit in members:
            horizon = format_duration(schedule.reach().ceil(fit.site.step))
            reference = options.updated(models=[PERSISTENCE], overrides={}, recipes={}, horizon=horizon)
            persistence.append(MemberFit.plan(fit.load, reference, gates))
        return cls(fold.name, delivered_mwh, members, persistence)


class _ScoredDay(NamedTuple):
    table: pd.DataFrame
    scores: list[dict[str, object]]
    """A row for each way of drawing scenarios."""


@dataclass(frozen=True)
class ScheduleTest:
    """A schedule's backtest, planned."""

    name: str
    schedule: Schedule
    site: Site
    folds: list[ScheduleFold]
    prices: Prices | None
    outside: list[Outside]

    @classmethod
    def plan(cls, name: str, schedule: Schedule, site: Site, options: Backtest, prices: Prices | None = None) -> Self:
        """Whatever cannot work is refused here, before any work. ``options`` are those of the site or portfolio."""
        _check_options(name, schedule, site, options)
        folds = [ScheduleFold.plan(fold, schedule, site, options) for fold in folds_of(options, pd.Timedelta(DAY))]
        outside = read_outside(options.against, site, "power", TAKEN_NAMES, options.timezone)
        test = cls(name, schedule, site, folds, prices, outside)
        for each in outside:
            test._check_outside(each)
        return test

    def _check_outside(self, outside: Outside) -> None:
        """Refuse an outside forecast that has none of the intervals, or that cannot be in kW."""
        forecast_kw = []
        measured_kw = []
        for fold in self.folds:
            for day, energy in fold.delivered_mwh.items():
                edges = self.schedule.edges(day)
                forecast_kw.append(outside.mean_over(edges, self.schedule.issue_time(day)))
                measured_kw.append(energy * KW_PER_MW / hours_of(Intervals.between(edges)))
        forecast = np.concatenate(forecast_kw)
        measured = np.concatenate(measured_kw)
        shared = np.isfinite(forecast) & np.isfinite(measured)
        if not shared.any():
            raise InputError(
                f"{outside.file}: '{outside.name}' has none of the schedule's intervals. {outside.span_text} A value "
                f"counts if it was issued by the gate, {self.schedule.gate_text}; check its times and --test."
            )
        outside.check_scale(forecast[shared], measured[shared], self.site.capacity_kw or np.inf, np.nanmax(measured))

    @property
    def fits(self) -> list[MemberFit]:
        """Every fit that it needs, each once."""
        return list({fit.key: fit for fold in self.folds for fit in (*fold.members, *fold.persistence)}.values())

    def _score_day(self, fold: ScheduleFold, day: date, methods: Mapping[str, Scenarios]) -> _ScoredDay:
        *earlier, table = revised_in_turn(self.name, self.schedule, day, methods[OWN], self.prices)
        if earlier:
            table = with_earlier_bids(table, earlier)
        drawn = {label: DeliveryDay.of(self.schedule, day, scenarios) for label, scenarios in methods.items()}
        own = drawn[OWN]
        references = methods[PERSISTENCE].outlooks
        held_kw = [by_lead(each.table, "point")[each.row(own.issue_time)] for each in references]
        is_exempt = self.site.excluded_over(Intervals.between(own.edges))
        table = table.assign(
            median_mwh=quantiles_of(own.energy, [0.5])[:, 0],
            persistence_mwh=megawatt_hours(methods[PERSISTENCE].add_up(own.issue_time, own.edges, held_kw), own.edges),
            available_mwh=own.available,
            exempt=np.append(is_exempt, is_exempt.any()),
            fold=fold.name,
        )
        for outside in self.outside:
            table[AGAINST + outside.name] = megawatt_hours(outside.mean_over(own.edges, own.issue_time), own.edges)

        observed = with_day_total(fold.delivered_mwh[day])
        levels = list(methods[OWN].outlooks[0].levels.values())
        labels = {"fold": fold.name, "delivery_day": day.isoformat()}
        scores: list[dict[str, object]] = [
            {**labels, "method": label, **day_scores(observed, each.energy, levels)} for label, each in drawn.items()
        ]
        return _ScoredDay(table, scores)

    def _score_fold(self, lake: Lake, fold: ScheduleFold) -> Iterator[_ScoredDay]:
        for start in range(0, len(fold.days), DAYS_AT_A_TIME):
            days = fold.days[start : start + DAYS_AT_A_TIME]
            gates = self.schedule.gates(days)
            outlooks = [fit.outlook(lake).between(gates[0], gates[-1]) for fit in fold.members]
            references = [fit.outlook(lake).between(gates[0], gates[-1]) for fit in fold.persistence]
            methods = {OWN: Scenarios(outlooks, TOTAL_COUNT), PERSISTENCE: Scenarios(references, TOTAL_COUNT)}
            methods |= {label: Scenarios(outlooks, TOTAL_COUNT, ranks) for label, ranks in SIMPLER.items()}
            for day in days:
                yield self._score_day(fold, day, methods)

    def _notes(self, lake: Lake) -> list[str]:
        details = joined_details(lake, (fit for fold in self.folds for fit in fold.members))
        sources = weather_sources(self.site)
        start = self.schedule.start(self.folds[0].days[0])
        end = self.schedule.start(self.folds[-1].days[-1] + DAY)
        notes = [
            *details["notes"],
            *(finding["message"] for finding in details["findings"]),
            *assumptions(self.site, sources, start, end),
            *(f"{outside.name}: {note}" for outside in self.outside for note in outside.notes),
            *(credit for source in sources if (credit := source["credit"])),
        ]
        return list(dict.fromkeys(notes))

    def score(self, lake: Lake, run_id: str) -> None:
        """Make every day's schedule from the finished fits, and store them and their scores under the run."""
        days = [day for fold in self.folds for day in self._score_fold(lake, fold)]
        table = settled(pd.concat([day.table for day in days]), self.schedule, self.site, self.prices)
        lake.runs.write_table(run_id, SCHEDULES, table)
        lake.runs.write_table(run_id, DAYS, pd.DataFrame([row for day in days for row in day.scores]))
        lake.runs.update(run_id, notes=self._notes(lake))

    def start_run(self, lake: Lake, command: str, config: Mapping[str, object]) -> str:
        """Record the run, and return its id."""
        first = self.folds[0].members
        return lake.runs.start(
            "backtest",
            config=config,
            seed={fit.site.name: fit.options.seed for fit in first},
            inputs={self.site.name: self.site.fingerprint()},
            command=command,
            schedule=self.name,
            settings=self.schedule.model_dump(mode="json"),
            currency=self.prices.currency if self.prices else "",
            models={fit.site.name: fit.options.models[0] for fit in first},
        )
