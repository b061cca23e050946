"""What a run found, in plain words."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from wind.core.schema import TARGET_UNITS
from wind.core.times import format_duration
from wind.evaluate.comparisons import NOT_SIGNIFICANT
from wind.evaluate.metrics import improvement
from wind.evaluate.request import PUBLISHED, REVIEW
from wind.evaluate.scores import AGAINST, ALL, EVERY_LEAD, OPERATING, interval_column
from wind.evaluate.studies.answers import answer, over_folds
from wind.evaluate.summary import featured, main_coverage, number, over_seeds, overall, percent, rank, read_metrics
from wind.lake import Lake

# The three limits were chosen by hand.
HELD_WITHIN = 5.0
"""Intervals hold if their coverage is within this many percentage points of what they promise."""
FEWEST_ROWS = 100
"""The coverage of a state with fewer forecasts says too little for a verdict."""
SUSPECT_SKILL = 20.0
"""More than this at the first lead is not to be had from a site's own history."""
_PRINTED_AS_ZERO = 0.05
"""A percentage under this rounds to 0.0%."""
_OPTIONAL = ("states", "outside", "outside_tests")


@dataclass(frozen=True)
class Verdict:
    """The findings for one site and horizon."""

    site: str
    horizon: str
    best: str
    """The attainable model with the lowest pinball loss; it may be a reference."""
    sentences: list[str]
    """The first is the headline."""
    answer: list[str]
    """The answer to a study's question, a warning for each model that saw the future, and the outside forecasts."""


def p_text(p_value: float) -> str:
    """A p-value as text."""
    return "<0.001" if p_value < 0.001 else number(p_value, 3)


def lead_text(minutes: float) -> str:
    """A lead as text."""
    return "all leads" if minutes == EVERY_LEAD else format_duration(pd.Timedelta(minutes=minutes))


def _against(skill: float) -> str:
    if pd.isna(skill):
        return "not comparable with"
    if abs(skill) < _PRINTED_AS_ZERO:
        return "level with"
    return f"{percent(abs(skill))} {'below' if skill > 0 else 'above'}"


def _significance(test: pd.Series) -> str:
    if pd.isna(test["dm_p_holm"]):
        return "no difference to test" if test["finding"] == "identical" else "too few forecasts to test"
    p_value = p_text(test["dm_p_holm"])
    relation = f"< {p_value[1:]}" if p_value.startswith("<") else f"= {p_value}"
    return f"{NOT_SIGNIFICANT if test['finding'] == NOT_SIGNIFICANT else 'significant'}, p {relation}"


