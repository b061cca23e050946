"""The answer to a study's question, in plain words."""

from collections.abc import Iterator

import pandas as pd

from wind.evaluate.request import OUTSIDE, REFERENCES
from wind.evaluate.scores import ALL, EVERY_LEAD
from wind.evaluate.studies.catalogue import STUDIES, Wording
from wind.evaluate.summary import overall, percent

_PHRASES: dict[Wording, tuple[str, str, str]] = {
    "challengers": ("Significantly better than {}", "Significantly worse than {}", "No significant difference from {}"),
    "rivals": (
        "{} is significantly better than",
        "{} is significantly worse than",
        "{} does not differ significantly from",
    ),
    "stages": ("Stages that help {}", "Stages that harm {}", "Stages with no significant effect on {}"),
}
SAVINGS: dict[Wording, str] = {
    "challengers": "the share of the baseline's {} that the variant saves",
    "rivals": "the share of the rival's {} that the system saves",
    "stages": "the share of the {} that the stage saves",
}


def studied_pairs(study: str, comparisons: pd.DataFrame) -> pd.DataFrame:
    """The comparisons over all leads that answer the question: each sets a ``subject`` beside a shared ``anchor``."""
    tests = comparisons[comparisons["studied"] & (comparisons["lead_minutes"] == EVERY_LEAD)]
    wording = STUDIES[study].wording
    anchors, others = (tests[side] for side in (("rival", "model") if wording == "challengers" else ("model", "rival")))
    subjects = [
        other.removeprefix(f"{anchor.partition(':')[0]}:") for anchor, other in zip(anchors, others, strict=True)
    ]
    if wording == "stages":
        subjects = ["all together" if name == "no-stages" else name.removeprefix("no-") for name in subjects]
    return tests.assign(anchor=anchors, subject=subjects)


def _variants(study: str, comparisons: pd.DataFrame) -> Iterator[str]:
    wording, tests = STUDIES[study].wording, studied_pairs(study, comparisons)
    tests = tests[tests["metric"] == "pinball"].sort_values("improvement", ascending=False, kind="stable")
    for anchor, own in tests.groupby("anchor"):
        findings = own["finding"]
        groups = (findings == "better", findings == "worse", ~findings.isin(["better", "worse"]))
        for phrase, group in zip(_PHRASES[wording], groups, strict=True):
            if names := [f"{row.subject} ({percent(row.improvement, signed=True)})" for row in own[group].itertuples()]:
                yield f"{phrase.format(anchor)}: {', '.join(names)}."
    if len(tests):
        yield f"Each figure is {SAVINGS[wording].format('pinball loss')}."


def _skills(scores: pd.DataFrame, model: str) -> str:
    own = scores[(scores["model"] == model) & (scores["periods"] == ALL) & (scores["fold"] == ALL)]
    pooled, first, *later = (percent(skill, signed=True) for skill in own.sort_values("lead_minutes")["skill_mae"])
    return f"{pooled} ({first} at the first lead)" if later else pooled


def _leaks(scores: pd.DataFrame, comparisons: pd.DataFrame) -> Iterator[str]:
    roles, studied = overall(scores)["role"], comparisons[comparisons["studied"]]
    for name in roles.index[roles == "unattainable"]:
        honest = "".join(
            f" Using only the past, {model} has {_skills(scores, model)}."
            for model in studied.loc[studied["model"] == name, "rival"].unique()
            if roles[model] != "unattainable"
        )
        skills = _skills(scores, name)
        yield f"{name} saw the future, so its MAE skill of {skills} is unattainable in operation.{honest}"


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
        models = scores[~scores["role"].isin([*REFERENCES, OUTSIDE])].groupby("model", sort=False)
        return [f"{name} {over_folds(own)}." for name, own in models] + leaks
    return [*_variants(study, comparisons), *leaks]
