"""Test the papers' headline claims, and write the tables of docs/claims.md.

    python benchmarks/claims.py --data DATA --out FOLDER [--seeds 3] [--page docs/claims.md] [SYSTEM...]

DATA holds ndbc_46029_2019.txt and farm_15min_with_weather.csv.gz, which the page describes. Each finished fit is
scored and kept in FOLDER, so the command resumes, and a later run adds seeds. A fit is done again if its recipe has
changed. The tables are printed, and with --page also written between that page's markers.
"""

import argparse
import json
import re
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from paper_claims import EXPERIMENTS, METRICS, SYSTEM, Claim, Experiment

from wind import Forecaster, Site, WindWarning
from wind.core.state import fingerprint
from wind.core.work import Work
from wind.lake import Lake
from wind.recipes.presets import resolve
from wind.recipes.recipe import Recipe

WHOLE_SERIES = "As printed, whole series"
PAST_ONLY = "As printed, past only"
PRESET = "Preset"
PROTOCOLS = (WHOLE_SERIES, PAST_ONLY, PRESET)
QUANTILES = (0.025, 0.05, 0.5, 0.95, 0.975)

# When a claim counts as reproduced. All four were chosen by hand, before any result was seen.
LEAST_SHARE_OF_GAIN = 0.5
LEAST_UNSTATED_GAIN_PERCENT = 1.0
MOST_ERROR_RATIO = 1.5
COVERAGE_TOLERANCE_POINTS = 3.0


@dataclass(frozen=True)
class Cell:
    """One fit and its forecasts of the test period."""

    system: str
    recipe: Recipe
    seed: int
    tuned_by: "Cell | None" = None
    """The cell whose tuned settings take the place of this one's searches."""

    @property
    def key(self) -> str:
        experiment = EXPERIMENTS[self.system]
        parent = self.tuned_by and self.tuned_by.key
        return fingerprint(self.recipe, self.seed, parent, experiment.test_start, experiment.horizon)


def protocols_of(system: str) -> tuple[str, ...]:
    return PROTOCOLS if EXPERIMENTS[system].preprocesses else (PAST_ONLY, PRESET)


def cell_of(system: str, protocol: str, variant: str, seed: int) -> Cell:
    """One search serves all variants, and both printed protocols: it reads only the training period."""
    experiment = EXPERIMENTS[system]
    overrides = {"as_printed": protocol != PRESET, **experiment.overrides, **experiment.variants[variant]}
    recipe = resolve(system, experiment.budget, overrides)
    if protocol == WHOLE_SERIES and recipe.preprocesses:
        recipe = resolve(system, experiment.budget, overrides | {"whole_series": True})
    searching_protocol = PRESET if protocol == PRESET else PAST_ONLY
    if variant == SYSTEM and protocol == searching_protocol:
        return Cell(system, recipe, seed)
    return Cell(system, recipe, seed, tuned_by=cell_of(system, searching_protocol, SYSTEM, seed))


def persistence_cell(system: str) -> Cell:
    return Cell(system, resolve("persistence"), seed=0)


def scores(forecasts: pd.DataFrame, measured: pd.Series, experiment: Experiment) -> dict[str, float]:
    """Every metric, over all leads of the forecasts whose outcome was measured."""
    rows = forecasts.assign(measured=measured.reindex(forecasts["valid_time"]).to_numpy()).dropna(subset="measured")
    outcome = rows["measured"]
    error = (rows["point"] - outcome) / experiment.scale
    width = (rows["q95"] - rows["q05"]) / experiment.scale
    outside = (outcome - outcome.clip(rows["q05"], rows["q95"])).abs() / experiment.scale

    def rmse(hours: float) -> float:
        return float(np.sqrt((error[rows["lead_minutes"] <= 60 * hours] ** 2).mean()))

    return {
        "mae": error.abs().mean(),
        "rmse": rmse(np.inf),
        "rmse_4h": rmse(4),
        "rmse_24h": rmse(24),
        "mape": 100 * (rows["point"] / outcome - 1)[outcome > 0].abs().mean(),
        "width90": width.mean(),
        "score90": (width + 2 / 0.1 * outside).mean(),
        "cover90": 100 * outcome.between(rows["q05"], rows["q95"]).mean(),
        "cover95": 100 * outcome.between(rows["q02_5"], rows["q97_5"]).mean(),
    }


@cache
def load_site(system: str, data: Path) -> Site:
    return EXPERIMENTS[system].load(data)


