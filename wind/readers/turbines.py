"""Several turbines: choosing one, or adding them up to a farm."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from wind.core.errors import InputError
from wind.core.plausibility import POSSIBLE
from wind.core.schema import DIRECTION, POWER
from wind.core.wording import counted, listed
from wind.readers.log import Log


def same_turbine(name: str, wanted: str) -> bool:
    """Whether an id is the wanted one, whatever its case, and with or without leading zeros if it is a number."""

    def plain(text: str) -> str:
        return re.sub(r"^0*(\d+)(?:\.0)?$", r"\1", text.strip().casefold())

    return plain(name) == plain(wanted)


def in_order(ids: Iterable[str]) -> list[str]:
    """Distinct ids, with T2 before T10."""
    return sorted(set(ids), key=lambda name: (re.sub(r"\d+", lambda digits: digits[0].zfill(12), name), name))


def several_turbines(ids: Iterable[str]) -> str:
    """The message for turbines between which no choice was made."""
    names = in_order(ids)
    return (
        f"holds {len(names):,} turbines: {listed(names, 40)}; pick one with --turbine ID, "
        "make each a site with --turbines each, or add them up to a farm with --turbines sum."
    )


def averaged(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The mean of the rows that share ``keys``. Directions are averaged as angles; impossible values do not count."""
    frame = frame.assign(
        **{name: frame[name].where(frame[name].between(*POSSIBLE[name])) for name in POSSIBLE if name in frame}
    )
    if DIRECTION not in frame:
        return frame.groupby(keys, as_index=False).mean()
    angles = np.radians(frame[DIRECTION])
    means = frame.assign(**{"#east": np.sin(angles), "#north": np.cos(angles)}).groupby(keys, as_index=False).mean()
    east, north = means.pop("#east"), means.pop("#north")
    means[DIRECTION] = (np.degrees(np.arctan2(east, north)).round(9) % 360).where(np.hypot(east, north) > 1e-9)
    return means


def farm(tables: Mapping[str, pd.DataFrame], keys: list[str], log: Log) -> pd.DataFrame:
    """Summed power, missing where any turbine's is, and the mean of the other columns."""
    rows = pd.concat(tables.values(), ignore_index=True)
    total = averaged(rows, keys)
    if POWER in rows:
        power = rows.groupby(keys)[POWER]
        total[POWER] = power.sum(min_count=len(tables)).round(9).to_numpy()
        partial = int((power.count().to_numpy() > 0).sum() - total[POWER].count())
        if partial and not total[POWER].count():
            raise InputError(f"at no time do all {len(tables)} turbines have power; align them with --resample STEP.")
        if partial:
            log.notice(
                f"the farm's power is missing at {counted(partial, 'time')} at which only some turbines have it."
            )
    return total
