"""Published forecasts, scored into the tables of a backtest, and day by day."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from wind.core.errors import HistoryError, InputError
from wind.core.schema import STATES, quantile_levels
from wind.core.site import Site
from wind.core.state import Array
from wind.core.times import format_duration
from wind.engine.fallback import fallback_forecast
from wind.engine.forecaster import Forecaster
from wind.evaluate.comparisons import compare_pairs
from wind.evaluate.metrics import improvement, mean
from wind.evaluate.outside import Outside
from wind.evaluate.profile import describe_published
from wind.evaluate.request import OUTSIDE, PERSISTENCE, PUBLISHED
from wind.evaluate.scores import ALL, Forecasts, Observations, interval_column, with_skill
from wind.evaluate.shared_rows import SharedRows
from wind.evaluate.site_results import SiteResults
from wind.evaluate.summary import counted, main_coverage, number, percent

DAYS = "review_days"
"""The run's table of each day's scores, states and alerts."""
PATHS = "published_paths"
"""The run's table of what was published for each time, beside what was measured."""
REFERENCE_DAYS = 90
"""What persistence learns its spread from. Chosen by hand."""
WORST_DAYS = 5
"""How many of them a review names."""


def persistence_forecast(
    site: Site, target: str, issue_times: pd.DatetimeIndex, horizon: pd.Timedelta, levels: Sequence[float]
) -> pd.DataFrame:
    """The forecast table of probabilistic persistence, with the spread that was known before the first issue time."""
    try:
        persistence = Forecaster(PERSISTENCE, target=target, horizon=horizon, quantiles=levels)
        return persistence.fit(site, issue_times[0], REFERENCE_DAYS).issue(site, issue_times).table
    except HistoryError:
        return fallback_forecast(site, issue_times, target=target, horizon=horizon, quantiles=levels)


def states_text(states: Iterable[str]) -> str:
    """The states other than normal that some rows were made in, the commonest first, each with its share."""
    shares = pd.Series(list(states), dtype="str").value_counts(normalize=True).drop(STATES[0], errors="ignore")
    return ", ".join(f"{state} {share:.0%}" for state, share in shares.items()) or STATES[0]


def worst_days(days: pd.DataFrame, loss: str = "pinball") -> pd.DataFrame:
    """The rows of a table of days with the highest ``loss``, the worst first."""
    return days.dropna(subset=loss).nlargest(WORST_DAYS, loss)


def days_text(days: pd.DataFrame, unit: str) -> pd.DataFrame:
    """Rows of a site's table ``DAYS`` as text."""
    text = days[["day", "states", "alerts"]].copy()
    text[f"MAE ({unit})"] = days["mae"].map(number)
    text["persistence's"] = days["persistence_mae"].map(number)
    text[f"bias ({unit})"] = [number(bias, signed=True) for bias in days["bias"]]
    text[f"pinball ({unit})"] = days["pinball"].map(number)
    text["pinball skill"] = [percent(skill, signed=True) for skill in days["skill_pinball"]]
    if coverage := main_coverage(days):
        text[f"{coverage:g}% coverage"] = days[interval_column("picp", coverage)].map(percent)
    text["fallbacks"] = days["fallback"].map(percent)
    return text


def _comparable(table: pd.DataFrame, site: Site, notes: list[str]) -> pd.DataFrame:
    """The rows on the site's grid, with the quantiles that all of them have. ``notes`` gains what is left out."""
    origin = site.floor(table["issue_time"].iloc[0])
    is_on_grid = pd.Series(True, table.index)
    for column in ("issue_time", "valid_time"):
        is_on_grid &= (table[column] - origin) % site.step == pd.Timedelta(0)
    if not is_on_grid.all():
        step = format_duration(site.step)
        notes.append(f"{counted(int((~is_on_grid).sum()), 'row')} off the site's present {step} grid went unscored.")
    table = table[is_on_grid]
    levels = quantile_levels(table.columns)
    partial = [column for column in levels if table[column].isna().any()]
    if len(partial) == len(levels):
        raise HistoryError(
            f"The forecasts of '{site.name}' have no quantile in common, as its quantiles were changed; "
            "review the time before and after that apart, with --start and --end."
        )
    if partial:
        notes.append(f"Only some of the forecasts have {', '.join(partial)}, so these quantiles are not scored.")
    return table.drop(columns=partial)


