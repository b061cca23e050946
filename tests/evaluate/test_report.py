import base64
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from wind import Site
from wind.evaluate import run_backtest, verdicts
from wind.evaluate.verdict import judge
from wind.lake import Lake
from wind.report import build_report, page

MARKUP = "<b>a&b</b></script><img src=x>"
STAGED = {
    "base": "linear",
    "decomposition": "ssa",
    "window": 48,
    "features": {"phase_space": True, "covariates": True, "selection": True},
    "learner": {"kind": "scn"},
    "tuning": {"learner": {"optimizer": "random", "agents": 2, "iterations": 1}},
}


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.figures, self.words, self._last = [], {}, [], ("", {})
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self._last = (tag, dict(attrs))
        self.tags.append(self._last)

    def handle_endtag(self, tag):
        self._last = ("", {})

    def handle_data(self, data):
        tag, attrs = self._last
        if attrs.get("type") == "application/json":
            self.figures[
                next(found["aria-label"] for _, found in reversed(self.tags) if found.get("role") == "img")
            ] = json.loads(data)
        elif tag not in ("script", "style") and data.strip():
            self.words.append(data)


def values(packed):
    return np.frombuffer(base64.b64decode(packed["bdata"]), "<f4")


@pytest.fixture(scope="module")
def reported(tmp_path_factory, spring, ask):
    lake = Lake(str(tmp_path_factory.mktemp("lake")))
    weather = pd.DataFrame({"valid_time": spring["time"], "u": 1.0})
    site = Site(spring, name=MARKUP, capacity_kw=2050, weather=weather)
    folds = ["2015-03-01/2015-03-03", "2015-03-10/2015-03-12"]
    options = ask(models=[MARKUP, "linear"], recipes={MARKUP: STAGED}, target="power", tests=folds, train_days=6)
    run_id = run_backtest(lake, [site], options, credit=f"Data: {MARKUP}", config={"note": MARKUP})
    return lake, run_id, site, build_report(Lake(lake.url), run_id)


def test_it_opens_with_the_verdict_and_has_every_section_that_applies(reported):
    lake, run_id, _, text = reported
    parsed, [verdict] = Page(text), verdicts(lake, run_id)
    assert text.index('class="headline"') < text.index("<table") < text.index("<figure")
    assert set(verdict.sentences) <= set(parsed.words)
    titles = " | ".join(parsed.figures)
    for title in (
        *(
            "10min ahead",
            "Every model: 30min",
            "error by lead",
            "Skill by fold",
            "Reliability",
            "Width",
            "Error density",
            "Cloud",
            "QQ",
        ),
        *(
            "Power curve",
            "heat map",
            "Lyapunov",
            "Components",
            "Correlation",
            "Forest importance",
            "SHAP",
            "Convergence",
        ),
    ):
        assert title in titles
    words = " ".join(parsed.words)
    for phrase in ("known in advance", "Training and inference time", "Kolmogorov", "wind backtest --site", "Data: "):
        assert phrase in words


def test_the_heat_map_holds_each_season_s_correlations(reported):
    _, _, site, text = reported
    [trace] = Page(text).figures["Correlation heat map: spring"]["data"]
    march = site.measurements.loc["2015-03-01":"2015-03-11"].dropna()
    assert trace["x"][:3] == trace["y"][:3] == ["power", "speed", "from east"]
    expected = np.corrcoef([march["power_kw"], march["wind_speed_ms"], np.sin(np.radians(march["wind_direction_deg"]))])
    assert np.array(trace["z"])[:3, :3] == pytest.approx(expected, abs=0.02)


def test_a_run_of_the_first_release_still_gets_its_report(reported, monkeypatch):
    lake, run_id, *_ = reported
    read = lake.runs.read_table

    def as_released(run, name, part=None):
        table = read(run, name, part).drop(
            columns=["findings", "measurement_delay", "sources", "assumptions"], errors="ignore"
        )
        if name == "comparisons":
            table = table.query("metric not in ('r2', 'coverage', 'width')").drop(columns=["score", "rival_score"])
        added = name in ("states", "correlations", "paths")
        return pd.DataFrame() if added else table.assign(weather="undated") if name == "sites" else table

    monkeypatch.setattr(lake.runs, "read_table", as_released)
    words = " ".join(Page(build_report(lake, run_id)).words)
    assert "skill from it may be optimistic" in words
    assert "by state" not in words


def test_it_needs_no_network_and_text_cannot_become_markup(reported):
    parsed = Page(reported[3])
    assert not [attrs for _, attrs in parsed.tags if "src" in attrs or not attrs.get("href", "#").startswith("#")]
    assert not {"b", "img", "link"} & {tag for tag, _ in parsed.tags}
    assert f"Data: {MARKUP}" in parsed.words
    specs = json.dumps(list(parsed.figures.values()))
    assert "<" not in specs
    assert "&lt;b&gt;a&amp;b" in specs


