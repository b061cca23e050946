from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from wind.core.schema import DEFAULT_QUANTILES
from wind.core.site import Site
from wind.engine.forecast_table import forecast_table
from wind.products.outlook import Outlook


@pytest.fixture(scope="session")
def normal():
    """Builds a site and its outlook: at every lead, a normal forecast with this mean and spread in kW."""

    def build(name="hill", time="2026-01-10T10:00Z", step="1h", leads=6, mean=500, spread=50, past=None, **options):
        times = pd.date_range(end=time, periods=50, freq=step)
        site = Site(
            pd.DataFrame({"power_kw": np.mean(mean) + np.arange(49.0, -1, -1)}, times),
            name=name,
            **{"capacity_kw": 1000} | options,
        )
        values = np.broadcast_to(mean, leads)[:, None] + spread * norm.ppf([0.5, *DEFAULT_QUANTILES])
        labels = {"target": "power", "model": "normal", "version": name, "quantiles": DEFAULT_QUANTILES}
        table = forecast_table(site, times[-1:], values.clip(0, 1000)[None], np.zeros((1, leads), bool), **labels)
        outlook = Outlook.of(site, table)
        if past is not None:
            hours = pd.date_range(end=times[0].floor("h"), periods=len(past), freq="6h")
            outlook = replace(outlook, past=pd.DataFrame(past, hours).rename(columns=str))
        return site, outlook

    return build
