"""What a schedule's backtest found, as tables of text and as sentences."""

from functools import cached_property

import pandas as pd

from wind.config.products import Schedule
from wind.core.errors import LakeError
from wind.evaluate.metrics import improvement
from wind.evaluate.schedule_scores import ENTRIES, buyer_scores, costs
from wind.evaluate.schedules import DAYS, OWN, PERSISTENCE, SCHEDULES
from wind.evaluate.scores import ALL
from wind.evaluate.significance import LEVEL, dependence_span, diebold_mariano
from wind.evaluate.summary import number, percent
from wind.lake import Lake
from wind.products.schedules import INTERVAL

_SHARES = {"bias": "bias", "nmae": "NMAE", "nrmse": "NRMSE", "accuracy": "accuracy", "qualification": "qualified"}


class ScheduleResults:
    """The tables of a schedule's run."""

    def __init__(self, lake: Lake, run_id: str) -> None:
        self.record = record = lake.runs.get(run_id)
        self.table, self.days = (lake.runs.read_table(record["id"], name) for name in (SCHEDULES, DAYS))
        if self.days.empty:
            raise LakeError(f"The {record['status']} run {record['id']} has no scores; choose another from wind runs.")
        self.name = record["schedule"]
        self.schedule = Schedule.parse(record["settings"])
        self.intervals = self.table[(self.table["period"] == INTERVAL) & self.table["observed_mwh"].notna()]
        self.entries = {name: column for name, column in ENTRIES.items() if self.table[column].notna().any()}

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The buyers' scores, by fold and by what is handed in."""
        folds = dict(list(self.intervals.groupby("fold", sort=False))) | {ALL: self.intervals}
        rows = {
            (fold, entry): buyer_scores(self.schedule, intervals, column)
            for fold, intervals in folds.items()
            for entry, column in self.entries.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index")

    @cached_property
    def methods(self) -> pd.DataFrame:
        """The scenarios' scores, as means over the days, by how they were drawn."""
        return self.days.groupby("method", sort=False).mean(numeric_only=True)

    def daily_cost(self, entry: str) -> pd.Series:
        """What handing in ``entry`` cost on each day."""
        paid = costs(self.schedule, self.intervals, self.entries[entry]).sum(axis="columns")
        return paid.groupby(self.intervals["delivery_day"]).sum()

    def buyers_table(self) -> pd.DataFrame:
        """``scores`` as text."""
        scores = self.scores if self.intervals["fold"].nunique() > 1 else self.scores.drop(ALL)
        table = pd.DataFrame(list(scores.index), scores.index, ["fold", "handed in"])
        for score, title in _SHARES.items():
            table[title] = [percent(value, signed=score == "bias") for value in scores[score]]
        priced = {"imbalance": self.schedule.surplus_cost is not None, "bands": bool(self.schedule.bands)}
        for part in filter(priced.get, priced):
            table[f"{part} per MWh"] = [number(value, 2) for value in scores[f"{part}_cost"]]
        return table.reset_index(drop=True)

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

    def _saving(self, other: str) -> str:
        own = self.daily_cost("bid")
        theirs = self.daily_cost(other)
        gain = improvement(own.sum(), theirs.sum())
        differences = (own - theirs).to_numpy()
        chance = not diebold_mariano(differences, dependence_span(1, len(differences)))[1] < LEVEL
        per_mwh = number(theirs.sum() / self.intervals["observed_mwh"].sum(), 2)
        side = f"{percent(abs(gain))} {'more' if gain < 0 else 'less'}"
        return (
            f"{side} than bidding {'the ' * (other == 'median')}{other} ({per_mwh}{'; this could be chance' * chance})"
        )

    def sentences(self) -> list[str]:
        """The verdict, with its headline first."""
        overall = self.scores.loc[ALL]
        own = self.methods.loc[OWN]
        days = self.intervals["delivery_day"].nunique()
        skill = improvement(own["pinball"], self.methods.loc[PERSISTENCE, "pinball"])
        sentences = [
            f"Over {days} delivery day{'s' * (days > 1)} of '{self.schedule.site}', the pinball skill of schedule "
            f"'{self.name}' over persistence is {percent(skill, signed=True)}."
        ]
        if "bid" in self.entries and self.intervals["observed_mwh"].sum() > 0:
            cost = number(overall.loc["bid", ["imbalance_cost", "bands_cost"]].sum(), 2)
            sentences.append(
                f"The bid costs {cost} per MWh delivered: {self._saving('median')}, and {self._saving(PERSISTENCE)}."
            )
        if pd.notna(error := overall.loc["mean", "nmae"]):
            sentences.append(
                f"Its mean is off by {percent(error)} of capacity; persistence by "
                f"{percent(overall.loc[PERSISTENCE, 'nmae'])}."
            )
        sentences.append(
            f"The 90% interval holds {percent(own['coverage'])} of the intervals' energies and "
            f"{percent(own['day_coverage'])} of the days'."
        )
        if marked := self.table.loc[self.table["fallback"], "delivery_day"].nunique():
            sentences.append(f"On {marked} of the days a fallback stood in for a model.")
        return [*sentences, *self.record.get("notes", ())]
