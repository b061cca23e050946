"""Scores of a forecast of the coming horizon's granule: its low, mean and high."""

import numpy as np
import pandas as pd

from wind.core.schema import GRANULE_COLUMNS
from wind.evaluate.metrics import improvement, mean
from wind.evaluate.scores import ALL, Forecasts
from wind.evaluate.significance import dependence_span, diebold_mariano
from wind.features.granules import granulate


def granule_scores(forecasts: Forecasts, overlap: int) -> pd.DataFrame:
    """A row for each part and reference, over the horizons that were measured throughout.

    ``overlap`` issue times lie within one horizon. The table is empty if the model forecasts no granule.
    """
    observations = forecasts.observations
    granules = forecasts.granules
    recent = forecasts.observations.recent
    if granules is None:
        return pd.DataFrame()
    counts = observations.periods[ALL].all(axis=1) & np.isfinite(granules + granulate(recent)).all(axis=1)
    observed = granulate(observations.observed[counts])
    references = {
        "persistence": granulate(recent[counts, -1:]),
        "the last granule": granulate(recent[counts]),
        "its own point forecasts": granulate(forecasts.point[counts]),
    }
    rows = []
    span = max(1, dependence_span(overlap, len(observed)))
    for index, column in enumerate(GRANULE_COLUMNS):
        errors = np.abs(granules[counts] - observed)[:, index]
        for name, reference in references.items():
            theirs = np.abs(reference - observed)[:, index]
            test = diebold_mariano(errors - theirs, span)
            rows.append(
                {
                    "part": column.removeprefix("granule_"),
                    "rival": name,
                    "rows": len(errors),
                    "mae": mean(errors),
                    "rmse": mean(errors**2) ** 0.5,
                    "improvement": improvement(mean(errors), mean(theirs)),
                    "dm": test.statistic,
                    "dm_p": test.p_value,
                }
            )
    return pd.DataFrame(rows)
