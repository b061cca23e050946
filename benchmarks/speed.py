"""Each fast path beside its baseline, on the demo data, with equal threads and after a warm-up.

    python benchmarks/speed.py [--json] [--device cuda] [--against CHECKOUT] [NAME...]

It exits with 1 if a ratio is under its target, or if the two sides' results do not agree. Run it on an idle machine.
The rows from `population` on train networks in batches; --device, --against and --days apply to those alone.
"""

import argparse
import json
import sys
from pathlib import Path

import torch
from auto import auto
from decomposition import ssa, vmd
from population import Population
from scaling import workers
from scn import scn
from search import search

FAST_PATHS = {measure.__name__: measure for measure in (vmd, ssa, scn, search, auto, workers)}
TARGETS = {"vmd": 200, "ssa": 10, "scn": 8, "search": 3, "auto": 5, "workers": 1.7}
BATCH_TARGETS = {"population": 2, "repeats": 4, "operations": 5, "boosted": 1.5, "woa": 1, "blend": 1}
LINE = (
    "{name:11}{ratio:7.2f}x  (target {target}x, {verdict})  {ours_s:.3g} {unit} against {baseline_s:.3g} {unit}; "
    "{detail}"
)


def main() -> int:
    targets = TARGETS | BATCH_TARGETS
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(targets))
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each row")
    parser.add_argument("--device", choices=("cpu", "cuda"), default="cpu", help="on cuda, times are wall times")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="take the baseline from an earlier release")
    parser.add_argument("--days", type=float, default=Population.days, help="days of training data")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(targets):
        parser.error(f"no such row: {', '.join(sorted(unknown))}")
    if arguments.against and not (arguments.against / "wind").is_dir():
        parser.error(f"{arguments.against} is no checkout of windlake")
    if arguments.device == "cuda" and not torch.cuda.is_available():
        parser.error("torch finds no GPU; install a CUDA build of torch, or leave out --device")
    batches = Population(arguments.device, arguments.against, arguments.days)
    rows = FAST_PATHS | {name: getattr(batches, name) for name in BATCH_TARGETS}
    missed = False
    for name in arguments.names or (BATCH_TARGETS if arguments.device == "cuda" else rows):
        row = {"unit": "s"} | rows[name]() | {"target": targets[name]}
        row["agrees"] = bool(row["agrees"])
        verdict = "RESULTS DIFFER" if not row["agrees"] else "met" if row["ratio"] >= row["target"] else "NOT MET"
        missed |= verdict != "met"
        print(json.dumps(row) if arguments.json else LINE.format(**row, verdict=verdict), flush=True)
    return missed


if __name__ == "__main__":
    sys.exit(main())
