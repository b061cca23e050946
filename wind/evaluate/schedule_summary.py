"""How good a schedule was and what it earned, as tables and as sentences."""

from collections.abc import Iterator
from functools import cached_property

import pandas as pd

from wind.config.products import Schedule
from wind.core.errors import LakeError
from wind.core.schema import DAY_AHEAD, INTRADAY
from wind.evaluate.metrics import improvement
from wind.evaluate.money import BID, money_table, money_text, with_uncertainty
from wind.evaluate.request import PERSISTENCE
from wind.evaluate.schedule_scores import buyer_scores, costs
from wind.evaluate.schedules import DAYS, OWN, SCHEDULES
from wind.evaluate.scores import AGAINST, ALL
from wind.evaluate.settlement import DELIVERED, IMBALANCE_COST, REVENUE, SOLD_BEFORE, settle
from wind.evaluate.significance import LEVEL, dependence_span, diebold_mariano
from wind.evaluate.summary import counted, number, percent
from wind.lake import Lake
from wind.products.schedules import INTERVAL

UNREVISED = "no revision"
PERFECT = "perfect forecast"
ENTRIES = {
    BID: "bid_mwh",
    "median": "median_mwh",
    "mean": "mean_mwh",
    PERSISTENCE: "persistence_mwh",
    UNREVISED: SOLD_BEFORE,
}
"""What could be handed in, with its column."""
_SHARES = {"bias": "bias", "nmae": "NMAE", "nrmse": "NRMSE", "accuracy": "accuracy", "qualification": "qualified"}


def _bidding(entry: str) -> str:
    if entry == UNREVISED:
        return "not revising"
    return f"bidding the {entry}" if entry in ("mean", "median") else f"bidding {entry}"


