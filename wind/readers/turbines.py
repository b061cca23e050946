"""Several turbines: choosing one, or adding them up to a farm."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from wind.core.errors import InputError
from wind.core.plausibility import POSSIBLE
from wind.core.schema import DIRECTION, POWER
from wind.core.state import Array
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


def averaged(frame: pd.DataFrame, keys: list[str], weights: Array | None = None) -> pd.DataFrame:
    """The mean of the rows that share ``keys``. Directions are averaged as angles; impossible values do not count."""
    values = frame.drop(columns=keys)
    for name in POSSIBLE.keys() & set(values.columns):
        values[name] = values[name].where(values[name].between(*POSSIBLE[name]))
    if DIRECTION in values:
        angles = np.radians(values[DIRECTION])
        values = values.assign(**{"#east": np.sin(angles), "#north": np.cos(angles)})

    groups = [frame[key] for key in keys]
    if weights is None or (weights == weights[0]).all():
        means = values.groupby(groups).mean()
    else:
        means = values.mul(weights, axis=0).groupby(groups).sum(min_count=1)
        means /= values.notna().mul(weights, axis=0).groupby(groups).sum()
    # Rounded, so that a mean does not depend on the rows that were read beside its own.
    means = means.round(9)
    if DIRECTION in means:
        east = means.pop("#east")
        north = means.pop("#north")
        means[DIRECTION] = (np.degrees(np.arctan2(east, north)).round(6) % 360).where(np.hypot(east, north) > 1e-8)
    return means.reset_index()


def farm(
    tables: Mapping[str, pd.DataFrame],
    keys: list[str],
    turbines: Sequence[str],
    log: Log,
    *,
    refuse: bool = True,
    reported: Callable[[Array], Array] | None = None,
) -> pd.DataFrame:
    """The summed power of ``turbines``, missing where any one's is, and the mean of the other columns.

    With ``refuse``, a farm that never has power is an error. ``reported`` says which times a notice is to count.
    """
    rows = pd.concat(tables.values(), ignore_index=True)
    total = averaged(rows, keys)
    if POWER not in rows:
        return total
    power = rows.groupby(keys)[POWER]
    total[POWER] = power.sum(min_count=len(turbines)).round(9).to_numpy()
    incomplete = total[(power.count().to_numpy() > 0) & total[POWER].isna()]
    if reported:
        incomplete = incomplete[reported(incomplete[keys[-1]].to_numpy())]
    if incomplete.empty:
        return total

    measured = {name: table.dropna(subset=POWER)[keys[-1]] for name, table in tables.items() if POWER in table}
    blank = [name for name in turbines if name not in measured or measured[name].empty]
    if refuse and not total[POWER].count():
        if blank:
            raise InputError(
                f"the farm's power is never complete, as there is none of {listed(blank)}; "
                "export it, or add up the others with --skip-turbine ID."
            )
        raise InputError(f"at no time do all {len(turbines)} turbines have power; align them with --resample STEP.")
    lacking = [name for name in turbines if name in blank or not incomplete[keys[-1]].isin(measured[name]).all()]
    log.notice(
        f"the farm's power is missing at {counted(len(incomplete), 'time')} at which only some turbines have it; "
        f"it lacks {listed(lacking)}. If one is gone for good, --skip-turbine ID leaves it out of every sum."
    )
    return total
