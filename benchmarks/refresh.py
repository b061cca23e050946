"""What a refresh costs. Prints a line of JSON for each measurement. Linux only.

    python benchmarks/refresh.py [site] [age] [flow] [command] [--release CHECKOUT] [--sites 100] [--keep FOLDER]

Each site is the demo turbine with 19 months of data, a champion, a forecast for every ten minutes of the month so far,
and one new file for each refresh. One model is trained and serves them all. Unless said otherwise it is four days old,
and the month is on its last day. ``--release`` measures the code of another checkout too, on a lake that it has made.

``site``     CPU time per site, without the orchestrator and the imports; and the process's peak memory.
``age``      The same on day 1 and on day 30 of a champion and of a month.
``flow``     The refresh flow for ``--sites``: CPU time and peak memory of all its processes, its own server included.
``command``  ``wind forecast``, for one site and for ``--sites``.
"""

import argparse
import json
import os
import resource
import shutil
import sys
import tempfile
import time
from contextlib import suppress
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil

from wind import demo
from wind.config import load_config
from wind.core.work import Work
from wind.lake import Lake
from wind.lake.cache import ReadOnlyCache

try:
    from wind.operations.ingest.sources import ingest_sources
    from wind.operations.models.retraining import train
    from wind.operations.plan import RunPlan
    from wind.operations.publish.forecasts import forecast
    from wind.operations.site_run import SiteRun

    def refresh_site(lake: Lake, config: Any, name: str, now: pd.Timestamp) -> Any:
        return SiteRun(RunPlan.at(lake, config, "refresh", now, sites=[name]), name).run()

except ImportError:
    # The releases 0.1.0 have other modules.
    from wind.operations import forecast, ingest_sources, train

    try:
        from wind.operations.site_run import SiteRun
    except ImportError:
        from wind.operations.routine import Routine as SiteRun

    def refresh_site(lake: Lake, config: Any, name: str, now: pd.Timestamp) -> Any:
        return SiteRun(lake, config, name, now, Work(cache=ReadOnlyCache(lake.store))).refresh()


ROOT = Path(__file__).resolve().parents[1]
STEP = pd.Timedelta("10min")
ROUNDS = 12
"""The refreshes that are measured, after one that warms up."""
FEW = 3
"""The sites that a site's cost is averaged over."""
CASES = {
    "usual": ("2015-07-27T02:00Z", "2015-07-31T02:00Z"),
    "day 1": ("2015-06-30T12:00Z", "2015-07-01T12:00Z"),
    "day 30": ("2015-06-30T12:00Z", "2015-07-30T12:00Z"),
}
"""The end of training, and the time of the last refresh before those that are measured."""


