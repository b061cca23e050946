"""The published days of a schedule, settled like those of a backtest."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wind.config.products import Schedule
from wind.core.errors import InputError
from wind.core.periods import Intervals
from wind.core.schema import quantile_column, quantile_levels
from wind.core.site import Site
from wind.core.state import Array
from wind.evaluate.metrics import main_interval, mean
from wind.evaluate.money import BID
from wind.evaluate.outside import Outside
from wind.evaluate.published import DAYS, persistence_forecast, states_text, worst_days
from wind.evaluate.schedule_summary import SettledSchedule
from wind.evaluate.schedules import SCHEDULES
from wind.evaluate.scores import AGAINST
from wind.evaluate.settlement import DELIVERED, IMBALANCE_COST, REVENUE, settled
from wind.evaluate.summary import counted, number, percent
from wind.lake import Lake
from wind.products.prices import Prices
from wind.products.regridding import mean_over
from wind.products.schedules import INTERVAL, KW_PER_MW, WHOLE_DAY, edges_of, hours_of, intervals_of, megawatt_hours
from wind.products.totals import members_of

MEDIAN = quantile_column(0.5)
ROUNDING_MWH = 1e-9
"""Sums of the same values in another order differ in their last digits."""


def _available_kw(members: Sequence[Site], intervals: Intervals, gate: pd.Timestamp) -> Array:
    """The capacity that was known at the gate to be available; NaN if a site has none."""
    known_at = pd.DatetimeIndex([gate] * len(intervals.ends))
    total_kw = np.zeros(len(intervals.ends))
    for site in members:
        total_kw += site.available_over(intervals, known_at).most_kw(site.nameplate_over(intervals))
    return np.where(np.isinf(total_kw), np.nan, total_kw)


def _check_outside(outside: Outside, table: pd.DataFrame, schedule: Schedule, site: Site) -> None:
    """Refuse an outside forecast that has none of the intervals, or that cannot be in kW."""
    rows = table[table["period"] == INTERVAL]
    kw_per_mwh = KW_PER_MW / hours_of(intervals_of(rows))
    forecast_kw = rows[AGAINST + outside.name].to_numpy() * kw_per_mwh
    measured_kw = rows[DELIVERED].to_numpy() * kw_per_mwh
    if not np.isfinite(forecast_kw).any():
        raise InputError(
            f"{outside.file}: '{outside.name}' has none of the schedule's intervals. {outside.span_text} A value "
            f"counts if it was issued by the gate, {schedule.gate_text}; check its times, --start and --end."
        )
    shared = np.isfinite(forecast_kw) & np.isfinite(measured_kw)
    if shared.any():
        capacity_kw = site.capacity_kw or np.inf
        outside.check_scale(forecast_kw[shared], measured_kw[shared], capacity_kw, np.nanmax(measured_kw))


def settle_published(
    days: Sequence[pd.DataFrame], schedule: Schedule, site: Site, prices: Prices | None, outside: Sequence[Outside]
) -> pd.DataFrame:
    """The table of a ``SettledSchedule``, from the published table of each day, the earliest first."""
    members = [load() for load in members_of(site).values()]
    gates = [day["issue_time"].iloc[0] for day in days]
    issue_times = pd.DatetimeIndex([site.floor(gate) for gate in gates])
    reach = max(day["end"].max() - issued for day, issued in zip(days, issue_times, strict=True))
    persistence = persistence_forecast(site, "power", issue_times, reach.ceil(site.step), [0.5])
    held_kw = {issued: rows.set_index("valid_time")["point"] for issued, rows in persistence.groupby("issue_time")}

    tables = []
    for day, gate, issued in zip(days, gates, issue_times, strict=True):
        edges = edges_of(day)
        intervals = Intervals.between(edges)
        is_exempt = site.excluded_over(intervals)
        table = day.assign(
            median_mwh=day.get(MEDIAN, np.nan),
            persistence_mwh=megawatt_hours(mean_over(held_kw[issued], site.step, intervals), edges),
            available_mwh=megawatt_hours(_available_kw(members, intervals, gate), edges),
            exempt=np.append(is_exempt, is_exempt.any()),
        )
        for each in outside:
            table[AGAINST + each.name] = megawatt_hours(each.mean_over(edges, gate), edges)
        tables.append(table)
    table = settled(pd.concat(tables), schedule, site, prices)
    table["fold"] = " to ".join(table["delivery_day"].iloc[[0, -1]].unique())
    for each in outside:
        _check_outside(each, table, schedule, site)
    return table


def _coverage(rows: pd.DataFrame) -> tuple[float, float] | None:
    """The central interval nearest to 90% that all the measured rows have, and the percentage of them that it holds."""
    rows = rows[rows[DELIVERED].notna()].dropna(axis="columns")
    levels = quantile_levels(rows.columns)
    interval = main_interval(list(levels.values()))
    if interval is None or rows.empty:
        return None
    promised, low_position, high_position = interval
    low = rows[list(levels)[low_position]] - ROUNDING_MWH
    high = rows[list(levels)[high_position]] + ROUNDING_MWH
    return promised, 100 * mean(rows[DELIVERED].between(low, high).to_numpy())


def schedule_by_day(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each day of a ``settle_published`` table. Its sums are over the intervals that have a value."""
    days = []
    for day, rows in table[table["period"] == INTERVAL].groupby("delivery_day"):
        coverage = _coverage(rows)
        days.append(
            {
                "day": day,
                **{name: rows[name].sum(min_count=1) for name in ("bid_mwh", DELIVERED, REVENUE, IMBALANCE_COST)},
                "error_mwh": (rows["mean_mwh"] - rows[DELIVERED]).abs().sum(min_count=1),
                "persistence_error_mwh": (rows["persistence_mwh"] - rows[DELIVERED]).abs().sum(min_count=1),
                "coverage": coverage[1] if coverage else np.nan,
                "fallback": 100 * rows["fallback"].mean(),
                "states": states_text(rows["state"].dropna()) if "state" in rows else "",
            }
        )
    return pd.DataFrame(days)


