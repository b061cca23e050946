"""Our models and an outside forecast, scored on the rows and the quantiles that both have."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from wind.core.times import format_duration
from wind.evaluate.comparisons import Losses, by_family, compare_pairs
from wind.evaluate.outside import Outside
from wind.evaluate.scores import AGAINST, ALL, Forecasts, Observations


class SharedRows:
    """Gathers each model's scores on the rows that one outside forecast has."""

    def __init__(self, outside: Outside, observations: Observations, levels: Sequence[float]) -> None:
        values, ages = outside.matched(observations)
        shared = observations.periods[ALL] & np.isfinite(values[..., 0])
        self.outside = outside
        self.observations = replace(observations, periods={ALL: shared})
        self.levels = tuple(level for level in outside.levels if level in levels)
        if self.levels == (0.5,):  # A median alone is a point forecast.
            self.levels = ()
        self._rows = observations.periods[ALL].sum()
        self._age = ages[shared].mean() if shared.any() else np.nan
        self._unasked = [level for level in outside.levels if level not in levels]
        self.scores: dict[str, pd.DataFrame] = {}
        self._losses: dict[str, Losses] = {}
        no_fallback = np.zeros(shared.shape, bool)
        self.add(outside.name, Forecasts(observations, values[..., 0], values[..., 1:], outside.levels, no_fallback))

    def add(self, name: str, forecasts: Forecasts) -> None:
        """Score one model on the shared rows and quantiles."""
        quantiles = forecasts.quantiles[..., [forecasts.levels.index(level) for level in self.levels]]
        cut = Forecasts(self.observations, forecasts.point, quantiles, self.levels, forecasts.fallback)
        self.scores[name] = cut.scores().assign(periods=AGAINST + self.outside.name)
        self._losses[name] = cut.losses_by_issue()

    def tables(self, repeats: Mapping[str, Sequence[str]], every: pd.Timedelta) -> dict[str, pd.DataFrame]:
        """``outside``: how many of the rows it covered. ``outside_tests``: each model's ``repeats`` against it."""
        name = self.outside.name
        notes = list(self.outside.notes)
        seeds = by_family(repeats, self._losses)
        tests = compare_pairs(
            [(model, name) for model in seeds], seeds | {name: [self._losses[name]]}, self.observations, every
        )
        if self.outside.step != self.observations.step:
            notes.append(
                f"Its valid times are {format_duration(self.outside.step)} apart and the site's "
                f"{format_duration(self.observations.step)}: each value is scored against the measurement of its time."
            )
        if self._unasked:
            levels = ", ".join(f"{level:g}" for level in self._unasked)
            notes.append(f"Its quantiles at {levels} are not scored, since ours lack them; add them to --quantiles.")
        shared = self.observations.periods[ALL].sum()
        facts = {
            "name": name,
            "file": self.outside.file,
            "rows": shared,
            "lacked": self._rows - shared,
            "age_minutes": self._age,
            "levels": json.dumps(self.levels),
            "notes": json.dumps(notes),
        }
        return {"outside": pd.DataFrame([facts]), "outside_tests": tests}
