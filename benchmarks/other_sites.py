"""The published systems beside LightGBM and persistence, on sites and months that did not choose their settings.

    python benchmarks/other_sites.py --data DATA --out FOLDER [--budget quick] [--set KEY=VALUE]... [SYSTEM...]

DATA holds the files that the loaders below name; docs/methods.md says where they come from. From history alone,
power is scored one step, one hour and four hours ahead. With weather, woa-cnn-bilstm is scored on all leads up to 48
hours. Each case has a seed of its own. Forecasts are kept in FOLDER, so the command resumes.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import accuracy
import numpy as np
import pandas as pd
from paper_claims import chinese_farm

from wind import Forecaster, Site, WindWarning
from wind.core.state import fingerprint
from wind.recipes.overrides import parse_assignment
from wind.recipes.presets import resolve
from wind.recipes.systems import SYSTEMS

WEATHER_SYSTEM = "woa-cnn-bilstm"


def haute_borne(turbine: str, data: Path) -> Site:
    rows = pd.read_csv(data / "haute_borne/turbines.csv.gz")
    return Site(rows[rows["turbine"] == turbine].drop(columns="turbine"), capacity_kw=2050)


def extended_chinese_farm(data: Path) -> Site:
    return chinese_farm(data, "2020-10", "2021-05", weather=False)


def hornsea(data: Path) -> Site:
    return Site(pd.read_csv(data / "markets/hornsea_market.csv.gz", usecols=["time", "power_kw"]), capacity_kw=1.2e6)


def gefcom2012(farm: int, data: Path) -> Site:
    power = pd.read_csv(data / f"gefcom2012/farm{farm}_power.csv.gz")
    return Site(power, capacity_kw=1000, weather=pd.read_csv(data / f"gefcom2012/farm{farm}_weather.csv.gz"))


def gefcom2014(zone: int, data: Path, *, weather: bool) -> Site:
    """Its weather has no issue times, so it is cut into runs of 48 hours, one every 12 hours, as LightGBM needs it."""
    rows = pd.read_csv(data / "gefcom2014/wind.csv.gz", parse_dates=["time"])
    rows = rows[rows["zone"] == zone].set_index("time")
    power = (1000 * rows["power"]).reset_index(name="power_kw")
    if not weather:
        return Site(power, capacity_kw=1000)
    run_times = pd.date_range(rows.index[0].floor("D"), rows.index[-49], freq="12h")
    issue_times = run_times.repeat(48)
    valid_times = issue_times + pd.to_timedelta(np.tile(np.arange(1, 49), len(run_times)), "h")
    wind = rows.reindex(valid_times)
    runs = {"issue_time": issue_times, "valid_time": valid_times, "u": wind["u100"].array, "v": wind["v100"].array}
    return Site(power, capacity_kw=1000, weather=pd.DataFrame(runs))


@dataclass(frozen=True)
class Case:
    name: str
    load: Callable[[Path], Site]
    month: str
    train_days: int
    has_weather: bool = False

    @property
    def start(self) -> pd.Timestamp:
        return pd.Timestamp(self.month, tz="UTC")

    @property
    def end(self) -> pd.Timestamp:
        """With weather there are only two forecasts a day, so the test runs for two months."""
        return self.start + pd.offsets.MonthBegin(2 if self.has_weather else 1)

    def site(self, data: Path) -> Site:
        """Without the earlier history, so that LightGBM has no more of it than the systems."""
        site = self.load(data)
        return site.with_measurements(site.measurements[self.start - pd.Timedelta(days=self.train_days) :])


CASES = (
    Case("Turbine R80736", partial(haute_borne, "R80736"), "2015-08", 365),
    Case("Turbine R80790", partial(haute_borne, "R80790"), "2015-11", 45),
    Case("Chinese farm", extended_chinese_farm, "2021-04", 120),
    Case("Hornsea 1", hornsea, "2023-06", 365),
    Case("GEFCom2014 zone 7", partial(gefcom2014, 7, weather=False), "2013-10", 365),
    Case("GEFCom2012 farm 1", partial(gefcom2012, 1), "2010-11", 365, has_weather=True),
    Case("GEFCom2012 farm 2", partial(gefcom2012, 2), "2010-07", 365, has_weather=True),
    Case("GEFCom2014 zone 2", partial(gefcom2014, 2, weather=True), "2013-01", 365, has_weather=True),
    Case("GEFCom2014 zone 6", partial(gefcom2014, 6, weather=True), "2013-09", 365, has_weather=True),
)


def forecast(model: Forecaster, case: Case, site: Site) -> pd.DataFrame:
    began = time.process_time()
    issue_every = "12h" if case.has_weather else site.step
    issue_times = pd.date_range(case.start, case.end, freq=issue_every, inclusive="left")
    table = model.fit(site, case.start).predict(site, issue_times)
    print(f"{case.name}, {model.name}: {time.process_time() - began:.0f} CPU seconds", flush=True)
    if case.has_weather:
        return table
    return table[table["lead_minutes"].isin([table["lead_minutes"].min(), 60, 240])]


def run_case(case: Case, seed: int, systems: list[str], arguments: argparse.Namespace) -> pd.DataFrame:
    """The scores by model and lead."""
    site = case.site(arguments.data)
    overrides: dict[str, Any] = dict(map(parse_assignment, arguments.set))
    overrides["backups"] = False  # They only forecast when inputs are lost.
    tables = []
    for system in systems:
        recipe = resolve(system, arguments.budget, overrides)
        file = arguments.out / f"{case.name} {case.month} {system} {fingerprint(recipe, seed)}.parquet"
        if not file.exists():
            horizon = "48h" if case.has_weather else "4h"
            model = Forecaster(recipe, target="power", horizon=horizon, seed=seed, name=system)
            forecast(model, case, site).to_parquet(file)
        tables.append(pd.read_parquet(file))
    file = arguments.out / f"{case.name} {case.month} references.parquet"
    if not file.exists():
        pd.concat(accuracy.references(site, "power", tables[0])).to_parquet(file)
    return accuracy.scores(site, "power", pd.concat([*tables, pd.read_parquet(file)], ignore_index=True))


def table_row(case: Case, scores: pd.DataFrame, systems: list[str]) -> str:
    cells = [f"{case.name}, {case.month}, {case.train_days} days"]
    for system in systems:
        if system not in scores.index:
            cells.append("")
            continue
        by_lead = scores.loc[system].sort_index()
        over_lightgbm = by_lead["LightGBM"].mean()
        last_lead = by_lead.iloc[-1]
        cells.append(f"{over_lightgbm:+.1f} / {last_lead['persistence']:+.1f} / {by_lead['coverage'].min():.0f}")
    return f"| {' | '.join(cells)} |".replace(" -", " \N{MINUS SIGN}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("systems", nargs="*", metavar="SYSTEM", help=", ".join(SYSTEMS))
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--budget", default="quick")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", WindWarning)
    systems = arguments.systems or list(SYSTEMS)
    rows = [f"| Site, month, history | {' | '.join(systems)} |", "|---|" + "--:|" * len(systems)]
    for seed, case in enumerate(CASES, start=1):
        able = [system for system in systems if system == WEATHER_SYSTEM or not case.has_weather]
        if able:
            rows.append(table_row(case, run_case(case, seed, able, arguments), systems))
    print("\nOver LightGBM, mean of the leads, % / over persistence at the last lead, % / least 90% coverage\n")
    print("\n".join(rows))


if __name__ == "__main__":
    main()