@dataclass(frozen=True)
class Results:
    """The finished cells, a JSON file each."""

    folder: Path

    def file(self, cell: Cell) -> Path:
        return self.folder / cell.system / f"{cell.key}.json"

    def read(self, cell: Cell) -> dict[str, Any]:
        return json.loads(self.file(cell).read_text())

    def run(self, cell: Cell, data: Path, label: str) -> None:
        if self.file(cell).exists():
            return
        if cell.tuned_by:
            self.run(cell.tuned_by, data, f"{label}: its search")
        experiment = EXPERIMENTS[cell.system]
        site = load_site(cell.system, data)
        start = pd.Timestamp(experiment.test_start, tz="UTC")
        last_issue = site.measurements.index[-1] - pd.Timedelta(experiment.horizon)
        issue_times = pd.date_range(start, last_issue, freq=experiment.issue_every or site.step)
        work = Work(cache=Lake(self.folder / "cache").cache)
        tuned = self.read(cell.tuned_by)["tuned"] if cell.tuned_by else None

        began = time.process_time()
        model = Forecaster(
            cell.recipe, target=experiment.target, horizon=experiment.horizon, seed=cell.seed, quantiles=QUANTILES
        )
        model.fit(site, start, train_days=366, tuned=tuned, work=work)
        forecasts = model.predict(site, issue_times, work=work)
        result = {
            "label": label,
            "scores": scores(forecasts, site.observed(experiment.target), experiment),
            "tuned": model.tuned,
            "trials": len(model.trials),
            "cpu_seconds": round(time.process_time() - began),
        }
        self.file(cell).parent.mkdir(parents=True, exist_ok=True)
        draft = self.file(cell).with_suffix(".draft")
        draft.write_text(json.dumps(result, indent=1))
        draft.replace(self.file(cell))
        print(f"{cell.system}, {label}: {result['cpu_seconds']} CPU seconds", flush=True)

    def finished_seeds(self, system: str) -> range:
        """The seeds from 0 on for which every cell of the system is there."""
        count = 0
        while all(self.file(cell).exists() for _, cell in cells_of(system, count)):
            count += 1
        return range(count)

    def by_seed(self, system: str, protocol: str, variant: str, metric: str) -> np.ndarray:
        cells = (cell_of(system, protocol, variant, seed) for seed in self.finished_seeds(system))
        return np.array([self.read(cell)["scores"][metric] for cell in cells])


@cache
def cells_of(system: str, seed: int) -> list[tuple[str, Cell]]:
    """Each cell of one seed, with its label."""
    cells = [("persistence", persistence_cell(system))]
    for protocol in sorted(protocols_of(system), key=lambda protocol: protocol != PAST_ONLY):
        for variant in EXPERIMENTS[system].variants:
            cells.append((f"{protocol}, {variant}, seed {seed}", cell_of(system, protocol, variant, seed)))
    return cells


def measured_figure(results: Results, system: str, protocol: str, claim: Claim) -> np.ndarray:
    """Our counterpart of the paper's figure, for each seed."""
    own = results.by_seed(system, protocol, claim.of, claim.metric)
    if claim.over is None:
        return own
    return 100 * (1 - own / results.by_seed(system, protocol, claim.over, claim.metric))


def reproduces(claim: Claim, figures: np.ndarray) -> bool:
    """A gain must also be a gain with every seed."""
    mean = figures.mean()
    if claim.kind == "gain":
        least = LEAST_UNSTATED_GAIN_PERCENT if claim.paper is None else LEAST_SHARE_OF_GAIN * claim.paper
        return bool(mean >= least and figures.min() > 0)
    assert claim.paper is not None
    if claim.kind == "error":
        return bool(mean <= MOST_ERROR_RATIO * claim.paper)
    return bool(mean >= claim.paper - COVERAGE_TOLERANCE_POINTS)


def _figure(claim: Claim, value: float) -> str:
    formats = {"gain": "{:+.1f}%", "coverage": "{:.1f}%", "error": "{:.2f}"}
    return formats[claim.kind].format(value).replace("-", "\N{MINUS SIGN}")


def _score(metric: str, value: float) -> str:
    return f"{value:.1f}" if metric.startswith("cover") else f"{value:#.3g}"