class Fleet:
    """A folder with equal sites. The methods that make and refresh it run under the code that is measured."""

    def __init__(self, folder: Path, case: str) -> None:
        self.folder = folder
        self.trained, self.now = map(pd.Timestamp, CASES[case])
        self.lake = Lake(folder / "lake")

    def configure(self, sites: int, keys: str) -> None:
        """Write wind.toml."""
        keys = f"sources = '*.csv'\ncapacity_kw = {demo.TURBINE_CAPACITY_KW}\n{keys}"
        tables = "".join(f"[sites.site{number}]\n{keys}" for number in range(sites))
        (self.folder / "wind.toml").write_text(f"lake = 'lake'\n{tables}")

    def deliver(self, rows: pd.DataFrame) -> None:
        """Put a file where the sites look."""
        rows.to_csv(self.folder / f"{rows['time'].iloc[-1]:%Y%m%d%H%M}.csv", index=False)

    def refresh(self, name: str, config: Any, now: pd.Timestamp) -> None:
        """One site's refresh, which must publish a model's forecast."""
        outcome = refresh_site(self.lake, config, name, now)
        if outcome.failures or outcome.published.fallback or not outcome.published.new:
            raise SystemExit(f"The refresh of {name} went wrong: {outcome.failures} {outcome.alerts}")

    def _found(self, keys: str, saved: str) -> None:
        """Make the first site, up to its refresh at ``now``. Its model is trained once and kept in ``saved``."""
        from wind import Forecaster

        self.configure(1, keys)
        self.deliver(measured()[lambda rows: rows["time"] <= self.now])
        config = load_config(self.folder / "wind.toml")
        lake = self.lake
        ingest_sources(lake, "site0", config)
        site = lake.site("site0", config)
        settings = lake.settings("site0", config)
        if not Path(saved).exists():
            train(lake, site, settings, config, as_of=self.trained).save(saved)
        with lake.models.editing("site0", "power") as ledger:
            lake.models.add(ledger, "site0", model := Forecaster.load(saved), "")
            (getattr(ledger, "promote", None) or ledger.crown)(model.version, self.trained)
        one = forecast(lake, site, settings, as_of=self.now - STEP).table
        times = pd.date_range(self.now.replace(day=1, hour=0), self.now - STEP, freq=STEP, unit="ns")
        month = one.loc[np.tile(one.index, len(times))].assign(issue_time=times.repeat(len(one)))
        month["valid_time"] = month["issue_time"] + pd.to_timedelta(month["lead_minutes"], "min")
        values = month.select_dtypes(float).columns
        month[values] += np.random.default_rng(0).random(month[values].shape)
        shutil.rmtree(partition := Path(lake.url, "forecasts", f"month={self.now:%Y-%m}"))
        partition.mkdir()
        month.to_parquet(partition / "site0.parquet", index=False, row_group_size=8192)
        self.refresh("site0", config, self.now)

    def _multiply(self, sites: int, keys: str) -> None:
        """Give further sites links to the first one's files, and its checkpoint; then deliver one more row."""
        root = Path(self.lake.url)
        state = self.lake.cache.load_state("checkpoint site0 power")
        own = [path.relative_to(root) for path in root.rglob("*") if path.is_file()]
        own = [str(path) for path in own if "site0" in str(path) and path.parts[0] not in ("_locks", "trials")]
        for name in (f"site{number}" for number in range(1, sites)):
            for path in own:
                (link := root / path.replace("site0", name)).parent.mkdir(parents=True, exist_ok=True)
                link.hardlink_to(root / path)
            if state:
                self.lake.cache.save_state(f"checkpoint {name} power", state)
        self.configure(sites, keys)
        self.deliver(measured()[lambda rows: rows["time"] == self.now + STEP])

    def prepare(self, sites: int, keys: str, saved: str) -> None:
        """Make the sites, each with a new file waiting. ``keys`` go into their tables."""
        self._found(keys, saved)
        self._multiply(sites, keys)

    def per_site(self) -> None:
        """Print the mean CPU seconds of a site's refresh, over two hours of them, and the peak memory in kB."""
        config = load_config(self.folder / "wind.toml")
        rows = measured()
        seconds = []
        for now in pd.date_range(self.now + STEP, periods=ROUNDS + 1, freq=STEP):
            self.deliver(rows[rows["time"] == now])
            began = time.process_time()
            for name in config.sites:
                self.refresh(name, config, now)
            seconds.append((time.process_time() - began) / len(config.sites))
        print(np.mean(seconds[1:]), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)

    def flow(self) -> None:
        """Run the refresh flow."""
        from flows.refresh import refresh
        from flows.runtime import runtime

        with runtime(cluster=False, **({"server": True} if "server" in signature(runtime).parameters else {})):
            refresh(str(self.folder / "wind.toml"), self.lake.url, as_of=(self.now + STEP).isoformat())


def measured() -> pd.DataFrame:
    """The demo turbine."""
    return pd.read_csv(demo.TURBINE, parse_dates=["time"])


