"""Prices from files into the lake: layouts, corrections, arrival times, live runs and repair."""

import os

import numpy as np
import pandas as pd
import pytest

from tests.operations.test_live_runs import GATE, HOUR, Project, schedule_of
from wind.config import load_config
from wind.core.errors import InputError
from wind.core.periods import Intervals
from wind.lake import Lake
from wind.lake.verify import verify
from wind.operations.ingest.prices import ingest_market, ingest_price_files, market_prices
from wind.operations.upkeep.repair import Repair
from wind.readers import ReaderOptions, read_prices

TIMES = pd.date_range("2024-01-01T01:00Z", periods=24, freq="h")
LATER = pd.Timestamp("2024-02-01T00:00Z")


class Market:
    """A config with one market, whose files are written one after another."""

    def __init__(self, folder):
        self.folder = folder
        self.written = 0
        (folder / "prices").mkdir()
        (folder / "wind.toml").write_text('[markets.gb]\nsources = "prices/*.csv"\n')
        self.config = load_config(folder / "wind.toml")
        self.lake = Lake(folder / "lake")

    def write(self, name, times=TIMES, **columns):
        path = self.folder / name
        pd.DataFrame({"time": times, **columns}).to_csv(path, index=False)
        self.written += 1
        os.utime(path, (self.written, self.written))
        return path

    def ingest(self, now=LATER):
        return ingest_market(self.lake, self.config, "gb", now)

    def shortfall(self, as_of=LATER + 1000 * HOUR):
        return market_prices(self.lake, self.config, "gb").as_of(as_of).latest["shortfall_price"].tolist()


@pytest.fixture
def market(tmp_path):
    return Market(tmp_path)


def read(tmp_path, text, **options):
    (tmp_path / "prices.csv").write_text(text)
    return read_prices(tmp_path / "prices.csv", ReaderOptions.parse(options)).frame()


def test_an_operators_layout_is_read_with_its_negative_and_extreme_prices(tmp_path):
    table = read(
        tmp_path,
        "Exported prices\n"
        "Datum von;Datum bis;Day-Ahead Preis [ct/kWh];reBAP [€/MWh];Imbalance volume (MWh)\n"
        "31.03.2024 00:00;31.03.2024 01:00;-0,55;-999,00;3\n"
        "31.03.2024 01:00;31.03.2024 03:00;7,5;9.999,99;4\n"
        "31.03.2024 03:00;31.03.2024 04:00;0;n/a;5\n",
        timezone="Europe/Berlin",
    )
    assert table["time"].tolist() == list(pd.date_range("2024-03-31T00:00Z", periods=3, freq="h"))
    assert list(table) == ["time", "day_ahead_price", "imbalance_price"]
    np.testing.assert_array_equal(table.iloc[:, 1:], [[-5.5, -999], [75, 9999.99], [0, np.nan]])


def test_hourly_prices_among_quarter_hourly_starts_keep_their_own_periods(market):
    starts = pd.date_range("2024-01-01T00:00Z", periods=96, freq="15min")
    hourly = np.where(starts.minute == 0, starts.hour, np.nan)
    path = market.write("starts.csv", starts, day_ahead_price=hourly, imbalance_price=-np.arange(96))
    ingest_price_files(market.lake, market.config, "gb", [path], ReaderOptions(stamps="start"))
    edges = pd.date_range(starts[0], periods=97, freq="15min")
    prices = market_prices(market.lake, market.config, "gb").over(Intervals.between(edges))
    np.testing.assert_allclose(prices["day_ahead_price"], starts.hour)
    np.testing.assert_allclose(prices["surplus_price"], -np.arange(96))


@pytest.mark.parametrize(
    ("header", "message"),
    [("time,power_kw,load", "no price was found"), ("time,Spot price DK1,Spot price DK2", "several columns")],
)
def test_a_file_without_clear_prices_is_refused_and_nothing_is_stored(market, header, message):
    good = market.write("good.csv", day_ahead_price=1)
    (market.folder / "bad.csv").write_text(f"{header}\n2024-01-01 01:00,1,2\n2024-01-01 02:00,1,2\n")
    with pytest.raises(InputError, match=rf"bad\.csv: {message}.*--column"):
        ingest_price_files(market.lake, market.config, "gb", [good, market.folder / "bad.csv"])
    assert market.shortfall() == []


