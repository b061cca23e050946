import duckdb
import numpy as np
import pandas as pd
import pytest

from wind.core.schema import quantile_column
from wind.lake import Lake


@pytest.fixture
def lake(tmp_path):
    return Lake(tmp_path / "lake")


@pytest.fixture(scope="session")
def make_forecast():
    def make(site="hill", time="2015-06-01T12:00Z", levels=(0.1, 0.5, 0.9), version="v1", fallback=False):
        issued, leads = pd.Timestamp(time).as_unit("ns"), np.array([10, 20])
        labels = {"site": site, "target": "power", "model": "linear", "model_version": version, "issue_time": issued}
        rows = {"valid_time": issued + pd.to_timedelta(leads, "min"), "lead_minutes": leads, "point": 50.0}
        quantiles = {quantile_column(level): 100 * level for level in levels}
        return pd.DataFrame({**labels, **rows, "fallback": fallback, **quantiles})

    return make


@pytest.fixture(scope="session")
def read_unaided():
    """A table as pandas reads it, after checking that DuckDB sees the same rows and columns."""
    connection = duckdb.connect(config={"threads": 1, "autoinstall_known_extensions": False})

    def read(folder):
        table = pd.read_parquet(folder)
        other = connection.sql(f"select * from read_parquet('{folder}/**/*.parquet', hive_partitioning = true)").df()
        assert (len(other), set(other.columns)) == (len(table), set(table.columns))
        if "site" in table:
            assert sorted(other["site"]) == sorted(table["site"])
        return table

    return read
