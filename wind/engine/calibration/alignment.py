"""Which of a model's forecasts serves each issue time and lead, when its measurements may be late."""

from dataclasses import dataclass

import numpy as np

from wind.core.state import Array
from wind.inputs.view import View
from wind.recipes.recipe import Recipe


def has_inputs(recipe: Recipe, view: View) -> Array:
    """Whether the recipe has, in each row, the inputs that it cannot do without."""
    if recipe.uses_history:
        return view.has_recent_values(recipe.cleaning)
    if recipe.uses_weather:
        return view.covered(1)[:, 0]
    return np.ones(len(view), bool)


@dataclass(frozen=True)
class Alignment:
    is_served: Array
    """(issue times, leads): where the model has its inputs."""
    rows: Array
    """The issue times with any lead that is served."""
    asked: View
    """What the predictor is asked about."""
    asked_rows: Array
    """(rows, 1), or (rows, leads) if one lead serves all: which of those forecasts serve each of ``rows``."""
    model_leads: Array
    """(rows, leads): which of their leads serves each lead, counted from 0."""


def align(view: View, leads: int, recipe: Recipe, model_leads: int, extra_leads: int) -> Alignment:
    """For a model that forecasts ``model_leads`` steps, of which ``extra_leads`` are for latency.

    A model with history starts from its last observation, and each valid time takes the lead that is as far from that.
    A model with fewer leads than are asked has just one, and forecasts each valid time on its own.
    """
    age = np.zeros(len(view), int)
    if recipe.uses_history:
        age = np.minimum(view.age(view.column, recipe.cleaning), view.origins).astype(int)
        view = view.counted_from(age)
        is_fresh = age <= max(extra_leads, recipe.cleaning.max_gap)
        is_served = np.tile((is_fresh & has_inputs(recipe, view))[:, None], leads)
    elif recipe.uses_weather:
        is_served = view.covered(leads)
    else:
        is_served = np.ones((len(view), leads), bool)

    rows = np.flatnonzero(is_served.any(axis=1))
    asked = view.take(rows)
    if model_leads < leads and len(rows):
        asked_rows = np.arange(len(rows) * leads).reshape(-1, leads)
        return Alignment(
            is_served, rows, asked.by_valid_time(leads), asked_rows, np.tile(np.arange(leads), (len(rows), 1))
        )
    nearest_leads = np.minimum(age[rows, None] + np.arange(leads), model_leads - 1)
    return Alignment(is_served, rows, asked, np.arange(len(rows))[:, None], nearest_leads)