class _Findings:
    """The scores and tests of one site and horizon."""

    def __init__(self, metrics: pd.DataFrame, comparisons: pd.DataFrame) -> None:
        self.scores = over_seeds(metrics)
        self.ranking = rank(metrics)
        self.overall = overall(self.scores)
        self.tests = comparisons[comparisons["lead_minutes"] == EVERY_LEAD].set_index(["metric", "model", "rival"])
        self.persistence = self.overall.index[self.overall["role"] == "persistence"][0]
        self.best = str(self.ranking.index[0])
        self.subject = featured(metrics) if self.best == self.persistence else self.best
        self.own = self.scores[(self.scores["model"] == self.subject) & (self.scores["periods"] == ALL)]
        self.by_lead = self.own[(self.own["fold"] == ALL) & (self.own["lead_minutes"] != EVERY_LEAD)]

    def test(self, metric: str, model: str, rival: str) -> pd.Series:
        if (metric, model, rival) in self.tests.index:
            return self.tests.loc[metric, model, rival]
        return self.tests.loc[metric, rival, model]

    def significance(self, metric: str, model: str, rival: str) -> str:
        return _significance(self.test(metric, model, rival))

    @property
    def task(self) -> str:
        row = self.overall.iloc[0]
        return f"{row['target'].replace('_', ' ')} at {row['site']}, up to {row['horizon']} ahead"

    def headline(self) -> str:
        task = self.task
        if self.best == self.persistence:
            return f"No model beat persistence for {task}."
        if self.test("pinball", self.best, self.persistence)["finding"] != "better":
            return f"{self.best} scored best for {task}, but its gain over persistence is not significant."
        return f"{self.best} is the best model for {task}."

    def gains(self) -> Iterator[str]:
        row = self.overall.loc[self.subject]
        error = f"{number(row['mae'])} {TARGET_UNITS[row['target']]}"
        if self.subject == self.persistence:
            yield f"The mean absolute error of persistence is {error}."
            return
        mae = self.significance("mae", self.subject, self.persistence)
        pinball = self.significance("pinball", self.subject, self.persistence)
        yield (
            f"{'It' if self.subject == self.best else f'The nearest, {self.subject},'} has a mean absolute error of "
            f"{error}, {_against(row['skill_mae'])} that of persistence ({mae}). Its pinball loss, which judges the "
            f"intervals too, is {_against(row['skill_pinball'])} that of persistence ({pinball})."
        )
        if (second := self.ranking.index[1]) not in (self.persistence, self.subject) and self.subject == self.best:
            yield f"Next comes {second}; the gap in pinball loss is {self.gap(second)}."
        if self.by_lead["skill_mae"].iloc[0] > SUSPECT_SKILL:
            yield f"A gain of over {SUSPECT_SKILL:g}% at the first lead is rare: check that no input holds the future."

    def gap(self, second: str) -> str:
        gap = improvement(self.overall.loc[self.best, "pinball"], self.overall.loc[second, "pinball"])
        return f"{percent(gap)} ({self.significance('pinball', self.best, second)})"

    def intervals(self) -> Iterator[str]:
        promised = main_coverage(self.own)
        if promised is None:
            yield "The quantiles form no central interval, so coverage was not judged."
            return
        column = interval_column("picp", promised)
        found = self.overall.loc[self.subject, column]
        by_lead = self.by_lead[column].dropna()
        if abs(found - promised) > HELD_WITHIN:
            outcome = "did not hold" if found < promised else "were wider than needed"
        else:
            outcome = "held" if by_lead.min() >= promised - HELD_WITHIN else "held on average, but not at every lead"
        spread = f" ({by_lead.min():.1f} to {percent(by_lead.max())} by lead)" if len(by_lead) > 1 else ""
        whose = "Its" if self.subject == self.best else f"{self.subject}'s"
        yield f"{whose} {promised:g}% intervals {outcome}: they covered {percent(found)} of the measurements{spread}."

    def stability(self) -> Iterator[str]:
        if self.own["fold"].nunique() > 2 and self.subject != self.persistence:
            yield f"It {over_folds(self.own)}."
        if (self.scores["periods"] == OPERATING).any():
            row = overall(self.scores, OPERATING).loc[self.subject]
            yield (
                f"Without curtailments and outages its MAE skill is {percent(row['skill_mae'], signed=True)} "
                f"and its pinball skill {percent(row['skill_pinball'], signed=True)}."
            )
        if (share := self.overall.loc[self.subject, "fallback"]) >= _PRINTED_AS_ZERO:
            yield f"{percent(share)} of its forecasts came from the fallback, for want of recent data or of weather."

    def states(self, states: pd.DataFrame) -> Iterator[str]:
        """The states in which the intervals did not hold, which the average hides."""
        if states.empty or (promised := main_coverage(self.own)) is None:
            return
        own = states[states["family"] == self.subject].groupby("state", sort=False).mean(numeric_only=True)
        covered = own.loc[own["rows"] >= FEWEST_ROWS, interval_column("picp", promised)]
        low = covered[covered < promised - HELD_WITHIN]
        if len(own) > 1 and len(low):
            listed = ", ".join(f"{percent(share)} when '{state}'" for state, share in low.items())
            yield f"By state, the {promised:g}% intervals covered only {listed}."

    def outside(self, facts: dict[str, Any], tests: pd.DataFrame) -> Iterator[str]:
        """How the best of our models did against an outside forecast."""
        name = facts["name"]
        total = facts["rows"] + facts["lacked"]
        sentence = f"{name} lacked {facts['lacked']:,} of the {total:,} scored rows."
        if facts["rows"]:
            own = tests[(tests["model"] == self.subject) & (tests["rival"] == name)]
            own = own[own["lead_minutes"] == EVERY_LEAD].set_index("metric")
            row = overall(self.scores, AGAINST + name)
            losses = [
                f"{loss} is {_against(own.loc[metric, 'improvement'])} {name}'s ({_significance(own.loc[metric])})"
                for metric, loss in (("mae", "mean absolute error"), ("pinball", "pinball loss"))
                if metric in own.index
            ]
            sentence += (
                f" On the {facts['rows']:,} that it had, {self.subject}'s {', and its '.join(losses)}. "
                f"The MAE skill of {name} over persistence is {percent(row.loc[name, 'skill_mae'], signed=True)}."
            )
        yield sentence
        if facts["age_minutes"] >= 1:
            minutes = facts["age_minutes"]
            age = f"{minutes:.0f} min" if minutes < 90 else f"{minutes / 60:.1f} h"
            yield f"{name}: Its forecasts were issued {age} before ours on average, so ours had newer data."
        yield from (f"{name}: {note}" for note in json.loads(facts["notes"]))


