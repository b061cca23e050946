"""What each forecast was made in: its state, the inputs that it lacked, and what the user must be told."""

import numpy as np
import pandas as pd

from wind.core.problems import InputKind, Problem
from wind.core.schema import DEFAULT_SOURCE, DIRECTION, SPEED, STATES
from wind.core.state import Array
from wind.core.times import format_duration
from wind.inputs.checks.checked import Rejection
from wind.inputs.checks.downtime import DERATED, LIMITED, NONE, STOPPED
from wind.inputs.checks.weather import CAUSES, SOUND, WeatherFeed
from wind.inputs.history import History
from wind.inputs.trace import MAX_GAP
from wind.inputs.trailing import last_where, steps_in

LATE, LOST, LONG_LOSS, RESTART = "2h", "6h", "1D", "6h"
"""How long it takes until late data, a lost input and a loss of power are told; and how long a restart lasts."""
LOSSES = {
    STOPPED: "stood still",
    DERATED: "given about {share:.0%} of what the wind allows",
    LIMITED: "been held at {kw:,.0f} kW",
}


def _when(time: pd.Timestamp | int) -> str:
    return f"{pd.Timestamp(time):%Y-%m-%d %H:%M} UTC"


def _last(where: Array) -> Array:
    """The last index at which ``where`` holds, to loop over; empty if there is none."""
    return np.flatnonzero(where)[-1:]


