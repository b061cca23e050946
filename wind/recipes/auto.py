"""The default model, and those with a pretrained member. Their numbers were chosen by hand on backtests."""

from wind.recipes.overrides import RecipeData

_OWN_QUANTILES: RecipeData = {"kind": "quantile", "conformalize": False}

# A blend hands its stages, searches and features down to its members. These two turn them off again in a member
# that cannot use them.
_NO_SIGNAL_STAGES: RecipeData = {
    "denoiser": None,
    "decomposition": None,
    "whole_series": False,
    "tuning": {"denoiser": None, "decomposition": None, "learner": None},
}
_NO_LAG_FEATURES: RecipeData = {"covariates": False, "selection": False, "phase_space": False, "granules": False}


def _change_member(learner: RecipeData) -> RecipeData:
    """A member that forecasts the change from the latest value."""
    return {"learner": learner, "intervals": _OWN_QUANTILES}


def _level_member(learner: RecipeData) -> RecipeData:
    """A member that forecasts the level from the weather."""
    return {
        "learner": learner,
        "features": {"history": False, "day_ahead": True, **_NO_LAG_FEATURES},
        "intervals": _OWN_QUANTILES,
        **_NO_SIGNAL_STAGES,
    }


_TRAINED_MEMBERS: RecipeData = {
    "network": _change_member({"kind": "lead-network"}),
    "trees": _change_member({"kind": "quantile-trees"}),
    "level": _level_member({"kind": "lead-network", "batch_size": 64, "epoch_steps": 32, "weather_noise": 0.3}),
    "forest": _level_member({"kind": "quantile-forest"}),
}
_CHRONOS_MEMBER: RecipeData = {
    "learner": {"kind": "chronos"},
    "features": {"context": False, "clock": True, **_NO_LAG_FEATURES},
    "intervals": _OWN_QUANTILES,
    **_NO_SIGNAL_STAGES,
}

AUTO: RecipeData = {
    "features": {"context": True, "weather": True},
    "blend": {"members": _TRAINED_MEMBERS},
    "intervals": _OWN_QUANTILES,
    "adaptive_rate": 0.002,
    "blocks": {"validation": 0.12, "calibration": 0.08},
    "refit": True,
    "cold_start": True,
}
AUTO_CHRONOS: RecipeData = {**AUTO, "blend": {"members": {**_TRAINED_MEMBERS, "chronos": _CHRONOS_MEMBER}}}
CHRONOS: RecipeData = {
    **_CHRONOS_MEMBER,
    "features": {"weather": True, "clock": True},
    "adaptive_rate": 0.002,
    "max_rows": 400,
}
