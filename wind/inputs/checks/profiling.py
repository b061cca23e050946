"""Learning what a site's inputs usually are, and how they relate."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wind.core.schema import POWER, SPEED
from wind.core.site import Site
from wind.core.state import Array
from wind.inputs.checks.available_power import speed_at
from wind.inputs.checks.checked import check_inputs
from wind.inputs.checks.downtime import CUT_OUT_MS, fit_cut_out
from wind.inputs.checks.flags import IDLE_SHARE
from wind.inputs.checks.weather import profile_sources
from wind.inputs.curves import GENERIC_CURVE, fit_curve, invert_curve
from wind.inputs.profile import InputProfile, PowerCurve

USUAL_SHARE = 0.5
"""A measurement that training had for less of the time is not missed later."""
LONG_STOP = pd.Timedelta(hours=24)


def _without_long_stops(power: Array, step: pd.Timedelta) -> Array:
    spells = np.cumsum(power > IDLE_SHARE)
    return np.where((power <= IDLE_SHARE) & (np.bincount(spells)[spells] > LONG_STOP // step), np.nan, power)


def _power_curve(speed: Array, power: Array, cut_out: float | None) -> PowerCurve | None:
    """Without a ``cut_out`` speed, it is put where a generic turbine's would be, on this wind's scale."""
    curve = fit_curve(speed, power)
    if curve is None or curve[1, -1] < 0.2:
        return None
    middle, working = (float(invert_curve(curve, share * curve[1, -1])) for share in (0.5, 0.7))
    generic = CUT_OUT_MS * middle / float(invert_curve(GENERIC_CURVE, 0.5 * curve[1, -1]))
    return PowerCurve(curve=curve, cut_out=fit_cut_out(speed, power, working, cut_out or generic))


def learn_profile(site: Site, target: str, rules: InputProfile, until: pd.Timestamp, *, curves: bool) -> InputProfile:
    """``rules`` with the ranges, curves and weather sources of the site's measurements, which end by ``until``.

    Without ``curves``, only the weather is described: a model that reads no measurements can infer nothing from them.
    """
    times = site.measurements.index
    neighbour_sources = [profile_sources(other) for other in site.neighbours]
    rules = replace(rules, knows_weather=True, sources=profile_sources(site), neighbour_sources=neighbour_sources)
    if not curves:
        return rules
    checked = check_inputs(site, target, rules, times, until)
    usual = {name: values for name, values in site.measurements.items() if values.notna().mean() > USUAL_SHARE}
    ranges = {name: values.quantile([0.01, 0.99]).tolist() for name, values in usual.items()}

    declared = checked.available_power.declared
    unusual = checked.excluded | declared & (declared.mean() < USUAL_SHARE)
    power = _without_long_stops(np.where(unusual, np.nan, checked.column(POWER)), site.step)
    forecast = speed_at(checked.site, times, np.array([0]))[:, 0]
    for name, profile in profile_sources(checked.site, checked.in_normal_operation).items():
        rules.sources[name]["correlation"] = profile["correlation"]
    return replace(
        rules,
        knows_measurements=True,
        ranges=ranges,
        measured_curve=_power_curve(checked.column(SPEED), power, CUT_OUT_MS),
        forecast_curve=_power_curve(forecast, power, None),
    )
