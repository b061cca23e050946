"""The weather models that can be fetched, and what the name of a source says about it."""

import re
from dataclasses import dataclass

import pandas as pd

REANALYSIS = "reanalysis"
"""The source of gridded weather that names no run, unless the user names another."""
CREDIT = "Weather data by Open-Meteo.com (https://open-meteo.com/), CC BY 4.0."
TERMS = (
    f"{CREDIT} Give that credit wherever you show it. The free service is for non-commercial use only; "
    "for other use, subscribe and set OPEN_METEO_API_KEY."
)
PREVIOUS_RUNS_FROM = pd.Timestamp("2024-01-01", tz="UTC")
_IFS_FROM = pd.Timestamp("2024-03-14", tz="UTC")
_IFS_49R1_FROM = pd.Timestamp("2024-11-12", tz="UTC")
"""When ECMWF put the cycle 49r1 into service. Open-Meteo's earlier runs are hindcasts of that cycle."""
_GEM_FROM = pd.Timestamp("2026-08-19", tz="UTC")
"""Open-Meteo did not archive the runs of this model's newer domain before then."""
_SERVERS_DIFFER = pd.Timedelta(minutes=10)


@dataclass(frozen=True)
class WeatherModel:
    """One of Open-Meteo's models."""

    name: str
    heights: tuple[int, ...]
    """The metres at which the model itself gives wind. At others the service scales a neighbour."""
    cycle_h: int
    delay_h: float
    step_h: int = 1
    whole_runs_from: pd.Timestamp = pd.Timestamp("2026-04-02", tz="UTC")  # noqa: RUF009 - immutable
    """Earlier runs are kept only in slices, by the Previous Runs API."""
    first_run: pd.Timestamp = PREVIOUS_RUNS_FROM
    """The service has nothing earlier."""
    hindcasts_until: pd.Timestamp | None = None
    """Earlier runs were computed afterwards, by a version of the model that was not yet in service."""
    hourly_whole_runs: bool = False
    """Whether whole runs are hourly, although ``step_h`` holds for the slices."""
    reach_h: int | None = None
    """The length of a run, for the regional models. Global ones reach past any usual horizon."""
    side_run_reach_h: int | None = None
    """The length of the runs at 03, 09, 15 and 21 UTC, if they are shorter."""

    def reach_of(self, run: pd.Timestamp) -> int | None:
        """The hours that one run should cover, if it is a regional model's."""
        if self.side_run_reach_h and run.hour % 6:
            return self.side_run_reach_h
        return self.reach_h

    @property
    def cycle(self) -> pd.Timedelta:
        """The time between the starts of two runs."""
        return pd.Timedelta(hours=self.cycle_h)

    @property
    def delay(self) -> pd.Timedelta:
        """How long after its start a run can be had from every server."""
        return pd.Timedelta(minutes=round(60 * self.delay_h)) + _SERVERS_DIFFER

    @property
    def rotor_height(self) -> int:
        """The height nearest to a usual hub. A run without wind there is of little use."""
        return min(self.heights, key=lambda height: abs(height - 100))


MODELS = {
    model.name: model
    for model in (
        WeatherModel(
            "ecmwf_ifs",
            (10, 100, 200),
            6,
            7.0,
            whole_runs_from=_IFS_FROM,
            first_run=_IFS_FROM,
            hindcasts_until=_IFS_49R1_FROM,
        ),
        WeatherModel("ecmwf_ifs025", (10, 100), 6, 7.8, step_h=3),
        WeatherModel("ecmwf_aifs025_single", (10, 100), 6, 5.7, step_h=6),
        WeatherModel("gfs_global", (10, 80, 100), 6, 6.5),
        WeatherModel("icon_global", (10, 80, 120, 180), 6, 3.7),
        WeatherModel("icon_eu", (10, 80, 120, 180), 3, 3.0, reach_h=120, side_run_reach_h=30),
        WeatherModel("icon_d2", (10, 80, 120, 180), 3, 1.5, reach_h=48),
        WeatherModel(
            "gem_global", (10, 40, 80, 120), 12, 5.9, step_h=3, whole_runs_from=_GEM_FROM, hourly_whole_runs=True
        ),
    )
}


def is_reanalysis(source: str) -> bool:
    """Whether a source's name says that it tells what the weather was, and so is no forecast."""
    return bool(re.search("reanalysis|era-?5|merra|cerra", source, re.IGNORECASE))


def credit(source: str) -> str | None:
    """The credit that must stand wherever a source's values are shown."""
    return CREDIT if source in MODELS else None
