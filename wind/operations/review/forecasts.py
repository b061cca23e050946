"""The review of sites' and portfolios' published forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from wind.config import Config
from wind.core.errors import HistoryError, LakeError
from wind.core.schema import TARGET_COLUMNS
from wind.core.site import Site
from wind.core.wording import listed
from wind.evaluate.outside import read_outside
from wind.evaluate.published import DAYS, PublishedScores
from wind.evaluate.request import PERSISTENCE, PUBLISHED, REVIEW
from wind.evaluate.site_results import SiteResults
from wind.lake import Lake
from wind.lake.forecasts import tidy
from wind.lake.store import Damaged
from wind.operations.review.deliveries import (
    alerts_text,
    deliveries_text,
    forecast_deliveries,
    schedule_deliveries,
    usual_interval,
)
from wind.operations.review.request import NothingPublished, ReviewRequest

MEASURED = "measured"
"""What ``--out`` adds to the published rows."""
TICK = pd.Timedelta(1, "ns")
ENOUGH_ROWS = 1_000_000
"""Without a start, no earlier month is read once a site has so many rows. They take about a gigabyte to score."""


@dataclass
class ForecastReview:
    """A finished review. Its scores are in the lake, under its run."""

    run_id: str
    scored: list[str] = field(default_factory=list)
    """The sites that had a forecast that has been measured."""
    remarks: list[str] = field(default_factory=list)
    """What was left out, and why."""
    tables: list[pd.DataFrame] = field(default_factory=list)
    """Each site's published rows with ``MEASURED``, if they were asked for."""
    inputs: dict[str, str] = field(default_factory=dict)
    """Each site's fingerprint."""
    failures: dict[str, Exception] = field(default_factory=dict)
    """Of the sites whose data could not be read."""

    @property
    def rows(self) -> pd.DataFrame:
        """What ``--out`` writes: the columns of an export, and ``MEASURED``."""
        table = tidy(pd.concat(self.tables))
        return table.reindex(columns=[*table.columns.drop(MEASURED, errors="ignore"), MEASURED])


def _issue_span(request: ReviewRequest) -> tuple[pd.Timestamp | None, pd.Timestamp]:
    """The first issue time of the review, and the first that is left out."""
    start, end = request.bounds()
    return start, min(end or request.now + TICK, request.now + TICK)


def _has_published(lake: Lake, name: str, request: ReviewRequest) -> bool:
    start, end = _issue_span(request)
    try:
        last = lake.forecasts.latest(name, end)
    except Damaged:  # The site's review will tell of it.
        return True
    return len(last) > 0 and (start is None or last["issue_time"].max() >= start)


def _nothing_published(lake: Lake, names: Sequence[str], request: ReviewRequest) -> NothingPublished:
    whose = f" for {listed(names)}" if names else f" in the lake {lake.url}"
    newest = [time for name in names if (time := lake.last_issue_time(name)) is not None]
    if newest:
        advice = f"The newest forecast was issued {max(newest):%Y-%m-%d %H:%M} UTC; choose another period."
    else:
        advice = "wind nightly and wind forecast publish forecasts; wind backtest scores a model on the past."
    return NothingPublished(
        f"Nothing was published{whose}{request.period_text}, so there is nothing to review. {advice}"
    )


def _published_rows(lake: Lake, name: str, request: ReviewRequest, remarks: list[str]) -> pd.DataFrame:
    """A site's forecasts of the period. If that has no start and they are very many, only those of the last months."""
    start, end = _issue_span(request)
    if start is not None:
        return lake.forecasts.read([name], start, end)
    tables: list[pd.DataFrame] = []
    for month in reversed(lake.forecasts.current.partitions()):
        month_start = pd.Timestamp(month, tz="UTC")
        if sum(map(len, tables)) >= ENOUGH_ROWS:
            if len(lake.forecasts.latest(name, end)):
                remarks.append(
                    f"To save memory, the forecasts of {name} from before {end:%Y-%m-%d} are left out; "
                    "give --start to review them."
                )
            break
        if month_start < end:
            tables.append(lake.forecasts.read([name], month_start, end))
            end = month_start
    return tidy(pd.concat([table for table in tables if len(table)]))


def _with_measured(table: pd.DataFrame, site: Site) -> pd.DataFrame:
    measured = pd.Series(np.nan, table.index)
    for target, rows in table.groupby("target"):
        if TARGET_COLUMNS[str(target)] in site.measurements:
            measured[rows.index] = site.observed(str(target)).reindex(rows["valid_time"]).to_numpy()
    return table.assign(**{MEASURED: measured})