class Conditions:
    """Collects them for the (issues, leads) of one call. Each cause is told once, as at its last issue time."""

    def __init__(self, history: History, issues: Array, leads: int) -> None:
        self._history, self.issues, self.known = history, issues, history.known(issues)
        self.ranks = np.zeros((len(issues), leads), np.int8)
        self.lacking: dict[str, Array] = {}
        self.problems: list[Problem] = []

    @property
    def states(self) -> Array:
        return np.array(STATES, object)[self.ranks]

    @property
    def lacked(self) -> Array:
        texts = np.full(self.ranks.shape, "", object)
        for name, cells in self.lacking.items():
            texts[cells] = [f"{text},{name}" if text else name for text in texts[cells]]
        return texts

    def mark(self, state: str, where: Array | bool) -> None:
        """``where`` is per issue, or per issue and lead."""
        self.ranks = np.maximum(self.ranks, self._cells(where) * np.int8(STATES.index(state)))

    def _cells(self, where: Array | bool) -> Array:
        return np.broadcast_to(np.asarray(where).T, self.ranks.shape[::-1]).T

    def _lack(self, name: str, where: Array, state: str = "input lost") -> None:
        if where.any():
            self.lacking[name] = self._cells(where)
            self.mark(state, where)

    def _tell(self, kind: InputKind, subject: str, cause: str, message: str) -> None:
        self.problems.append(Problem(kind, subject, cause, message))

    def _silence(self, column: str, latest: int, now: int) -> str:
        """Why a column has had no sound value after the position ``latest``."""
        history, rejections = self._history, self._history.checked.rejections.get(column, np.zeros(0))
        since = f" since {_when(history.times[latest])}" if latest >= 0 else ""
        causes = {
            "is stuck at one value": rejections == Rejection.STUCK,
            "no longer fits the power, as from a dead or iced anemometer or in another unit"
            if column == SPEED
            else "is far outside its range in training, as in another unit": rejections == Rejection.INCONSISTENT,
            "is impossible, as a marker or another unit is": rejections == Rejection.IMPOSSIBLE,
        }
        span = slice(latest + 1, now + 1)
        counts = {cause: found[span].sum() for cause, found in causes.items() if found is not None}
        if not any(counts.values()):
            return f"No {column} has arrived{since}"
        return f"The measured {column} {max(counts, key=counts.__getitem__)}; none has been usable{since}"

    def check_target(self) -> None:
        """Whether the newest measurement is older than declared."""
        history, column = self._history, self._history.column
        latest = history.latest[self.known]
        age = np.where(latest >= 0, self.known - latest, len(history))
        self.mark("late", age > 0)
        self._lack(column, age > max(MAX_GAP, steps_in(LATE, history.step)), "late")
        for at in _last(age > steps_in(LATE, history.step)):
            cause = self._silence(column, latest[at], self.known[at])
            self._tell(
                "late",
                column,
                "no valid value",
                f"{cause}, so forecasts start from older data and are less sharp; check its feed.",
            )

    def check_sensors(self) -> None:
        """The other measurements that the model was trained on. They are not blamed for a gap in the whole feed."""
        history = self._history
        now = np.maximum(history.latest[self.known], 0)
        arrived = np.cumsum(history.latest == np.arange(len(history)))
        for column in sorted(history.profile.ranges.keys() - {history.column}):
            latest = last_where(np.isfinite(history.values("direction_sin" if column == DIRECTION else column)))[now]
            missed = arrived[now] - np.where(latest >= 0, arrived[latest], 0)
            self._lack(column, missed > MAX_GAP)
            for at in _last(missed > max(MAX_GAP, steps_in(LOST, history.step))):
                cause = self._silence(column, latest[at], now[at])
                self._tell(
                    "sensor", column, "no valid value", f"{cause}, so forecasts do without it; check the sensor."
                )

    def check_neighbours(self) -> None:
        history = self._history
        times, neighbours = history.times[self.issues], history.site.neighbours
        for index in range(len(history.profile.neighbour_sources)):
            name, age = f"number {index + 1}", np.full(len(times), np.inf)
            for other in neighbours[index : index + 1]:
                measured = other.measurements.dropna(how="all").index.asi8
                name, known = f"'{other.name}'", (times - other.measurement_delay).asi8
                age = known - np.append(-np.inf, measured)[np.searchsorted(measured, known, "right")]
            self._lack(f"neighbour{index + 1}", age > MAX_GAP * history.step.value)
            if (age > max(pd.Timedelta(LOST), MAX_GAP * history.step).value).any():
                cause = f"The neighbour {name} has sent nothing for over {LOST}"
                self._tell("neighbour", name, "silent", f"{cause}, so forecasts do without it; check its feed.")

    def check_weather(self) -> None:
        """Each source that the model was trained on, or that stands in for those."""
        for name in self._history.expected_sources or [DEFAULT_SOURCE]:
            label, source = ("weather", "") if name == DEFAULT_SOURCE else (f"weather:{name}", f" source '{name}'")
            if feed := self._history.checked.feeds.get(name):
                self._check_feed(feed, label, f"The weather{source}")
            else:
                self._lack(label, np.ones(len(self.issues), bool))
                self._tell(
                    "weather",
                    label,
                    "missing",
                    f"The weather{source} is missing, so forecasts do without it; check its feed.",
                )

    def _check_feed(self, feed: WeatherFeed, label: str, subject: str) -> None:
        ticks = self._history.times.asi8
        times, valid = ticks[self.issues], ticks[self.issues[:, None] + np.arange(1, self.ranks.shape[1] + 1)]
        uncovered, overdue = ~feed.covers(times, valid), feed.overdue_hours(times)
        self._lack(label, uncovered & (overdue > 0)[:, None])
        stopped = (overdue > max(feed.gap_hours, 6)) | uncovered[:, 0] if feed.dated else uncovered.any(axis=1)
        newest = feed.newest(times if feed.dated else valid[np.arange(len(valid)), uncovered.argmax(axis=1)])
        verdicts = np.append(feed.verdicts, SOUND)[newest] * (feed.dated | stopped)
        for verdict, cause in CAUSES.items():
            for at in _last(verdicts == verdict):
                run = f"{subject} of {_when(feed.issued[newest[at]])}"
                self._tell("weather", label, str(verdict), f"{run} {cause}, so it counts as missing; correct its feed.")
        for at in _last(stopped & (verdicts == SOUND)):
            since = f" since its run of {_when(feed.issued[newest[at]])}" if feed.dated and newest[at] >= 0 else ""
            self._tell(
                "weather",
                label,
                "stopped",
                f"{subject} has stopped{since}, so forecasts lack it where it ends; check its feed.",
            )

    def check_losses(self) -> None:
        """Inferred stops and derating at each issue's newest measurement, and restarts after any loss."""
        history, found = self._history, self._history.checked.available_power.downtime
        origins = np.maximum(history.latest[self.known], 0)
        kind, ended = found.kind[origins], last_where(history.checked.available_power.estimated)[origins]
        self.mark("restart", (kind == NONE) & (ended >= 0) & (origins - ended <= steps_in(RESTART, history.step)))
        self.mark("derated", np.isin(kind, (DERATED, LIMITED)))
        self.mark("stopped", kind == STOPPED)
        # Forecast wind can be wrong for a day, so it takes twice as long to be sure from that.
        day, unsure = (
            steps_in(LONG_LOSS, history.step),
            np.isnan(history.checked.available_power.cut_out_ratio[origins]),
        )
        standing = origins - last_where(found.kind == NONE)[origins]
        sure = (found.steps[origins] >= day * (1 + unsure)) & ((kind == STOPPED) | (standing >= day // 2))
        for loss, words in LOSSES.items():
            for now in origins[_last((kind == loss) & sure)]:
                what = words.format(share=found.share[now], kw=found.limit[now] * history.unit[now])
                span = format_duration((found.steps[now] * history.step).floor("h"))
                self._tell(
                    "availability",
                    history.column,
                    str(loss),
                    f"The site has {what} for at least {span} up to {_when(history.times[now])}, though nothing was "
                    "declared. Forecasts allow for that to go on; declare it as availability, or check the meter.",
                )
