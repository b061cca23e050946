"""The public functions and classes. What fitting and forecasting do not need is loaded on first use."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from datetime import timedelta
from functools import wraps
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import pandas as pd

from wind.core.errors import ConfigError, WindError, WindWarning
from wind.core.parts import Budget
from wind.core.schema import DEFAULT_QUANTILES, POWER
from wind.core.site import Site
from wind.core.times import Duration, format_duration
from wind.engine import forecaster
from wind.engine.forecast_table import IssueTimes

if TYPE_CHECKING:
    from wind.report.result import BacktestResult

__all__ = ["Forecaster", "Site", "WindError", "WindWarning", "backtest", "read"]

File: TypeAlias = str | Path


class Forecaster(forecaster.Forecaster):
    __doc__ = forecaster.Forecaster.__doc__

    @wraps(forecaster.Forecaster.fit)
    def fit(self, *arguments: Any, **options: Any) -> Self:
        super().fit(*arguments, **options)
        for note in self.notes:
            warnings.warn(note, WindWarning, stacklevel=2)
        return self

    def scenarios(self, data: forecaster.Data, issue_times: IssueTimes = None, count: int = 200) -> pd.DataFrame:
        """``count`` equally likely paths: ``site``, ``issue_time``, ``valid_time``, ``scenario`` and ``value``.

        At each valid time their quantiles are those of ``predict``. The same model and data give the same paths.
        """
        from wind.products.outlook import Outlook
        from wind.products.scenarios import check_count, site_scenarios

        site, count = self._site(data), check_count(count)
        return site_scenarios(Outlook.of(site, self.predict(site, issue_times), self), count)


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
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]


def _sites(given: Any, capacity_kw: float | None) -> list[Site]:
    sites = [copy(each) if isinstance(each, Site) else Site(each, capacity_kw=capacity_kw) for each in _several(given)]
    if not sites or len({site.name for site in sites}) < len(sites):
        raise ConfigError("A backtest needs one site, or several with names of their own: Site(data, name=...).")
    for site in sites:
        site.capacity_kw = site.capacity_kw or capacity_kw
    return sites


def backtest(
    site: Site | pd.DataFrame | Sequence[Site],
    model: str | Sequence[str] = "auto",
    target: str | None = None,
    horizon: Duration = "4h",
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
) -> "BacktestResult":
    """Score models on past periods beside persistence, as ``wind backtest`` does. It needs no lake and leaves none.

    Args:
        site: A ``Site`` or its measurements, or a list of sites.
        model: A preset's name, or several.
        target: ``"power"`` or ``"wind_speed"``; by default power, if it is measured.
        horizon: The longest lead.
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

    Returns:
        ``forecasts``, ``scores`` and ``report(path)``. Whatever the run has to tell is a ``WindWarning``.
    """
    from wind.evaluate import Backtest
    from wind.report.result import run_in_memory

    sites, outside = _sites(site, capacity_kw), _several(against)
    if not _several(test):
        raise ConfigError("No test period was given; add for example test=['2015-03'].")
    durations = {"horizon": horizon, "issue_every": issue_every}
    options = Backtest.parse(
        {
            "target": target or ("power" if all(POWER in each.measurements for each in sites) else "wind_speed"),
            "models": _several(model),
            **{key: format_duration(each) if isinstance(each, timedelta) else each for key, each in durations.items()},
            "tests": _several(test),
            "train_days": train_days,
            "budget": budget,
            "seed": seed,
            "quantiles": list(quantiles),
            "overrides": dict(overrides or {}),
            "repeats": repeats,
            "against": [
                fspath(each) if isinstance(each, PathLike) else each
                for each in outside
                if not isinstance(each, pd.DataFrame)
            ],
            "study": study,
            "ramps": ramps,
        }
    )
    result = run_in_memory(sites, options, [each for each in outside if isinstance(each, pd.DataFrame)])
    for note in result.notes:
        warnings.warn(note, WindWarning, stacklevel=2)
    return result
