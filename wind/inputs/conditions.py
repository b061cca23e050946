"""What each forecast was made in: its state, the inputs that it lacked, and what the user must be told."""

import shlex
from collections.abc import Callable

import numpy as np
import pandas as pd

from wind.core.periods import nanoseconds
from wind.core.problems import InputKind, Problem
from wind.core.schema import DEFAULT_SOURCE, DIRECTION, SPEED, STATES
from wind.core.state import Array
from wind.core.times import format_duration
from wind.inputs.checks.downtime import DowntimeKind
from wind.inputs.checks.feed import RunVerdict, WeatherFeed
from wind.inputs.checks.measurements import Rejection
from wind.inputs.history import History
from wind.inputs.trace import MAX_GAP
from wind.inputs.trailing import last_where, running_totals, steps_in

HOUR = pd.Timedelta(hours=1)

# These were chosen by hand, on the sites of `benchmarks/live.py checks`. The first six say how long something lasts
# before it is a problem.
LATE_TARGET = 2 * HOUR
LOST_INPUT = 6 * HOUR
DOWNTIME_WITH_ANEMOMETER = 24 * HOUR
DOWNTIME_WITH_FORECAST_WIND = 48 * HOUR
"""Forecast wind can be wrong for a day."""
DOWNTIME_INFERRED = 12 * HOUR
"""Downtime counts from the last normal step, which may precede a calm. So it must also have been inferred this long."""
DERATING_INFERRED_FROM_FORECAST = 48 * HOUR
RESTART = 6 * HOUR
CAUSE_WINDOW = 24 * HOUR
"""A column's problem is put down to what most of its values had, over so much of the time without a valid one."""
LEAST_HORIZON_COVERED = 0.5
"""Weather that reaches less than this share of the horizon is a problem, even if it was no better in training."""

REJECTION_CAUSES = {
    Rejection.NONE: "missing",
    Rejection.STUCK: "stuck",
    Rejection.INCONSISTENT: "inconsistent",
    Rejection.IMPOSSIBLE: "impossible",
}
VERDICT_CAUSES = {
    RunVerdict.EMPTY: "no wind",
    RunVerdict.FLAT: "flat",
    RunVerdict.WRONG_UNIT: "wrong unit",
    RunVerdict.UNCORRELATED: "uncorrelated",
}
VERDICT_SENTENCES = {
    RunVerdict.EMPTY: (
        "lacks the wind columns that the model was trained on, or holds markers such as -9999 in them, so it counts as "
        "missing. If the columns were renamed, map them with `columns` in {table}."
    ),
    RunVerdict.FLAT: "gives the same wind at every hour, so it counts as missing. Check the `sources` in {table}.",
    RunVerdict.WRONG_UNIT: (
        "gives wind on another scale than in training, as after a change of unit to or from km/h, mph or knots, so it "
        "counts as missing. State its unit with `units` in {table}."
    ),
    RunVerdict.UNCORRELATED: (
        "no longer follows what is measured, as after a change of place or time zone, so it counts as missing. Check "
        "the `timezone` and the `sources` in {table}."
    ),
}

Message = Callable[[int], str]
"""The sentence about a problem, as of the issue time with this index."""


def _when(time: pd.Timestamp | int) -> str:
    return f"{pd.Timestamp(time):%Y-%m-%d %H:%M} UTC"


def _toml_key(name: str) -> str:
    is_bare = name.isascii() and name.replace("-", "").replace("_", "").isalnum()
    return name if is_bare else f'"{name}"'


