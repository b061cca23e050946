"""The default model, and those with a pretrained member."""

from wind.recipes.overrides import Data

_QUANTILES: Data = {"intervals": {"kind": "quantile", "conformalize": False}}
_PLAIN_INPUTS = dict.fromkeys(("covariates", "selection", "phase_space", "granules"), False)
_NO_STAGES: Data = {"denoiser": None, "decomposition": None, "whole_series": False, **_QUANTILES}
_NO_STAGES["tuning"] = dict.fromkeys(("denoiser", "decomposition", "learner"))
"""A blend hands its stages and searches down to its members. These are for members that cannot use them."""


def _level(learner: Data) -> Data:
    """A member that forecasts the level from the weather, and not the change from the latest value."""
    return {"learner": learner, "features": {"history": False, "day_ahead": True, **_PLAIN_INPUTS}, **_NO_STAGES}


def _auto(**more_members: Data) -> Data:
    members = {
        "network": {"learner": {"kind": "lead-network"}, **_QUANTILES},
        "trees": {"learner": {"kind": "quantile-trees"}, **_QUANTILES},
        "level": _level({"kind": "lead-network", "batch_size": 64, "epoch_steps": 32, "weather_noise": 0.3}),
        "forest": _level({"kind": "quantile-forest"}),
    }
    return {
        "features": {"context": True, "weather": True},
        "blend": {"members": members | more_members},
        **_QUANTILES,
        "adaptive_rate": 0.002,
        "blocks": {"validation": 0.12, "calibration": 0.08},
        "refit": True,
        "cold_start": True,
    }


_CHRONOS: Data = {"learner": {"kind": "chronos"}, **_NO_STAGES}

PRESETS: dict[str, tuple[str, Data]] = {
    "auto": (
        "The default: quantile networks and trees on history, weather and neighbours, blended by lead",
        _auto(),
    ),
    "chronos": (
        "The pretrained Chronos-2 on hourly means and forecast wind; it needs no training (extra: pretrained)",
        {**_CHRONOS, "features": {"weather": True, "clock": True}, "adaptive_rate": 0.002, "max_rows": 400},
    ),
    "auto-chronos": (
        "auto with Chronos-2 as one more member, for sites with weather or a short history (extra: pretrained)",
        _auto(chronos=_CHRONOS | {"features": {"context": False, "clock": True, **_PLAIN_INPUTS}}),
    ),
}
"""Each one's summary and recipe."""