class SettledSchedule:
    """The days of a schedule beside what was delivered, whether they were backtested or published.

    Args:
        table: A ``settled`` table with the columns ``fold``, ``exempt`` and ``available_mwh``, those of the ``ENTRIES``
            that are known, and the energy of each outside forecast under ``AGAINST`` and its name.
    """

    def __init__(self, name: str, schedule: Schedule, table: pd.DataFrame, currency: str = "") -> None:
        self.name = name
        self.schedule = schedule
        self.table = table
        self.currency = currency
        self.intervals = table[(table["period"] == INTERVAL) & table[DELIVERED].notna()]
        self.entries = {
            entry: column for entry, column in ENTRIES.items() if column in table and table[column].notna().any()
        }
        self.outside = {column.removeprefix(AGAINST): column for column in table if column.startswith(AGAINST)}

    @property
    def has_prices(self) -> bool:
        return DAY_AHEAD in self.table

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The buyers' scores, by fold and by what is handed in. Each outside forecast's intervals are one more fold."""
        folds = dict(list(self.intervals.groupby("fold", sort=False)))
        folds[ALL] = self.intervals
        rows = {}
        for fold, intervals in folds.items():
            for entry, column in self.entries.items():
                rows[fold, entry] = buyer_scores(self.schedule, intervals, column)
        for name, own_column in self.outside.items():
            shared = self.intervals.dropna(subset=own_column)
            for entry, column in (self.entries | {name: own_column}).items():
                rows[AGAINST + name, entry] = buyer_scores(self.schedule, shared, column)
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["fold", "handed_in"])

    @cached_property
    def money(self) -> pd.DataFrame:
        """The ``money_table``; empty for a schedule without a bid, or without prices and fixed costs."""
        if BID not in self.entries:
            return pd.DataFrame()
        return money_table(self.schedule, self.intervals, self.entries | {PERFECT: DELIVERED})

    @cached_property
    def money_against(self) -> dict[str, pd.DataFrame]:
        """For each outside forecast, the ``money_table`` of the bid and of it, over the intervals that it has."""
        if self.money.empty:
            return {}
        tables = {
            name: money_table(self.schedule, self.intervals, {BID: ENTRIES[BID], name: column})
            for name, column in self.outside.items()
        }
        return {name: table for name, table in tables.items() if len(table)}

    def daily_cost(self, entry: str) -> pd.Series:
        """What handing in ``entry`` cost on each day: at the market's prices, or else at the fixed costs and bands."""
        if self.has_prices:
            paid = settle(self.schedule, self.intervals, self.entries[entry])[IMBALANCE_COST]
        else:
            paid = costs(self.schedule, self.intervals, self.entries[entry]).sum(axis="columns")
        return paid.groupby(self.intervals["delivery_day"]).sum()

    def buyers_table(self) -> pd.DataFrame:
        """``scores`` as text."""
        scores = self.scores if self.intervals["fold"].nunique() > 1 else self.scores.drop(ALL, level="fold")
        table = pd.DataFrame(list(scores.index), scores.index, ["fold", "handed in"])
        for score, title in _SHARES.items():
            table[title] = [percent(value, signed=score == "bias") for value in scores[score]]
        if self.schedule.surplus_cost is not None and not self.has_prices:
            table["imbalance per MWh"] = [number(value, 2) for value in scores["imbalance_cost"]]
        if self.schedule.bands:
            table["bands per MWh"] = [number(value, 2) for value in scores["bands_cost"]]
        return table.reset_index(drop=True)

    def money_tables(self) -> dict[str, pd.DataFrame]:
        """``money`` and each of ``money_against`` as text, by their titles."""
        if self.money.empty:
            return {}
        tables = {"What it earned" if self.has_prices else "What deviations cost": self.money}
        tables |= {f"On the intervals of {name}": money for name, money in self.money_against.items()}
        return {title: money_text(money, self.currency) for title, money in tables.items()}

    def _amount(self, value: float) -> str:
        return f"{number(value, 2)} {self.currency}".rstrip()

    def _gain(self, money: pd.DataFrame, entry: str) -> str:
        row = money.loc[entry]
        text = f"{with_uncertainty(row['gain_per_mwh'], row['gain_margin_per_mwh'], 2)} over {_bidding(entry)}"
        return text if abs(row["gain"]) > row["gain_margin"] else f"{text} (this could be chance)"

    def _earnings(self) -> Iterator[str]:
        bid = self.money.loc[BID]
        yield (
            f"The bid earned {self._amount(bid[REVENUE])}, or {number(bid['revenue_per_mwh'], 2)} per MWh delivered. "
            f"Its imbalance cost was {self._amount(bid[IMBALANCE_COST])}, or "
            f"{number(bid['imbalance_cost_per_mwh'], 2)} per MWh."
        )
        others = [entry for entry in (UNREVISED, PERSISTENCE, "median", "mean") if entry in self.entries]
        gains = [self._gain(self.money, entry) for entry in others if self.money.loc[entry, "gain"] != 0]
        if gains:
            yield f"Per MWh, with 95% margins, its gain is {'; '.join(gains)}."
        by_day = self.daily_cost(BID)
        if len(by_day) > 1 and by_day.max() > 0:
            yield f"The dearest day was {by_day.idxmax()}, with an imbalance cost of {self._amount(by_day.max())}."

    def _saving(self, entry: str) -> str:
        own = self.daily_cost(BID)
        theirs = self.daily_cost(entry)
        gain = improvement(own.sum(), theirs.sum())
        test = diebold_mariano((own - theirs).to_numpy(), dependence_span(1, len(own)))
        details = number(theirs.sum() / self.intervals[DELIVERED].sum(), 2)
        if not test.p_value < LEVEL:
            details += "; this could be chance"
        return f"{percent(abs(gain))} {'more' if gain < 0 else 'less'} than {_bidding(entry)} ({details})"

    def _fixed_costs(self) -> str:
        cost = number(self.scores.loc[(ALL, BID), ["imbalance_cost", "bands_cost"]].sum(), 2)
        savings = [self._saving(entry) for entry in ("median", PERSISTENCE, UNREVISED) if entry in self.entries]
        return f"The bid costs {cost} per MWh delivered: {', and '.join(savings)}."

    def unsettled(self) -> Iterator[str]:
        """How many intervals have no money, and why."""
        rows = self.table[self.table["period"] == INTERVAL]
        unmeasured = rows[DELIVERED].isna().sum()
        reasons = [f"{unmeasured:,} lacked a measurement"] if unmeasured else []
        unpriced = self.intervals[REVENUE].isna().sum() if self.has_prices else 0
        if unpriced:
            reasons.append(f"{unpriced:,} lacked a price{' or an earlier bid' if self.schedule.revises else ''}")
        if reasons:
            yield f"Of the {len(rows):,} intervals, {' and '.join(reasons)}; they are left out of the sums."
        if unpriced and self.schedule.revises and rows[INTRADAY].isna().all():
            yield f"A revision is traded at the {INTRADAY}, and the market has none for these days; add it."

    def _against(self, name: str) -> str:
        scores = self.scores.loc[AGAINST + name, "nmae"]
        shared = self.intervals[self.outside[name]].notna().sum()
        sentence = f"{name} had {shared:,} of the {len(self.intervals):,} measured intervals."
        if pd.notna(scores[name]):
            sentence += f" On those it is off by {percent(scores[name])} of capacity,"
            sentence += f" and our mean by {percent(scores['mean'])}."
        if name in self.money_against:
            sentence += f" Per MWh, the bid's gain is {self._gain(self.money_against[name], name)}."
        return sentence

    def sentences(self) -> list[str]:
        """What the bid earned or cost, how far off the mean was, and what could not be settled."""
        sentences: list[str] = []
        has_fixed_costs = self.schedule.surplus_cost is not None or self.schedule.bands
        if self.has_prices:
            if len(self.money):
                sentences += self._earnings()
        elif has_fixed_costs and BID in self.entries and self.intervals[DELIVERED].sum() > 0:
            sentences.append(self._fixed_costs())
        errors = self.scores.loc[ALL, "nmae"]
        if pd.notna(errors["mean"]) and PERSISTENCE in errors:
            sentences.append(
                f"Its mean is off by {percent(errors['mean'])} of capacity; "
                f"persistence by {percent(errors[PERSISTENCE])}."
            )
        sentences += map(self._against, self.outside)
        sentences += self.unsettled()
        if marked := self.table.loc[self.table["fallback"], "delivery_day"].nunique():
            sentences.append(f"On {marked} of the days a fallback stood in for a model.")
        return sentences