class Conditions:
    """Collects them for the (issues, leads) of one call. Each problem is told once, as of its last issue time."""

    def __init__(self, history: History, issues: Array, leads: int) -> None:
        self._history = history
        self._issues = issues
        self._known = history.known(issues)
        self._latest = history.latest[self._known]
        """At each issue, the position of the target's newest valid measurement; -1 if there is none."""
        self._leads = leads
        self._ranks = np.zeros((len(issues), leads), np.int8)
        self._lacking: dict[str, Array] = {}
        self._site_table = f"sites.{_toml_key(history.site.name)}"
        self.problems: list[Problem] = []
        self.standing: dict[Problem, Array] = {}
        """For each problem that the checks found, whether it stands at each issue time."""

    @property
    def states(self) -> Array:
        return np.array(STATES, object)[self._ranks]

    @property
    def lacked(self) -> Array:
        texts = np.full(self._ranks.shape, "", object)
        for name, cells in self._lacking.items():
            texts[cells] = [f"{text},{name}" if text else name for text in texts[cells]]
        return texts

    def mark(self, state: str, where: Array | bool) -> None:
        """``where`` is per issue, or per issue and lead. Of several states, the later one in ``STATES`` counts."""
        rank = np.int8(STATES.index(state))
        np.maximum(self._ranks, rank, out=self._ranks, where=self._cells(where))

    def _cells(self, where: Array | bool) -> Array:
        where = np.asarray(where, bool)
        return np.broadcast_to(where[:, None] if where.ndim == 1 else where, self._ranks.shape)

    def _lack(self, name: str, where: Array, state: str = "input lost") -> None:
        if where.any():
            self._lacking[name] = self._cells(where)
            self.mark(state, where)

    def _report(self, kind: InputKind, subject: str, cause: str, where: Array, message: Message) -> None:
        if where.any():
            problem = Problem(kind, subject, cause, message(int(np.flatnonzero(where)[-1])))
            self.problems.append(problem)
            self.standing[problem] = where

    def _steps(self, duration: pd.Timedelta) -> int:
        return steps_in(duration, self._history.step)

    def _main_rejections(self, column: str, latest: Array, now: Array) -> Array:
        """The commonest ``Rejection`` after each of ``latest`` and up to ``now``; ``NONE`` if no value arrived."""
        rejections = self._history.checked.rejections.get(column, np.zeros(len(self._history), int))
        totals = running_totals(rejections == np.arange(len(Rejection))[:, None])
        first = np.maximum(latest, now - self._steps(CAUSE_WINDOW)) + 1
        counts = totals[:, now + 1] - totals[:, first]
        counts[Rejection.NONE] = 0
        return np.asarray(counts.argmax(axis=0))

    def _column_message(self, column: str, rejection: Rejection, latest: int, effect: str) -> str:
        since = f" since {_when(self._history.times[latest])}" if latest >= 0 else ""
        state_the_unit = f"If its unit has changed, state that with `units` in [{self._site_table}]."
        if rejection == Rejection.NONE:
            advice = f"Check the `sources` in [{self._site_table}]"
            if column == self._history.column:
                advice += ", or set `measurement_delay` there if its data always comes this late"
            return f"No {column} has arrived{since}, so {effect}. {advice}."
        if rejection == Rejection.STUCK:
            fault = "is stuck at one value"
            advice = "Check the sensor and its logger."
        elif rejection == Rejection.IMPOSSIBLE:
            fault = "is impossible, as a marker such as -9999 or another unit is"
            advice = state_the_unit
        elif column == SPEED:
            fault = "no longer fits the power, as from a dead or iced anemometer or in another unit"
            advice = f"Check the anemometer. {state_the_unit}"
        else:
            fault = "is far outside its range in training, as in another unit"
            advice = state_the_unit
        return f"The measured {column} {fault}; none has been usable{since}, so {effect}. {advice}"

    def _report_column(self, kind: InputKind, column: str, where: Array, latest: Array, now: Array) -> None:
        """``latest`` is the position of the column's newest valid value, as of the position ``now``."""
        if not where.any():
            return
        effect = "forecasts start from older data and are less sharp" if kind == "late" else "forecasts do without it"
        rejections = self._main_rejections(column, latest, now)

        def message(issue: int) -> str:
            return self._column_message(column, Rejection(rejections[issue]), latest[issue], effect)

        for rejection, cause in REJECTION_CAUSES.items():
            self._report(kind, column, cause, where & (rejections == rejection), message)

    def check_target(self) -> None:
        """Whether the newest measurement is older than declared."""
        column = self._history.column
        age_steps = np.where(self._latest >= 0, self._known - self._latest, len(self._history))
        self.mark("late", age_steps > 0)
        self._lack(column, age_steps > max(MAX_GAP, self._steps(LATE_TARGET)), "late")
        self._report_column("late", column, age_steps > self._steps(LATE_TARGET), self._latest, self._known)

    def check_sensors(self) -> None:
        """The other measurements that the model was trained on. They are not blamed for a gap in the whole feed."""
        history = self._history
        now = np.maximum(self._latest, 0)
        targets_so_far = running_totals(history.checked.target_is_valid)
        for column in sorted(history.profile.ranges.keys() - {history.column}):
            values = history.values("direction_sin" if column == DIRECTION else column)
            latest = last_where(np.isfinite(values))[now]
            missed_steps = targets_so_far[now + 1] - targets_so_far[latest + 1]
            self._lack(column, missed_steps > MAX_GAP)
            self._report_column("sensor", column, missed_steps > max(MAX_GAP, self._steps(LOST_INPUT)), latest, now)

    def check_neighbours(self) -> None:
        for index in range(len(self._history.profile.neighbour_sources)):
            self._check_neighbour(index)

    def _check_neighbour(self, index: int) -> None:
        history = self._history
        label = f"neighbour{index + 1}"
        advice = f"or change `neighbours` in [{self._site_table}] and run `{self._command('train')}`"
        if index < len(history.site.neighbours):
            neighbour = history.site.neighbours[index]
            measured = nanoseconds(neighbour.measurements.dropna(how="all").index)
            known = history.nanoseconds(self._issues) - neighbour.measurement_delay.value
            age = known - np.append(-np.inf, measured)[np.searchsorted(measured, known, "right")]
            subject = neighbour.name
            message = (
                f"The neighbour '{subject}' has sent nothing for over {format_duration(LOST_INPUT)}, so forecasts do "
                f"without it. Check the `sources` in [sites.{_toml_key(subject)}], {advice}."
            )
        else:
            age = np.full(len(self._issues), np.inf)
            subject = label
            message = (
                f"The model's neighbour number {index + 1} is missing, so forecasts do without it. Add it, {advice}."
            )
        longest_gap = MAX_GAP * history.step
        self._lack(label, age > longest_gap.value)
        self._report("neighbour", subject, "missing", age > max(LOST_INPUT, longest_gap).value, lambda _: message)

    def _command(self, words: str) -> str:
        return f"wind {words} --site {shlex.quote(self._history.site.name)}"

    def check_weather(self) -> None:
        """Each source that the model was trained on, or that stands in for those."""
        history = self._history
        issued = history.nanoseconds(self._issues)
        reaches = [feed.reach_hours(issued) if feed.dated else np.inf for feed in history.expected_feeds]
        furthest_hours = np.zeros(len(issued))
        for reach_hours in reaches:
            furthest_hours = np.fmax(furthest_hours, reach_hours)
        all_are_short = furthest_hours < LEAST_HORIZON_COVERED * self._horizon_hours
        for source in history.expected_sources or [DEFAULT_SOURCE]:
            self._check_source(source, history.checked.feeds.get(source, WeatherFeed.empty()), all_are_short)

    @property
    def _horizon_hours(self) -> float:
        return float(self._leads * self._history.step / HOUR)

    def _check_source(self, source: str, feed: WeatherFeed, all_are_short: Array) -> None:
        if source == DEFAULT_SOURCE:
            label = "weather"
            name = "The weather"
            table = f"[{self._site_table}.weather]"
        else:
            label = f"weather:{source}"
            name = f"The weather source '{source}'"
            table = f"[{self._site_table}.weather.source.{_toml_key(source)}]"

        issued = self._history.nanoseconds(self._issues)
        valid = issued[:, None] + self._history.step.value * np.arange(1, self._leads + 1)
        uncovered = ~feed.covers(issued, valid)
        self._lack(label, uncovered & feed.is_failing(issued, self._horizon_hours)[:, None])

        if feed.dated:
            runs = feed.newest(issued)
            verdicts = np.append(feed.verdicts, RunVerdict.VALID)[runs]
            late_hours = feed.hours_since_any_run(issued) - feed.gap_hours
            has_run_out = (late_hours > 0) & uncovered[:, 0] & (verdicts == RunVerdict.VALID)
            has_stopped = has_run_out | (late_hours > max(feed.gap_hours, LOST_INPUT / HOUR))
            is_delivering = ~has_stopped
        else:
            first_uncovered = valid[np.arange(len(valid)), uncovered.argmax(axis=1)]
            runs = feed.newest(first_uncovered)
            verdicts = np.append(feed.verdicts, RunVerdict.VALID)[runs]
            is_delivering = uncovered.any(axis=1)
            has_stopped = is_delivering & (verdicts == RunVerdict.VALID)
        is_short = feed.ends_early(issued, self._horizon_hours) | all_are_short
        is_short &= ~has_stopped & (verdicts == RunVerdict.VALID) & uncovered.any(axis=1)

        def rejected(issue: int) -> str:
            sentence = VERDICT_SENTENCES[RunVerdict(verdicts[issue])].format(table=table)
            return f"{name} of {_when(feed.issued[runs[issue]])} {sentence}"

        def stopped(issue: int) -> str:
            advice = f"Check the `sources` in {table}, or if it is fetched, run `{self._command('weather')}`."
            if runs[issue] < 0:
                return f"{name} is missing, so forecasts do without it. {advice}"
            since = f" since its run of {_when(feed.issued[runs[issue]])}" if feed.dated else ""
            return f"{name} has stopped{since}, so forecasts lack it where it ends. {advice}"

        def short(issue: int) -> str:
            reach = f"{feed.reach_hours(issued)[issue]:.0f} h"
            if feed.ends_early(issued, self._horizon_hours)[issue]:
                reach += f", against {feed.usual_reach_hours:.0f} h in training"
            return (
                f"{name} has runs that end after {reach}, so forecasts lack it for the rest of their horizon of "
                f"{self._horizon_hours:g} h. Give longer runs as the `sources` in {table}, or shorten the `horizon` in "
                f"[{self._site_table}]."
            )

        for verdict, cause in VERDICT_CAUSES.items():
            self._report("weather", source, cause, is_delivering & (verdicts == verdict), rejected)
        self._report("weather", source, "missing", has_stopped, stopped)
        self._report("weather", source, "short runs", is_short, short)

    def check_losses(self) -> None:
        """Inferred stops and derating at each issue's newest measurement, and restarts after any downtime."""
        history = self._history
        available = history.checked.available_power
        downtime = available.downtime
        now = np.maximum(self._latest, 0)
        kind = downtime.kind[now]
        is_stopped = kind == DowntimeKind.STOPPED
        is_derated = (kind == DowntimeKind.DERATED) | (kind == DowntimeKind.LIMITED)
        last_down = last_where(available.estimated)[now]
        was_lately_down = (last_down >= 0) & (now - last_down <= self._steps(RESTART))
        self.mark("restart", (kind == DowntimeKind.NONE) & was_lately_down)
        self.mark("derated", is_derated)
        self.mark("stopped", is_stopped)

        has_anemometer = np.isfinite(available.cut_out_ratio[now])
        required_steps = np.where(
            has_anemometer, self._steps(DOWNTIME_WITH_ANEMOMETER), self._steps(DOWNTIME_WITH_FORECAST_WIND)
        )
        has_lasted = downtime.steps[now] >= required_steps
        inferred_steps = now - last_where(downtime.kind == DowntimeKind.NONE)[now]
        is_sure = has_lasted & (inferred_steps >= self._steps(DOWNTIME_INFERRED))
        is_doubtful = (kind == DowntimeKind.DERATED) & ~has_anemometer
        is_sure &= ~is_doubtful | (inferred_steps >= self._steps(DERATING_INFERRED_FROM_FORECAST))

        def message(issue: int) -> str:
            return self._downtime_message(now[issue])

        self._report("availability", history.column, "stopped", is_stopped & is_sure, message)
        self._report("availability", history.column, "derated", is_derated & is_sure, message)

    def _downtime_message(self, position: int) -> str:
        history = self._history
        downtime = history.checked.available_power.downtime
        if downtime.kind[position] == DowntimeKind.STOPPED:
            what = "stood still"
        elif downtime.kind[position] == DowntimeKind.DERATED:
            what = f"given about {downtime.share[position]:.0%} of what the wind allows"
        else:
            what = f"been held at {downtime.limit[position] * history.unit[position]:,.0f} kW"
        duration = format_duration((downtime.steps[position] * history.step).floor("h"))
        return (
            f"The site has {what} for at least {duration} up to {_when(history.times[position])}, though nothing was "
            f"declared. Forecasts allow for that to go on. Declare it with `{self._command('ingest FILE')} "
            "--availability`, or check the meter."
        )
