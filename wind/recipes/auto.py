"""The default model."""

from wind.recipes.overrides import Data

PRESETS: dict[str, tuple[str, Data]] = {
    "auto": (
        "The default: a quantile network and boosted trees on history, weather and neighbours, blended by lead",
        {
            "features": {"context": True, "weather": True},
            "blend": {
                "members": {
                    name: {"learner": {"kind": kind}, "intervals": {"kind": "quantile", "conformalize": False}}
                    for name, kind in (("network", "lead-network"), ("trees", "quantile-trees"))
                }
            },
            "intervals": {"kind": "quantile", "conformalize": False},
            "adaptive_rate": 0.002,
            "blocks": {"validation": 0.12, "calibration": 0.08},
            "refit": True,
            "cold_start": True,
        },
    ),
}
"""Each one's summary and recipe."""
