"""The public functions and classes. What fitting and forecasting do not need is loaded on first use."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from datetime import date, timedelta
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import pandas as pd

from wind.config import products
from wind.core.errors import ConfigError, ModelError, WindError, WindWarning
from wind.core.parts import Budget
from wind.core.problems import Problem
from wind.core.schema import DEFAULT_QUANTILES, POWER
from wind.core.site import Site
from wind.core.state import State, fingerprint
from wind.core.times import Duration, Instant, format_duration
from wind.core.work import Work
from wind.engine import forecaster
from wind.engine.forecast_table import IssueTimes, issue_grid
from wind.products import portfolio_model
from wind.products.outlook import Outlook, outlook_at
from wind.products.portfolio_model import PortfolioModel
from wind.products.totals import Total, loader_of

if TYPE_CHECKING:
    from wind.report.result import BacktestResult

__all__ = ["Forecaster", "Portfolio", "Schedule", "Site", "WindError", "WindWarning", "backtest", "read"]

File: TypeAlias = str | Path

DEFAULT_HORIZON = "4h"
SCHEDULE_NAME = "schedule"
"""What the ``schedule`` column says of a schedule that was made in Python."""
GIVEN_MARKET = "prices"
"""Stands for the name of a market whose prices were given as a table."""


class Portfolio(Total):
    """Sites whose total power is forecast. It is taken wherever a ``Site`` is.

    Args:
        sites: Each with a name of its own. They may differ in step, delay and weather.
        name: Goes into the tables; it never changes a forecast.
    """

    def __init__(self, sites: Iterable[Site], name: str = "portfolio") -> None:
        self.sites = tuple(sites) if isinstance(sites, Iterable) else ()
        if not self.sites or not all(isinstance(site, Site) and not isinstance(site, Total) for site in self.sites):
            raise ConfigError("A portfolio is a list of one or more sites: Portfolio([Site(data, name=...), ...]).")
        if len({site.name for site in self.sites}) < len(self.sites):
            raise ConfigError("Two sites of the portfolio have the same name; give each its own: Site(data, name=...).")
        super().__init__(name, {site.name: loader_of(site) for site in self.sites}, self.sites)


class Schedule(products.Schedule):
    """The energy of each interval of a local day, as it is handed in at one gate.

    It takes the keys of a ``[schedules.NAME]`` table, without ``site``, such as ``timezone="Europe/Paris"``,
    ``issue_at="11:00"``, ``interval="15min"`` and ``bid="mean"``. ``revises`` is the earlier ``Schedule`` itself.
    """

    def __init__(self, **keys: Any) -> None:
        for key in ("interval", "lead_time", "late_after"):
            if isinstance(keys.get(key), timedelta):
                keys[key] = format_duration(keys[key])
        if isinstance(keys.get("revises"), str) and keys.get("revised") is None:
            raise ConfigError("In Python a schedule has no name; give the earlier one itself: revises=day_ahead.")
        super().__init__(**dict(products.Schedule.parse(keys)))


def _warn(messages: Iterable[str]) -> None:
    """Warn whoever called the public function that calls this."""
    for message in dict.fromkeys(messages):
        warnings.warn(message, WindWarning, stacklevel=3)


def _delivery_day(day: date | str) -> date:
    try:
        if isinstance(day, date):
            return date(day.year, day.month, day.day)
        return date.fromisoformat(day)
    except (TypeError, ValueError):
        raise ConfigError(f"The day {day!r} is not a date; write it like '2026-03-29'.") from None


def _applied(schedule: Schedule, site: Site, prices: pd.DataFrame | None) -> products.Schedule:
    if not isinstance(schedule, products.Schedule):
        raise ConfigError(f"A {type(schedule).__name__} is not a schedule; give a wind.Schedule(timezone=..., ...).")
    return schedule.applied_to(site.name, None if prices is None else GIVEN_MARKET)


class Forecaster(forecaster.Forecaster):
    __doc__ = forecaster.Forecaster.__doc__

    _portfolio: PortfolioModel | None = None
    """The models of the sites, if it was fitted on a portfolio."""

    def _untrained(self) -> forecaster.Forecaster:
        """A model of one site of a portfolio."""
        if self.target != "power":
            raise ConfigError("A portfolio is a total of power; give target='power'.")
        return forecaster.Forecaster(
            self.recipe,
            name=self.name,
            target=self.target,
            horizon=self.horizon,
            capacity_kw=self.capacity_kw,
            seed=self.seed,
            quantiles=self.quantiles,
        )

    def _site(self, data: forecaster.Data) -> Site:
        """The model's ``capacity_kw`` is that of each site, and so not of a portfolio."""
        return data if isinstance(data, Total) else super()._site(data)

    def _take_members(self, fitted: PortfolioModel) -> None:
        self._portfolio = fitted
        self.version = fingerprint([model.version for model in fitted.models.values()])
        self.notes = fitted.notes

    @property
    def members(self) -> dict[str, forecaster.Forecaster]:
        """For a model of a portfolio, the model of each of its sites, by name."""
        return dict(self._portfolio.models) if self._portfolio else {}

    @property
    def _fitted(self) -> Any:
        if self._portfolio:
            raise ModelError("The model is of a portfolio; ask this of one of its sites' models, in .members.")
        return super()._fitted

    @property
    def trained_from(self) -> pd.Timestamp:
        if self._portfolio:
            return min(model.trained_from for model in self.members.values())
        return super().trained_from

    @property
    def trained_until(self) -> pd.Timestamp:
        """The last measurement that the model was fitted or calibrated on."""
        if self._portfolio:
            return max(model.trained_until for model in self.members.values())
        return super().trained_until

    def check(self, data: forecaster.Data, until: Instant | None = None, train_days: float = 365) -> None:
        """Raise the error that ``fit`` would for this horizon and history, without doing any of its work."""
        if not isinstance(data, Total):
            super().check(data, until, train_days)
            return
        for load in data.members.values():
            self._untrained().check(load(), issue_grid(data, until)[0], train_days)

    def fit(
        self,
        data: forecaster.Data,
        until: Instant | None = None,
        train_days: float = 365,
        *,
        tuned: Mapping[str, dict[str, Any]] | None = None,
        start: Self | None = None,
        work: Work | None = None,
    ) -> Self:
        """Train on the ``train_days`` that had arrived by ``until``, by default up to the last measurement.

        Each site of a portfolio gets a model of its own. For a single site, an earlier model's ``tuned`` settings take
        the place of the searches, and a model to ``start`` from is updated where its method can.
        """
        if not isinstance(data, Total):
            self._portfolio = None
            super().fit(data, until, train_days, tuned=tuned, start=start, work=work)
        elif tuned or start:
            raise ConfigError("'tuned' and 'start' are for the model of one site; fit a portfolio without them.")
        else:
            end = issue_grid(data, until)[0]
            fitted = PortfolioModel.fit(data, lambda site: self._untrained().fit(site, end, train_days, work=work))
            self._take_members(fitted)
        _warn(self.notes)
        return self

    def _outlooks(
        self, site: Site, gates: pd.DatetimeIndex, work: Work | None = None
    ) -> tuple[list[Outlook], list[Problem]]:
        if self._portfolio:
            return self._portfolio.outlooks(site, gates, work)
        outlook, problems = outlook_at(self, site, gates, work)
        return [outlook], problems

    def issue(
        self,
        data: forecaster.Data,
        issue_times: IssueTimes = None,
        *,
        work: Work | None = None,
        checkpoint: State | None = None,
        declared_by: pd.DatetimeIndex | None = None,
    ) -> forecaster.Issued:
        """``predict`` for the pipeline's own use: it returns its problems in place of warning."""
        if self._portfolio:
            from wind.products.portfolios import total_forecast

            total = self._site(data)
            times = issue_grid(total, issue_times)
            outlooks, problems = self._outlooks(total, times, work)
            return forecaster.Issued(total_forecast(total, outlooks, times, self.quantiles), problems)
        if isinstance(data, Total) and self.version:
            raise ConfigError("The model was fitted on one site; to forecast a portfolio, fit it on that portfolio.")
        return super().issue(data, issue_times, work=work, checkpoint=checkpoint, declared_by=declared_by)

    def scenarios(self, data: forecaster.Data, issue_times: IssueTimes = None, count: int = 200) -> pd.DataFrame:
        """``count`` equally likely paths: ``site``, ``issue_time``, ``valid_time``, ``scenario`` and ``value``.

        At each valid time their quantiles are those of ``predict``. The same model and data give the same paths.
        """
        from wind.products.portfolios import total_scenarios
        from wind.products.scenarios import check_count, site_scenarios

        count = check_count(count)
        site = self._site(data)
        times = issue_grid(site, issue_times)
        outlooks, problems = self._outlooks(site, times)
        _warn(problem.message for problem in problems)
        if self._portfolio:
            return total_scenarios(site, outlooks, times, count)
        return site_scenarios(outlooks[0], count)

    def schedule(
        self,
        data: forecaster.Data,
        schedule: Schedule,
        day: date | str,
        *,
        prices: pd.DataFrame | None = None,
        earlier: pd.DataFrame | Sequence[pd.DataFrame] | None = None,
    ) -> pd.DataFrame:
        """A delivery day's energy and bid per interval, as ``wind schedule`` gives it, from what was known at its gate.

        Args:
            day: The local delivery day, such as ``"2026-03-29"``.
            prices: A market's prices, for a schedule whose bid follows them.
            earlier: For a revision, the tables that were handed in for that day before it, the earliest first. By
                default they are made again by this model.
        """
        from wind.products.prices import Prices
        from wind.products.scenarios import TOTAL_COUNT, Scenarios
        from wind.products.schedules import DeliveryDay, in_market_zone, revised_in_turn

        site = self._site(data)
        applied = _applied(schedule, site, prices)
        day = _delivery_day(day)
        known_prices = None if prices is None else Prices.of(prices)
        if self.target != "power":
            raise ConfigError("A schedule is of energy; fit a model with target='power'.")
        if applied.revises and earlier is None and applied.first.issue_time(day) < self.trained_until:
            raise ConfigError(
                "The model was trained after the gate of the schedule that this one revises, so it cannot make that "
                "one again; give the table that was handed in as earlier=."
            )
        gates = applied.gates([day]) if earlier is None else pd.DatetimeIndex([applied.issue_time(day)])
        reach = applied.start(day + products.DAY) - gates[0]
        if self.horizon < reach:
            raise ConfigError(
                f"The horizon {format_duration(self.horizon)} does not reach the end of {day}; "
                f"fit a model with horizon='{format_duration(applied.reach().ceil('h'))}' or more."
            )
        outlooks, problems = self._outlooks(site, gates)
        _warn(problem.message for problem in problems)
        scenarios = Scenarios(outlooks, TOTAL_COUNT)
        if earlier is None:
            table = revised_in_turn(SCHEDULE_NAME, applied, day, scenarios, known_prices)[-1]
        else:
            delivery_day = DeliveryDay.of(applied, day, scenarios)
            table = delivery_day.table(SCHEDULE_NAME, self.quantiles, known_prices, _several(earlier))
        return in_market_zone(table, applied)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the model into ``folder`` as JSON and safetensors."""
        if self._portfolio:
            self._portfolio.save(Path(folder))
        else:
            super().save(folder)
            Path(folder, portfolio_model.INDEX).unlink(missing_ok=True)

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> Self:
        """Read a saved model. This never runs code from the files."""
        if not Path(folder, portfolio_model.INDEX).exists():
            return super().load(folder)
        fitted = PortfolioModel.load(Path(folder))
        first = next(iter(fitted.models.values()))
        loaded = cls(
            first.recipe,
            name=first.name,
            target=first.target,
            horizon=first.horizon,
            seed=first.seed,
            quantiles=first.quantiles,
        )
        loaded._take_members(fitted)
        return loaded


def read(paths: File | Iterable[File], weather: bool = False, **reader_options: Any) -> pd.DataFrame:
    """Read exports into one table with UTC times and canonical columns: the one that ``wind inspect --csv`` prints.

    Args:
        paths: One or more files, folders or globs.
        weather: Read weather forecasts, not measurements.
        reader_options: The flags of ``wind inspect`` under their config keys, such as ``timezone="Europe/Paris"``,
            ``units={"power_kw": "MW"}``, ``turbine="T2"`` or ``capacity_kw=2050``.

    What was assumed, rejected or left out is told as a ``WindWarning``.
    """
    from wind.readers import read_frame

    return read_frame(paths, weather, **reader_options)


def _several(value: Any) -> list[Any]:
    """A list for an argument that takes one value or several."""
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


def _with_capacity(data: Site | pd.DataFrame, capacity_kw: float | None) -> Site:
    """``data`` as a site. It, or each site of a portfolio, gets ``capacity_kw`` if it states none."""
    if isinstance(data, Portfolio):
        return Portfolio([_with_capacity(site, capacity_kw) for site in data.sites], data.name)
    if not isinstance(data, Site):
        return Site(data, capacity_kw=capacity_kw)
    site = copy(data)
    site.capacity_kw = site.capacity_kw or capacity_kw
    return site


def _as_text(duration: Duration | None) -> str | None:
    return format_duration(duration) if isinstance(duration, timedelta) else duration


def _horizon_for(schedule: products.Schedule, site: Site) -> str:
    """The shortest horizon of whole hours and whole steps that reaches the end of each delivery day."""
    members = site.sites if isinstance(site, Portfolio) else [site]
    unit = math.lcm(pd.Timedelta(hours=1).value, *(member.step.value for member in members))
    return format_duration(schedule.reach().ceil(pd.Timedelta(unit)))


def backtest(
    site: Site | pd.DataFrame | Sequence[Site],
    model: str | Sequence[str] = "auto",
    target: str | None = None,
    horizon: Duration | None = None,
    test: str | Sequence[str] = (),
    issue_every: Duration | None = None,
    train_days: int = 365,
    budget: Budget = "standard",
    seed: int = 0,
    *,
    capacity_kw: float | None = None,
    quantiles: Iterable[float] = DEFAULT_QUANTILES,
    overrides: Mapping[str, Any] | None = None,
    repeats: int = 1,
    against: File | pd.DataFrame | Sequence[File | pd.DataFrame] | None = None,
    study: str | None = None,
    ramps: Mapping[str, Any] | None = None,
    timezone: str | None = None,
    schedule: Schedule | None = None,
    prices: pd.DataFrame | None = None,
) -> "BacktestResult":
    """Score models on past periods beside persistence, as ``wind backtest`` does. It needs no lake and leaves none.

    Args:
        site: A ``Site`` or its measurements, a ``Portfolio``, or a list of sites.
        model: A preset's name, or several.
        target: ``"power"`` or ``"wind_speed"``; by default power, if it is measured.
        horizon: The longest lead; by default 4 hours, or what the ``schedule`` needs.
        test: The folds: months such as ``"2015-03"``, or ranges such as ``"2015-03-01/2015-03-04"``, end excluded.
        issue_every: The time between forecasts; by default the site's step.
        train_days: The most history before each fold that a model is trained on.
        budget: ``"quick"``, ``"standard"`` or ``"paper"``.
        seed: Of every random choice; repeats count up from it.
        capacity_kw: Rated power, for data that does not state its own.
        quantiles: Up to 99 levels between 0 and 1.
        overrides: Changes to the models' recipes by dotted key, as with ``--set``.
        repeats: How many seeds each model is fitted with.
        against: Outside forecasts to score on the same rows, as files or tables.
        study: Also fit the variants of this study, as ``wind study`` does.
        ramps: Also forecast and score the chance of ramps, such as ``{"size": 0.3, "window": "4h"}``.
        timezone: The zone of the times in ``against`` that state none; by default UTC.
        schedule: Backtest this schedule, as ``wind backtest --schedule`` does.
        prices: The prices that settle it: ``time``, ``day_ahead_price``, and ``imbalance_price`` or both
            ``surplus_price`` and ``shortfall_price``. A revision also needs ``intraday_price``.

    Returns:
        ``forecasts``, ``scores`` and ``report(path)``; with a schedule also ``schedules`` and ``money``.
        Whatever the run has to tell is a ``WindWarning``.
    """
    from wind.evaluate import Backtest
    from wind.products.prices import Prices
    from wind.report.result import run_in_memory, run_schedule_in_memory

    sites = [_with_capacity(each, capacity_kw) for each in _several(site)]
    if not sites or len({each.name for each in sites}) < len(sites):
        raise ConfigError("A backtest needs one site, or several with names of their own: Site(data, name=...).")
    if not _several(test):
        raise ConfigError("No test period was given; add for example test=['2015-03'].")
    if schedule is None and prices is not None:
        raise ConfigError("Prices settle a schedule; give one too: schedule=wind.Schedule(timezone=..., ...).")
    if schedule is not None and len(sites) > 1:
        raise ConfigError("A schedule is of one site or of one total; give the sites as a wind.Portfolio.")
    applied = None if schedule is None else _applied(schedule, sites[0], prices)
    if horizon is None:
        horizon = _horizon_for(applied, sites[0]) if applied else DEFAULT_HORIZON
    tables = [each for each in _several(against) if isinstance(each, pd.DataFrame)]
    files = [each for each in _several(against) if not isinstance(each, pd.DataFrame)]
    options = Backtest.parse(
        {
            "target": target or ("power" if all(POWER in each.measurements for each in sites) else "wind_speed"),
            "models": _several(model),
            "horizon": _as_text(horizon),
            "issue_every": _as_text(issue_every),
            "tests": _several(test),
            "train_days": train_days,
            "budget": budget,
            "seed": seed,
            "quantiles": list(quantiles),
            "overrides": dict(overrides or {}),
            "repeats": repeats,
            "against": [fspath(each) if isinstance(each, PathLike) else each for each in files],
            "timezone": timezone,
            "study": study,
            "ramps": ramps,
        }
    )
    if applied:
        known_prices = None if prices is None else Prices.of(prices)
        result = run_schedule_in_memory(SCHEDULE_NAME, applied, sites[0], options, tables, known_prices)
    else:
        result = run_in_memory(sites, options, tables)
    _warn(result.notes)
    return result
