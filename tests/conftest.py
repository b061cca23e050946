import atexit
import os
import shutil
import tempfile
from pathlib import Path

for _threads in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[_threads] = "1"
# No test may reach the developer's own lake, cluster, Prefect server or Prefect database.
for _name in list(os.environ):
    if _name.startswith("PREFECT_") or _name in ("WIND_LAKE", "DASK_SCHEDULER_ADDRESS"):
        del os.environ[_name]
# Nor the real weather service: this is no URL, so a fetch fails without a call.
os.environ["WIND_OPEN_METEO_URL"] = "unset: tests start their own server"
os.environ.pop("OPEN_METEO_API_KEY", None)
os.environ["PREFECT_HOME"] = tempfile.mkdtemp(prefix="prefect-home-")
atexit.register(shutil.rmtree, os.environ["PREFECT_HOME"], ignore_errors=True)

import pandas as pd  # noqa: E402
import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from wind import demo  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def turbine():
    """The demo turbine with a `time` column. Copy it before changing it."""
    return pd.read_csv(demo.TURBINE, parse_dates=["time"])


@pytest.fixture(scope="session")
def shared():
    """Reference files that cannot be shipped; tests that need them skip without them."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the reference files are not beside the checkout")
    return folder
