"""Replay a year of nights on the demo data with injected faults.

    python benchmarks/replay.py [--nights 365] [--model linear] [--budget quick] [--step 1h] [--command] [--keep FOLDER]

Each day delivers a file per site for the nightly run, and another for a refresh. Every third night has a fault, in
turn. It passes if every forecast is published once, the lake ends with just the measurements that were delivered, each
fault reaches the webhook, and a run fails only where its fault must make it. The runs call the library, unless
``--command`` has the real ``wind nightly`` do the nights. Linux only.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from unittest.mock import patch

import duckdb
import pandas as pd

from wind import demo
from wind.config import load_config
from wind.core.errors import WindError
from wind.lake import Lake
from wind.lake.locks import WAIT_VARIABLE, lock
from wind.lake.verify import verify
from wind.operations import run as stages
from wind.operations.monitor.whole_runs import reporting
from wind.operations.outcome import raise_failures
from wind.operations.plan import RunKind, RunPlan
from wind.operations.upkeep.repair import Repair

START = pd.Timestamp("2014-12-01T02:00Z")
DAY = pd.Timedelta(days=1)
HOUR = pd.Timedelta(hours=1)
HISTORY_DAYS = 60
EVERY = 3
SITES = {
    "farm": (demo.FARM, "power", demo.FARM_CAPACITY_KW),
    "turbine": (demo.TURBINE, "wind_speed", demo.TURBINE_CAPACITY_KW),
}


def run(folder: Path, kind: RunKind, now: pd.Timestamp) -> int:
    """A nightly run or a refresh, as the flows do it but in turn. Returns the command's exit code."""
    config = load_config(folder / "wind.toml")
    try:
        with reporting(config, kind):
            lake = Lake(str(config.lake))
            raise_failures(stages.run(RunPlan.of_fleet(lake, config, kind, now)).outcomes)
    except WindError:
        return 1
    return 0


class Webhook(BaseHTTPRequestHandler):
    """Keeps the text of what it accepts at ``/new``. ``/`` answers with the server's ``code``."""

    def do_POST(self) -> None:
        """Take an alert."""
        text = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["text"]
        code = self.server.code if self.path == "/" else 200
        self.server.heard += [text] if code == 200 else []
        self.send_response(code)
        self.send_header("Location", "/new")
        self.end_headers()

    def log_message(self, *arguments: object) -> None:
        """Stay quiet."""


