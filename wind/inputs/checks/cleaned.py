"""A site's measurements beside their flags, for people to read."""

import numpy as np
import pandas as pd

from wind.core.schema import DIRECTION, POWER, SPEED
from wind.core.site import Site
from wind.core.state import Array
from wind.inputs.checks.flags import basic_profile, flag
from wind.inputs.trace import Trace


def _bridged(values: Array) -> Array:
    trace = Trace(values)
    return np.where(trace.bridged, trace.series, values)


def clean(site: Site) -> pd.DataFrame:
    """Every grid time with its flags, and its measurements with short gaps filled.

    Flagged values stay as they are. The table describes the data with hindsight, so no model reads it:
    a model applies the same rules as of each issue time.
    """
    frame = site.measurements
    flags = flag(site, basic_profile(site, outliers=True))
    table = frame.copy()
    for column in frame:
        valid = frame[column].mask(flags.impossible[column] | flags.stuck[column]).to_numpy()
        if column == DIRECTION:
            angle = np.deg2rad(valid)
            filled = np.rad2deg(np.arctan2(_bridged(np.sin(angle)), _bridged(np.cos(angle)))) % 360
        else:
            filled = _bridged(valid)
        table[column] = frame[column].where(frame[column].notna(), filled)
    targets = frame[frame.columns.intersection([POWER, SPEED])]
    return table.assign(
        flag_impossible=np.any([*flags.impossible.values()], axis=0),
        flag_frozen=np.any([*flags.stuck.values()], axis=0),
        flag_gap=targets.isna().any(axis=1) | frame.isna().all(axis=1),
        flag_stop=flags.stop,
        flag_outlier=flags.outlier,
        filled=(table.notna() & frame.isna()).any(axis=1),
    ).reset_index()
