"""The times come from Prefect's own scheduler, and are compared with ones counted by hand."""

import asyncio
from datetime import UTC, datetime, timedelta

import pytest
from prefect.server.schemas.schedules import CronSchedule, RRuleSchedule

from flows.crons import schedules

AUTUMN, SPRING = datetime(2027, 10, 31, tzinfo=UTC), datetime(2027, 3, 28, tzinfo=UTC)
"""An hour before the clocks change in Paris."""


def minutes_after(start, hours, cron, zone):
    times = []
    for each in schedules(cron, zone, now=start - timedelta(days=400)):
        rule = {"cron": each.cron} if each.cron else {"rrule": each.rrule}
        schedule = (CronSchedule if each.cron else RRuleSchedule)(**rule, timezone=each.timezone)
        times += asyncio.run(schedule.get_dates(n=1000, start=start, end=start + timedelta(hours=hours, seconds=-1)))
    return sorted((time.timestamp() - start.timestamp()) / 60 for time in times)


@pytest.mark.parametrize(
    ("cron", "zone", "start", "expected"),
    [
        ("*/10 * * * *", "Europe/Paris", AUTUMN, range(0, 240, 10)),
        ("*/10 * * * *", "Europe/Paris", SPRING, range(0, 240, 10)),
        ("* * * * 0", "Europe/Paris", AUTUMN, range(240)),
        ("*/15 0-3 * * *", "Europe/Paris", AUTUMN, range(0, 180, 15)),
        ("30 2 * * *", "Europe/Paris", AUTUMN, [30]),
        ("30 2 * * *", "Europe/Paris", SPRING, [90]),
        ("0 * * * *", "Asia/Kolkata", AUTUMN, range(30, 240, 60)),
        ("0 * * * *", "Australia/Adelaide", datetime(2027, 4, 3, 15, tzinfo=UTC), range(30, 240, 60)),
    ],
)
def test_frequent_jobs_go_by_elapsed_time_and_daily_ones_by_the_clock(cron, zone, start, expected):
    assert minutes_after(start, 4, cron, zone) == list(expected)