class Replay:
    """A folder with a config, the sites' deliveries and a lake. Each context manager is a fault around one night."""

    def __init__(self, folder: Path, options: argparse.Namespace, webhook: HTTPServer) -> None:
        self.folder = folder
        self.options = options
        self.webhook = webhook
        self.lake = Lake(folder / "lake")
        self.delivered = dict.fromkeys(SITES, START - HISTORY_DAYS * DAY)
        self.now = START
        self.withheld: tuple[str, ...] = ()
        self.data = {}
        for name, (path, _, _) in SITES.items():
            rows = pd.read_csv(path, parse_dates=["time"]).set_index("time").resample(options.step).first()
            self.data[name] = rows[rows.index > self.delivered[name]].dropna(how="all")
        self.configure()

    def configure(self, turbine_model: str | None = None) -> None:
        """Write wind.toml."""
        text = f"lake = 'lake'\n[alerts]\nwebhook = 'http://127.0.0.1:{self.webhook.server_port}/'\n"
        text += "[retention]\nmodels = 3\nruns = 10\n"
        for name, (_, target, capacity) in SITES.items():
            model = turbine_model if name == "turbine" and turbine_model else self.options.model
            text += f"[sites.{name}]\nsources = '{name}/*.csv'\ntarget = '{target}'\ncapacity_kw = {capacity}\n"
            text += f"model = '{model}'\nbudget = '{self.options.budget}'\ntrain_days = {HISTORY_DAYS}\n"
        (self.folder / "wind.toml").write_text(text)

    def write(self, name: str, stem: str, rows: pd.DataFrame) -> Path:
        """Put a file among a site's sources."""
        (path := self.folder / name / f"{stem}.csv").parent.mkdir(exist_ok=True)
        rows.to_csv(path)
        return path

    def deliver(self, name: str, until: pd.Timestamp) -> Path | None:
        """Write the rows since the site's last delivery."""
        rows = self.data[name][self.delivered[name] + pd.Timedelta(1) : until]
        self.delivered[name] = until
        return self.write(name, f"{until:%Y%m%d%H}", rows) if len(rows) else None

    def start(self) -> subprocess.Popen[bytes]:
        """Start the night in a process of its own."""
        inner = [str(Path(__file__).resolve()), "--inner"]
        words = ["-m", "flows.cli", "nightly", "--as-of"] if self.options.command else inner
        with (self.folder / "log").open("a") as log:
            command = [sys.executable, *words, self.now.isoformat()]
            return subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)

    def night(self) -> int:
        """Deliver and run."""
        for name in SITES.keys() - self.withheld:
            self.deliver(name, self.now)
        return self.start().wait() if self.options.command else run(self.folder, "nightly", self.now)

    @contextmanager
    def stray(self, text: str) -> Iterator[None]:
        """A file that the operator takes away the next morning."""
        (path := self.folder / "turbine" / f"0-stray-{self.now:%j}.csv").write_text(text)
        yield
        path.unlink()

    def unreadable_file(self) -> AbstractContextManager[None]:
        return self.stray("Service visit,by\nGearbox oil changed,crew 2\n")

    @contextmanager
    def differing_exports(self) -> Iterator[None]:
        rows = self.data["farm"][self.now - 3 * DAY : self.now - 2 * DAY]
        paths = [self.write("farm", f"0-export-{share}", rows * share) for share in (0.5, 0.7)]
        yield
        for path in paths:
            path.unlink()

    def future_stamps(self) -> AbstractContextManager[None]:
        rows = self.data["turbine"][: self.now - DAY].tail(24)
        return self.stray(pd.concat([rows, rows[-2:].rename(lambda time: time.replace(year=2099))]).to_csv())

    @contextmanager
    def no_delivery(self) -> Iterator[None]:
        self.withheld = ("turbine",)
        yield
        self.withheld = ()

    @contextmanager
    def cut_off_file(self) -> Iterator[None]:
        path = self.deliver("farm", self.now)
        whole = path.read_bytes()
        path.write_bytes(whole[: len(whole) // 2])
        yield
        path.write_bytes(whole)

    @contextmanager
    def correction_then_append(self) -> Iterator[None]:
        first = self.deliver("farm", self.now)
        rows = self.data["farm"]
        yield
        period = slice(self.now - 6 * HOUR, self.now)
        rows.loc[period, "power_kw"] = (rows.loc[period, "power_kw"] + 11).round(1)
        self.write("farm", f"{first.stem}-corrected", rows[period])
        run(self.folder, "refresh", self.now)
        with first.open("a") as file:
            rows[self.now + pd.Timedelta(1) : self.now + HOUR].to_csv(file, header=False)
        self.delivered["farm"] = self.now + HOUR

    @contextmanager
    def corrupt_champion(self) -> Iterator[None]:
        version = self.lake.models.registry("farm", "power").champion()
        Path(self.lake.url, f"models/farm/power/{version}/model.safetensors").write_bytes(b"lost")
        run(self.folder, "refresh", self.now - DAY + HOUR)
        yield
        self.repair()

    def repair(self) -> None:
        """What ``wind check --repair`` does."""
        list(Repair(self.lake, load_config(self.folder / "wind.toml")).mend(verify(self.lake)[1]))

    @contextmanager
    def damaged(self, table: str, restored: bool) -> Iterator[None]:
        """The first site's latest file loses its footer. Then it is restored from a backup, or else repaired."""
        path = max(Path(self.lake.url, table).glob("*/farm.parquet"))
        path.write_bytes((whole := path.read_bytes())[:-500] + bytes(500))
        yield
        if restored:
            path.write_bytes(whole)
        else:
            self.repair()

    @contextmanager
    def interrupted(self, stop: Callable[[subprocess.Popen[bytes]], None]) -> Iterator[None]:
        """Start the night, and stop it as soon as it has ingested something. It is then run again."""
        self.deliver("farm", self.now)
        record = Path(self.lake.url, self.lake.record_path("farm"))
        before = record.read_bytes()
        process = self.start()
        while record.read_bytes() == before and process.poll() is None:
            time.sleep(0.01)
        stop(process)
        if process.wait() == 0:
            raise SystemExit("A fault came too late to have any effect.")
        self.published()
        yield

    @contextmanager
    def two_runs(self) -> Iterator[None]:
        for name in SITES:
            self.deliver(name, self.now)
        others = [self.start(), self.start()]
        if any(other.wait() for other in others):
            raise SystemExit("One of two runs failed.")
        yield

    @contextmanager
    def training_fails(self) -> Iterator[None]:
        self.configure("withdrawn")
        yield
        self.configure()

    @contextmanager
    def stuck_lock(self) -> Iterator[None]:
        with patch.dict(os.environ, {WAIT_VARIABLE: "1s"}), lock(self.lake.store, "forecasts-farm"):
            yield

    @contextmanager
    def lake_away(self) -> Iterator[None]:
        place = Path(self.lake.url)
        away = place.rename(place.with_name("away"))
        place.touch()
        yield
        place.unlink()
        away.rename(place)

    @contextmanager
    def webhook_answers(self, code: int) -> Iterator[None]:
        """The webhook has a fault of its own, on the night of another."""
        with patch.object(self.webhook, "code", code), self.unreadable_file():
            yield

    def published(self) -> pd.DataFrame:
        """The forecasts as pandas reads them, which must be as many rows as DuckDB finds, each once."""
        table = pd.read_parquet(f"{self.lake.url}/forecasts", columns=["site", "issue_time", "valid_time", "fallback"])
        [(count,)] = duckdb.sql(f"select count(point) from '{self.lake.url}/forecasts/**/*.parquet'").fetchall()
        if count != len(table) or table.duplicated(["site", "issue_time", "valid_time"]).any():
            raise SystemExit("A forecast shows twice.")
        return table

    def measurements_wrong(self) -> int:
        """How many rows the lake lacks, has to spare, or has with other values than were last delivered."""
        wrong = 0
        for name, rows in self.data.items():
            stored, sent = self.lake.measurements.read(name).set_index("time").align(rows[: self.delivered[name]])
            wrong += int((((stored - sent).abs() > 1e-3) | (stored.isna() != sent.isna())).any(axis=1).sum())
        return wrong


@dataclass(frozen=True)
class Fault:
    """``told`` is what the webhook must hear; None where nothing goes wrong. A ``redone`` night is run again after."""

    around: Callable[[Replay], AbstractContextManager[None]]
    told: str | None
    fails: bool = False
    redone: bool = False


def _fill_disk(process: subprocess.Popen[bytes]) -> None:
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (0, 0))


FAULTS = {
    "unreadable file": Fault(Replay.unreadable_file, "stray", fails=True),
    "no delivery": Fault(Replay.no_delivery, "check the data feed"),
    "corrupt champion": Fault(Replay.corrupt_champion, "corrupt"),
    "killed": Fault(lambda replay: replay.interrupted(subprocess.Popen.kill), "was killed"),
    "two runs": Fault(Replay.two_runs, None),
    "full disk": Fault(lambda replay: replay.interrupted(_fill_disk), "free some disk space"),
    "training fails": Fault(Replay.training_fails, "withdrawn", fails=True),
    "cut-off file": Fault(Replay.cut_off_file, "check the data feed"),
    "correction, append": Fault(Replay.correction_then_append, None),
    "differing exports": Fault(Replay.differing_exports, "0-export", fails=True),
    "future stamps": Fault(Replay.future_stamps, "in the future"),
    "damaged forecasts": Fault(lambda replay: replay.damaged("forecasts", True), "is damaged", fails=True),
    "damaged measurements": Fault(lambda replay: replay.damaged("measurements", False), "is damaged", True, True),
    "stuck lock": Fault(Replay.stuck_lock, "held the lock", fails=True, redone=True),
    "lake away": Fault(Replay.lake_away, "nightly run failed", fails=True, redone=True),
    "webhook moved": Fault(lambda replay: replay.webhook_answers(301), "stray", fails=True),
    "webhook down": Fault(lambda replay: replay.webhook_answers(500), "stray", fails=True),
}
NO_FAULT = Fault(lambda replay: nullcontext(), None)


def replay_nights(replay: Replay, nights: int) -> dict[str, object]:
    """Print a line for each night that had a fault or went wrong, and return the totals."""
    due = set()
    injected = Counter[str]()
    wrong = 0
    heard = replay.webhook.heard
    for night in range(1, nights + 1):
        replay.now = now = START + (night - 1) * DAY
        name = "" if night % EVERY else list(FAULTS)[(night // EVERY - 1) % len(FAULTS)]
        fault = FAULTS.get(name, NO_FAULT)
        before = len(heard)
        with fault.around(replay):
            codes = [replay.night()]
        codes += [replay.night()] if fault.redone else []
        for site in SITES:
            replay.deliver(site, now + HOUR)
        codes.append(run(replay.folder, "refresh", now + HOUR))
        due |= {(site, time) for site in SITES for time in (now, now + HOUR)}
        told = fault.told is None or any(fault.told in text for text in heard[before:])
        sound = told and codes[0] == fault.fails and not any(codes[1:])
        injected[name] += 1
        wrong += not sound
        if name or not sound:
            print(f"{night:3} {'ok' if sound else 'WRONG':5} {name:20} exit {codes}", flush=True)
        if not sound:
            print(*heard[before:], sep="\n", flush=True)
    table = replay.published()
    issued = table.groupby(["site", "issue_time"])["fallback"].any()
    wrongs = {
        "nights_wrong": wrong,
        "forecasts_missing": len(due - set(issued.index)),
        "measurements_wrong": replay.measurements_wrong(),
        "lake_problems": len(verify(replay.lake)[1]),
    }
    totals = {"nights": nights, "faults": nights - injected.pop("", 0), "kinds": len(injected), "posts": len(heard)}
    files = sum(path.is_file() for path in Path(replay.lake.url).rglob("*"))
    totals |= {"forecasts": len(issued), "fallbacks": int(issued.sum()), "files": files}
    return {**totals, **wrongs, "passed": not any(wrongs.values())}


def main() -> None:
    """Exit with 1 if anything went wrong."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nights", type=int, default=365)
    parser.add_argument("--model", default="linear")
    parser.add_argument("--budget", default="quick")
    parser.add_argument("--step", default="1h", help="the data is thinned to this step, from 10min")
    parser.add_argument("--command", action="store_true")
    parser.add_argument("--keep", type=Path, help="a new folder to work in, which is kept")
    parser.add_argument("--inner", type=pd.Timestamp, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.inner:
        sys.exit(run(Path.cwd(), "nightly", options.inner))
    os.environ.pop("WIND_LAKE", None)
    os.environ["no_proxy"] = "127.0.0.1"
    with tempfile.TemporaryDirectory() as scratch, HTTPServer(("127.0.0.1", 0), Webhook) as webhook:
        webhook.code = 200
        webhook.heard = []
        threading.Thread(target=webhook.serve_forever, daemon=True).start()
        folder = (options.keep or Path(scratch)).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        totals = replay_nights(Replay(folder, options, webhook), options.nights)
        (folder / "heard").write_text("\n".join(webhook.heard))
        webhook.shutdown()
    print(json.dumps(totals))
    sys.exit(not totals["passed"])


if __name__ == "__main__":
    main()
