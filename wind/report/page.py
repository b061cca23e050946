"""Assembling the page from a run's tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import resources
from typing import Any

from wind.evaluate import STUDIES
from wind.evaluate.published_schedule import ScheduleReview
from wind.evaluate.request import REVIEW, config_text
from wind.evaluate.schedule_summary import ScheduleResults
from wind.evaluate.summary import read_metrics, summarise
from wind.evaluate.verdict import verdicts
from wind.lake import Lake
from wind.report import (
    answer_section,
    condition_sections,
    data_section,
    error_sections,
    fans,
    model_sections,
    ramp_section,
    review_sections,
    schedule_page,
    score_sections,
)
from wind.report.elements import Block, Code, Section, Table
from wind.report.run_tables import Panel, SiteTables

MOST_BYTES = 9_800_000
"""Sites that would take the page past this keep their verdict and summary, and lose their figures."""
_FAN_POINTS = 106_000
"""Two leads of a year of ten-minute forecasts."""
_MOST_DETAILED = 8


@dataclass(frozen=True)
class Chapter:
    title: str
    sections: list[Section]


def _chapters(site: SiteTables, fan_points: int) -> Iterator[Chapter]:
    panels = [Panel(site, horizon) for horizon in site.table("metrics")["horizon"].unique()]
    about = [condition_sections.inputs(site), data_section.data(site), model_sections.models(site)]
    if len(panels) > 1:
        yield Chapter(site.name, [error_sections.across_horizons(panels)])
    for panel in panels:
        sections = [
            answer_section.answer(panel),
            fans.forecasts(panel, fan_points // len(panels)),
            score_sections.scores(panel),
            condition_sections.outside(panel),
            score_sections.comparisons(panel),
            score_sections.intervals(panel),
            condition_sections.states(panel),
            ramp_section.ramps(panel),
            error_sections.errors(panel),
        ]
        if len(panels) == 1:
            yield Chapter(site.name, sections + about)
            return
        yield Chapter(f"{site.name}, {panel.horizon}", sections)
    yield Chapter(f"{site.name}, all horizons", about)


def _review_chapters(site: SiteTables, fan_points: int) -> Iterator[Chapter]:
    panel = Panel(site, site.table("metrics")["horizon"].iloc[0])
    sections = [
        fans.published(panel, fan_points),
        review_sections.forecast_days(panel),
        score_sections.scores(panel),
        condition_sections.outside(panel),
        score_sections.comparisons(panel),
        score_sections.intervals(panel),
        condition_sections.states(panel),
        error_sections.errors(panel),
    ]
    yield Chapter(site.name, sections)


def _reproduction(record: dict[str, Any]) -> list[Block]:
    blocks: list[Block] = [Code("Command", record.get("command") or "")]
    if record.get("config"):
        config = {key: value for key, value in record["config"].items() if key != "path"}
        blocks.append(Code("wind.toml", config_text(config), folded=True))
    inputs = [{"site": site, "fingerprint": digest} for site, digest in (record.get("inputs") or {}).items()]
    versions = [{"package": name, "version": version} for name, version in record["versions"].items()]
    return [*blocks, Table("Inputs", inputs, folded=True, labels=2), Table("Versions", versions, folded=True, labels=2)]


def render(
    title: str,
    chapters: Sequence[Chapter],
    lead: Sequence[str] = (),
    reproduction: Sequence[Block] = (),
    **parts: Any,
) -> str:
    """A page that works offline. The sentences of ``lead`` open it; ``parts`` fills the template's other places."""
    import jinja2
    from plotly.offline import get_plotlyjs

    assets = resources.files("wind.report") / "assets"
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    places = {"run": "", "question": None, "summary": None, "remarks": (), "credits": ()}
    return environment.from_string((assets / "report.html").read_text("utf-8")).render(
        {**places, "verdicts": [{"sentences": lead, "answer": ()}] if lead else (), **parts},
        title=title,
        chapters=chapters,
        reproduction=reproduction,
        style=(assets / "report.css").read_text("utf-8"),
        script=(assets / "report.js").read_text("utf-8"),
        plotly=get_plotlyjs(),
    )


def _schedule_report(lake: Lake, record: dict[str, Any]) -> str:
    if record["kind"] == REVIEW:
        review = ScheduleReview(lake, record["id"])
        sentences = review.sentences()
        money, *others = schedule_page.settled_sections(review)
        sections = [money, review_sections.schedule_days(review), *others]
    else:
        results = ScheduleResults(lake, record["id"])
        sentences = results.sentences()
        sections = schedule_page.sections(results)
    name = record["schedule"]
    title = f"{record['kind']} of schedule {name}"
    return render(title, [Chapter(name, sections)], sentences, _reproduction(record), run=record["id"])


def build_report(lake: Lake, run_id: str) -> str:
    """The report of a backtest, a study or a review, from what the lake holds of it."""
    record = lake.runs.get(run_id)
    if record.get("schedule"):
        return _schedule_report(lake, record)
    kind = REVIEW if record["kind"] == REVIEW else "backtest"
    metrics = read_metrics(lake, run_id)
    summary = summarise(metrics)
    study = record.get("study")
    sites = [
        SiteTables(name, partial(lake.runs.read_table, record["id"], part=name)) for name in metrics["site"].unique()
    ]
    rows = summary.to_dict("records")
    labels = summary.columns.get_loc("MAE")
    remarks = [
        f"{site.name}: {text}" if len(sites) > 1 else text for site in sites for text in site.recorded("assumptions")
    ]
    remarks += record.get("remarks", ())
    if unscored := [name for name in record.get("sites", ()) if name not in set(metrics["site"])]:
        remarks.append(f"The run has no scores for {', '.join(unscored)}.")
    credits = [record.get("credit"), *(source["credit"] for site in sites for source in site.recorded("sources"))]
    page = partial(
        render,
        f"{study} study" if study in STUDIES else kind,
        reproduction=_reproduction(record),
        run=record["id"],
        question=STUDIES[study].question if study in STUDIES else None,
        verdicts=verdicts(lake, run_id),
        summary=Table("Summary by site and fold", rows, "Over all leads.", folded=len(rows) > 12, labels=labels),
        credits=list(filter(None, dict.fromkeys(credits))),
    )
    detailed = sites[:_MOST_DETAILED]
    fan_points = (_FAN_POINTS - 9000 * (len(detailed) - 1)) // len(detailed)
    chapters_of = _review_chapters if kind == REVIEW else _chapters
    books = [list(chapters_of(site, fan_points)) for site in detailed]
    while True:
        all_remarks = list(remarks)
        if left_out := ", ".join(site.name for site in sites[len(books) :]):
            all_remarks.append(
                f"To keep this file small, it has no figures for {left_out}. A {kind} of one site has them."
            )
        text = page([chapter for book in books for chapter in book], remarks=all_remarks)
        if len(text.encode()) <= MOST_BYTES or len(books) == 1:
            return text
        books.pop()