class Bench:
    """Runs one checkout's code in processes of its own."""

    def __init__(self, code: Path, folder: Path, options: argparse.Namespace) -> None:
        self.folder = folder
        self.sites = options.sites
        self.keys = f"model = '{options.model}'\nbudget = '{options.budget}'\nhorizon = '{options.horizon}'\n"
        outside = ("PREFECT_", "DASK_SCHEDULER_ADDRESS", "WIND_LAKE")
        self.environment = {name: value for name, value in os.environ.items() if not name.startswith(outside)}
        self.environment |= {"PYTHONPATH": str(code), "PREFECT_HOME": str(folder / "prefect")}

    def _run(self, *arguments: object) -> tuple[str, dict[str, float]]:
        """What a Python process printed, and what it and its children cost."""
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        began = time.perf_counter()
        peak = 0
        seen = {}
        with tempfile.TemporaryFile("w+") as log:
            command = [sys.executable, *map(str, arguments)]
            place = self.folder / "fleet"
            process = psutil.Popen(command, cwd=place, env=self.environment, stdout=log, stderr=log)
            while process.poll() is None:
                with suppress(psutil.Error):
                    family = [process, *process.children(recursive=True)]
                    peak = max(peak, sum(each.memory_info().rss for each in family))
                    seen |= {each.pid: sum(each.cpu_times()[:2]) for each in family}
                time.sleep(1)
            log.seek(0)
            printed = log.read()
        if process.returncode:
            raise SystemExit(printed[-3000:])
        # The kernel's sum is exact, but leaves out a child that nobody waited for.
        cpu = max(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2]), sum(seen.values()))
        return printed, {"cpu_s": round(cpu, 2), "wall_s": round(time.perf_counter() - began), "peak_mb": peak >> 20}

    def _call(self, case: str, method: str, *arguments: object) -> tuple[str, dict[str, float]]:
        return self._run(Path(__file__).resolve(), "--inner", json.dumps([case, method, arguments]))

    def _prepare(self, case: str, sites: int) -> None:
        shutil.rmtree(self.folder / "fleet", ignore_errors=True)
        (self.folder / "fleet").mkdir(parents=True)
        self._call(case, "prepare", sites, self.keys, str(self.folder / f"model-{CASES[case][0][:10]}"))

    def site(self, case: str = "usual") -> dict[str, float]:
        """CPU seconds per site, and the peak memory of the process."""
        self._prepare(case, FEW)
        cpu_s, peak_kb = self._call(case, "per_site")[0].split()[-2:]
        return {"cpu_s": round(float(cpu_s), 4), "peak_mb": int(peak_kb) >> 10}

    def age(self) -> dict[str, float]:
        """The same, early and late."""
        early, late = (self.site(case)["cpu_s"] for case in ("day 1", "day 30"))
        return {"day_1_s": early, "day_30_s": late, "growth": round(late / early, 2)}

    def _published(self) -> dict[str, int]:
        lake = Lake(self.folder / "fleet/lake")
        last = pd.Timestamp(CASES["usual"][1]) + STEP
        table = lake.forecasts.read(start=last)
        return {"sites": table.loc[~table["fallback"], "site"].nunique()}

    def flow(self) -> dict[str, float]:
        """The whole flow."""
        self._prepare("usual", self.sites)
        return self._call("usual", "flow")[1] | self._published()

    def command(self) -> dict[str, float]:
        """``wind forecast`` for one site, and then for the others."""
        self._prepare("usual", self.sites + 1)
        command = ["-m", "flows.cli", "forecast", "--as-of", pd.Timestamp(CASES["usual"][1]) + STEP]
        one = self._run(*command, "--site", "site0")[1]
        others = self._run(*command, *(f"--site=site{number + 1}" for number in range(self.sites)))[1]
        return {"one_cpu_s": one["cpu_s"], **others, "sites": self._published()["sites"] - 1}


def main() -> None:
    """Take the named measurements, or all of them."""
    names = ("site", "age", "flow", "command")
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(names))
    parser.add_argument("--release", type=Path, help="a checkout to compare with")
    parser.add_argument("--sites", type=int, default=100)
    parser.add_argument("--model", default="auto")
    parser.add_argument("--budget", default="standard")
    parser.add_argument("--horizon", default="4h")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the trained models for the next run")
    parser.add_argument("--inner", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.inner:
        case, method, arguments = json.loads(options.inner)
        getattr(Fleet(Path.cwd(), case), method)(*arguments)
        return
    if unknown := set(options.names) - set(names):
        parser.error(f"no such measurement: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.keep or Path(scratch)).absolute()
        for name in options.names or names:
            result = {"name": name, "ours": (ours := getattr(Bench(ROOT, folder / "ours", options), name)())}
            if options.release:
                theirs = getattr(Bench(options.release.resolve(), folder / "release", options), name)()
                cheaper = {key: round(theirs[key] / ours[key], 1) for key in ours if key.endswith("cpu_s")}
                result |= {"release": theirs, "times_cheaper": cheaper}
            print(json.dumps(result), flush=True)


if __name__ == "__main__":
    main()
