import json

import pandas as pd
import pytest

TIMES, SPEEDS = ["2024-03-01T00:00", "2024-03-01T01:00"], [5.125, None]
FRAME = pd.DataFrame({"time": pd.to_datetime(TIMES), "wind_speed": SPEEDS})
PLACE = {
    "utc_offset_seconds": 19800,
    "timezone": "Europe/Paris",
    "current": {"time": TIMES[0], "wind_speed_10m": 1},
    "hourly_units": {"time": "iso8601", "wind_speed_10m": "km/h"},
    "hourly": {"time": ["2024-03-01T05:30", "2024-03-01T06:30"], "wind_speed_10m": [18.45, None]},
}
SHAPES = {
    **{orient: FRAME.to_json(orient=orient, date_format="iso") for orient in ("records", "columns", "split", "table")},
    "lines": FRAME.to_json(orient="records", lines=True, date_format="iso"),
    "by time": FRAME.set_index("time").to_json(orient="index", date_format="iso"),
    "lists with units": json.dumps(PLACE, indent=1),
    "one place in a list": json.dumps([PLACE]),
    "nested records": json.dumps(
        {"list": [{"dt": t, "wind": {"speed": v}} for t, v in zip(TIMES, SPEEDS, strict=True)]}
    ),
    "by name": json.dumps(
        {
            "properties": {"parameter": {"WS50M": {"2024030100": 18.45, "2024030101": -999.0}}},
            "header": {"time_standard": "UTC", "start": "20240301"},
            "parameters": {"WS50M": {"units": "km/h", "longname": "Wind Speed at 50 Meters"}},
        }
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes_of_one_table(read, shape):
    assert read.table(SHAPES[shape]) == {"time": ["2024-03-01 00:00", "2024-03-01 01:00"], "wind_speed_ms": SPEEDS}


def test_several_places_are_kept_apart(read):
    assert "--turbine" in read.refusal(json.dumps([PLACE, PLACE]))
    assert read.table(json.dumps([PLACE, PLACE]), turbine="1")["wind_speed_ms"] == SPEEDS
    assert "--timezone" in read.refusal(json.dumps([PLACE, PLACE | {"utc_offset_seconds": 0}]), turbine="1")


def test_documents_without_a_sound_table_are_refused(read):
    assert "Too many requests" in read.refusal('{"error": true, "reason": "Too many requests"}')
    assert "cut-off JSON" in read.refusal(json.dumps(PLACE)[:-9])
    assert "differ in length" in read.refusal(json.dumps({"time": TIMES, "speed": [1]}))
    assert "--unit wind_speed_ms" in read.refusal(json.dumps(PLACE | {"hourly_units": {}}))
    assert "LST" in read.refusal(SHAPES["by name"].replace("UTC", "LST"))
