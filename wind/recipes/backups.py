"""The small models that stand in when a model with weather loses its weather, or its measurements."""

from functools import cache
from typing import Literal

from wind.recipes.recipe import Recipe


@cache
def backup(lost: Literal["weather", "history"]) -> Recipe:
    """One quantile network on all the other inputs. It seldom runs, so it has nothing to adapt on."""
    data = {
        "features": {"context": True, "weather": True, lost: False},
        "learner": {"kind": "lead-network"},
        "intervals": {"kind": "quantile", "conformalize": False},
        "adaptive": False,
        "blocks": {"validation": 0.08, "calibration": 0.08},
        "refit": True,
    }
    return Recipe.parse(data, "quick")
