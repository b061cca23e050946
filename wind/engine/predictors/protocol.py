"""What every predictor takes and gives."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from wind.core.problems import Problem
from wind.core.state import Array, State
from wind.core.work import Work
from wind.inputs.view import View

CHUNK_CELLS = 100_000
"""Rows times leads that are worked on at once, which bounds the memory. Chosen by hand."""


@dataclass
class ForecastContext:
    """What all the predictors of one call share."""

    work: Work = field(default_factory=Work)
    calibration_states: dict[str, State] = field(default_factory=dict)
    """By the model's name. An adaptive model goes on from its state, if it finds one, and leaves a newer one."""
    recent_scores: dict[str, Any] = field(default_factory=dict)
    """By the model's name. An adaptive model leaves its ``RecentScores``."""
    problems: list[Problem] = field(default_factory=list)
    """What predictors warn of."""
    days_between_runs: dict[str, int] = field(default_factory=dict)
    """By the pipeline's name. Training can afford to run a pretrained model only on some days."""


class Predictor(Protocol):
    def predict(self, view: View, leads: int, context: ForecastContext) -> Array:
        """(rows, leads, values) in the view's unit, and NaN where the predictor lacks its inputs.

        Before calibration, the values are one point, or the quantiles at ``KNOTS``. After it, they are the point and
        then the quantiles at the model's levels.
        """


def centre(forecasts: Array) -> Array:
    """Of forecasts before calibration: the point, or the median of the quantiles."""
    return forecasts[..., forecasts.shape[-1] // 2]
