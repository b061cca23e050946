import hashlib
import json
from pathlib import Path

import pandas as pd
from typer.testing import CliRunner

from flows.cli.app import app
from wind.config import load_config
from wind.lake import Lake
from wind.operations.rounds import run_sites
from wind.operations.site_run import SiteRun

HILL = """
[sites.hill]
sources = ["scada/*.csv"]
capacity_kw = 2050
horizon = "1h"
model = "linear"
budget = "quick"
"""


class Farm:
    """A folder with a config, three weeks of the demo turbine and a lake."""

    def __init__(self, folder, turbine):
        self.folder, self.lake = folder, Lake(folder / "lake")
        self.data = turbine[turbine["time"] < "2014-01-22"].copy()
        (folder / "scada").mkdir()
        self.deliver("first", self.data)
        self.configure()

    def deliver(self, name, frame):
        frame.to_csv(path := self.folder / "scada" / f"{name}.csv", index=False)
        return path

    def configure(self, more="", **changes):
        lines = [line for line in HILL.splitlines() if line.split(" ")[0] not in changes]
        lines += [f"{key} = {json.dumps(value)}" for key, value in changes.items()]
        (self.folder / "wind.toml").write_text("\n".join([*lines, more]))
        self.config = load_config(self.folder / "wind.toml")

    def night(self, day, site="hill"):
        now = pd.Timestamp(f"2014-01-{day:02}T02:04Z")
        site_run = SiteRun(self.lake, self.config, site, now)
        return run_sites(self.lake, self.config, "nightly", now, lambda run: {site: site_run.nightly(run)})[0]

    def refresh(self, time):
        return SiteRun(self.lake, self.config, "hill", pd.Timestamp(time, tz="UTC")).refresh()

    def wind(self, *words):
        return CliRunner().invoke(app, [*words, "--config", str(self.config.path), "--lake", self.lake.url])

    @property
    def ledger(self):
        return self.lake.models.ledger("hill", "power")

    def snapshot(self):
        files = (path for path in Path(self.lake.url).rglob("*") if path.is_file())
        return {
            path: (hashlib.sha256(path.read_bytes()).digest(), path.stat().st_size and path.stat().st_mtime_ns)
            for path in files
        }
