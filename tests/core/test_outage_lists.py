from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from wind import Site
from wind.core.errors import InputError, WindWarning
from wind.lake import Lake
from wind.operations.ingest.files import ingest
from wind.readers import ReaderOptions, read_availability

START = pd.Timestamp("2024-03-01", tz="UTC")
MINUTE = pd.Timedelta(minutes=1)
MINUTES = 12 * 60
STEP_ENDS = pd.date_range(START, periods=25, freq="30min")[1:]
MEASUREMENTS = pd.DataFrame({"time": STEP_ENDS, "power_kw": np.linspace(100, 5000, 24)})
NORMAL_KW = {"A": 1000, "B": 2000, "C": 3000}
CAPACITY_KW = 6000


def site_with(table, name="hill"):
    return Site(MEASUREMENTS, name=name, capacity_kw=CAPACITY_KW, availability=table)


def most_kw(site, time):
    return site.available(STEP_ENDS, pd.DatetimeIndex([time] * 24)).most_kw(np.full(24, float(CAPACITY_KW)))


def random_notices(seed):
    """Revisions of several periods each, of parts and of the whole site, which are not always published in order."""
    random = np.random.default_rng(seed)
    rows = []
    for notice in range(8):
        unit = random.choice(["A", "B", "C", "C", ""])
        for revision in range(1, random.integers(2, 5)):
            published = START + (60 * revision + random.integers(-90, 400)) * MINUTE
            status = random.choice(["active", "active", "active", "Dismissed"])
            edges = np.sort(random.choice(MINUTES, random.integers(2, 5), replace=False))
            for first, last in pairwise(edges):
                row = {"notice": notice, "revision": revision, "published": published, "status": status, "unit": unit}
                row |= {"start": START + first * MINUTE, "end": START + last * MINUTE, "normal_kw": NORMAL_KW.get(unit)}
                rows.append(row | {"available_kw": random.integers(5) * NORMAL_KW.get(unit, CAPACITY_KW) / 4})
    return pd.DataFrame(rows).sample(frac=1, random_state=seed)


def by_the_minute(table, time):
    known = table[table["published"] <= time]
    newest = known[known["revision"] == known.groupby("notice")["revision"].transform("max")]
    power = {unit: np.full(MINUTES, float(kw)) for unit, kw in {**NORMAL_KW, "": CAPACITY_KW}.items()}
    for row in newest[newest["status"] == "active"].itertuples():
        for minute in range((row.start - START) // MINUTE, (row.end - START) // MINUTE):
            power[row.unit][minute] = min(power[row.unit][minute], row.available_kw)
    return np.minimum(power["A"] + power["B"] + power["C"], power[""]).reshape(24, 30).mean(axis=1)


@pytest.mark.parametrize("seed", range(5))
def test_notices_leave_what_a_count_by_the_minute_gives(seed):
    table = random_notices(seed)
    site = site_with(table)
    for time in [*table["published"].iloc[:3], *(table["published"].iloc[:3] - MINUTE), STEP_ENDS[-1]]:
        expected = by_the_minute(table, time)
        assert most_kw(site, time) == pytest.approx(expected)
        assert most_kw(site.as_of(time), STEP_ENDS[-1]) == pytest.approx(expected)
        forecast = np.full((24, 1), 3000.0)
        site.available(STEP_ENDS, pd.DatetimeIndex([time] * 24)).apply(forecast, np.full(24, float(CAPACITY_KW)))
        assert forecast[:, 0] == pytest.approx(expected / 2)


@pytest.mark.parametrize("seed", range(2))
def test_notices_that_come_in_any_files_and_order_give_the_same_lake(tmp_path, seed):
    table = random_notices(seed)
    lake = Lake(tmp_path / "lake")
    MEASUREMENTS.to_csv(tmp_path / "scada.csv", index=False)
    ingest(lake, "hill", [tmp_path / "scada.csv"], capacity_kw=CAPACITY_KW)
    for number, rows in enumerate([table[:10], table[5:25], table[25:], table[:3]]):
        rows.to_csv(tmp_path / f"{number}.csv", index=False)
        ingest(lake, "hill", [tmp_path / f"{number}.csv"], availability=True)
    site = lake.site("hill")
    for time in STEP_ENDS[::3]:
        assert most_kw(site, time) == pytest.approx(by_the_minute(table, time))


def rows(**columns):
    return pd.DataFrame({"start": START, "end": STEP_ENDS[-1], "available_kw": [0]} | columns)


def test_rows_of_other_sites_are_left_out_with_a_warning():
    table = rows(site=["North Hill", "south"], available_kw=[4500, 0], status=["", "doubtful"])
    with pytest.warns(WindWarning, match="1 row of other sites than 'north-hill' left out: 'south'"):
        assert most_kw(site_with(table, "north-hill"), START)[0] == 4500


def test_a_limit_of_a_part_caps_the_site_and_does_not_scale_it():
    table = rows(turbine=["A", "B"], normal_kw=[1000, 2000], available_kw=[0, 500], kind=["outage", "limit"])
    forecasts = np.array([[1200.0, 6000.0]])
    site_with(table).available(STEP_ENDS[:1], STEP_ENDS[:1]).apply(forecasts, np.array([6000.0]))
    assert forecasts[0] == pytest.approx([1000, 3500])


def test_a_cancellation_needs_only_its_notice():
    table = pd.concat([rows(notice="x"), pd.DataFrame([{"notice": "x", "status": "withdrawn", "published": START}])])
    assert [most_kw(site_with(table), time)[0] for time in (START - MINUTE, START)] == [0, CAPACITY_KW]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"turbine": "A"}, "'A', whose normal_kw is not known"),
        ({"status": "postponed"}, "unknown status 'postponed'"),
        ({"revision": 2}, "no notice"),
        ({"normal_kw": 1000}, "name its part"),
        ({"unit": "A", "normal_kw": 1000, "available_kw": [5000]}, "more than its normal_kw"),
    ],
)
def test_a_row_whose_meaning_is_unclear_is_refused(columns, message):
    with pytest.raises(InputError, match=message):
        site_with(rows(**columns))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"cancelled": True, "reason": "crane"}, "availability, 'cancelled' is not used"),
        ({"available_kw": [4.5]}, "MW"),
        ({"unit": ["A", "B"], "normal_kw": 5000, "available_kw": 0}, "add up to 10,000 kW"),
    ],
)
def test_what_may_change_a_row_s_meaning_is_warned_of(columns, message):
    with pytest.warns(WindWarning, match=message):
        site_with(rows(**columns))


