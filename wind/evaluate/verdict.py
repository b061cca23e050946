"""What a run found, in plain words."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from wind.core.schema import TARGET_UNITS
from wind.core.times import format_duration
from wind.evaluate.comparisons import NOT_SIGNIFICANT
from wind.evaluate.scores import ALL, EVERY_LEAD, OPERATING, interval_column
from wind.evaluate.studies.answers import answer, over_folds
from wind.evaluate.summary import featured, main_coverage, number, over_seeds, overall, percent, rank, read_metrics
from wind.lake import Lake

HELD_WITHIN = 5.0
"""Intervals hold if their coverage is within this many percentage points of what they promise."""
SUSPECT_SKILL = 20.0
"""More than this at the first lead is not to be had from a site's own history."""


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
    """The answer to a study's question, and a warning for each model that saw the future."""


def p_text(p_value: float) -> str:
    """A p-value as text."""
    return "<0.001" if p_value < 0.001 else number(p_value, 3)


def lead_text(minutes: float) -> str:
    """A lead as text."""
    return "all leads" if minutes == EVERY_LEAD else format_duration(pd.Timedelta(minutes=minutes))


def _against(skill: float) -> str:
    if pd.isna(skill):
        return "not comparable with"
    return "level with" if abs(skill) < 0.05 else f"{percent(abs(skill))} {'below' if skill > 0 else 'above'}"


class _Findings:
    """The scores and tests of one site and horizon."""

    def __init__(self, metrics: pd.DataFrame, comparisons: pd.DataFrame) -> None:
        self.scores, self.ranking = over_seeds(metrics), rank(metrics)
        self.overall = overall(self.scores)
        self.tests = comparisons[comparisons["lead_minutes"] == EVERY_LEAD].set_index(["metric", "model", "rival"])
        self.persistence = self.overall.index[self.overall["role"] == "persistence"][0]
        self.best = str(self.ranking.index[0])
        self.subject = featured(metrics) if self.best == self.persistence else self.best
        self.own = self.scores[(self.scores["model"] == self.subject) & (self.scores["periods"] == ALL)]
        self.by_lead = self.own[(self.own["fold"] == ALL) & (self.own["lead_minutes"] != EVERY_LEAD)]

    def test(self, metric: str, model: str, rival: str) -> pd.Series:
        return self.tests.loc[
            (metric, model, rival) if (metric, model, rival) in self.tests.index else (metric, rival, model)
        ]

    def significance(self, metric: str, model: str, rival: str) -> str:
        test = self.test(metric, model, rival)
        if pd.isna(test["dm_p_holm"]):
            return "no difference to test" if test["finding"] == "identical" else "too few forecasts to test"
        p_value = p_text(test["dm_p_holm"])
        relation = f"< {p_value[1:]}" if p_value.startswith("<") else f"= {p_value}"
        return f"{NOT_SIGNIFICANT if test['finding'] == NOT_SIGNIFICANT else 'significant'}, p {relation}"

    def headline(self) -> str:
        row = self.overall.iloc[0]
        task = f"{row['target'].replace('_', ' ')} at {row['site']}, up to {row['horizon']} ahead"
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
        mae, pinball = (self.significance(metric, self.subject, self.persistence) for metric in ("mae", "pinball"))
        yield (
            f"{'It' if self.subject == self.best else f'The nearest, {self.subject},'} has a mean absolute error of "
            f"{error}, {_against(row['skill_mae'])} that of persistence ({mae}). Its pinball loss, which judges the "
            f"intervals too, is {_against(row['skill_pinball'])} that of persistence ({pinball})."
        )
        if (second := self.ranking.index[1]) != self.persistence and self.subject == self.best:
            yield f"Next comes {second}; the gap in pinball loss is {self.gap(second)}."
        if self.by_lead["skill_mae"].iloc[0] > SUSPECT_SKILL:
            yield f"A gain of over {SUSPECT_SKILL:g}% at the first lead is rare: check that no input holds the future."

    def gap(self, second: str) -> str:
        gap = 100 * (1 - self.overall.loc[self.best, "pinball"] / (self.overall.loc[second, "pinball"] or float("nan")))
        return f"{percent(gap)} ({self.significance('pinball', self.best, second)})"

    def intervals(self) -> Iterator[str]:
        promised = main_coverage(self.own)
        if promised is None:
            yield "The quantiles form no central interval, so coverage was not judged."
            return
        column = interval_column("picp", promised)
        found, by_lead = self.overall.loc[self.subject, column], self.by_lead[column].dropna()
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
        if (share := self.overall.loc[self.subject, "fallback"]) >= 0.05:
            yield f"{percent(share)} of its forecasts came from the fallback, for want of recent data."


def judge(metrics: pd.DataFrame, comparisons: pd.DataFrame, study: str | None = None) -> list[Verdict]:
    """A verdict for each site and horizon in a run's tables."""
    found, tests = [], comparisons.groupby(["site", "horizon"])
    for (site, horizon), own in metrics.groupby(["site", "horizon"], sort=False):
        facts = _Findings(own, pairs := tests.get_group((site, horizon)))
        sentences = [facts.headline(), *facts.gains(), *facts.intervals(), *facts.stability()]
        found.append(Verdict(site, horizon, facts.best, sentences, answer(study, facts.scores, pairs)))
    return found


def verdicts(lake: Lake, run_id: str) -> list[Verdict]:
    """The verdicts of a run."""
    record = lake.runs.get(run_id)
    return judge(read_metrics(lake, run_id), lake.runs.read_table(record["id"], "comparisons"), record.get("study"))
