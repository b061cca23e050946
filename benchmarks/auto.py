"""The default model against LightGBM with a model per lead and quantile, on the demo turbine's wind speed."""

import time
from typing import Any

import numpy as np
import pandas as pd
import peers
from threadpoolctl import threadpool_limits

from wind import Forecaster, Site, demo
from wind.core.state import Array

LEADS = 24
ISSUE_TIMES = pd.date_range("2015-03-01", "2015-04-01", freq="10min", tz="UTC", inclusive="left")


def _ours(site: Site, train_days: float, issue_times: pd.DatetimeIndex) -> Array:
    model = Forecaster(target="wind_speed", horizon=LEADS * site.step, quantiles=peers.LEVELS)
    table = model.fit(site, issue_times[0], train_days).predict(site, issue_times)
    return table[peers.COLUMNS].to_numpy().reshape(len(issue_times), LEADS, -1)


def _baseline(site: Site, leads: int) -> Array:
    inputs = peers.history_inputs(site.measurements, site.observed("wind_speed"))
    return np.stack([peers.from_history(inputs, ISSUE_TIMES, lead, np.inf) for lead in range(1, leads + 1)], axis=1)


def auto() -> dict[str, Any]:
    """Each side builds its inputs, trains on a year and forecasts a month. They agree if our loss is no worse."""
    site = Site(pd.read_csv(demo.TURBINE), capacity_kw=demo.TURBINE_CAPACITY_KW)
    with threadpool_limits(1):
        _ours(site, 10, ISSUE_TIMES[:1]), _baseline(site, 1)
        began = time.process_time()
        ours = _ours(site, 365, ISSUE_TIMES)
        between = time.process_time()
        baseline = _baseline(site, LEADS)
        ours_s, baseline_s = between - began, time.process_time() - between
    speed = site.observed("wind_speed")
    outcomes = np.column_stack([speed.shift(-lead)[ISSUE_TIMES] for lead in range(1, LEADS + 1)])
    outcomes[speed[ISSUE_TIMES].isna()] = np.nan
    ours_loss, baseline_loss = peers.pinball(outcomes, ours), peers.pinball(outcomes, baseline)
    return {
        "name": "auto",
        "ratio": baseline_s / ours_s,
        "ours_s": ours_s,
        "baseline_s": baseline_s,
        "agrees": ours_loss <= baseline_loss,
        "detail": (
            f"{LEADS} leads, {len(peers.LEVELS)} quantiles, a year of training and {len(ISSUE_TIMES)} issue times; "
            f"pinball loss {ours_loss:.4f} against {baseline_loss:.4f} m/s"
        ),
    }