class _PublishedFindings(_Findings):
    """The same for what was published, which is the subject even where persistence did better."""

    def __init__(self, metrics: pd.DataFrame, comparisons: pd.DataFrame) -> None:
        super().__init__(metrics, comparisons)
        self.best = PUBLISHED

    def headline(self) -> str:
        outcomes = {
            "better": "beat persistence",
            "worse": "did worse than persistence",
            "identical": "was the same as persistence",
        }
        finding = self.test("pinball", PUBLISHED, self.persistence)["finding"]
        return f"What was published for {self.task}, {outcomes.get(finding, 'cannot be told from persistence')}."


def _part(table: pd.DataFrame | None, site: str, horizon: str) -> pd.DataFrame:
    if table is None or table.empty:
        return pd.DataFrame()
    return table[(table["site"] == site) & (table["horizon"] == horizon)]


def judge(
    metrics: pd.DataFrame,
    comparisons: pd.DataFrame,
    study: str | None = None,
    *,
    review: bool = False,
    **tables: pd.DataFrame,
) -> list[Verdict]:
    """A verdict for each site and horizon in a run's tables, which may include those of ``_OPTIONAL``.

    A ``review`` also needs ``sites``.
    """
    found = []
    tests = comparisons.groupby(["site", "horizon"])
    for (site, horizon), own in metrics.groupby(["site", "horizon"], sort=False):
        pairs = tests.get_group((site, horizon))
        facts = _PublishedFindings(own, pairs) if review else _Findings(own, pairs)
        states, outside, outside_tests = (_part(tables.get(name), site, horizon) for name in _OPTIONAL)
        sentences = [facts.headline(), *facts.gains(), *facts.intervals(), *facts.states(states), *facts.stability()]
        if review:
            sentences += json.loads(tables["sites"].set_index("site").loc[site, "told"])
        answers = answer(study, facts.scores, pairs)
        answers += [text for each in outside.to_dict("records") for text in facts.outside(each, outside_tests)]
        found.append(Verdict(site, horizon, str(facts.ranking.index[0]), sentences, answers))
    return found


def verdicts(lake: Lake, run_id: str) -> list[Verdict]:
    """The verdicts of a run."""
    record = lake.runs.get(run_id)
    tables = {name: lake.runs.read_table(record["id"], name) for name in ("comparisons", "sites", *_OPTIONAL)}
    return judge(read_metrics(lake, run_id), study=record.get("study"), review=record["kind"] == REVIEW, **tables)
