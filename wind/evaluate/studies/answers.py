"""The answer to a study's question, in plain words."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from wind.evaluate.request import OUTSIDE, REFERENCES
from wind.evaluate.scores import ALL, EVERY_LEAD
from wind.evaluate.studies.catalogue import STUDIES, Wording
from wind.evaluate.studies.departures import AS_PRINTED, departure_added_by
from wind.evaluate.summary import overall, percent


@dataclass(frozen=True)
class _Phrases:
    """How a sentence opens for each finding. The braces take the name of the model that all are set beside."""

    better: str
    worse: str
    undecided: str


_PHRASES: dict[Wording, _Phrases] = {
    "challengers": _Phrases(
        better="Significantly better than {}",
        worse="Significantly worse than {}",
        undecided="No significant difference from {}",
    ),
    "rivals": _Phrases(
        better="{} is significantly better than",
        worse="{} is significantly worse than",
        undecided="{} does not differ significantly from",
    ),
    "stages": _Phrases(
        better="Stages that help {}",
        worse="Stages that harm {}",
        undecided="Stages with no significant effect on {}",
    ),
    "departures": _Phrases(
        better="Departures that help {}",
        worse="Departures that harm {}",
        undecided="Departures with no significant effect on {}",
    ),
}
SAVINGS: dict[Wording, str] = {
    "challengers": "the share of the baseline's {} that the variant saves",
    "rivals": "the share of the rival's {} that the system saves",
    "stages": "the share of the {} that the stage saves",
    "departures": "the share of the {} that the departure saves, on top of those that were added before it",
}
"""What an improvement means. The braces take the name of the loss."""


def _system(name: str) -> str:
    """A variant is named ``SYSTEM:LABEL``."""
    return name.partition(":")[0]


def _anchor(wording: Wording, model: str, rival: str) -> str:
    if wording == "challengers":
        return rival
    if wording == "departures":
        return _system(model)
    return model


def _subject(wording: Wording, model: str, rival: str) -> str:
    if wording == "departures":
        return departure_added_by(model)
    if wording == "challengers":
        return model.removeprefix(f"{_system(rival)}:")
    label = rival.removeprefix(f"{_system(model)}:")
    if wording == "rivals":
        return label
    return "all together" if label == "no-stages" else label.removeprefix("no-")


def studied_pairs(study: str, comparisons: pd.DataFrame) -> pd.DataFrame:
    """The comparisons over all leads that answer the question: each sets a ``subject`` beside a shared ``anchor``."""
    tests = comparisons[comparisons["studied"] & (comparisons["lead_minutes"] == EVERY_LEAD)]
    wording = STUDIES[study].wording
    pairs = list(zip(tests["model"], tests["rival"], strict=True))
    return tests.assign(
        anchor=[_anchor(wording, model, rival) for model, rival in pairs],
        subject=[_subject(wording, model, rival) for model, rival in pairs],
    )


def _listed(opening: str, tests: pd.DataFrame) -> Iterator[str]:
    """One sentence with each test's subject and improvement, if there is any test."""
    items = [f"{test.subject} ({percent(test.improvement, signed=True)})" for test in tests.itertuples()]
    if items:
        yield f"{opening}: {', '.join(items)}."


def _findings(study: str, comparisons: pd.DataFrame) -> Iterator[str]:
    wording = STUDIES[study].wording
    phrases = _PHRASES[wording]
    tests = studied_pairs(study, comparisons)
    tests = tests[tests["metric"] == "pinball"].sort_values("improvement", ascending=False, kind="stable")
    for anchor, group in tests.groupby("anchor"):
        better = group["finding"] == "better"
        worse = group["finding"] == "worse"
        yield from _listed(phrases.better.format(anchor), group[better])
        yield from _listed(phrases.worse.format(anchor), group[worse])
        yield from _listed(phrases.undecided.format(anchor), group[~better & ~worse])
    if len(tests):
        yield f"Each figure is {SAVINGS[wording].format('pinball loss')}."


def _printed_and_preset(scores: pd.DataFrame) -> Iterator[str]:
    """Where the departures study starts and ends."""
    skills = overall(scores)["skill_pinball"]
    for name in skills.index:
        system, _, label = name.partition(":")
        if label == AS_PRINTED:
            yield (
                f"As printed, {system} has a pinball skill of {percent(skills[name], signed=True)} over persistence. "
                f"With all our departures it has {percent(skills[system], signed=True)}."
            )


def _mae_skill(scores: pd.DataFrame, model: str) -> str:
    """Over all leads and, if there are several, at the first."""
    rows = scores[(scores["model"] == model) & (scores["periods"] == ALL) & (scores["fold"] == ALL)]
    all_leads = rows.loc[rows["lead_minutes"] == EVERY_LEAD, "skill_mae"].iloc[0]
    by_lead = rows[rows["lead_minutes"] != EVERY_LEAD].sort_values("lead_minutes")["skill_mae"]
    if len(by_lead) < 2:
        return percent(all_leads, signed=True)
    return f"{percent(all_leads, signed=True)} ({percent(by_lead.iloc[0], signed=True)} at the first lead)"


def _leaks(scores: pd.DataFrame, comparisons: pd.DataFrame) -> Iterator[str]:
    """A warning for each model that saw the future, with the skill of its counterpart that did not."""
    roles = overall(scores)["role"]
    studied = comparisons[comparisons["studied"]]
    for name in roles.index[roles == "unattainable"]:
        text = f"{name} saw the future, so its MAE skill of {_mae_skill(scores, name)} is unattainable in operation."
        for rival in studied.loc[studied["model"] == name, "rival"].unique():
            if roles[rival] != "unattainable":
                text += f" Using only the past, {rival} has {_mae_skill(scores, rival)}."
        yield text


def over_folds(scores: pd.DataFrame) -> str:
    """How steady the skill in one model's ``scores`` was, as a sentence without its subject."""
    folds = scores[(scores["periods"] == ALL) & (scores["fold"] != ALL) & (scores["lead_minutes"] == EVERY_LEAD)]
    skills = folds["skill_pinball"]
    return (
        f"beat persistence in {(skills > 0).sum()} of {len(skills)} folds; its pinball skill ran from "
        f"{percent(skills.min(), signed=True)} to {percent(skills.max(), signed=True)}"
    )


def answer(study: str | None, scores: pd.DataFrame, comparisons: pd.DataFrame) -> list[str]:
    """What a study found at one site and horizon. ``scores`` are means over the seeds."""
    leaks = list(_leaks(scores, comparisons))
    if study not in STUDIES or study == "leakage":
        return leaks
    if STUDIES[study].folds:
        fitted = scores[~scores["role"].isin([*REFERENCES, OUTSIDE])]
        return [f"{name} {over_folds(rows)}." for name, rows in fitted.groupby("model", sort=False)] + leaks
    return [*_printed_and_preset(scores), *_findings(study, comparisons), *leaks]
