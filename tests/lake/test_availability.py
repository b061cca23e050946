import shutil

import numpy as np
import pandas as pd
import pytest

from wind.config import load_config
from wind.lake import Lake
from wind.operations.ingest.files import ingest
from wind.operations.ingest.sources import ingest_sources

FULL = 2050


def day(number, clock="00:00"):
    return pd.Timestamp(f"2014-01-{number:02}T{clock}Z")


class Declarations:
    """A site whose availability is in `declared/`. Rows are a start, an end, the kW and perhaps a day known from."""

    def __init__(self, folder, turbine):
        (folder / "wind.toml").write_text(f"[sites.hill]\ncapacity_kw = {FULL}\navailability.sources = 'declared/*'")
        (folder / "declared").mkdir()
        turbine[:20].to_csv(folder / "scada.csv", index=False)
        self.folder, self.lake, self.config = folder, Lake(folder / "lake"), load_config(folder / "wind.toml")
        ingest(self.lake, "hill", [folder / "scada.csv"])

    def write(self, name, rows):
        lines = [f"{day(start)},{day(end)},{kw},{day(*known) if known else ''}\n" for start, end, kw, *known in rows]
        (path := self.folder / f"{name}.csv").write_text("".join(["start,end,available_kw,known_from\n", *lines]))
        return path

    def deliver(self, name, now, *rows):
        self.write(f"declared/{name}", rows)
        intake = ingest_sources(self.lake, "hill", self.config, now)
        assert intake.errors == []
        return [(result.added, result.corrected, result.unchanged) for result in intake.ingested]

    def known(self, time, in_advance=False):
        """The kW at noon on 10 to 14 January, as the engine takes them at `time`."""
        site = self.lake.site("hill", self.config, in_advance=in_advance)
        noons = pd.date_range(day(10, "12:00"), periods=5, unit="ns")
        return site.available(noons, pd.DatetimeIndex([time] * 5)).most_kw(np.full(5, FULL)).tolist()


@pytest.fixture
def hill(tmp_path, turbine):
    return Declarations(tmp_path, turbine)


def test_a_row_counts_in_the_run_that_ingests_it_and_all_along_in_backtests(hill):
    assert hill.deliver("a", day(5, "02:04"), (10, 12, 0), (13, 14, 500, 7)) == [(2, 0, 0)]
    assert hill.known(day(5, "01:50")) == [FULL] * 5
    assert hill.known(day(5, "02:00")) == hill.known(day(1), in_advance=True) == [0, 0, FULL, FULL, FULL]
    assert hill.known(day(7)) == [0, 0, FULL, 500, FULL]


@pytest.mark.parametrize("known", [(), (3,)], ids=["undated", "dated"])
@pytest.mark.parametrize(
    ("file", "row", "expected"),
    [
        ("b", (10, 14, 900), [900, 900, 900, 900, FULL]),
        ("b", (10, 12, 0), [0, 0, FULL, FULL, FULL]),
        ("b", (11, 13, FULL), [0, FULL, FULL, 0, FULL]),
        ("b", (10, 11, 900), [900, 0, 0, 0, FULL]),
        ("a", (10, 11, 900), [900, FULL, FULL, FULL, FULL]),
        ("a", (12, 15, 0), [FULL, FULL, 0, 0, 0]),
    ],
    ids=["corrected", "shortened", "cancelled", "overlaid", "edited", "moved"],
)
def test_a_later_file_changes_a_row_but_not_what_was_known(hill, known, file, row, expected):
    hill.deliver("a", day(3), (10, 14, 0, *known))
    hill.deliver(file, day(6), (*row, *known))
    assert (hill.known(day(5)), hill.known(day(6))) == ([0, 0, 0, 0, FULL], expected)
    assert hill.known(day(5), in_advance=True) == ([0, 0, 0, 0, FULL] if known else expected)


def test_appending_to_a_file_does_not_bring_back_what_another_cancelled(hill):
    hill.deliver("a", day(3, "00:01"), (10, 12, 0))
    hill.deliver("b", day(3, "00:02"), (10, 12, FULL))
    assert hill.deliver("a", day(3, "00:03"), (10, 12, 0), (14, 15, 0)) == [(1, 0, 1)]
    assert hill.known(day(3)) == [FULL] * 4 + [0]
    hill.deliver("c", day(4), (10, 12, 0))
    assert hill.known(day(4)) == [0, 0, FULL, FULL, 0]


def test_a_row_dropped_from_a_list_ends_now_and_uncovers_what_it_hid(hill):
    hill.deliver("derating", day(2), (13, 15, 1000))
    hill.deliver("list", day(3), (10, 14, 0))
    hill.deliver("list", day(12))
    assert (hill.known(day(11)), hill.known(day(12))) == ([0, 0, 0, 0, 1000], [0, 0, FULL, 1000, 1000])


def test_files_that_are_named_add_up_and_mend_the_record(hill):
    for rows in ([(10, 11, 0, 2)], [(12, 13, 0, 2)], [(12, 13, 700, 2)], [(12, 13, 700, 2)]):
        [result] = ingest(hill.lake, "hill", [hill.write("named", rows)], availability=True)
    assert result.summary() == "hill: 0 new availability rows, 0 corrected, 1 unchanged, 0 rejected"
    assert hill.known(day(2)) == [0, FULL, 700, FULL, FULL]


