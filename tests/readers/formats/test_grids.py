import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from wind.core.errors import InputError
from wind.lake import Lake
from wind.operations.ingest.files import ingest
from wind.readers import read_weather

xr, eccodes = pytest.importorskip("xarray"), pytest.importorskip("eccodes")
SAMPLES = ["arome_lambert.nc", "era5_2017_packed.nc", "era5_valid_time.nc", "gfs_mixed_levels.grib2"]
SAMPLES += ["ifs_rotated.grib", "ifs_unrotated.grib", "rap_lambert.grib2"]
RUN = np.datetime64("2024-05-01T00:00", "ns")


def read(path, latitude=50, longitude=-1):
    reading = read_weather([path], latitude=latitude, longitude=longitude)
    return reading.frame(), " ".join(reading.notices)


@pytest.mark.parametrize("name", SAMPLES)
def test_real_files_read_as_expected_and_only_within_their_grid(shared, name):
    path, expected = shared / "weather" / name, json.loads((shared / "weather/expected.json").read_text())[name]
    table, notices = read(path, expected["latitude"], expected["longitude"])
    row, height = table.set_index("valid_time").loc[expected["valid_time"]], expected["level"].split()[0]
    wind = expected.get("u_east", expected["u"]), expected.get("v_north", expected["v"])
    assert (row[f"u{height}"], row[f"v{height}"]) == pytest.approx(wind, abs=0.003)
    assert (len(table), row.get("issue_time", pd.NaT)) == (
        expected["rows_at_node"],
        pd.Timestamp(expected["issue_time"]),
    )
    assert ("no forecast" in notices) == (name[:3] not in ("gfs", "rap"))
    assert -20 < row.get("temperature_c", 0) < 30
    assert 950 < row.get("pressure_hpa", 1000) < 1050
    if name[:3] not in ("gfs", "ifs"):
        with pytest.raises(InputError, match="outside its grid"):
            read(path, -expected["latitude"], expected["longitude"])


def test_wind_on_pressure_levels_is_refused(shared):
    with pytest.raises(InputError, match="only on pressure levels"):
        read(shared / "weather/ifs_four_runs.grib", 50, -10)


def test_a_reanalysis_is_stored_under_that_name(shared, tmp_path):
    path = shared / "weather/era5_valid_time.nc"
    [result] = ingest(Lake(tmp_path), "hill", [path], weather=True, latitude=37.6, longitude=-1.7)
    assert (result.source, result.added) == ("reanalysis", 5)


def write_grib(path, fields):
    """Fields on nodes at 52 to 49 north and 358 to 2 east, across the seam. Each is zero but at 50 north, 1 west."""
    grid = {"Ni": 5, "Nj": 4, "iDirectionIncrementInDegrees": 1, "jDirectionIncrementInDegrees": 1}
    for name, first, last in (("latitude", 52, 49), ("longitude", 358, 2)):
        grid |= {f"{name}OfFirstGridPointInDegrees": first, f"{name}OfLastGridPointInDegrees": last}
    with path.open("wb") as file:
        for keys, value in fields:
            handle = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
            for key, setting in {**grid, "productDefinitionTemplateNumber": 1, "dataTime": 0, **keys}.items():
                eccodes.codes_set(handle, key, setting)
            eccodes.codes_set_values(handle, value * (np.arange(20) == 11).astype(float))
            eccodes.codes_write(handle, file)
            eccodes.codes_release(handle)
    return path


@pytest.fixture
def ensemble(tmp_path):
    """Two runs of two steps. A control blows east at 6 m/s and a perturbed member north at 8, plus the step."""
    fields = [
        ({"dataDate": date, "step": step, "number": number, "dataType": kind, "shortName": name}, value)
        for date in (20240501, 20240502)
        for step in (1, 2)
        for number, kind, wind in ((0, "cf", (6 + step, 0)), (1, "pf", (0, 8 + step)))
        for name, value in zip(("10u", "10v"), wind, strict=True)
    ]
    return write_grib(tmp_path / "members.grib2", fields)


def test_members_give_their_mean_speed(ensemble):
    table, notices = read(ensemble, 50.4, -1.4)
    assert np.hypot(table["u10"], table["v10"]).tolist() == pytest.approx([8, 9, 8, 9], abs=1e-3)
    assert (table["issue_time"].dt.day.tolist(), table["valid_time"].dt.hour.tolist()) == ([1, 1, 2, 2], [1, 2, 1, 2])
    assert "2 members" in notices
    assert [path.name for path in ensemble.parent.iterdir()] == [ensemble.name]
    with pytest.raises(InputError, match="outside its grid"):
        read(ensemble, 50, 2.6)


