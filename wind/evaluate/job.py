"""The unit of work of a backtest."""

from dataclasses import dataclass

import pandas as pd

from wind.core.reuse import work_key
from wind.engine.forecaster import Forecaster
from wind.evaluate.folds import Fold
from wind.evaluate.request import Backtest, Variant


@dataclass(frozen=True)
class Job:
    """One variant, trained before one fold and forecasting through it."""

    site: str
    fold: Fold
    variant: Variant
    options: Backtest
    every: pd.Timedelta
    """The time between its forecasts."""
    inputs: str
    """The fingerprint of the site's data."""
    explained: bool
    """Whether it also keeps its components and SHAP values for the report."""
    conditions: tuple[tuple[str, str], ...] = ()
    """The site's own flags, for the recorded command."""

    @property
    def label(self) -> str:
        return f"{self.site}, {self.fold.name}, {self.variant.name}"

    @property
    def seed(self) -> int:
        return self.options.seed + self.variant.repeat

    @property
    def key(self) -> str:
        """A digest of all that the result depends on, by which a finished job is found again."""
        options = self.options
        variant = self.variant
        return work_key(
            [self.site, self.inputs, self.fold.start, self.fold.end, self.every, self.explained],
            [variant.name, variant.recipe, variant.horizon, variant.noise, self.seed],
            [options.target, options.train_days, options.budget, options.quantiles, options.ramps],
            [
                each.model_dump(mode="json", exclude={"tests", "year", "against", "timezone"})
                for each in options.members.values()
            ],
        )

    def forecaster(self) -> Forecaster:
        """The model, not yet fitted."""
        options = self.options
        variant = self.variant
        return Forecaster(
            variant.recipe,
            name=variant.name,
            target=options.target,
            horizon=variant.horizon,
            budget=options.budget,
            seed=self.seed,
            quantiles=options.quantiles,
        )