@dataclass(frozen=True)
class _SiteReview:
    """One site's part in a review."""

    lake: Lake
    config: Config
    request: ReviewRequest
    site: Site
    published: pd.DataFrame
    """Its published rows with ``MEASURED``."""

    def _target(self) -> str:
        """The target that the site serves if that has been measured, and else the other."""
        served = self.lake.settings(self.site.name, self.config).target
        measured = list(self.published.dropna(subset=MEASURED)["target"].unique())
        return str(served if served in measured else measured[0])

    def _told(self, table: pd.DataFrame, issue_times: pd.DatetimeIndex) -> list[str]:
        """What the verdict says beside the scores."""
        unmeasured = int(table[MEASURED].isna().sum())
        sentences = [forecast_deliveries(issue_times, self.request)]
        if unmeasured:
            sentences.append(f"Of their {len(table):,} rows, {unmeasured:,} lacked a measurement and are not scored.")
        if not table["fallback"].any():
            sentences.append("No forecast was a fallback.")
        for name, schedule in self.config.schedules.items():
            if schedule.site == self.site.name:
                deliveries = schedule_deliveries(self.lake, self.config, name, self.request)
                if deliveries:
                    sentences.append(deliveries_text(name, deliveries))
        if len(table) < len(self.published):
            sentences.append(f"Only the forecasts of {table['target'].iloc[0]} are scored; --out has the others too.")
        return sentences

    def _days(self, scores: PublishedScores) -> pd.DataFrame:
        """Each day's scores, with the alerts that stood on it."""
        zone = self.lake.settings(self.site.name, self.config).display_timezone or "UTC"
        days = scores.by_day(zone)
        midnights = pd.DatetimeIndex(days["day"])
        starts, ends = (
            times.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
            for times in (midnights, midnights + pd.Timedelta(days=1))
        )
        periods = zip(starts, ends - TICK, strict=True)
        alerts = alerts_text(self.lake, self.config, self.site.name, periods, self.request.now)
        return days.assign(alerts=alerts, timezone=zone)

    def score(self, run_id: str, file_timezone: str | None) -> bool:
        """Store the site's tables under the run. False if nothing has been measured that could be scored."""
        if self.published[MEASURED].isna().all():
            return False
        target = self._target()
        table = self.published[self.published["target"] == target]
        issue_times = pd.DatetimeIndex(table["issue_time"].unique()).sort_values()
        period = " to ".join(issue_times[[0, -1]].strftime("%Y-%m-%d").unique())
        scores = PublishedScores.of(self.site, target, table, period)
        if scores is None:
            return False
        outside = read_outside(self.request.against, self.site, target, (PUBLISHED, PERSISTENCE), file_timezone)
        for each in outside:
            scores.check(each)
        results = SiteResults(self.lake, run_id, self.site.name)
        scores.keep(results, usual_interval(issue_times) or self.site.step, outside, self._told(table, issue_times))
        results.keep({DAYS: self._days(scores)})
        results.store()
        return True


def _review_site(
    lake: Lake, config: Config, name: str, request: ReviewRequest, review: ForecastReview, keep_rows: bool
) -> None:
    site = request.site(lake, config, name)
    review.inputs[name] = site.fingerprint()
    published = _with_measured(_published_rows(lake, name, request, review.remarks), site)
    if keep_rows:
        review.tables.append(published)
    file_timezone = request.timezone or lake.file_timezone(name, config)
    if _SiteReview(lake, config, request, site, published).score(review.run_id, file_timezone):
        review.scored.append(name)
    else:
        review.remarks.append(f"None of the {len(published):,} rows published for {name} has been measured yet.")


def review_forecasts(
    lake: Lake, config: Config, names: Sequence[str], request: ReviewRequest, *, keep_rows: bool = False
) -> ForecastReview:
    """Score the forecasts that were issued in the period, a site at a time, as a run of the kind ``REVIEW``.

    A site whose data cannot be read does not stop the others.
    """
    reviewed = [name for name in names if _has_published(lake, name, request)]
    if not reviewed:
        raise _nothing_published(lake, names, request)
    command = request.command([word for name in reviewed for word in ("--site", name)])
    review = ForecastReview(lake.runs.start(REVIEW, config=config.record(), sites=reviewed, command=command))
    if silent := [name for name in names if name not in reviewed]:
        review.remarks.append(f"Nothing was published for {listed(silent)}{request.period_text}.")
    with lake.runs.watching(review.run_id):
        for name in reviewed:
            try:
                _review_site(lake, config, name, request, review, keep_rows)
            except (HistoryError, LakeError) as error:
                if len(reviewed) == 1:
                    raise
                review.failures[f"The review of {name}"] = error
    status = "failed" if review.failures else "completed"
    unscored = [*review.remarks, *(f"{subject} failed. {error}" for subject, error in review.failures.items())]
    lake.runs.finish(review.run_id, status, inputs=review.inputs, sites=review.scored, remarks=unscored)
    return review