@pytest.mark.parametrize("change", ["moved", "copied", "renamed"])
def test_a_list_under_another_path_can_still_drop_a_row(hill, change):
    hill.deliver("list", day(3), (10, 11, 0), (12, 13, 0))
    name = "list"
    if change == "renamed":
        name = "other"
        (hill.folder / "declared/list.csv").rename(hill.folder / "declared/other.csv")
        ingest_sources(hill.lake, "hill", hill.config, day(4))
    else:
        project = hill.folder.with_name(f"{hill.folder.name}-{change}")
        (shutil.move if change == "moved" else shutil.copytree)(hill.folder, project)
        hill.folder, hill.lake, hill.config = project, Lake(project / "lake"), load_config(project / "wind.toml")
    hill.deliver(name, day(6), (12, 13, 0))
    assert (hill.known(day(5)), hill.known(day(6))) == ([0, FULL, 0, FULL, FULL], [FULL, FULL, 0, FULL, FULL])


def test_a_list_that_a_run_for_the_future_ingests_counts_from_now(hill):
    hill.deliver("list", pd.Timestamp("2090-01-01", tz="UTC"), (10, 11, 0))
    assert hill.known(pd.Timestamp.now("UTC")) == [0, FULL, FULL, FULL, FULL]


def deliver_notices(hill, name, now, *rows, header="notice,revision,published,status,unit,normal_kw"):
    """Rows are the header's cells, then the first and the last day and the kW."""
    lines = [f"{cells},{day(start)},{day(end)},{kw}\n" for cells, start, end, kw in rows]
    (hill.folder / f"declared/{name}.csv").write_text("".join([f"{header},start,end,available_kw\n", *lines]))
    intake = ingest_sources(hill.lake, "hill", hill.config, now)
    assert intake.errors == []
    return [(result.added, result.corrected, result.unchanged) for result in intake.ingested]


def test_a_revision_replaces_its_notice_also_where_only_recent_rows_are_read(hill):
    first = (f"7,1,{day(2)},active,A,1000", 10, 15, 0)
    deliver_notices(hill, "list", day(3), first)
    assert deliver_notices(hill, "list", day(6), first, (f"7,2,{day(5)},active,A,1000", 10, 11, 500)) == [(1, 0, 1)]
    assert hill.known(day(4)) == [1050] * 5
    assert hill.known(day(5)) == [1550] + [FULL] * 4
    recent = hill.lake.availability.read("hill", FULL, lambda time: time, since=day(12))
    assert sorted(recent["revision"]) == [1, 2]


@pytest.mark.parametrize(("published", "file"), [("", "a"), (day(2), "b")], ids=["undated", "dated"])
@pytest.mark.parametrize("subject", ["7,1,{},{},A,1000", "7,,{},{},A,1000", ",,{},{},A,1000", ",,{},{},,"])
def test_a_row_that_comes_again_as_cancelled_stops_nothing_from_its_ingest_on(hill, subject, published, file):
    left = 1050 if "A" in subject else 0
    deliver_notices(hill, "a", day(3), (subject.format(published, "Active"), 10, 12, 0))
    deliver_notices(hill, file, day(6), (subject.format(published, "Cancelled"), 10, 12, 0))
    assert hill.known(day(5)) == [left, left, FULL, FULL, FULL]
    assert hill.known(day(6)) == hill.known(day(6), in_advance=True) == [FULL] * 5
    deliver_notices(hill, "c", day(8), (subject.format(published, "Active"), 10, 12, 0))
    assert (hill.known(day(7))[0], hill.known(day(8))[0]) == (FULL, left)


def test_a_turbine_s_row_can_be_edited_and_dropped_beside_the_site_s(hill):
    header = "turbine,normal_kw"
    hill.deliver("site", day(2), (14, 15, 100))
    deliver_notices(hill, "list", day(3), ("A,1000", 10, 15, 0), ("B,1000", 10, 11, 800), header=header)
    deliver_notices(hill, "list", day(5), ("A,1000", 10, 15, 600), ("B,1000", 10, 11, 800), header=header)
    deliver_notices(hill, "list", day(12), header=header)
    assert hill.known(day(4)) == [850, 1050, 1050, 1050, 100]
    assert hill.known(day(11)) == [1450, 1650, 1650, 1650, 100]
    assert hill.known(day(12)) == hill.known(day(1), in_advance=True) == [1450, 1650, FULL, FULL, 100]


def test_each_file_is_a_new_version_of_a_notice_without_revisions_or_dates(hill):
    deliver_notices(hill, "a", day(3), ("7", 10, 11, 0), ("7", 12, 13, 0), header="notice")
    deliver_notices(hill, "a", day(5), ("7", 10, 11, 0), ("7", 13, 14, 0), header="notice")
    assert hill.known(day(4)) == [0, FULL, 0, FULL, FULL]
    assert hill.known(day(5)) == hill.known(day(1), in_advance=True) == [0, FULL, FULL, 0, FULL]
