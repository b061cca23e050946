import numpy as np
import pandas as pd
import pytest

from wind import Forecaster, Site
from wind.recipes.presets import resolve
from wind.recipes.recipe import Recipe

LEAST_EFFORT = {"epochs": 2, "iterations": 1, "trees": 10, "rows": 300}
PRETRAINED = {"chronos": "learner", "auto-chronos": "blend.members.chronos.learner"}


def _shrunk(data):
    if not isinstance(data, dict):
        return data
    return {
        key: min(value, LEAST_EFFORT[key]) if key in LEAST_EFFORT and isinstance(value, int) else _shrunk(value)
        for key, value in data.items()
    }


@pytest.fixture(scope="session")
def tiny_chronos(tmp_path_factory):
    """The folder of a model of Chronos-2's architecture, with a few random weights."""
    from chronos.chronos2 import Chronos2CoreConfig, Chronos2Model

    from wind.models.neural.runtime import create

    sizes = dict.fromkeys(("input_patch_size", "input_patch_stride", "output_patch_size"), 16)
    sizes |= {"context_length": 1024, "max_output_patches": 8, "quantiles": [0.01, 0.1, 0.5, 0.9, 0.99]}
    sizes |= {"use_reg_token": True, "use_arcsinh": True}
    config = Chronos2CoreConfig(
        d_model=8, d_kv=4, d_ff=8, num_layers=1, num_heads=2, initializer_factor=1.0, chronos_config=sizes
    )
    folder = tmp_path_factory.mktemp("chronos")
    create(lambda: Chronos2Model(config), 0).save_pretrained(folder)
    return str(folder)


@pytest.fixture(scope="session")
def cheap(request):
    """A forecaster with every stage of its recipe, and next to no training."""

    def build(name, overrides=None, **options):
        if place := PRETRAINED.get(name):
            overrides = {f"{place}.model": request.getfixturevalue("tiny_chronos")} | (overrides or {})
        recipe = Recipe.parse(_shrunk(resolve(name, "quick", overrides).model_dump()))
        return Forecaster(recipe, name=name, **{"target": "power", "horizon": "30min", "capacity_kw": 2050} | options)

    return build


@pytest.fixture(scope="session")
def days(turbine):
    """Ten windy days from 2014-01-01."""
    return turbine[turbine["time"] < "2014-01-11"]


@pytest.fixture(scope="session")
def runs(days):
    """Made-up weather: a run every six hours, for twelve hours, of the coming wind with noise."""
    wind, random = days.set_index("time")["wind_speed_ms"].interpolate(), np.random.default_rng(0)
    pairs = [(issue, issue + pd.Timedelta(hours=hours)) for issue in wind.index[::36] for hours in range(13)]
    table = pd.DataFrame(pairs, columns=["issue_time", "valid_time"])
    speed = wind.reindex(table["valid_time"]).to_numpy() + random.normal(0, 0.5, len(table))
    return table.assign(u100=0.8 * speed, v100=0.6 * speed).dropna()


@pytest.fixture(scope="session")
def site(days, runs):
    return Site(days, capacity_kw=2050, weather=runs, neighbours=[Site(days.assign(power_kw=days["power_kw"] / 2))])
