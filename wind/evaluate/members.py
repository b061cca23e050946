"""One site's fit and forecasts as a part of a portfolio's or a schedule's backtest, kept in the lake's cache."""

import json
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from time import perf_counter
from typing import Any, Self

import pandas as pd

from wind.core.errors import LakeError, WindError
from wind.core.reuse import one_at_a_time, work_key
from wind.core.site import Site
from wind.core.work import Work
from wind.engine.forecaster import Forecaster
from wind.evaluate.request import Backtest
from wind.lake import Lake
from wind.products.outlook import Outlook
from wind.recipes.presets import resolve
from wind.recipes.recipe import Recipe


@dataclass(frozen=True)
class MemberFit:
    """A model that is trained before the first of ``issue_times`` and forecasts at each."""

    site: str
    load: Callable[[], Site]
    options: Backtest
    """Its first model is the one that is fitted."""
    issue_times: pd.DatetimeIndex
    until: pd.Timestamp
    leads: int
    key: str

    @classmethod
    def plan(cls, load: Callable[[], Site], options: Backtest, issue_times: pd.DatetimeIndex) -> Self:
        """The fit, or the error that it would end in."""
        site, model = load(), _untrained(options)
        until = site.floor(issue_times[0]) - site.step
        try:
            model.check(site, until, options.train_days)
        except WindError as error:
            raise type(error)(f"{site.name}, {model.name}: {error}") from None
        settings = [model.name, model.recipe, model.horizon, model.seed, model.quantiles, options.train_days]
        key = work_key("member", site.name, site.fingerprint(), settings, issue_times.as_unit("ns").asi8)
        return cls(site.name, load, options, issue_times, until, model.horizon // site.step, key)

    @property
    def label(self) -> str:
        return f"{self.site}, from {self.issue_times[0]:%Y-%m-%d}, {self.options.models[0]}"

    @property
    def recipe(self) -> Recipe:
        return _untrained(self.options).recipe

    def is_done(self, lake: Lake) -> bool:
        return lake.cache.has_tables(self.key)

    def complete(self, lake: Lake, work: Work) -> None:
        """Fit and forecast, unless the lake has the result."""
        with one_at_a_time(self.key):
            if self.is_done(lake):
                return
            site, model, started = self.load(), _untrained(self.options), perf_counter()
            model.fit(site, self.until, self.options.train_days, work=work)
            seconds, issued = perf_counter() - started, model.issue(site, self.issue_times, work=work)
            outlook = Outlook.of(site, issued.table, model, work)
            details = {
                "train_seconds": seconds,
                "trained_from": str(model.trained_from),
                "trained_until": str(model.trained_until),
                "notes": model.notes,
                "findings": [asdict(finding) for finding in issued.problems],
            }
            tables = {"forecasts": outlook.table, "past": outlook.past.reset_index(names="time")}
            lake.cache.save_tables(self.key, tables | {"details": pd.DataFrame({"json": [json.dumps(details)]})})

    def _tables(self, lake: Lake) -> dict[str, pd.DataFrame]:
        tables = lake.cache.load_tables(self.key)
        if tables is None:
            raise LakeError(f"The lake has no forecasts for {self.label}; run the same command again to make them.")
        return tables

    def outlook(self, lake: Lake) -> Outlook:
        """The forecasts of the finished fit."""
        tables = self._tables(lake)
        return Outlook(tables["forecasts"], tables["past"].set_index("time"), self.options.seed)

    def details(self, lake: Lake) -> dict[str, Any]:
        """The training period, time, notes and findings of the finished fit."""
        return json.loads(self._tables(lake)["details"]["json"].iloc[0])


def _untrained(options: Backtest) -> Forecaster:
    name = options.models[0]
    recipe = resolve(name, options.budget, options.overrides, options.recipes)
    shared = {"horizon": options.horizon, "seed": options.seed, "quantiles": options.quantiles}
    return Forecaster(recipe, name=name, target="power", **shared)  # type: ignore[arg-type]


def joined_details(lake: Lake, fits: Iterable[MemberFit]) -> dict[str, Any]:
    """The details of several fits as one. A note names its sites, unless it holds for all."""
    each = [(fit.site, fit.details(lake)) for fit in fits]
    notes = []
    for note in dict.fromkeys(note for _, details in each for note in details["notes"]):
        sites = [site for site, details in each if note in details["notes"]]
        notes.append(note if len(sites) == len(each) else f"{', '.join(dict.fromkeys(sites))}: {note}")
    return {
        "train_seconds": sum(details["train_seconds"] for _, details in each),
        "trained_from": min(details["trained_from"] for _, details in each),
        "trained_until": max(details["trained_until"] for _, details in each),
        "notes": notes,
        "findings": [finding for _, details in each for finding in details["findings"]],
    }
