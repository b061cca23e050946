from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from wind import Schedule, WindError
from wind.core.periods import Intervals
from wind.products.prices import Prices
from wind.products.scenarios import Scenarios
from wind.products.schedules import DeliveryDay

HOUR = pd.Timedelta("1h")
START = pd.Timestamp("2025-09-30T12:00Z")
DAY = date(2026, 6, 1)
GATE = pd.Timestamp("2026-05-31T11:00Z")


def over(prices, freq, periods):
    return prices.over(Intervals.between(pd.date_range(START, periods=periods + 1, freq=freq)))


def test_prices_serve_finer_and_coarser_intervals_while_their_period_shortens():
    hours = pd.date_range(START + HOUR, periods=10, freq="h")
    quarters = pd.date_range(hours[-1] + HOUR / 4, periods=40, freq="15min")
    values = np.random.default_rng(0).normal(0, 50, 50)
    table = pd.DataFrame({"time": hours.append(quarters), "day_ahead_price": values, "imbalance_price": -values})
    prices = Prices.of(table.drop([8, 30]).sample(frac=1, random_state=0))
    values[[8, 30]] = np.nan
    by_quarter = np.append(values[:10].repeat(4), values[10:])
    found = over(prices, "15min", 80)
    np.testing.assert_allclose(found["day_ahead_price"][:32], by_quarter[:32])
    np.testing.assert_allclose(found["shortfall_price"][40:], -by_quarter[40:])
    assert found["day_ahead_price"][32:36].isna().all() and found["intraday_price"].isna().all()
    np.testing.assert_allclose(
        over(prices, "h", 20)["surplus_price"][10:], -by_quarter[40:].reshape(-1, 4).mean(axis=1)
    )


def test_hourly_and_quarterly_prices_share_a_table():
    times = pd.date_range(START + HOUR / 4, periods=48, freq="15min")
    day_ahead = np.where(times.minute == 0, times.hour, np.nan)
    prices = Prices.of(pd.DataFrame({"day_ahead_price": day_ahead, "imbalance_price": 1.0}, times))
    assert list(over(prices, "15min", 5)["day_ahead_price"]) == [13, 13, 13, 13, 14]


def test_a_correction_counts_from_when_it_is_known():
    table = pd.DataFrame({"time": START + HOUR, "day_ahead_price": [50, None], "imbalance_price": [70, -5]})
    prices = Prices.of(table.assign(known_from=[None, START + 9 * HOUR]))
    seen = [over(prices.as_of(START + hours * HOUR), "h", 1).iloc[0] for hours in (1.5, 2, 9)]
    np.testing.assert_array_equal([each["surplus_price"] for each in seen], [np.nan, 70, -5])
    assert seen[2]["day_ahead_price"] == 50


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"imbalance_price": 1}, "no column 'day_ahead_price'"),
        ({"day_ahead_price": 1, "surplus_price": 1}, "give imbalance_price, or"),
        ({"day_ahead_price": "high", "imbalance_price": 1}, "must be numbers"),
        ({"day_ahead_price": [1, 2], "imbalance_price": 1}, "different rows for 2025-09-30 12:00"),
    ],
)
def test_a_table_that_cannot_settle_is_refused(columns, cause):
    with pytest.raises(WindError, match=cause):
        Prices.of(pd.DataFrame({"time": [START, START], **columns}))


def market(**spreads):
    times = pd.date_range(GATE - 1500 * HOUR, GATE + 100 * HOUR, freq="h")
    day_ahead = np.random.default_rng(0).normal(20, 40, len(times))
    return pd.DataFrame({"time": times, "day_ahead_price": day_ahead} | {k: day_ahead + v for k, v in spreads.items()})


def level_of_bid(normal, table, **keys):
    outlook = normal(time=GATE, leads=38)[1]
    schedule = Schedule(market="m", interval="1h", **keys)
    bids = DeliveryDay.of(schedule, DAY, Scenarios([outlook], 1000)).table("s", [0.5], Prices.of(table))["bid_mwh"]
    return norm.cdf(bids[0], 0.5, 0.05)


@pytest.mark.parametrize(
    ("spreads", "keys", "level"),
    [
        ({"imbalance_price": 25}, {}, 0.5),
        ({"surplus_price": -10, "shortfall_price": 30}, {}, 0.25),
        ({"surplus_price": 0, "shortfall_price": 30}, {}, 0.05),
        ({"surplus_price": -10, "shortfall_price": 30}, {"bid": 0.4}, 0.4),
        ({"surplus_price": -10, "shortfall_price": 30}, {"surplus_cost": 3, "shortfall_cost": 2}, 0.6),
        ({"imbalance_price": 25}, {"surplus_cost": 3, "shortfall_cost": 2, "bid": "median"}, 0.5),
    ],
)
def test_the_level_of_the_bid(normal, spreads, keys, level):
    assert level_of_bid(normal, market(**spreads), **keys) == pytest.approx(level, abs=0.002)


def test_a_bid_follows_only_the_recent_prices_that_were_known_at_the_gate(normal):
    table = market(surplus_price=-10, shortfall_price=30)
    table.loc[~table["time"].between(GATE - 700 * HOUR, GATE - HOUR), "surplus_price"] = -9999
    correction = table[table["time"] < GATE].assign(shortfall_price=9999, known_from=GATE + HOUR / 60)
    assert level_of_bid(normal, pd.concat([table, correction])) == pytest.approx(0.25, abs=0.002)
