"""The stretch of a site's history that a model is trained on."""

import numpy as np
import pandas as pd

from wind.core.errors import HistoryError
from wind.core.site import Site
from wind.engine.training.splits import Block, Blocks, fewest_rows, informed, split
from wind.inputs.checks.flags import basic_profile
from wind.inputs.checks.profiling import learn_profile
from wind.inputs.timeline import Timeline
from wind.recipes.recipe import Recipe

SPARE, MOST_SPARE_STEPS = pd.Timedelta(hours=2), 36
"""How much later than declared a measurement may be, for a model still to forecast from it."""
WEATHER_SHARE = 0.9
"""If weather covers less of the training period, a model with weather learns only from what it covers."""


def spare_leads(recipe: Recipe, site: Site) -> int:
    late = min(-(-SPARE // site.step), MOST_SPARE_STEPS)
    return site.delay_steps + max(late, min(recipe.cleaning.max_gap, MOST_SPARE_STEPS))


def history(
    recipe: Recipe, site: Site, target: str, leads: int, until: pd.Timestamp, train_days: float, *, learn: bool = True
) -> Timeline:
    """What had arrived by ``until``, from a step before the first measurement to beyond the last one's leads.

    With ``learn``, its rules remember the usual inputs.
    """
    recipe.check_installed()
    if recipe.uses_weather and not recipe.uses_history and site.weather is None:
        raise HistoryError(
            f"Site '{site.name}' has no weather to forecast from; ingest some, or set features.history=true."
        )
    known = site.as_of(until)
    earliest = until - pd.Timedelta(days=min(train_days, 36_500))
    measured = known.observed(target).loc[earliest + pd.Timedelta(1) :].dropna().index
    if not len(measured):
        raise HistoryError(
            f"Site '{site.name}' has no {target} history in the {train_days:g} days up to {until:%Y-%m-%d %H:%M}; "
            "add data, or choose a period that follows some."
        )
    first, end = measured[0], measured[-1]
    known = known.with_measurements(known.measurements.loc[first:end])
    if known.weather is not None:
        known.weather = known.weather[known.weather["valid_time"] >= first - pd.Timedelta(days=30)]
        known.weather = None if known.weather.empty else known.weather
    rules = basic_profile(known, outliers=any(pipeline.cleaning.mask for pipeline in recipe.pipelines))
    if learn and (recipe.learns or recipe.pretrained):
        rules = learn_profile(known, target, rules, until, curves=recipe.uses_history, horizon=leads * site.step)
    if recipe.sees_future:
        known = site.with_measurements(site.measurements.loc[first:])
    end = known.measurements.index[-1] + (leads + spare_leads(recipe, site)) * site.step
    timeline = Timeline(known, target, rules, first - site.step, end, until)
    timeline.final, timeline.horizon = timeline.position(measured[-1]), leads
    return timeline


def lay_out(recipe: Recipe, timeline: Timeline, horizon: int) -> tuple[Timeline, Blocks, int, int]:
    """The timeline as the recipe trains on it, its blocks, the leads to learn, and how many of those are the horizon's.

    Without history or dated weather, a forecast depends on its valid time alone, so one lead serves all. It is an
    error if the history cannot support the recipe.
    """
    if not recipe.uses_history and not (recipe.uses_weather and timeline.site.dated_weather):
        horizon = 1
    rows = np.flatnonzero(~timeline.excluded[: timeline.final])
    rows = rows[informed(recipe, timeline, rows)]
    if not recipe.learns and recipe.uses_history:
        rows = rows[np.isfinite(timeline.outcomes[rows])]
    spare = spare_leads(recipe, timeline.site) * recipe.uses_history
    choices = [(rows, horizon + spare), (rows, horizon + min(spare, timeline.delay))]
    if recipe.uses_weather and len(rows) and (covered := timeline.covered(rows, 1)[:, 0]).mean() < WEATHER_SHARE:
        choices = [(rows[covered], leads) for _, leads in choices] + choices
    shares = recipe.blocks if recipe.learns else None
    for chosen, leads in choices:
        whole = Block(chosen, timeline.final)
        whole = whole.latest(recipe.max_rows and max(recipe.max_rows, 2 * fewest_rows(leads, shares)))
        try:
            blocks = split(timeline, whole, leads, shares)
        except HistoryError as error:
            refusal = error
        else:
            return timeline.after_waiting(timeline.delay * recipe.uses_history), blocks, leads, horizon
    raise refusal
