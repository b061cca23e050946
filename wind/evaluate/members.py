"""One site's fit and forecasts as a part of a portfolio's or a schedule's backtest, kept in the lake's cache."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from time import perf_counter
from typing import Any, Self

import pandas as pd

from wind.core.errors import LakeError, WindError
from wind.core.periods import nanoseconds
from wind.core.reuse import one_at_a_time, work_key
from wind.core.site import Site
from wind.core.work import Work
from wind.engine.forecaster import Forecaster
from wind.evaluate.request import Backtest
from wind.lake import Lake
from wind.products.outlook import Outlook, outlook_at, without_data
from wind.recipes.presets import resolve
from wind.recipes.recipe import Recipe


@dataclass(frozen=True)
class MemberFit:
    """A model that is trained before the first of ``issue_times`` and forecasts at each."""

    site: Site
    """The site ``without_data``."""
    load: Callable[[], Site]
    options: Backtest
    """Its first model is the one that is fitted."""
    issue_times: pd.DatetimeIndex
    """They may lie between the site's steps, as a market's gates do."""
    until: pd.Timestamp
    leads: int
    key: str

    @classmethod
    def plan(cls, load: Callable[[], Site], options: Backtest, issue_times: pd.DatetimeIndex) -> Self:
        """The fit, or the error that it would end in."""
        site = load()
        model = _untrained(options)
        until = site.floor(issue_times[0]) - site.step
        try:
            model.check(site, until, options.train_days)
        except WindError as error:
            raise type(error)(f"{site.name}, {model.name}: {error}") from None
        settings = [model.name, model.recipe, model.horizon, model.seed, model.quantiles, options.train_days]
        key = work_key("member", site.name, site.fingerprint(), settings, nanoseconds(issue_times))
        return cls(without_data(site), load, options, issue_times, until, model.horizon // site.step, key)

    @property
    def label(self) -> str:
        return f"{self.site.name}, from {self.issue_times[0]:%Y-%m-%d}, {self.options.models[0]}"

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
            site = self.load()
            model = _untrained(self.options)
            started = perf_counter()
            model.fit(site, self.until, self.options.train_days, work=work)
            train_seconds = perf_counter() - started
            outlook, problems = outlook_at(model, site, self.issue_times, work)
            details = {
                "train_seconds": train_seconds,
                "trained_from": str(model.trained_from),
                "trained_until": str(model.trained_until),
                "notes": model.notes,
                "findings": [asdict(problem) for problem in problems],
            }
            tables = {
                "forecasts": outlook.table,
                "measured": outlook.measured.to_frame("value").reset_index(names="time"),
                "past": outlook.past.reset_index(names="time"),
                "details": pd.DataFrame({"json": [json.dumps(details)]}),
            }
            lake.cache.save_tables(self.key, tables)

    def _tables(self, lake: Lake) -> dict[str, pd.DataFrame]:
        tables = lake.cache.load_tables(self.key)
        if tables is None:
            raise LakeError(f"The lake has no forecasts for {self.label}; run the same command again to make them.")
        return tables

    def outlook(self, lake: Lake) -> Outlook:
        """The forecasts of the finished fit."""
        tables = self._tables(lake)
        return Outlook(
            site=self.site,
            table=tables["forecasts"],
            measured=tables["measured"].set_index("time")["value"],
            past=tables["past"].set_index("time"),
            seed=self.options.seed,
        )

    def details(self, lake: Lake) -> dict[str, Any]:
        """The training period, time, notes and findings of the finished fit."""
        return json.loads(self._tables(lake)["details"]["json"].iloc[0])


def _untrained(options: Backtest) -> Forecaster:
    name = options.models[0]
    return Forecaster(
        resolve(name, options.budget, options.overrides, options.recipes),
        name=name,
        target="power",
        horizon=options.horizon,
        seed=options.seed,
        quantiles=options.quantiles,
    )


def joined_details(lake: Lake, fits: Iterable[MemberFit]) -> dict[str, Any]:
    """The details of several fits as one. A note names its sites, unless it holds for all."""
    all_details = []
    sites_by_note = defaultdict(list)
    for fit in fits:
        details = fit.details(lake)
        all_details.append(details)
        for note in dict.fromkeys(details["notes"]):
            sites_by_note[note].append(fit.site.name)
    notes = []
    for note, sites in sites_by_note.items():
        if len(sites) == len(all_details):
            notes.append(note)
        else:
            notes.append(f"{', '.join(dict.fromkeys(sites))}: {note}")
    return {
        "train_seconds": sum(details["train_seconds"] for details in all_details),
        "trained_from": min(details["trained_from"] for details in all_details),
        "trained_until": max(details["trained_until"] for details in all_details),
        "notes": notes,
        "findings": [finding for details in all_details for finding in details["findings"]],
    }
