"""Each fast path beside its baseline, on the demo data, with equal threads and after a warm-up.

    python benchmarks/speed.py [--json] [NAME...]

It exits with 1 if a ratio is under its target, or if the two sides' results do not agree. Run it on an idle machine.
"""

import argparse
import json
import sys

from auto import auto
from kernels import ssa, vmd
from scaling import workers
from scn import scn
from search import search

TARGETS = {vmd: 200, ssa: 10, scn: 8, search: 3, auto: 5, workers: 1.7}
LINE = "{name:8}{ratio:7.1f}x  (target {target}x, {verdict})  {ours_s:.3g} s against {baseline_s:.3g} s; {detail}"


def main() -> int:
    rows = {measure.__name__: measure for measure in TARGETS}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(rows))
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each row")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(rows):
        parser.error(f"no such row: {', '.join(sorted(unknown))}")
    missed = False
    for name in arguments.names or rows:
        row = rows[name]() | {"target": TARGETS[rows[name]]}
        row["agrees"] = bool(row["agrees"])
        verdict = "RESULTS DIFFER" if not row["agrees"] else "met" if row["ratio"] >= row["target"] else "NOT MET"
        missed |= verdict != "met"
        print(json.dumps(row) if arguments.json else LINE.format(**row, verdict=verdict), flush=True)
    return missed


if __name__ == "__main__":
    sys.exit(main())
