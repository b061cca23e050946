"""Assembling the page from a run's tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from importlib import resources
from typing import Any

from wind.evaluate import STUDIES
from wind.evaluate.request import config_text
from wind.evaluate.summary import read_metrics, summarise
from wind.evaluate.verdict import judge
from wind.lake import Lake
from wind.report import answer_section, data_section, error_sections, fans, model_sections, score_sections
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
    about = [data_section.data(site), model_sections.models(site)]
    if len(panels) > 1:
        yield Chapter(site.name, [error_sections.across_horizons(panels)])
    for panel in panels:
        sections = [
            answer_section.answer(panel),
            fans.forecasts(panel, fan_points // len(panels)),
            score_sections.scores(panel),
        ]
        sections += [score_sections.comparisons(panel), score_sections.intervals(panel), error_sections.errors(panel)]
        if len(panels) == 1:
            yield Chapter(site.name, sections + about)
            return
        yield Chapter(f"{site.name}, {panel.horizon}", sections)
    yield Chapter(f"{site.name}, all horizons", about)


def _reproduction(record: dict[str, Any]) -> list[Block]:
    blocks: list[Block] = [Code("Command", record.get("command") or "")]
    if record.get("config"):
        config = {key: value for key, value in record["config"].items() if key != "path"}
        blocks.append(Code("wind.toml", config_text(config), folded=True))
    inputs = [{"site": site, "fingerprint": digest} for site, digest in (record.get("inputs") or {}).items()]
    versions = [{"package": name, "version": version} for name, version in record["versions"].items()]
    return [*blocks, Table("Inputs", inputs, folded=True, labels=2), Table("Versions", versions, folded=True, labels=2)]


def build_report(lake: Lake, run_id: str) -> str:
    """The report of a backtest or a study, from what the lake holds of it."""
    import jinja2
    from plotly.offline import get_plotlyjs

    metrics, record = read_metrics(lake, run_id), lake.runs.get(run_id)
    assets = resources.files("wind.report") / "assets"
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    summary, sites = summarise(metrics), list(metrics["site"].unique())
    rows, labels = summary.to_dict("records"), summary.columns.get_loc("MAE")
    render = partial(
        environment.from_string((assets / "report.html").read_text("utf-8")).render,
        record=record,
        question=STUDIES[record["study"]].question if record.get("study") in STUDIES else None,
        verdicts=judge(metrics, lake.runs.read_table(record["id"], "comparisons"), record.get("study")),
        summary=Table("Summary by site and fold", rows, "Over all leads.", folded=len(rows) > 12, labels=labels),
        unscored=[site for site in record.get("sites", ()) if site not in sites],
        reproduction=_reproduction(record),
        style=(assets / "report.css").read_text("utf-8"),
        script=(assets / "report.js").read_text("utf-8"),
        plotly=get_plotlyjs(),
    )
    detailed = sites[:_MOST_DETAILED]
    fan_points = (_FAN_POINTS - 9000 * (len(detailed) - 1)) // len(detailed)
    books = [
        list(_chapters(SiteTables(site, partial(lake.runs.read_table, record["id"], part=site)), fan_points))
        for site in detailed
    ]
    while True:
        page = render(chapters=[chapter for book in books for chapter in book], undetailed=sites[len(books) :])
        if len(page.encode()) <= MOST_BYTES or len(books) == 1:
            return page
        books.pop()
