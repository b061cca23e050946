"""The review of a schedule's published days."""

from datetime import date

import pandas as pd

from wind.config import Config
from wind.config.products import DAY
from wind.evaluate.outside import read_outside
from wind.evaluate.published import DAYS
from wind.evaluate.published_schedule import ScheduleReview, schedule_by_day, settle_published
from wind.evaluate.request import REVIEW
from wind.evaluate.schedules import SCHEDULES, TAKEN_NAMES
from wind.evaluate.settlement import with_earlier_bids
from wind.lake import Lake
from wind.operations.ingest.prices import market_prices
from wind.operations.publish.schedules import choose_schedule
from wind.operations.review.deliveries import DayDelivery, alerts_text, deliveries_text, schedule_deliveries
from wind.operations.review.request import NothingPublished, ReviewRequest
from wind.products.prices import Prices
from wind.products.schedules import CHANGE, in_order


def _nothing_published(
    lake: Lake, name: str, request: ReviewRequest, deliveries: list[DayDelivery]
) -> NothingPublished:
    message = f"Nothing was published for schedule '{name}'{request.period_text}, so there is nothing to review."
    if deliveries:
        message += f" {deliveries_text(name, deliveries)}"
    if days := lake.schedules.published_days(name):
        return NothingPublished(f"{message} Its delivery days run from {min(days)} to {max(days)}.")
    return NothingPublished(f"{message} To try it on the past, run: wind backtest --schedule {name}")


def _published_day(lake: Lake, config: Config, name: str, day: date) -> pd.DataFrame:
    """A day's table as it was published. That of a revision also has what had been sold before it."""
    schedule = config.schedules[name]
    table = in_order(lake.schedules.read(name, day))
    if not schedule.revises:
        return table
    if CHANGE not in table:
        table[CHANGE] = float("nan")
    first = lake.schedules.read(schedule.chain(name)[0].name, day)
    return with_earlier_bids(table, [first] if len(first) else [])


def _prices(lake: Lake, config: Config, market: str | None, request: ReviewRequest) -> Prices | None:
    if market is None:
        return None
    prices = market_prices(lake, config, market)
    return prices if request.as_of is None else prices.as_of(request.now)


def review_schedule(lake: Lake, config: Config, name: str, request: ReviewRequest) -> ScheduleReview:
    """Settle the published delivery days that start in the period, as a run of the kind ``REVIEW``."""
    schedule = choose_schedule(config, name)
    deliveries = schedule_deliveries(lake, config, name, request)
    tables = [_published_day(lake, config, name, each.day) for each in deliveries if each.published]
    if not tables:
        raise _nothing_published(lake, name, request, deliveries)
    site = request.site(lake, config, schedule.site)
    prices = _prices(lake, config, schedule.market, request)
    file_timezone = request.timezone or lake.file_timezone(schedule.site, config)
    outside = read_outside(request.against, site, "power", TAKEN_NAMES, file_timezone)
    table = settle_published(tables, schedule, site, prices, outside)

    gate_to_end = [(schedule.issue_time(each.day), schedule.start(each.day + DAY)) for each in deliveries]
    days = pd.DataFrame(
        {
            "day": [each.day.isoformat() for each in deliveries],
            "delivery": [each.status for each in deliveries],
            "alerts": alerts_text(lake, config, schedule.site, gate_to_end, request.now),
        }
    )
    notes = [deliveries_text(name, deliveries)]
    if prices is not None and prices.table.empty:
        notes.append(
            f"Market '{schedule.market}' has no prices; add them with: wind ingest FILE --market {schedule.market}"
        )
    notes += [f"{each.name}: {note}" for each in outside for note in each.notes]

    run_id = lake.runs.start(
        REVIEW,
        config=config.record(),
        inputs={site.name: site.fingerprint()},
        command=request.command(["--schedule", name]),
        schedule=name,
        settings=schedule.model_dump(mode="json"),
        currency=prices.currency if prices else "",
        notes=notes,
    )
    with lake.runs.watching(run_id):
        lake.runs.write_table(run_id, SCHEDULES, table)
        lake.runs.write_table(run_id, DAYS, days.merge(schedule_by_day(table), how="left", on="day"))
    lake.runs.finish(run_id)
    return ScheduleReview(lake, run_id)