class ScheduleResults(SettledSchedule):
    """The backtest of a schedule, as the lake holds it. It also has the scores of each day's scenarios."""

    def __init__(self, lake: Lake, run_id: str) -> None:
        self.record = record = lake.runs.get(run_id)
        self.days = lake.runs.read_table(record["id"], DAYS)
        if self.days.empty:
            raise LakeError(f"The {record['status']} run {record['id']} has no scores; choose another from wind runs.")
        # Version 0.1 had another name for the delivered energy.
        table = lake.runs.read_table(record["id"], SCHEDULES).rename(columns={"observed_mwh": DELIVERED})
        super().__init__(record["schedule"], Schedule.parse(record["settings"]), table, record.get("currency", ""))

    @cached_property
    def methods(self) -> pd.DataFrame:
        """The scenarios' scores, as means over the days, by how they were drawn."""
        return self.days.groupby("method", sort=False).mean(numeric_only=True)

    def methods_table(self) -> pd.DataFrame:
        """``methods`` as text."""
        columns = {
            "interval pinball (MWh)": self.methods["pinball"].map(number),
            "interval 90% coverage": self.methods["coverage"].map(percent),
            "day pinball (MWh)": self.methods["day_pinball"].map(number),
            "day 90% coverage": self.methods["day_coverage"].map(percent),
            "energy score": self.methods["energy"].map(number),
            "variogram score": self.methods["variogram"].map(number),
        }
        return pd.DataFrame(columns).reset_index(names="method")

    def sentences(self) -> list[str]:
        """The verdict, with its headline first."""
        own = self.methods.loc[OWN]
        days = counted(self.intervals["delivery_day"].nunique(), "delivery day")
        skill = improvement(own["pinball"], self.methods.loc[PERSISTENCE, "pinball"])
        return [
            f"Over {days} of '{self.schedule.site}', the pinball skill of schedule '{self.name}' over persistence is "
            f"{percent(skill, signed=True)}.",
            f"The 90% interval holds {percent(own['coverage'])} of the intervals' energies and "
            f"{percent(own['day_coverage'])} of the days'.",
            *super().sentences(),
            *self.record.get("notes", ()),
        ]
