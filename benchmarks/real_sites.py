"""Public data sets as sites, each with what its operator recorded about lost output."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from wind import Site, demo

RECORDED_SHARE = 0.1
"""A record counts as downtime where it takes away at least this share of the capacity, or of one turbine's."""


class RealSite(NamedTuple):
    group: str
    site: Site
    target: str = "power"
    recorded_downtime: pd.Series | None = None
    """By time, whether the operator recorded an outage or a curtailment. The site is not told of these."""


def _read(path: Path, *time_columns: str) -> pd.DataFrame:
    table = pd.read_csv(path)
    return table.assign(**{name: pd.to_datetime(table[name], utc=True) for name in time_columns or ["time"]})


def _haute_borne(folder: Path) -> Iterator[RealSite]:
    lost_kw = 6 * _read(folder / "haute_borne/losses.csv.gz").set_index("time").sum(axis=1)
    recorded = lost_kw > RECORDED_SHARE * demo.TURBINE_CAPACITY_KW
    for name, rows in _read(folder / "haute_borne/turbines.csv.gz").groupby("turbine"):
        site = Site(rows.drop(columns="turbine"), name=str(name), capacity_kw=demo.TURBINE_CAPACITY_KW)
        yield RealSite("La Haute Borne", site, recorded_downtime=recorded)
    farm = Site(_read(folder / "demo/farm.csv.gz"), name="farm", capacity_kw=4 * demo.TURBINE_CAPACITY_KW)
    yield RealSite("La Haute Borne", farm, recorded_downtime=recorded)


def _gefcom(folder: Path) -> Iterator[RealSite]:
    for number in (1, 2, 3):
        power = _read(folder / f"gefcom2012/farm{number}_power.csv.gz")
        weather = _read(folder / f"gefcom2012/farm{number}_weather.csv.gz", "issue_time", "valid_time")
        yield RealSite("GEFCom2012", Site(power, name=f"farm {number}", capacity_kw=1000, weather=weather))
    for zone, rows in _read(folder / "gefcom2014/wind.csv.gz").groupby("zone"):
        power = pd.DataFrame({"time": rows["time"], "power_kw": 1000 * rows["power"]})
        weather = rows[["time", "u10", "v10", "u100", "v100"]].rename(columns={"time": "valid_time"})
        yield RealSite("GEFCom2014", Site(power, name=f"zone {zone}", capacity_kw=1000, weather=weather))


def _paddle_farm(folder: Path) -> Iterator[RealSite]:
    rows = _read(folder / "farm_15min_with_weather.csv.gz", "date")
    data = pd.DataFrame(
        {"time": rows["date"], "power_kw": 1000 * rows["target"], "wind_speed_ms": rows["ture_w_speed"]}
    )
    weather = pd.DataFrame({"valid_time": rows["date"], "wind_speed_ms": rows["pred_w_speed"]})
    site = Site(data, name="farm", capacity_kw=50_000, capacity_changes={"2020-10-01": 100_000}, weather=weather)
    yield RealSite("PaddleSpatial", site)


def _hornsea(folder: Path) -> Iterator[RealSite]:
    capacity_kw = 1_200_000
    rows = _read(folder / "markets/hornsea_market.csv.gz").set_index("time")
    recorded = -2000 * rows["boa_mwh"] > RECORDED_SHARE * capacity_kw
    notices = _read(folder / "markets/hornsea_outage_notices.csv.gz", "start", "end")
    is_large = notices["normal_kw"] - notices["available_kw"] > RECORDED_SHARE * capacity_kw
    for notice in notices[is_large & (notices["status"] == "active")].itertuples():
        recorded.loc[notice.start : notice.end] = True
    site = Site(rows[["power_kw"]], name="Hornsea 1", capacity_kw=capacity_kw)
    yield RealSite("Hornsea 1", site, recorded_downtime=recorded)


def _regions(folder: Path) -> Iterator[RealSite]:
    """Their capacity is not stated."""
    for zone, rows in _read(folder / "norway_ensemble.csv.gz").groupby("zone"):
        weather = pd.DataFrame({"valid_time": rows["time"], "wind_speed_ms": rows["speed_mean"]})
        yield RealSite("Norway and Germany", Site(rows[["time", "power_kw"]], name=str(zone), weather=weather))
    rows = _read(folder / "markets/germany_operator.csv.gz")
    for part in ("onshore", "offshore"):
        data = pd.DataFrame({"time": rows["time"], "power_kw": 1000 * rows[f"{part}_mw"]})
        weather = pd.DataFrame({"valid_time": rows["time"], "power_kw": 1000 * rows[f"{part}_forecast_mw"]})
        yield RealSite("Norway and Germany", Site(data, name=part, weather=weather))


def _buoy(folder: Path) -> Iterator[RealSite]:
    rows = pd.read_csv(folder / "ndbc_46029_2019.txt", sep=r"\s+", skiprows=[1])
    clock = rows.iloc[:, :5].set_axis(["year", "month", "day", "hour", "minute"], axis=1)
    data = pd.DataFrame(
        {
            "time": pd.to_datetime(clock, utc=True),
            "wind_speed_ms": rows["WSPD"].replace(99, np.nan),
            "wind_direction_deg": rows["WDIR"].replace(999, np.nan),
            "temperature_c": rows["ATMP"].replace(999, np.nan),
            "pressure_hpa": rows["PRES"].replace(9999, np.nan),
        }
    )
    yield RealSite("NDBC buoy", Site(data, name="46029"), target="wind_speed")


def real_sites(folder: Path) -> Iterator[RealSite]:
    for load in (_haute_borne, _gefcom, _paddle_farm, _hornsea, _regions, _buoy):
        yield from load(folder)
