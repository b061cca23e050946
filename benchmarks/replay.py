"""Replay 30 nights on the demo data with injected faults, and check that every site publishes every night.

    python benchmarks/replay.py [--model linear] [--budget quick] [--nights 30] [--keep FOLDER]

Each night delivers a day's file per site and runs the real ``wind nightly``, on one shared Prefect server and cluster.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from flows.runtime.service import Service
from wind import demo
from wind.core.schema import TARGET_COLUMNS
from wind.lake import Lake

START = pd.Timestamp("2015-03-01T02:00Z")
DAY = pd.Timedelta(days=1)
SITES = {
    "turbine": (demo.TURBINE, "wind_speed", demo.TURBINE_CAPACITY_KW),
    "farm": (demo.FARM, "power", demo.FARM_CAPACITY_KW),
}
FAULTS = {
    4: "unreadable file",
    7: "no delivery",
    8: "no delivery",
    11: "corrupt champion",
    14: "killed",
    17: "two runs",
    20: "full disk",
    23: "training fails",
    26: "cut-off file",
}
MUST_FAIL = {"unreadable file", "training fails"}


class Replay:
    """A folder with a config, the sites' deliveries and a lake."""

    def __init__(self, folder: Path, model: str, budget: str, api: str, scheduler: str) -> None:
        self.folder, self.model, self.budget, self.scheduler = folder, model, budget, scheduler
        self.environment = {**os.environ, "PREFECT_API_URL": api, "WIND_LAKE": str(folder / "lake")}
        self.lake = Lake(folder / "lake")
        self.data = {name: pd.read_csv(path, parse_dates=["time"]) for name, (path, _, _) in SITES.items()}
        self.delivered = dict.fromkeys(SITES, START - 90 * DAY)

    def configure(self, turbine_model: str) -> None:
        """Write wind.toml."""
        text = f"[compute]\nscheduler = '{self.scheduler}'\n[retention]\nmodels = 3\nruns = 10\n"
        for name, (_, target, capacity) in SITES.items():
            model = turbine_model if name == "turbine" else self.model
            text += f"[sites.{name}]\nsources = '{name}/*.csv'\ntarget = '{target}'\ncapacity_kw = {capacity}\n"
            text += f"model = '{model}'\nbudget = '{self.budget}'\n"
        (self.folder / "wind.toml").write_text(text)

    def deliver(self, name: str, now: pd.Timestamp) -> Path:
        """Write the rows since the site's last delivery."""
        path, rows = self.folder / name / f"{now:%Y-%m-%d}.csv", self.data[name]
        path.parent.mkdir(parents=True, exist_ok=True)
        rows[rows["time"].between(self.delivered[name], now, "right")].to_csv(path, index=False)
        self.delivered[name] = now
        return path

    def silent(self, now: pd.Timestamp) -> list[str]:
        """The sites that have delivered no measurement of the last hours. The demo data has such outages of its own."""
        silent = []
        for name, (_, target, _) in sorted(SITES.items()):
            times = self.data[name].dropna(subset=TARGET_COLUMNS[target])["time"]
            if not times.between(now - pd.Timedelta(hours=2), self.delivered[name]).any():
                silent.append(name)
        return silent

    def start(self, now: pd.Timestamp) -> subprocess.Popen[bytes]:
        """Start ``wind nightly``."""
        command = [sys.executable, "-m", "flows.cli", "nightly", "--as-of", now.isoformat()]
        with (self.folder / "log").open("a") as log:
            return subprocess.Popen(command, cwd=self.folder, env=self.environment, stdout=log, stderr=log)

    def interrupt(self, now: pd.Timestamp, fault: str) -> None:
        """Start a run, and kill it or take its disk away as soon as it has ingested something."""
        record = Path(self.lake.url, self.lake.record_path("turbine"))
        before, process = record.read_bytes(), self.start(now)
        while record.read_bytes() == before and process.poll() is None:
            time.sleep(0.01)
        if fault == "killed":
            process.kill()
        else:
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (0, 0))
        if process.wait() == 0:
            raise SystemExit(f"The fault '{fault}' came too late to have any effect.")
        pd.read_parquet(f"{self.lake.url}/forecasts")

    def night(self, now: pd.Timestamp, fault: str) -> list[int]:
        """Run a night with its fault, and return the exit codes. An interrupted run is started again."""
        self.configure("withdrawn" if fault == "training fails" else self.model)
        farm = self.deliver("farm", now)
        if fault != "no delivery":
            self.deliver("turbine", now)
        if fault == "unreadable file":
            (self.folder / "turbine/notes.csv").write_text("Service visit,by\nGearbox oil changed,crew 2\n")
        if fault == "cut-off file":
            farm.write_bytes(farm.read_bytes()[:-30])
        if fault == "corrupt champion":
            version = self.lake.models.ledger("farm", "power").champion()
            Path(self.lake.url, f"models/farm/power/{version}/model.safetensors").write_bytes(b"lost")
        if fault in ("killed", "full disk"):
            self.interrupt(now, fault)
        codes = [run.wait() for run in [self.start(now) for _ in range(2 if fault == "two runs" else 1)]]
        (self.folder / "turbine/notes.csv").unlink(missing_ok=True)
        return codes


def main() -> None:
    """Print a line per night and the totals; exit with 1 if a night went wrong."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--model", default="linear")
    parser.add_argument("--budget", default="quick")
    parser.add_argument("--nights", type=int, default=30)
    parser.add_argument("--keep", type=Path, help="a new folder to work in, which is kept")
    options, wrong = parser.parse_args(), 0
    with (
        tempfile.TemporaryDirectory() as scratch,
        Service("Prefect server", "server") as server,
        Service("Dask cluster", "cluster", 2) as cluster,
    ):
        folder = (options.keep or Path(scratch)).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        replay = Replay(folder, options.model, options.budget, server.ready(), cluster.ready())
        for night in range(1, options.nights + 1):
            now, fault = START + (night - 1) * DAY, FAULTS.get(night, "")
            codes = replay.night(now, fault)
            table = pd.read_parquet(f"{replay.lake.url}/forecasts")
            rows = table[table["issue_time"] == now]
            fell_back = sorted(rows.loc[rows["fallback"], "site"].unique())
            sound = rows.groupby("site").size().to_dict() == dict.fromkeys(SITES, 24)
            sound &= all(bool(code) == (fault in MUST_FAIL) for code in codes)
            sound &= fell_back == replay.silent(now)
            wrong += not sound
            files = sum(path.is_file() for path in Path(replay.lake.url).rglob("*"))
            verdict = "ok" if sound else "WRONG"
            print(f"{night:2} {verdict:5} {fault:16} exit {codes} fallback {fell_back} files {files}", flush=True)
        decisions = [made for name in SITES for made in replay.lake.models.ledger(name, SITES[name][1]).decisions]
        totals = {"nights": options.nights, "wrong": wrong, "forecasts": table.groupby(["site", "issue_time"]).ngroups}
        print(
            json.dumps({**totals, "decisions": len(decisions), "promotions": sum(made.promoted for made in decisions)})
        )
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