def _row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def claims_table(results: Results, system: str) -> Iterator[str]:
    yield _row("Claim", "Paper", *protocols_of(system), "Reproduced")
    yield "|---|--:|" + "--:|" * len(protocols_of(system)) + "---|"
    short_names = {WHOLE_SERIES: "whole series", PAST_ONLY: "past only", PRESET: "preset"}
    for claim in EXPERIMENTS[system].claims:
        ours = []
        reproduced = []
        for protocol in protocols_of(system):
            figures = measured_figure(results, system, protocol, claim)
            spread = f" ± {figures.std(ddof=1):.1f}" if len(figures) > 1 else ""
            ours.append(_figure(claim, figures.mean()) + spread)
            if reproduces(claim, figures):
                reproduced.append(short_names[protocol])
        paper = "A gain" if claim.paper is None else _figure(claim, claim.paper)
        yield _row(claim.text, paper, *ours, ", ".join(reproduced).capitalize() or "No")


def scores_table(results: Results, system: str) -> Iterator[str]:
    experiment = EXPERIMENTS[system]
    yield _row(" / ".join(METRICS[metric] for metric in experiment.metrics), *protocols_of(system), "Persistence")
    yield "|---|" + "--:|" * (len(protocols_of(system)) + 1)
    persistence = results.read(persistence_cell(system))["scores"]
    reference = " / ".join(_score(metric, persistence[metric]) for metric in experiment.metrics)
    for variant in experiment.variants:
        ours = []
        for protocol in protocols_of(system):
            means = {metric: results.by_seed(system, protocol, variant, metric).mean() for metric in experiment.metrics}
            ours.append(" / ".join(_score(metric, mean) for metric, mean in means.items()))
        yield _row(variant, *ours, reference)


def section(results: Results, system: str) -> str:
    """Both tables of a system, and what was run for them."""
    experiment = EXPERIMENTS[system]
    seeds = results.finished_seeds(system)
    if not seeds:
        return "No seed has been finished."
    cells = {cell.key: cell for seed in seeds for _, cell in cells_of(system, seed)}
    minutes = sum(results.read(cell)["cpu_seconds"] for cell in cells.values()) / 60
    options = [f"--budget {experiment.budget}"]
    options += [f"--set {key}={json.dumps(value)}" for key, value in experiment.overrides.items()]
    run = (
        f"The scores behind these figures follow, with errors in {experiment.unit}. They come from "
        f"{len(seeds)} {'seed' if len(seeds) == 1 else 'seeds'} and {minutes:.1f} CPU minutes, with\n"
        f"`{' '.join(options)}`."
    )
    return "\n".join([*claims_table(results, system), "", run, "", *scores_table(results, system)])


def write_section(page: Path, system: str, text: str) -> None:
    opening = f"<!-- {system}: written by benchmarks/claims.py -->"
    closing = "<!-- end -->"
    between = re.compile(f"{re.escape(opening)}.*?{re.escape(closing)}", re.DOTALL)
    changed, count = between.subn(lambda _: f"{opening}\n\n{text}\n\n{closing}", page.read_text())
    if not count:
        raise SystemExit(f"{page} has no place for {system}; add the lines {opening} and {closing}.")
    page.write_text(changed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("systems", nargs="*", metavar="SYSTEM", help=", ".join(EXPERIMENTS))
    parser.add_argument("--data", type=Path, required=True, help="the folder of the two files that are not shipped")
    parser.add_argument("--out", type=Path, required=True, help="a folder for the finished fits")
    parser.add_argument("--seeds", type=int, default=3, help="with 0, only report what is finished")
    parser.add_argument("--page", type=Path, help="write the tables into this page")
    arguments = parser.parse_args()
    systems = arguments.systems or list(EXPERIMENTS)
    if unknown := set(systems) - set(EXPERIMENTS):
        parser.error(f"{', '.join(unknown)} is none of {', '.join(EXPERIMENTS)}")
    warnings.simplefilter("ignore", WindWarning)
    results = Results(arguments.out.resolve())
    for seed in range(arguments.seeds):
        for system in systems:
            for label, cell in cells_of(system, seed):
                try:
                    results.run(cell, arguments.data, label)
                except FileNotFoundError as error:
                    parser.error(f"{error.filename} is missing; docs/claims.md says where it comes from")
    for system in systems:
        text = section(results, system)
        print(f"\n## {system}\n\n{text}")
        if arguments.page and results.finished_seeds(system):
            write_section(arguments.page, system, text)


if __name__ == "__main__":
    main()
