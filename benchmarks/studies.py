"""Run every study on the demo turbine at the quick budget, and print what each found as Markdown.

    python benchmarks/studies.py --lake /tmp/studies [--only leakage ...]

The lake keeps the runs and their reports. Running again with the same lake resumes, and stages that several
variants share are computed once.
"""

import argparse
import sys
import time
from collections.abc import Iterator
from typing import Any

import pandas as pd

from wind import Site, demo
from wind.evaluate import STUDIES, Backtest, run_backtest, verdicts
from wind.evaluate.scores import ALL, EVERY_LEAD
from wind.evaluate.summary import number, over_seeds, overall, percent, read_metrics, with_spread
from wind.lake import Lake
from wind.report import build_report

SSA, NOA, ISSA, CGT, WOA = SYSTEMS = (
    "ssa-tasma-vmd-scn",
    "noa-wt-bitcn-bigru",
    "issa-otdbo-bitcn-bilstm",
    "cgt-bf",
    "woa-cnn-bilstm",
)
COMMON = {
    "target": "wind_speed",
    "horizon": "1h",
    "tests": ["2015-03"],
    "train_days": 45,
    "budget": "quick",
    "repeats": 3,
}
RUNS: list[tuple[str, str, dict[str, Any]]] = [
    *(("ablation", system, {}) for system in SYSTEMS),
    *(("departures", system, {}) for system in SYSTEMS),
    *(("leakage", system, {}) for system in (SSA, NOA, ISSA)),
    ("intervals", WOA, {}),
    ("noise", SSA, {}),
    ("baselines", WOA, {}),
    ("optimizers", SSA, {}),
    ("optimizers", CGT, {}),
    ("crossval", "auto", {"tests": ["2015-03-01/2015-08-01"]}),
    ("horizons", "auto", {"issue_every": "6h"}),
    ("decomposers", SSA, {"tests": ["2015-03-01/2015-03-11"], "train_days": 20, "overrides": {"window": 128}}),
]


def table(lake: Lake, run_id: str) -> Iterator[str]:
    """Each model's skill over persistence, and then the study's own tests."""
    scores, tests = over_seeds(read_metrics(lake, run_id)), lake.runs.read_table(run_id, "comparisons")
    first = scores[(scores["fold"] == ALL) & (scores["lead_minutes"] != EVERY_LEAD)].groupby("model").first()
    yield "| Model | MAE (m/s) | MAE skill | At the first lead | Pinball skill | 90% coverage |"
    yield "|---|--:|--:|--:|--:|--:|"
    for name, row in overall(scores).query("role != 'climatology'").iterrows():
        cells = [name, number(row["mae"], 3), with_spread(row["skill_mae"], row["skill_mae_spread"])]
        cells += [percent(first.loc[name, "skill_mae"], signed=True)]
        cells += [with_spread(row["skill_pinball"], row["skill_pinball_spread"]), percent(row["picp90"])]
        yield f"| {' | '.join(cells)} |"
    yield ""
    tests = tests[tests["studied"] & (tests["lead_minutes"] == EVERY_LEAD) & tests["metric"].isin(["mae", "pinball"])]
    for (model, rival), own in tests.groupby(["model", "rival"], sort=False):
        gains = (
            f"{test.metric} {percent(test.improvement, signed=True)} ({test.finding}; "
            f"over seeds p = {number(test.seeds_p, 3)})"
            for test in own.itertuples()
        )
        yield f"- {model} over {rival}: {', '.join(gains)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--lake", required=True, help="a folder for the runs and their reports")
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=STUDIES, help="only these studies")
    parser.add_argument("--models", nargs="+", choices=[*SYSTEMS, "auto"], help="only the studies of these")
    parser.add_argument("--repeats", type=int, default=COMMON["repeats"], help="how many seeds")
    arguments = parser.parse_args()
    lake = Lake(arguments.lake)
    site = Site(pd.read_csv(demo.TURBINE), name="turbine", capacity_kw=demo.TURBINE_CAPACITY_KW)
    for study, model, changes in RUNS:
        if study not in arguments.only or model not in (arguments.models or [model]):
            continue
        asked = {"study": study, "models": [model], "repeats": arguments.repeats}
        options, started = Backtest.parse(COMMON | changes | asked), time.process_time()
        run_id = run_backtest(lake, [site], options, credit=demo.CREDIT)
        report = lake.runs.write_report(run_id, build_report(lake, run_id))
        print(f"## {study}: {model}\n\n    {options.command(site.name)}\n", *table(lake, run_id), "", sep="\n")
        print(*(" ".join(verdict.sentences) for verdict in verdicts(lake, run_id)), "", sep="\n", flush=True)
        print(f"{study}, {model}: {time.process_time() - started:.0f} CPU seconds, {report}", file=sys.stderr)


if __name__ == "__main__":
    main()
