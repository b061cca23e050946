"""A cron as Prefect schedules that keep going through the hour that a clock change repeats.

Prefect runs each wall-clock time once. That is right for "at 02:30", but it makes "every ten minutes" pause for an
hour each autumn. As in Debian's cron, a job with a ``*`` for its minute or its hour goes by elapsed time.
"""

from datetime import UTC, datetime, timedelta
from itertools import takewhile
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from prefect.schedules import Cron, RRule, Schedule

YEARS_AHEAD = 5
"""Of repeated hours that are listed. A rule of Prefect's holds some 380 times."""
HOUR = timedelta(hours=1)


def _repeats(cron: str, zone: ZoneInfo, now: datetime) -> list[datetime]:
    """The cron's times in the second passes of the coming years' repeated hours."""
    times: list[datetime] = []
    for day in (now + timedelta(days=number) for number in range(-1, 366 * YEARS_AHEAD)):
        start, end = day.astimezone(zone), (day + 24 * HOUR).astimezone(zone)
        if (start.utcoffset() or timedelta()) > (end.utcoffset() or timedelta()):
            due = takewhile(lambda time, last=day + 26 * HOUR: time < last, CronSim(cron, start))  # type: ignore[misc]
            times += [time.astimezone(UTC) for time in due if time.fold]
    return times


def schedules(cron: str, timezone: str, now: datetime | None = None) -> list[Schedule]:
    """What makes Prefect keep ``cron`` in ``timezone``. A cron that is not valid raises ``ValueError``."""
    local, zone, now = Cron(cron, timezone=timezone), ZoneInfo(timezone), now or datetime.now(UTC)
    minute, hour, *days = cron.split()
    whole_hours = not any(
        ((now + timedelta(days=later)).astimezone(zone).utcoffset() or timedelta()) % HOUR for later in (0, 182)
    )
    if hour == "*" and set(days) == {"*"} and whole_hours:
        return [Cron(cron, timezone="UTC")]
    try:
        repeats = _repeats(cron, zone, now) if "*" in (minute[0], hour[0]) else []
    except CronSimError:  # Prefect knows a few forms more.
        repeats = []
    if not repeats:
        return [local]
    stamps = [f"{time:%Y%m%dT%H%M%SZ}" for time in repeats]
    return [local, RRule(f"DTSTART:{stamps[0]}\nRDATE:{','.join(stamps)}", timezone="UTC")]
