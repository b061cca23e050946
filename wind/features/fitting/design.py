"""Fitting a recipe's features to the fit block."""

from collections.abc import Callable

import numpy as np

from wind.core.schema import POWER, SPEED
from wind.core.state import Array, State
from wind.features.design import Design, DesignState, LagSpacing
from wind.features.fitting.sources import fit_sources
from wind.features.settings import Features
from wind.inputs.checks.flags import basic_profile
from wind.inputs.curves import fit_curve
from wind.inputs.outcomes import Outcomes
from wind.inputs.trace import Cleaning
from wind.inputs.view import NOW

# All of these were chosen by hand.
LONGEST_EMBEDDING_STEPS = 128
SEASON_DAYS = 240
"""With a shorter fit block, the time of year would be a value that the learner has never seen."""
LEAST_MEASURED_SHARE = 0.5
"""A column that is missing for longer is no covariate."""


def fit_series(outcomes: Outcomes, rows: Array, cleaning: Cleaning) -> Array:
    """The target from the first of the rows to the last, with its gaps filled."""
    return outcomes.view(rows[-1:]).window(outcomes.column, rows[-1] - rows[0] + 1, cleaning)[0]


def fit_design(
    features: Features,
    cleaning: Cleaning,
    outcomes: Outcomes,
    rows: Array,
    *,
    window: int,
    seed: int,
    denoise: Callable[[Array], Array] = lambda series: series,
) -> Design:
    """Learn what the features need from the samples at the ascending positions ``rows``."""
    view = outcomes.view(rows)
    first_time, last_time = outcomes.times[rows[[0, -1]]]
    season = (last_time - first_time).days >= SEASON_DAYS
    state = DesignState(covariates=[], power_curve=None, weather_curve=None, neighbours=[], season=season)
    if features.phase_space:
        series = fit_series(outcomes, rows, cleaning)
        state["phase_space"] = _lag_spacing(series, denoise, min(window, LONGEST_EMBEDDING_STEPS))
    if features.covariates:
        others = [column for column in view.columns if column != view.column]
        state["covariates"] = [name for name in others if np.isfinite(view.value(name)).mean() > LEAST_MEASURED_SHARE]
    if features.selection and state["covariates"]:
        state["selection"] = _selection(outcomes, rows, state["covariates"], cleaning, seed)
        state["covariates"] = [name for name, verdict in state["selection"].items() if verdict["kept"]]
    if features.context:
        state["power_curve"] = fit_curve(view.value(SPEED), view.value(POWER))
        for neighbour in outcomes.site.neighbours:
            state["neighbours"].append(basic_profile(neighbour.as_of(last_time), outliers=False).state())
    if features.weather:
        state["sources"] = [fit_sources(outcomes, rows[-1])]
        for index in range(len(state["neighbours"])):
            state["sources"].append(fit_sources(outcomes, rows[-1], neighbour=index))
    if features.weather and features.context:
        weather = view.ahead(NOW, state["sources"][0])
        if "speed" in weather:
            state["weather_curve"] = fit_curve(weather["speed"][:, 0], outcomes.values[rows])
    return Design(features, cleaning, state)


def _lag_spacing(series: Array, denoise: Callable[[Array], Array], longest_steps: int) -> LagSpacing:
    """The C-C method's embedding, cut to fit into ``longest_steps``."""
    from wind.features.phase_space import CC_SAMPLES, cc_method

    embedding = cc_method(denoise(series[-CC_SAMPLES:]))
    delay = min(int(embedding.delay), longest_steps - 1)
    dimension = min(int(embedding.dimension), (longest_steps - 1) // delay + 1)
    return LagSpacing(delay=delay, dimension=dimension)


def _selection(outcomes: Outcomes, rows: Array, columns: list[str], cleaning: Cleaning, seed: int) -> State:
    """How well each column's latest value foretells the target a step later."""
    from wind.features.fitting.selection import select_inputs

    rows = rows[:-1]
    following = outcomes.worth_fitting(cleaning)[rows + 1]
    is_known = np.isfinite(following)
    view = outcomes.view(rows[is_known])
    inputs = np.column_stack([view.window(column, 1, cleaning) for column in columns])
    return select_inputs(inputs, following[is_known], columns, seed=seed)
