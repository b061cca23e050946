"""A run's tables, cut to one site or to one horizon of it."""

import json
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import pandas as pd

from wind.core.schema import TARGET_UNITS
from wind.evaluate.request import REFERENCES
from wind.evaluate.scores import ALL, EVERY_LEAD
from wind.evaluate.summary import featured, fold_titles, over_seeds, overall
from wind.report.elements import GREY, PALE, PALETTE, stroke


class SiteTables:
    """The tables of one site. A table that the run did not make is empty."""

    def __init__(self, name: str, read: Callable[[str], pd.DataFrame]) -> None:
        self.name = name
        self._read = cache(read)
        self.facts = self.table("sites").iloc[0]
        self.options = json.loads(self.facts["options"])
        self.unit = TARGET_UNITS[self.facts["target"]]
        self.quantity = f"{self.facts['target'].replace('_', ' ').capitalize()} ({self.unit})"

    def table(self, name: str, **equal: object) -> pd.DataFrame:
        """The rows of a table whose columns have the given values."""
        table = self._read(name)
        for column, value in equal.items():
            table = table[table[column] == value] if len(table) else table
        return table

    def recorded(self, fact: str) -> list[Any]:
        """A list among the site's facts; empty in a run from before it was recorded."""
        return json.loads(self.facts.get(fact, "[]"))

    @cached_property
    def last_fits(self) -> list[dict[str, Any]]:
        """Each model's fit before the last fold, with its first seed."""
        fits = self.table("fits")
        fits = fits[(fits["fold"] == fits["fold"].iloc[-1]) & (fits["model"] == fits["family"])]
        decoded = {name: fits[name].map(json.loads) for name in ("diagnostics", "tuned", "recipe")}
        return fits.assign(**decoded).to_dict("records")

    @property
    def requested(self) -> list[dict[str, Any]]:
        """The last fits of the models that were asked for by name."""
        return [fit for fit in self.last_fits if fit["role"] == "model"]


class Panel:
    """The models of one site and horizon, which were scored on the same rows."""

    def __init__(self, site: SiteTables, horizon: str) -> None:
        self.site = site
        self.horizon = horizon
        self.unit = site.unit
        metrics = site.table("metrics", horizon=horizon)
        self.scores = over_seeds(metrics)
        self.featured = featured(metrics)
        self.overall = overall(self.scores).sort_values("pinball", kind="stable")
        self.roles = self.overall["role"]
        self.persistence = self.roles.index[self.roles == "persistence"][0]
        counted = self.scores[self.scores["periods"] == ALL]
        self.by_lead = counted[(counted["fold"] == ALL) & (counted["lead_minutes"] != EVERY_LEAD)]
        self.by_fold = counted[(counted["fold"] != ALL) & (counted["lead_minutes"] == EVERY_LEAD)]
        self.by_fold = self.by_fold.assign(fold=fold_titles(self.by_fold))
        self.in_hours = self.by_lead["lead_minutes"].max() > 120
        self.lead_axis = "Lead (h)" if self.in_hours else "Lead (min)"
        others = self.roles[~self.roles.isin(REFERENCES)]
        first = [name for name in others.index if name == self.featured] + list(others.index[others == "model"])
        self.models = list(dict.fromkeys([*first, *others.index]))
        """Every model but the references, the most interesting first."""

    def table(self, name: str, **equal: object) -> pd.DataFrame:
        return self.site.table(name, horizon=self.horizon, **equal)

    def short(self, name: str) -> str:
        """A model's name for a legend: without the horizon, and without the system if only one is studied."""
        systems = self.site.options["models"]
        name = name.removesuffix(f"@{self.horizon}")
        return name.removeprefix(f"{systems[0]}:") if len(systems) == 1 and self.site.options["study"] else name

    def leads(self, rows: pd.DataFrame) -> pd.Series:
        """The leads of ``rows`` in the unit of ``lead_axis``."""
        return rows["lead_minutes"] / (60 if self.in_hours else 1)

    @cached_property
    def styles(self) -> dict[str, dict[str, Any]]:
        """How each model's line looks in every figure. Past the palette, lines wait for a click on the legend."""
        looks = {name: (stroke(index), index < len(PALETTE)) for index, name in enumerate(self.models)}
        for name, role in self.roles[self.roles.isin(REFERENCES)].items():
            shown = role == "persistence"
            looks[name] = ({"color": GREY if shown else PALE, "dash": "dot", "width": 2}, shown)
        return {
            name: {"line": look, "marker": {"color": look["color"]}, "visible": shown or "legendonly"}
            for name, (look, shown) in looks.items()
        }
