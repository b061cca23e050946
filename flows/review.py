"""Reviews of what was published: on request, and each week."""

from collections.abc import Callable, Sequence
from datetime import timedelta
from functools import partial
from logging import WARNING
from typing import Any

from prefect import flow

from flows.console import warn
from flows.unattended import named, unattended
from flows.workspace import Workspace, raise_failures
from tasks import artifacts, stages
from tasks.reviews import score_forecasts, settle_schedule
from tasks.step import inner_flow, log, tag
from wind.core.errors import WindError
from wind.evaluate.published_schedule import ScheduleReview
from wind.operations.models.retraining import moment
from wind.operations.review.forecasts import ForecastReview
from wind.operations.review.request import NothingPublished, ReviewRequest

WEEK = timedelta(days=7)


@inner_flow("Review of forecasts")
def review_sites(space: Workspace, names: Sequence[str], request: ReviewRequest, keep_rows: bool) -> ForecastReview:
    """Ingest what is new, score the sites' published forecasts, and write the report."""
    tag(names)
    for name in names:
        try:
            space.catch_up(name)
        except WindError as error:  # What the lake has can be reviewed all the same.
            warn(str(error))
    review = score_forecasts(space.lake, space.config, names, request, keep_rows)
    if review.scored:
        stages.report(space.lake, review.run_id)
    return review


@inner_flow("Review of schedule {name}")
def review_schedule(space: Workspace, name: str, request: ReviewRequest) -> ScheduleReview:
    """Ingest what is new, settle a schedule's published days, and write the report."""
    schedule = space.config.schedules[name]
    tag([schedule.site])
    space.catch_up(schedule.site)
    space.prices(schedule.market)
    review = settle_schedule(space.lake, space.config, name, request)
    stages.report(space.lake, review.record["id"])
    return review


def review_past_week(space: Workspace, as_of: str | None) -> None:
    """The forecasts of the last seven times 24 hours, and each schedule's last seven whole delivery days."""
    now = moment(as_of).floor("min")
    of_sites = ReviewRequest((now - WEEK).isoformat(), now.isoformat(), as_of)
    names = [*space.config.sites, *space.config.portfolios]

    def review_all_sites() -> None:
        raise_failures(review_sites(space, names, of_sites, False).failures)

    reviews: dict[str, Callable[[], object]] = {"forecasts": review_all_sites}
    for name, schedule in space.config.schedules.items():
        today = now.tz_convert(schedule.timezone).date()
        request = ReviewRequest((today - WEEK).isoformat(), today.isoformat(), as_of)
        reviews[f"schedule {name}"] = partial(review_schedule, space, name, request)

    failures = dict[str, Exception]()
    for subject, run_review in reviews.items():
        try:
            run_review()
        except NothingPublished as error:  # A new project has no past, and a dead one has its own alerts.
            log(str(error), WARNING)
            artifacts.markdown(f"review-{subject}", artifacts.escaped(str(error)), f"Review of {subject}")
        except WindError as error:
            failures[f"The review of {subject}"] = error
    raise_failures(failures)


@flow(name="weekly-review", flow_run_name=named("Review"))
def weekly_review(config: str, lake: str, as_of: str | None = None) -> Any:
    """Review the past week of every site, portfolio and schedule. One that fails does not stop the others."""
    return unattended("review", config, lake, lambda space: review_past_week(space, as_of), as_of)
