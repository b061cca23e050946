"""Open-Meteo's limits for free use, and a count of the calls that keeps within them."""

import time
from dataclasses import dataclass, field

PER_MINUTE = 600
LIMITS = {"hour": ("%Y-%m-%dT%H", 5_000), "day": ("%Y-%m-%d", 10_000), "month": ("%Y-%m", 300_000)}
"""Each limit starts anew when the UTC clock shows another such text."""
ARCHIVE_SHARE = 0.8
"""What old runs may use up, so that there are calls left for new ones."""


def weight(variables: int, days: int) -> float:
    """The calls that one place counts for: max(1, variables / 10 x max(1, days / 14))."""
    return max(1.0, variables / 10 * max(1.0, days / 14))


@dataclass
class Allowance:
    """The calls made so far. It is stored between runs."""

    seconds: dict[int, float] = field(default_factory=dict)
    """By the Unix second in which they had been answered, for the last minute."""
    periods: dict[str, float] = field(default_factory=dict)

    def spent(self, calls: float, share: float = 1) -> str | None:
        """The hour, day or month whose ``share`` has no room for ``calls`` more."""
        for name, (form, limit) in LIMITS.items():
            if self.periods.get(time.strftime(form, time.gmtime(time.time())), 0) + calls > share * limit:
                return name
        return None

    def pause(self, calls: float) -> float:
        """The seconds to wait so that no 60 seconds see more than the limit."""
        total = calls
        for second in sorted(self.seconds, reverse=True):
            total += self.seconds[second]
            if total > PER_MINUTE:
                return min(61.0, max(0.0, second + 61 - time.time()))
        return 0.0

    def count(self, calls: float) -> None:
        """Note calls that have just been made."""
        now = time.time()
        self.seconds = {second: made for second, made in self.seconds.items() if now - 61 < second <= now}
        self.seconds[int(now)] = self.seconds.get(int(now), 0) + calls
        names = (time.strftime(form, time.gmtime(now)) for form, _ in LIMITS.values())
        self.periods = {name: self.periods.get(name, 0) + calls for name in names}
