"""Which runs of a weather model a site lacks, and what came of asking for them."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from wind.config import SiteConfig
from wind.core.times import parse_duration
from wind.core.wording import counted
from wind.lake import Lake
from wind.lake.fetches import Fetches, Hole
from wind.weather.requests import DAY, Columns, Place, columns_of
from wind.weather.sources import PREVIOUS_RUNS_FROM, WeatherModel

TRIES = 3
"""Nights on which a run that came missing or blank is asked for."""
LEAST_DAYS, MOST_DAYS = 4, 16
"""Four days of each run serve any horizon up to 48 hours, so raising it that far needs no new archive."""
GRACE = pd.Timedelta(hours=1)
"""Runs are often this late, and the next refresh asks again."""
_ABANDONED = 30 * DAY
"""Weather for longer after the last measurement is of no use to training."""


@dataclass(eq=False)
class Want:
    """One site's need of one model."""

    site: str
    model: WeatherModel
    settings: SiteConfig
    record: Fetches
    now: pd.Timestamp
    runs: set[pd.Timestamp] = field(default_factory=set)
    """Those that have never been answered."""
    again: list[pd.Timestamp] = field(default_factory=list)
    """Holes, the most promising first."""
    rows: list[Columns] = field(default_factory=list)
    """Received, and not yet stored."""
    received: int = 0
    lacking: dict[pd.Timestamp, list[str]] = field(default_factory=dict)
    failure: str | None = None
    postponed: str | None = None

    def __post_init__(self) -> None:
        self.place: Place = (self.settings.latitude or 0.0, self.settings.longitude or 0.0)
        # A run serves until the next has arrived; a further day allows for missing ones.
        reach = parse_duration(self.settings.horizon) + self.settings.weather.delay_of(self.model.name) + DAY
        self.days = min(MOST_DAYS, max(LEAST_DAYS, math.ceil(reach / DAY)))
        self.last = (self.now - self.model.delay).floor(self.model.cycle)
        self.recent = self.last - DAY
        """Later runs are new; earlier ones are the archive."""

    def _between(self, first: pd.Timestamp, last: pd.Timestamp) -> set[pd.Timestamp]:
        cycle = self.model.cycle
        return set(pd.date_range(max(first, PREVIOUS_RUNS_FROM).ceil(cycle), min(last, self.last), freq=cycle))

    def plan_new(self) -> None:
        """Want the new runs that are due. This reads nothing."""
        record = self.record
        if record.place not in (None, self.place):
            self.runs = self._between(self.recent, self.last)
        elif not record.outside and (record.newest is None or record.newest < self.last):
            newest = self.recent if record.newest is None else pd.Timestamp(record.newest).tz_convert("UTC")
            self.runs = self._between(max(self.recent, newest) + self.model.cycle, self.last)

    def plan_all(self, lake: Lake, since: pd.Timestamp | None) -> None:
        """Want every run that the lake lacks: from ``since`` on, or else those that training can use."""
        wanted, record = (
            self._between(self.recent + self.model.cycle if since is None else since, self.last),
            self.record,
        )
        if since is None and len(measured := lake.measurements.read(self.site, ["time"])):
            end = min(self.now, measured["time"].iloc[-1])
            first = max(measured["time"].iloc[0], end - self.settings.train_days * DAY)
            first -= self.settings.weather.delay_of(self.model.name) + self.model.cycle
            wanted |= self._between(first, self.last if self.now - end < _ABANDONED else end)
        stored = lake.weather.of_source(self.site, self.model.name)
        held = set(stored["issue_time"].unique()) if "issue_time" in stored else set()
        if record.place not in (None, self.place) or 0 < record.days < self.days:
            # What is stored is of another place, or too short.
            record.holes = {run: Hole() for run in held}
        record.place, record.days, record.outside = self.place, self.days, False
        holes = {pd.Timestamp(run).tz_convert("UTC"): hole for run, hole in record.holes.items() if run <= self.last}
        self.runs = (wanted - held - holes.keys()) | {run for run, hole in holes.items() if not hole.tries}
        # A column that no run has ever filled is one that the model lacks.
        hoped = {f"u{self.model.rotor_height}", *stored.columns}
        again = [
            run
            for run, hole in holes.items()
            if run in wanted
            and hole.tries
            and (hole.tries < TRIES or since is not None or run > self.recent)
            and (not hole.lacks or hoped.intersection(hole.lacks))
        ]
        self.again = sorted(again, key=lambda run: (run <= self.recent, holes[run].tries, -run.value))

    def receive(self, runs: list[pd.Timestamp], rows: Columns | None, counts: bool) -> bool:
        """Take the answer for ``runs``, which is None if they are missing. Return whether it brought anything new."""
        record, names, gained = self.record, columns_of(self.model), False
        if rows is not None and (own := np.isin(rows["issue_time"], [run.value for run in runs])).any():
            self.rows.append({name: values[own] for name, values in rows.items()})
        for run in runs:
            own = np.zeros(0, bool) if rows is None else rows["issue_time"] == run.value
            came = {name for name in names if rows is not None and np.isfinite(rows[name][own]).any()}
            hole, lacks = record.holes.pop(run, Hole()), [name for name in names if name not in came]
            if came.intersection(hole.lacks or names):
                self.received, gained = self.received + 1, True
            if f"u{self.model.rotor_height}" in came and (record.newest is None or record.newest < run):
                record.newest = run.to_pydatetime()
            if lacks:
                self.lacking[run] = lacks if came else []
                record.holes[run.to_pydatetime()] = Hole(tries=max(1, hole.tries + counts), lacks=self.lacking[run])
        self.runs.difference_update(runs)
        return gained

    def table(self) -> pd.DataFrame:
        """The rows that wait to be stored, without blank columns."""
        columns = {name: np.concatenate([rows[name] for rows in self.rows]) for name in self.rows[0]}
        times = {name: pd.to_datetime(columns[name], unit="ns", utc=True) for name in ("issue_time", "valid_time")}
        return pd.DataFrame(columns | times).dropna(axis=1, how="all")

    def account(self, grace: bool) -> tuple[list[str], list[str]]:
        """What there is to tell: remarks, and problems that bear on the forecasts of now."""
        name, problems = self.model.name, []
        remarks: list[str] = []
        about = f"Weather source {name} of site '{self.site}'"
        if self.record.outside:
            problems.append(f"{about}: the model does not cover the site; check its coordinates, or fetch another.")
        elif self.failure:
            problems.append(
                f"{about}: Open-Meteo failed, as {self.failure}. Nothing is lost, and the next run tries again."
            )
        elif self.postponed and self.runs:
            told = problems if self.last in self.runs and "minute" not in self.postponed else remarks
            told.append(f"{about}: {counted(len(self.runs), 'run')} must wait, as {self.postponed}.")
        if missing := [run for run, lacks in self.lacking.items() if not lacks]:
            overdue = self.now - GRACE * int(grace) - self.model.delay
            told = problems if any(self.recent < run <= overdue for run in missing) else remarks
            told.append(f"{about}: {_runs(missing)} missing at Open-Meteo; older runs stand in, and it is asked again.")
        if blank := [run for run, lacks in self.lacking.items() if lacks]:
            columns = [column for column in columns_of(self.model) if any(column in self.lacking[run] for run in blank)]
            wind = f"u{self.model.rotor_height}"
            told = problems if any(run > self.recent and wind in self.lacking[run] for run in blank) else remarks
            told.append(f"{about}: {_runs(blank)} all null in {', '.join(columns)}; the other values are stored.")
        return remarks, problems


def _runs(runs: list[pd.Timestamp]) -> str:
    last = f"{max(runs):%Y-%m-%dT%H:%MZ}"
    return f"the run of {last} is" if len(runs) == 1 else f"{len(runs):,} runs, up to that of {last}, are"
