"""A cron as Prefect schedules that keep going through the hour that a clock change repeats.

Prefect runs each wall-clock time once. That is right for "at 02:30", but it makes "every ten minutes" pause for an
hour each autumn. As in Debian's cron, a job with a ``*`` for its minute or its hour goes by elapsed time.
"""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from prefect.schedules import Cron, RRule, Schedule

YEARS_AHEAD = 5
"""Of repeated hours that are listed. A rule of Prefect's holds some 380 times."""
HOUR = timedelta(hours=1)
DAY = timedelta(days=1)
HALF_YEAR = timedelta(days=182)


def _offset(time: datetime, zone: ZoneInfo) -> timedelta:
    return time.astimezone(zone).utcoffset() or timedelta()


def _repeats(cron: str, zone: ZoneInfo, now: datetime) -> list[datetime]:
    """The cron's times in the second passes of the coming years' repeated hours."""
    times = []
    for days_ahead in range(-1, 366 * YEARS_AHEAD):
        start = now + timedelta(days=days_ahead)
        clock_goes_back = _offset(start, zone) > _offset(start + DAY, zone)
        if not clock_goes_back:
            continue
        for time in CronSim(cron, start.astimezone(zone)):
            if time >= start + DAY + 2 * HOUR:
                break
            if time.fold:
                times.append(time.astimezone(UTC))
    return times


def _is_whole_hours_from_utc(zone: ZoneInfo, now: datetime) -> bool:
    """In summer and in winter alike."""
    return not any(_offset(time, zone) % HOUR for time in (now, now + HALF_YEAR))


def schedules(cron: str, timezone: str, now: datetime | None = None) -> list[Schedule]:
    """What makes Prefect keep ``cron`` in ``timezone``. A cron that is not valid raises ``ValueError``."""
    local = Cron(cron, timezone=timezone)
    zone = ZoneInfo(timezone)
    now = now or datetime.now(UTC)
    minute, hour, *days = cron.split()
    if hour == "*" and set(days) == {"*"} and _is_whole_hours_from_utc(zone, now):
        return [Cron(cron, timezone="UTC")]
    if not minute.startswith("*") and not hour.startswith("*"):
        return [local]
    try:
        repeats = _repeats(cron, zone, now)
    except CronSimError:  # Prefect knows a few forms more.
        return [local]
    if not repeats:
        return [local]
    dates = [f"{time:%Y%m%dT%H%M%SZ}" for time in repeats]
    return [local, RRule(f"DTSTART:{dates[0]}\nRDATE:{','.join(dates)}", timezone="UTC")]