@dataclass(frozen=True)
class PublishedScores:
    """A site's published forecasts of one target, and persistence on the same rows."""

    site: Site
    target: str
    published: Forecasts
    persistence: Forecasts
    notes: list[str]

    @classmethod
    def of(cls, site: Site, target: str, table: pd.DataFrame, period: str) -> Self | None:
        """None if no row of ``table`` has been measured. ``period`` is the name of its one fold.

        Unlike in a backtest, a forecast also counts if the measurement at its issue time was missing: it was relied on.
        """
        notes: list[str] = []
        table = _comparable(table, site, notes)
        if site.observed(target).reindex(table["valid_time"]).isna().all():
            return None
        issue_times = pd.DatetimeIndex(table["issue_time"].unique()).sort_values()
        leads = ((table["valid_time"] - table["issue_time"]) // site.step).to_numpy()
        is_published = np.zeros((len(issue_times), leads.max()), bool)
        is_published[issue_times.get_indexer(table["issue_time"]), leads - 1] = True
        observations = Observations.of(site, target, {period: issue_times}, int(leads.max()), is_published)
        published = Forecasts.of(observations, [table], is_published)
        reference = persistence_forecast(site, target, issue_times, observations.leads * site.step, published.levels)
        return cls(site, target, published, Forecasts.of(observations, [reference]), notes)

    @property
    def observations(self) -> Observations:
        return self.published.observations

    def by_day(self, zone: str) -> pd.DataFrame:
        """The main scores of the rows that are valid on each local day, beside those of persistence."""
        observations = self.observations
        starts = pd.DatetimeIndex(observations.valid_times.ravel(), tz="UTC") - observations.step
        days = starts.tz_convert(zone).tz_localize(None).normalize().to_numpy().reshape(observations.observed.shape)
        rows = []
        for day in np.unique(days[observations.periods[ALL]]):
            is_scored = observations.periods[ALL] & (days == day)
            own = self.published.main_scores(is_scored)
            reference = self.persistence.main_scores(is_scored)
            rows.append(
                {
                    "day": f"{pd.Timestamp(day):%Y-%m-%d}",
                    **own,
                    "bias": mean(self.published.errors[is_scored]),
                    **{f"persistence_{score}": value for score, value in reference.items() if score != "rows"},
                    "skill_pinball": improvement(own["pinball"], reference["pinball"]),
                    "fallback": 100 * mean(self.published.fallback[is_scored]),
                    "states": self._states(is_scored),
                }
            )
        return pd.DataFrame(rows)

    def _states(self, is_scored: Array) -> str:
        if self.published.states is None:
            return ""
        positions = self.published.states[is_scored]
        return states_text(np.array(STATES)[positions[positions >= 0]])

    def check(self, outside: Outside) -> None:
        """Refuse an outside forecast that has none of the rows, or that cannot be in the target's unit."""
        observations = self.observations
        point = outside.matched(observations)[0][..., 0]
        if not (observations.periods[ALL] & np.isfinite(point)).any():
            raise InputError(
                f"{outside.file}: '{outside.name}' has none of the rows that were published for '{self.site.name}' and "
                f"measured. {outside.span_text} A row counts if it was issued no later than ours; "
                "check its times, --start and --end."
            )
        outside.check(observations)

    def _keep_metrics(self, results: SiteResults, scores: dict[str, pd.DataFrame], horizon: str) -> None:
        roles = {PUBLISHED: "model", PERSISTENCE: PERSISTENCE}
        for name, own in scores.items():
            table = with_skill(own, scores[PERSISTENCE])
            table.insert(2, "season", "")
            labels = {"model": name, "family": name, "role": roles.get(name, OUTSIDE), "seed": 0}
            results.keep({"metrics": table}, target=self.target, horizon=horizon, **labels)

    def keep(self, results: SiteResults, every: pd.Timedelta, outside: Sequence[Outside], told: Sequence[str]) -> None:
        """Add the tables that a backtest has. ``every`` is the usual time between forecasts.

        The sentences of ``told`` end the verdict.
        """
        observations = self.observations
        horizon = format_duration(observations.leads * observations.step)
        models = {PUBLISHED: self.published, PERSISTENCE: self.persistence}
        self._keep_metrics(results, {name: forecasts.scores() for name, forecasts in models.items()}, horizon)
        for name, forecasts in models.items():
            states = replace(forecasts, states=self.published.states).by_state(self.persistence.losses["pinball"])
            results.keep({"states": states}, horizon=horizon, model=name, family=name)
            results.keep_distributions(forecasts, horizon=horizon, model=name)
        losses = {name: [forecasts.losses_by_issue()] for name, forecasts in models.items()}
        comparisons = compare_pairs([(PUBLISHED, PERSISTENCE)], losses, observations, every)
        comparisons.insert(4, "studied", False)
        paths = describe_published(self.published, self.site.observed(self.target))
        results.keep({"comparisons": comparisons, PATHS: paths}, horizon=horizon)

        for each in outside:
            shared = SharedRows(each, observations, self.published.levels)
            for name, forecasts in models.items():
                shared.add(name, forecasts)
            self._keep_metrics(results, shared.scores, horizon)
            results.keep(shared.tables({name: [name] for name in models}, every), horizon=horizon)
        facts = {
            "target": self.target,
            "step": format_duration(observations.step),
            "every": format_duration(every),
            "options": json.dumps({"models": [PUBLISHED], "study": None}),
            "told": json.dumps([*told, *self.notes]),
        }
        results.keep({"sites": pd.DataFrame([facts])})