def test_a_correction_counts_from_its_arrival_and_an_old_file_does_not_undo_it(market):
    market.write("prices/all.csv", TIMES[:3], day_ahead_price=50, imbalance_price=[1, 2, 3])
    assert market.ingest().summary() == "gb: 6 new prices, 0 corrected, 0 unchanged"
    assert market.ingest().changes is None
    assert market.shortfall(as_of=TIMES[2]) == [1, 2]

    market.write("prices/final.csv", TIMES[:2], imbalance_price=[1, -20])
    assert market.ingest(LATER).summary() == "gb: 0 new prices, 1 corrected, 1 unchanged"
    market.write("prices/all.csv", TIMES[:4], day_ahead_price=50, imbalance_price=[1, 2, 3, 4])
    assert market.ingest(LATER + HOUR).changes.outdated == 1
    market.write("prices/final.csv", TIMES[:2], imbalance_price=[1, 2])
    market.ingest(LATER + 2 * HOUR)

    assert market.shortfall(as_of=LATER - HOUR) == [1, 2, 3, 4]
    assert market.shortfall(as_of=LATER + HOUR) == [1, -20, 3, 4]
    assert market.shortfall() == [1, 2, 3, 4]


def test_stated_times_of_publication_go_before_the_time_of_the_ingest(market):
    known_from = [None, None, TIMES[10], TIMES[20]]
    path = market.write("runs.csv", TIMES[[0, 1, 1, 1]], known_from=known_from, imbalance_price=[1, 2, 3, 4])
    for _ in range(2):
        result = ingest_price_files(market.lake, market.config, "gb", [path])
    assert (result.changes.unchanged, result.changes.corrected) == (4, 0)
    assert "no day_ahead_price yet" in result.notices[-1]
    assert [market.shortfall(as_of=TIMES[hour]) for hour in (9, 10, 20)] == [[1, 2], [1, 3], [1, 4]]


@pytest.mark.parametrize("damage", ["prices/year=2024/gb.parquet", "markets/gb.json", "gone"])
def test_damage_is_found_and_mended_with_the_corrections(market, damage):
    market.write("prices/b.csv", day_ahead_price=50, imbalance_price=7)
    market.write("prices/a.csv", TIMES[:2], imbalance_price=8)
    market.ingest()
    if damage == "gone":
        market.lake.store.remove("prices")
    else:
        (market.folder / "lake" / damage).write_text("[1]")
    [defect] = verify(market.lake)[1]
    list(Repair(market.lake, market.config).mend([defect]))
    market.ingest()
    assert verify(market.lake)[1] == []
    assert market.shortfall(as_of=pd.Timestamp.now("UTC")) == [8, 8] + [7] * 22


def test_a_run_ingests_prices_and_an_unreadable_file_raises_an_alert_but_stops_no_schedule(tmp_path, turbine, webhook):
    project = Project(tmp_path, turbine, webhook)
    project.configure(f'[markets.gb]\nsources = "prices/*.csv"\n{schedule_of()}market = "gb"\n')
    (tmp_path / "prices").mkdir()
    (tmp_path / "prices/a.csv").write_text("time,day_ahead_price,imbalance_price\n2014-01-31 01:00,5,-6\n")
    (tmp_path / "prices/b.csv").write_text("time,cost\n2014-01-31 02:00,5\n")
    outcome = project.run("refresh", GATE)["hill"]
    assert outcome.schedules[0].new
    assert project.lake.prices.read("gb")["imbalance_price"].tolist() == [-6]
    assert "b.csv: no price was found" in project.alerts(GATE, "prices")[0]["message"]

    (tmp_path / "prices/b.csv").rename(tmp_path / "b.csv")
    project.run("refresh", GATE + HOUR)
    assert project.alerts(GATE + HOUR, "prices") == []
    result = project.wind(f"ingest {tmp_path / 'b.csv'} --market gb --column day_ahead_price=cost", None)
    assert "gb: 1 new prices" in result.stdout


def test_hornseas_prices_are_stored_as_they_are(market, shared):
    path = shared / "data/markets/hornsea_market.csv.gz"
    ingest_price_files(market.lake, market.config, "gb", [path])
    columns = ["day_ahead_price", "intraday_price", "imbalance_price"]
    expected = pd.read_csv(path, parse_dates=["time"]).dropna(subset=columns, how="all")
    stored = market.lake.prices.read("gb")
    assert (stored["time"].array == expected["time"].array).all()
    np.testing.assert_allclose(stored[columns], expected[columns], rtol=1e-12)