PERIOD = "2024-03-01T00:00Z,2024-03-02T00:00Z"


def read(tmp_path, header, *lines, **options):
    (tmp_path / "list.csv").write_text("\n".join([f"{header},Start,End", *(f"{line},{PERIOD}" for line in lines), ""]))
    return read_availability(tmp_path / "list.csv", ReaderOptions(**options), CAPACITY_KW, site="hill")


@pytest.mark.parametrize(
    ("header", "lines", "options", "left_kw", "told"),
    [
        ("normalCapacity,availableCapacity", ["6,4.5"], {}, 4500, "read as MW"),
        ("Turbine ID,Rated power,Available (MW)", ["A,1,0.25"], {}, 5250, "'Rated power' states no unit"),
        ("WTG,Rated,Available", ["A,1,0.25"], {"units": {"available_kw": "MW"}}, 5250, "read as MW"),
        ("Turbine,Rated (kW),Available (%)", ["A,1000,25"], {}, 5250, ""),
        ("Available,Unit", ["4.5,MW"], {}, 4500, ""),
        ("Wind farm,available_kw", ["Hill,4500", "Dale,0"], {}, 4500, "'Dale'"),
        ("turbine,available_kw", ["A,4500", "B,0"], {"turbine": "A"}, 4500, "other turbines"),
        ("available_kw,Valid,Comment", ["4500,no,crane"], {}, 4500, "'Valid' is not used"),
        (
            "id,mRID,revisionNumber,eventStatus,affectedUnit,normalCapacity,availableCapacity",
            ["1,x,1,Active,A,1,0", "2,x,2,Dismissed,A,1,0", "3,y,1,Active,B,2,1.5"],
            {"units": {"available_kw": "MW"}},
            5500,
            "'id' is not used",
        ),
    ],
)
def test_lists_as_other_systems_write_them(tmp_path, header, lines, options, left_kw, told):
    table = read(tmp_path, header, *lines, **options)
    notices = " ".join(table.attrs["notices"])
    assert told in notices if told else not notices
    assert most_kw(site_with(table), START)[0] == left_kw


def test_a_list_of_other_sites_only_has_no_rows(tmp_path):
    table = read(tmp_path, "site,available_kw", "dale,0")
    assert table.empty
    assert "No row is left" in table.attrs["notices"][0]


def test_small_numbers_without_a_unit_are_not_taken_for_kilowatts(tmp_path):
    with pytest.raises(InputError, match="--unit available_kw=MW"):
        read(tmp_path, "Available", "4.5")


def test_hornsea_s_notices_are_read_as_they_are(shared):
    table = read_availability(
        shared / "data/markets/hornsea_outage_notices.csv.gz", capacity_kw=1_200_000, site="hornsea"
    )
    assert (len(table), table.attrs["notices"]) == (694, [])
    site = Site(MEASUREMENTS, capacity_kw=1_200_000, availability=table)
    times = pd.DatetimeIndex(["2024-01-20T12:00Z"] * 3)
    known_at = pd.DatetimeIndex(["2024-01-19T09:00Z", "2024-01-19T18:00Z", "2024-01-20T10:00Z"])
    assert site.available(times, known_at).most_kw(np.full(3, 1.2e6)).tolist() == [1_200_000, 520_000, 519_000]
