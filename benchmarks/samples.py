"""The demo turbine's wind speed as a learner's samples."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from wind import demo
from wind.models.base import Inputs, Samples

LAGS = 8
LEADS = 6


def turbine_samples(rows: int) -> Samples:
    """The first ``rows`` issue times without a gap: the next hour's changes, from the latest lags and level."""
    speed = pd.read_csv(demo.TURBINE, usecols=["wind_speed_ms"]).to_numpy(np.float32)[:, 0]
    windows = sliding_window_view(speed, LAGS + LEADS)
    windows = windows[np.isfinite(windows).all(axis=1)][:rows]
    latest = windows[:, LAGS - 1 : LAGS]
    past, changes = windows[:, :LAGS] - latest, windows[:, LAGS:] - latest
    level = (latest - latest.mean()) / latest.std()
    inputs = Inputs(past[:, :, None] / past.std(), level, np.zeros((len(windows), LEADS, 0), np.float32))
    return Samples(inputs, changes / changes.std(axis=0))
