import time
from types import SimpleNamespace

import pandas as pd
import pytest

from tests.open_meteo import OpenMeteoServer
from wind.config import load_config
from wind.lake import Lake
from wind.operations.ingest.fetching import fetch_weather, weather_problems
from wind.weather import allowance, open_meteo

NOW = "2026-05-10T02:00Z"


@pytest.fixture
def server(monkeypatch):
    with OpenMeteoServer(NOW) as server:
        monkeypatch.delenv("OPEN_METEO_API_KEY", raising=False)
        for name, value in server.environment.items():
            monkeypatch.setenv(name, value)
        yield server


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """The client's clock, which moves only while it sleeps."""
    clock = SimpleNamespace(now=1_778_378_410.0, strftime=time.strftime, gmtime=time.gmtime)
    clock.time, clock.sleep = lambda: clock.now, lambda seconds: setattr(clock, "now", clock.now + seconds)
    for module in (allowance, open_meteo):
        monkeypatch.setattr(module, "time", clock)
    return clock


class Fleet:
    def __init__(self, folder, server):
        self.folder, self.server, self.lake = folder, server, Lake(folder / "lake")
        self.configure()

    def configure(self, models=("ecmwf_ifs",), places=None, more=""):
        tables = [
            f"[sites.{name}]\nlatitude = {north}\nlongitude = {east}\nweather.fetch = {list(models)}\n{more}"
            for name, (north, east) in (places or {"hill": (48.45, 5.59)}).items()
        ]
        (self.folder / "wind.toml").write_text("\n".join(tables))
        self.config = load_config(self.folder / "wind.toml")

    def fetch(self, since=None, now=None, archive=True):
        """The first site's result. The server then holds only this fetch's requests."""
        self.server.requests.clear()
        self.server.now = now or self.server.now
        names, first = list(self.config.sites), since and pd.Timestamp(since, tz="UTC")
        now = pd.Timestamp(self.server.now)
        return fetch_weather(self.lake, self.config, names, now, archive=archive, since=first)[names[0]]

    @property
    def asked(self):
        return [query["run"][5:13] for query in self.server.requests]

    def rows(self, source="ecmwf_ifs", site="hill"):
        return self.lake.weather.of_source(site, source)

    def problems(self, site="hill"):
        return " ".join(problem.message for problem in weather_problems(self.lake, self.config, site))


@pytest.fixture
def fleet(tmp_path, server):
    return Fleet(tmp_path, server)
