"""Which runs of a weather model a site lacks, and what came of asking for them."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from wind.config import SiteConfig
from wind.core.problems import Problem
from wind.core.times import parse_duration
from wind.core.wording import counted
from wind.lake import Lake
from wind.lake.fetches import FetchRecord, IncompleteRun
from wind.weather.requests import DAY, Columns, Place, columns_of
from wind.weather.sources import WeatherModel

MOST_TRIES = 3
"""Nights on which a run that came missing or blank is asked for. Chosen by hand."""
LEAST_RUN_DAYS = 4
"""Four days of each run serve any horizon up to 48 hours, so raising it that far needs no new archive."""
MOST_RUN_DAYS = 16
"""The longest forecast that the service gives."""
LATE_RUN_GRACE = pd.Timedelta(hours=1)
"""Runs are often this late, and the next refresh asks again. Chosen by hand."""
LONGEST_STEP_H = 6
"""Of any model. A whole run's last value may lie so long before its end."""
HOUR = pd.Timedelta(hours=1)
ABANDONED_AFTER = 30 * DAY
"""Weather for longer after the last measurement is of no use to training. Chosen by hand."""


@dataclass
class FetchReport:
    """What there is to tell of one site's fetch of one model."""

    notes: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    """What bears on the forecasts of now."""


