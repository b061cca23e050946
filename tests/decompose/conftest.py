import pytest
from numpy.lib.stride_tricks import sliding_window_view


@pytest.fixture(scope="session")
def speed(turbine):
    return turbine["wind_speed_ms"].interpolate().to_numpy()


@pytest.fixture(scope="session")
def power(turbine):
    return turbine["power_kw"].interpolate().clip(lower=0).to_numpy()


@pytest.fixture(scope="session")
def windows(speed):
    """Twelve trailing windows of 256 samples from all over the two years, as a read-only view."""
    return sliding_window_view(speed, 256)[::9000]