def test_figures_are_valid_and_their_axes_have_units(reported):
    from plotly.graph_objects import Figure

    for title, spec in Page(reported[3]).figures.items():
        Figure(spec)
        for axis in ("xaxis", "yaxis"):
            name = spec["layout"][axis]["title"]["text"]
            assert re.search(r"\(.+\)|^(|kW|Month|Evaluations|Epoch or round)$", name), title


def test_the_fan_chart_draws_each_forecast_at_its_valid_time(reported):
    lake, run_id, site, text = reported
    title, spec = next(pair for pair in Page(text).figures.items() if pair[0].endswith("30min ahead"))
    traces = {trace["name"]: trace for trace in spec["data"]}
    times = pd.date_range(traces["forecast"]["x0"], periods=288, freq=f"{traces['forecast']['dx']:.0f}ms", tz="UTC")
    table = lake.runs.read_table(run_id, "backtests").query("lead_minutes == 30")
    table = table[table["model"] == title.removesuffix(", 30min ahead")].set_index("valid_time").loc[times]
    assert values(traces["forecast"]["y"]) == pytest.approx(table["point"].to_numpy(), rel=1e-6)
    assert values(traces["90% interval"]["y"]) == pytest.approx(table["q95"].to_numpy(), rel=1e-6)
    assert values(traces["measured"]["y"]) == pytest.approx(site.observed("power")[times].to_numpy(), rel=1e-6)


@pytest.mark.parametrize(
    ("pinball", "finding", "coverage", "expected"),
    [
        (0.5, "better", 90, ["linear is the best model", "intervals held"]),
        (0.5, "not significant", 70, ["gain over persistence is not significant", "did not hold"]),
        (1e6, "worse", 99, ["No model beat persistence", "wider than needed"]),
    ],
)
def test_the_verdict_follows_the_evidence(reported, pinball, finding, coverage, expected):
    lake, run_id, *_ = reported
    metrics = lake.runs.read_table(run_id, "metrics").query("model == 'linear' or model == 'persistence'").copy()
    metrics.loc[metrics["model"] == "linear", ["pinball", "picp90"]] = pinball, coverage
    [verdict] = judge(metrics, lake.runs.read_table(run_id, "comparisons").assign(finding=finding))
    assert all(phrase in " ".join(verdict.sentences) for phrase in expected)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "changes",
    [
        {"models": ["persistence"], "horizon": "10min", "quantiles": [0.5]},
        {"tests": ["2015-03-01T00:00/2015-03-01T00:10"], "quantiles": [0.1, 0.9]},
        {"target": "power"},
    ],
)
def test_thin_or_idle_runs_still_get_a_report(lake, spring, run, changes):
    idle = spring.assign(power_kw=spring["power_kw"].where(spring["time"] < "2015-02-28", 0.0))
    run_id, _ = run(Site(idle, capacity_kw=2050), **changes)
    words = " ".join(Page(build_report(lake, run_id)).words)
    assert "undefined" in words
    assert not re.search(r"\b(nan|inf)\b", words)


def test_a_year_stays_under_ten_megabytes(lake, turbine, run):
    year = {"tests": ["2015-01-01/2016-01-01"], "models": ["persistence"], "horizon": "20min"}
    run_id, _ = run(Site(turbine, capacity_kw=2050), **year)
    text = build_report(lake, run_id)
    assert len(text.encode()) < 10_000_000
    assert len(values(Page(text).figures["persistence, 20min ahead"]["data"][-1]["y"])) == 365 * 144


def test_sites_past_the_size_limit_keep_their_verdict(lake, spring, ask, monkeypatch):
    sites = [Site(spring, name=name) for name in ("west", "east")]
    run_id = run_backtest(lake, sites, ask(models=["persistence"]))
    monkeypatch.setattr(page, "MOST_BYTES", len(build_report(lake, run_id).encode()) - 1)
    words = " ".join(Page(build_report(lake, run_id)).words)
    assert "no figures for east" in words
    assert words.index("at west") < words.index("at east")


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_a_browser_draws_every_figure(reported, tmp_path):
    (tmp_path / "report.html").write_text(reported[3], "utf-8")
    quiet = ["--no-first-run", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
    flags = ["--headless", "--disable-gpu", "--disable-quic", *quiet, f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = ["chromium", *flags, "--virtual-time-budget=60000", "--dump-dom", (tmp_path / "report.html").as_uri()]
    drawn = Page(subprocess.run(command, capture_output=True, text=True, check=True, timeout=300).stdout)
    assert sum("js-plotly-plot" in attrs.get("class", "") for _, attrs in drawn.tags) == reported[3].count("<figure")
    assert not {"b", "img"} & {tag for tag, _ in drawn.tags}
