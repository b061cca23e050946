"""``wind demo`` as a newcomer meets it: a new lake, a new Prefect database and nothing compiled yet.

    python benchmarks/whole_demo.py [--full]

It exits with 1 if the short demo takes over 90 s of wall time or 1.5 GB. Run it on two idle cores.
"""

import json
import os
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

from meter import measure

TARGET_S, TARGET_MB = 90, 1.5e9 / 2**20

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = f"{folder}/numba"
        cost = measure(Path(folder), "demo", "--workers", 2, *sys.argv[1:])
    print(json.dumps({"overhead": round(cost.overhead, 2), **asdict(cost)}))
    sys.exit(not sys.argv[1:] and (cost.wall_s > TARGET_S or cost.peak_mb > TARGET_MB))