@dataclass(eq=False)
class WantedRuns:
    """The runs of one model that one site needs."""

    site: str
    model: WeatherModel
    settings: SiteConfig
    record: FetchRecord
    now: pd.Timestamp
    new: set[pd.Timestamp] = field(default_factory=set)
    """Runs that have never been answered."""
    retries: list[pd.Timestamp] = field(default_factory=list)
    """Runs that came missing or blank before, the most promising first."""
    unstored: list[Columns] = field(default_factory=list)
    """Rows that have been received, and not yet stored."""
    received_count: int = 0
    missing: set[pd.Timestamp] = field(default_factory=set)
    """Runs that the service did not have."""
    blank_columns: dict[pd.Timestamp, list[str]] = field(default_factory=dict)
    """Of the runs that came without some of their columns."""
    failure: str | None = None
    """Why the service failed."""
    postponed: str | None = None
    """Why the allowance of calls makes some runs wait."""

    def __post_init__(self) -> None:
        self.place: Place = (self.settings.latitude or 0.0, self.settings.longitude or 0.0)
        self.delay = self.settings.weather.delay_of(self.model.name)
        # A run serves until the next has arrived; a further day allows for missing ones.
        reach = parse_duration(self.settings.horizon) + self.delay + DAY
        self.days = min(MOST_RUN_DAYS, max(LEAST_RUN_DAYS, math.ceil(reach / DAY)))
        self.newest_due = (self.now - self.model.delay).floor(self.model.cycle)
        self.archive_end = self.newest_due - DAY
        """Later runs are recent; this one and earlier ones are the archive."""
        self.wind_column = f"u{self.model.rotor_height}"

    @property
    def site_has_moved(self) -> bool:
        """Whether the stored runs are of another place."""
        return self.record.place not in (None, self.place)

    def _runs_between(self, first: pd.Timestamp, last: pd.Timestamp) -> set[pd.Timestamp]:
        first = max(first, self.model.first_run).ceil(self.model.cycle)
        return set(pd.date_range(first, min(last, self.newest_due), freq=self.model.cycle))

    def plan_recent(self) -> None:
        """Want the recent runs that are due. This reads nothing."""
        if self.site_has_moved:
            self.new = self._runs_between(self.archive_end, self.newest_due)
            return
        held_until = self.archive_end
        if self.record.newest is not None:
            held_until = max(held_until, pd.Timestamp(self.record.newest).tz_convert("UTC"))
        if not self.record.outside and held_until < self.newest_due:
            self.new = self._runs_between(held_until + self.model.cycle, self.newest_due)
        for run, hole in self.record.holes.items():
            if hole.short_at_h is not None and self.archive_end < run <= self.newest_due:
                self.new.add(pd.Timestamp(run).tz_convert("UTC"))

    def _useful_runs(self, lake: Lake) -> set[pd.Timestamp]:
        """The recent runs, and those that training can use."""
        runs = self._runs_between(self.archive_end + self.model.cycle, self.newest_due)
        measured = lake.measurements.read(self.site, ["time"])
        if measured.empty:
            return runs
        end = min(self.now, measured["time"].iloc[-1])
        start = max(measured["time"].iloc[0], end - self.settings.train_days * DAY)
        last_run = self.newest_due if self.now - end < ABANDONED_AFTER else end
        return runs | self._runs_between(start - self.delay - self.model.cycle, last_run)

    def plan_all(self, lake: Lake, since: pd.Timestamp | None) -> None:
        """Want every run that the lake lacks: from ``since`` on, or else those that are of use."""
        record = self.record
        wanted = self._useful_runs(lake) if since is None else self._runs_between(since, self.newest_due)
        if self.site_has_moved:
            record.removed = []
        if since is None:
            wanted = {run for run in wanted if not record.was_removed(run)}
        stored = lake.weather.of_source(self.site, self.model.name)
        held = set(stored["issue_time"].unique()) if "issue_time" in stored else set()
        stored_runs_are_short = 0 < record.days < self.days
        if self.site_has_moved or stored_runs_are_short:
            record.holes = {run: IncompleteRun() for run in held}
        record.place = self.place
        record.days = self.days
        record.outside = False

        holes = {
            pd.Timestamp(run).tz_convert("UTC"): hole for run, hole in record.holes.items() if run <= self.newest_due
        }
        untried = {run for run, hole in holes.items() if not hole.tries}
        self.new = (wanted - held - holes.keys()) | untried

        # A column that no run has ever filled is one that the model lacks.
        expected_columns = {self.wind_column, *stored.columns}
        retries = []
        for run, hole in holes.items():
            has_tries_left = hole.tries < MOST_TRIES or since is not None or run > self.archive_end
            may_come = hole.short_at_h is not None or not hole.lacks or expected_columns.intersection(hole.lacks)
            if run in wanted and run not in untried and has_tries_left and may_come:
                retries.append(run)
        self.retries = sorted(retries, key=lambda run: (run <= self.archive_end, holes[run].tries, -run.value))

    def receive(self, runs: list[pd.Timestamp], rows: Columns | None, *, counts_as_try: bool) -> bool:
        """Take the answer for ``runs``, which is None if they are missing. Return whether it brought anything new."""
        if rows is not None:
            own = np.isin(rows["issue_time"], [run.value for run in runs])
            if own.any():
                self.unstored.append({name: values[own] for name, values in rows.items()})
        count_before = self.received_count
        for run in runs:
            self._note_run(run, self._filled_columns(run, rows), self._short_at_h(run, rows), counts_as_try)
        self.new.difference_update(runs)
        return self.received_count > count_before

    def _filled_columns(self, run: pd.Timestamp, rows: Columns | None) -> set[str]:
        if rows is None:
            return set()
        own = rows["issue_time"] == run.value
        return {name for name in columns_of(self.model) if np.isfinite(rows[name][own]).any()}

    def _short_at_h(self, run: pd.Timestamp, rows: Columns | None) -> int | None:
        """The last lead with wind, if the run's later hours may be still to come. The first are published early."""
        was_short = self.record.holes.get(run, IncompleteRun()).short_at_h is not None
        if rows is None or run < self.model.whole_runs_from or (run <= self.archive_end and not was_short):
            return None
        times = rows["valid_time"][(rows["issue_time"] == run.value) & np.isfinite(rows[self.wind_column])]
        if not len(times):
            return None
        last_lead_h = int(times.max() - run.value) // HOUR.value
        expected_h = min(24 * LEAST_RUN_DAYS, self.model.reach_of(run) or math.inf)
        return last_lead_h if last_lead_h < expected_h - LONGEST_STEP_H else None

    def _note_run(self, run: pd.Timestamp, filled: set[str], short_at_h: int | None, counts_as_try: bool) -> None:
        record = self.record
        columns = columns_of(self.model)
        earlier = record.holes.pop(run, IncompleteRun())
        if earlier.short_at_h is None:
            is_gain = bool(filled.intersection(earlier.lacks or columns))
        else:
            is_gain = bool(filled) and short_at_h != earlier.short_at_h
        if is_gain:
            self.received_count += 1
        if self.wind_column in filled and (record.newest is None or record.newest < run):
            record.newest = run.to_pydatetime()

        blank = [name for name in columns if name not in filled]
        if not blank and short_at_h is None:
            return
        tries = earlier.tries + 1 if counts_as_try else max(1, earlier.tries)
        if not filled:
            self.missing.add(run)
            record.holes[run.to_pydatetime()] = IncompleteRun(tries=tries, short_at_h=earlier.short_at_h)
            return
        if blank:
            self.blank_columns[run] = blank
        record.holes[run.to_pydatetime()] = IncompleteRun(tries=tries, lacks=blank, short_at_h=short_at_h)

    def table(self) -> pd.DataFrame:
        """The rows that wait to be stored, without blank columns."""
        columns = {name: np.concatenate([rows[name] for rows in self.unstored]) for name in self.unstored[0]}
        times = {name: pd.to_datetime(columns[name], unit="ns", utc=True) for name in ("issue_time", "valid_time")}
        return pd.DataFrame(columns | times).dropna(axis=1, how="all")

    def report(self, *, with_grace: bool) -> FetchReport:
        """What came of the fetch. ``with_grace``, a run that is only a little late is no problem yet."""
        report = FetchReport()

        def add(cause: str, text: str, *, is_problem: bool) -> None:
            message = f"Weather source {self.model.name} of site '{self.site}': {text}"
            if is_problem:
                report.problems.append(Problem("weather", self.model.name, cause, message))
            else:
                report.notes.append(message)

        if self.record.outside:
            text = "the model does not cover the site; check its coordinates, or fetch another."
            add("not covered", text, is_problem=True)
        elif self.failure:
            text = f"Open-Meteo failed, as {self.failure}. Nothing is lost, and the next run tries again."
            add("service failed", text, is_problem=True)
        elif self.postponed and self.new:
            text = f"{counted(len(self.new), 'run')} must wait, as {self.postponed}."
            add("allowance", text, is_problem=self.newest_due in self.new and "minute" not in self.postponed)

        if self.missing:
            overdue = self.now - self.model.delay
            if with_grace:
                overdue -= LATE_RUN_GRACE
            text = f"{_these_runs_are(self.missing)} missing at Open-Meteo; older runs stand in, and it is asked again."
            add("run missing", text, is_problem=any(self.archive_end < run <= overdue for run in self.missing))
        if self.blank_columns:
            blank = set().union(*self.blank_columns.values())
            columns = ", ".join(column for column in columns_of(self.model) if column in blank)
            without_wind = [run for run, own in self.blank_columns.items() if self.wind_column in own]
            text = f"{_these_runs_are(set(self.blank_columns))} all null in {columns}; the other values are stored."
            add("run blank", text, is_problem=any(run > self.archive_end for run in without_wind))
        return report


def _these_runs_are(runs: set[pd.Timestamp]) -> str:
    last = f"{max(runs):%Y-%m-%dT%H:%MZ}"
    return f"the run of {last} is" if len(runs) == 1 else f"{len(runs):,} runs, up to that of {last}, are"
