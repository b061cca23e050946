"""What one run is to do, and for which time."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Literal, Self

import pandas as pd

from wind.config import Config
from wind.core.times import Instant
from wind.lake import Lake
from wind.operations.models.retraining import moment

RunKind = Literal["nightly", "refresh", "forecast", "schedule"]

LIVE_TOLERANCE = pd.Timedelta(minutes=5)
"""A run for a time this shortly before the clock's is live, and no replay. Chosen by hand."""


@dataclass(frozen=True)
class RunPlan:
    """What all the stages of a run share. It can be sent to a Dask worker."""

    lake: Lake
    config: Config
    kind: RunKind
    now: pd.Timestamp
    """The time that the run is for."""
    started: pd.Timestamp
    """The time on the clock when the run was planned."""
    sites: tuple[str, ...] = ()
    """The sites whose own forecasts are published."""
    portfolios: tuple[str, ...] = ()
    schedules: Mapping[str, date | None] = field(default_factory=dict)
    """Each schedule with the delivery day that was asked for. Without a day, it is made only if it is due."""
    target: str | None = None
    """What to forecast, if not the targets that the sites serve."""
    with_scenarios: bool = False
    """Whether scenarios will be drawn from the forecasts."""
    run_id: str = ""
    """The id of the run's record, once it has one."""

    @classmethod
    def of_fleet(
        cls, lake: Lake, config: Config, kind: RunKind, as_of: Instant | None = None, sites: list[str] | None = None
    ) -> Self:
        """A nightly run or a refresh of the config's ``sites``, with the portfolios and schedules that they are in."""
        chosen = config.choose_sites(sites)

        def is_concerned(name: str) -> bool:
            return any(member in chosen for member in config.members(name))

        return cls.at(
            lake,
            config,
            kind,
            as_of,
            sites=chosen,
            portfolios=filter(is_concerned, config.portfolios),
            schedules={name: None for name, schedule in config.schedules.items() if is_concerned(schedule.site)},
        )

    @classmethod
    def at(
        cls,
        lake: Lake,
        config: Config,
        kind: RunKind,
        as_of: Instant | None,
        *,
        sites: Iterable[str] = (),
        portfolios: Iterable[str] = (),
        schedules: Mapping[str, date | None] | None = None,
        target: str | None = None,
        with_scenarios: bool = False,
    ) -> Self:
        """A run for the time ``as_of``, by default now."""
        return cls(
            lake,
            config,
            kind,
            now=moment(as_of),
            started=moment(None),
            sites=tuple(sites),
            portfolios=tuple(portfolios),
            schedules=dict(schedules or {}),
            target=target,
            with_scenarios=with_scenarios,
        )

    @property
    def is_preview(self) -> bool:
        """Whether the run is for a time that has not come. It then ingests what is there, and stores nothing else."""
        return self.now > self.started

    @property
    def is_live(self) -> bool:
        """Whether the run knows all that the lake holds, unlike a replay of the past."""
        return self.now >= self.started - LIVE_TOLERANCE

    @property
    def trains(self) -> bool:
        return self.kind == "nightly" and not self.is_preview

    @property
    def known_by(self) -> pd.Timestamp:
        """Nothing that arrives after this time counts."""
        return min(self.now, self.started)

    @property
    def members(self) -> list[str]:
        """The sites that the run's portfolios and schedules are made of."""
        scheduled = [self.config.schedules[name].site for name in self.schedules]
        return self.config.members(*self.portfolios, *scheduled)

    @property
    def all_sites(self) -> list[str]:
        """Every site whose inputs the run brings up to date."""
        return list(dict.fromkeys([*self.sites, *self.members]))
