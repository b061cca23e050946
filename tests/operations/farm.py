import hashlib
import json
from pathlib import Path

from typer.testing import CliRunner

from flows.cli.app import app
from wind.config import load_config
from wind.lake import Lake
from wind.operations.plan import RunPlan
from wind.operations.run import run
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
        return run(RunPlan.of_fleet(self.lake, self.config, "nightly", f"2014-01-{day:02}T02:04Z", [site])).outcomes[0]

    def refresh(self, time):
        return SiteRun(RunPlan.of_fleet(self.lake, self.config, "refresh", time), "hill").run()

    def wind(self, *words):
        return CliRunner().invoke(app, [*words, "--config", str(self.config.path), "--lake", self.lake.url])

    @property
    def ledger(self):
        return self.lake.models.registry("hill", "power")

    def snapshot(self):
        files = (path for path in Path(self.lake.url).rglob("*") if path.is_file())
        return {
            path: (hashlib.sha256(path.read_bytes()).digest(), path.stat().st_size and path.stat().st_mtime_ns)
            for path in files
        }