class ScheduleReview(SettledSchedule):
    """The review of a schedule, as the lake holds it."""

    def __init__(self, lake: Lake, run_id: str) -> None:
        self.record = record = lake.runs.get(run_id)
        self.days = lake.runs.read_table(record["id"], DAYS)
        table = lake.runs.read_table(record["id"], SCHEDULES)
        super().__init__(record["schedule"], Schedule.parse(record["settings"]), table, record["currency"])

    @property
    def worst_days(self) -> pd.DataFrame:
        """The worst of ``days``, by their imbalance cost if they have one, and else by their error."""
        return worst_days(self.days, IMBALANCE_COST if self.days[IMBALANCE_COST].notna().any() else "error_mwh")

    def days_text(self, days: pd.DataFrame) -> pd.DataFrame:
        """Some of ``days`` as text, without the columns that have no figure."""
        unit = f" ({self.currency})" if self.currency else ""
        titles = {
            "bid_mwh": "bid (MWh)",
            DELIVERED: "delivered (MWh)",
            "error_mwh": "error (MWh)",
            "persistence_error_mwh": "persistence's",
            REVENUE: f"revenue{unit}",
            IMBALANCE_COST: f"imbalance cost{unit}",
        }
        text = days[["day", "delivery", "states", "alerts"]].copy()
        for column, title in titles.items():
            if self.days[column].notna().any():
                text[title] = days[column].map(lambda value: number(value, 2), na_action="ignore")
        text["coverage"] = days["coverage"].map(percent, na_action="ignore")
        if self.days["fallback"].max() > 0:
            text["fallbacks"] = days["fallback"].map(percent, na_action="ignore")
        return text.astype(object).fillna("")

    def sentences(self) -> list[str]:
        """The verdict, with its headline first."""
        days = counted(self.table["delivery_day"].nunique(), "delivery day")
        span = self.table["fold"].iloc[0]
        sentences = [f"Schedule '{self.name}' of '{self.schedule.site}' was published for {days}, {span}."]
        if self.intervals.empty:
            return [*sentences, "None of its intervals has been measured yet.", *self.record["notes"]]
        if coverage := _coverage(self.intervals):
            sentence = f"The {coverage[0]:g}% interval held {percent(coverage[1])} of the intervals' energies"
            if of_days := _coverage(self.table[self.table["period"] == WHOLE_DAY]):
                sentence += f" and {percent(of_days[1])} of the days'"
            sentences.append(f"{sentence}.")
        if BID not in self.entries:
            sentences.append("It has no bid, and so no revenue; give it a market.")
        return [*sentences, *super().sentences(), *self.record["notes"]]