def test_what_cfgrib_makes_of_a_grib_file_reads_the_same(ensemble, tmp_path):
    pytest.importorskip("cfgrib")
    kinds = ({"indexpath": "", "filter_by_keys": {"dataType": kind}} for kind in ("cf", "pf"))
    parts = [xr.load_dataset(ensemble, engine="cfgrib", backend_kwargs=kind) for kind in kinds]
    xr.concat(parts, "number", coords="minimal", compat="override").to_netcdf(tmp_path / "members.nc")
    pd.testing.assert_frame_equal(read(tmp_path / "members.nc")[0], read(ensemble)[0], atol=1e-4)


def conventional(size=3):
    """A run in the CF conventions: speed and direction at two heights, in knots."""
    shape, dims = (2, 2, size, size), ("time", "height", "lat", "lon")
    speed = np.broadcast_to(np.float32([10, 20])[:, None, None], shape)
    return xr.Dataset(
        {
            "ff": (dims, speed, {"standard_name": "wind_speed", "units": "knots"}),
            "dd": (dims, np.full(shape, 270, np.float32), {"standard_name": "wind_from_direction"}),
            "run": ((), RUN, {"standard_name": "forecast_reference_time"}),
        },
        {
            "time": RUN + np.array([1, 2], "m8[h]"),
            "height": ("height", [10, 120], {"units": "m"}),
            "lat": np.linspace(51, 49, size),
            "lon": np.linspace(357, 359, size),
        },
    )


def test_heights_units_and_the_run_of_a_conventional_file(tmp_path):
    conventional().to_netcdf(tmp_path / "run.nc")
    table, notices = read(tmp_path / "run.nc")
    assert table[["u10", "v10", "u120"]].iloc[1].tolist() == pytest.approx([5.1444, 0, 10.2889], abs=1e-3)
    assert (set(table["issue_time"]), notices) == ({pd.Timestamp(RUN, tz="UTC")}, "")


def test_memory_does_not_grow_with_the_grid(tmp_path):
    peaks = []
    for size in (3, 400, 1200):
        grid = conventional(size).rename(lat="y", lon="x")
        north, east = xr.broadcast(grid["y"], grid["x"])
        grid.assign_coords(lat=north, lon=east).to_netcdf(path := tmp_path / f"{size}.nc")
        tracemalloc.start()
        read(path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_files_that_were_cut_are_refused(ensemble, tmp_path):
    for form in ("NETCDF3_CLASSIC", "NETCDF4"):
        conventional(30).to_netcdf(tmp_path / f"{form}.nc", format=form)
    for path in list(tmp_path.iterdir()):
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2 + 30])
        with pytest.raises(InputError, match=f"{path.name}.*download it again"):
            read(path)


@pytest.mark.parametrize(
    ("name", "keys"), [("era5_land.grib", {}), ("download.grib", {"setLocalDefinition": 1, "marsClass": "l5"})]
)
def test_a_reanalysis_that_is_coded_in_steps_is_no_forecast(tmp_path, name, keys):
    fields = [
        ({"dataDate": 20240501, "step": step, "shortName": part, **keys}, 5)
        for step in (1, 2)
        for part in ("10u", "10v")
    ]
    lake = Lake(tmp_path / "lake")
    [result] = ingest(lake, "hill", [write_grib(tmp_path / name, fields)], weather=True, latitude=50, longitude=-1)
    assert (result.source, result.added) == ("reanalysis", 2)
    assert "no forecast" in " ".join(result.notices)
    assert "issue_time" not in lake.weather.of_source("hill", "reanalysis")


@pytest.mark.parametrize(
    ("unit", "speed"),
    [("mps", 10), ("m s**-1", 10), ("meter second-1", 10), ("km h-1", 2.7778), ("mph", 4.4704), ("bft", None)],
)
def test_names_with_hyphens_are_read_and_units_only_as_a_whole(tmp_path, unit, speed):
    data = conventional()
    names = [f"{part}-component_of_wind_height_above_ground" for part in "uv"]
    parts = {name: (data["ff"].dims, data["ff"].values, {"units": unit}) for name in names}
    data.drop_vars(["ff", "dd"]).assign(parts).to_netcdf(tmp_path / "run.nc")
    if speed is None:
        with pytest.raises(InputError, match="unknown unit 'bft'"):
            read(tmp_path / "run.nc")
    else:
        assert read(tmp_path / "run.nc")[0]["u10"][0] == pytest.approx(speed, abs=1e-3)
