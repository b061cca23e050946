"""What ``wind serve`` runs, and when."""

from dataclasses import dataclass, field

from prefect import Flow
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.deployments.runner import RunnerDeployment
from prefect.types.entrypoint import EntrypointType

from flows import crons
from flows.nightly import nightly
from flows.refresh import refresh
from flows.review import weekly_review
from flows.schedule import schedule
from flows.seasons import seasonal_backtest
from flows.unattended import fleet_name
from wind.config import Config
from wind.core.errors import ConfigError

FLOWS: dict[str, Flow] = {
    "nightly": nightly,
    "refresh": refresh,
    "backtest": seasonal_backtest,
    "review": weekly_review,
}
"""Each flow, by its key in ``[serve]``."""


@dataclass(frozen=True)
class CronJob:
    """A flow with its cron."""

    kind: str
    flow: Flow
    cron: str
    timezone: str
    parameters: dict[str, str] = field(default_factory=dict)

    @property
    def title(self) -> str:
        """How the names of its runs begin."""
        return " ".join([self.kind.capitalize(), *self.parameters.values()])

    def deployment(self, config: Config, lake: str) -> RunnerDeployment:
        """A run that comes due while the last one is still going is cancelled."""
        try:
            schedules = crons.schedules(self.cron, self.timezone)
        except ValueError:
            raise ConfigError(
                f"In {config.path}, [serve]: {self.kind} = '{self.cron}' is no valid cron; try '0 2 * * *'."
            ) from None
        return RunnerDeployment.from_flow(
            self.flow,
            "-".join([self.kind, *self.parameters.values(), fleet_name(config)]),
            schedules=schedules,
            paused=False,
            parameters={"config": str(config.path), "lake": lake, **self.parameters},
            concurrency_limit=ConcurrencyLimitConfig(limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW),
            entrypoint_type=EntrypointType.MODULE_PATH,
        )


def jobs(config: Config) -> list[CronJob]:
    """The jobs of ``[serve]``, and one for each schedule."""
    found = [CronJob(kind, flow, getattr(config.serve, kind), config.serve.timezone) for kind, flow in FLOWS.items()]
    for name, settings in config.schedules.items():
        hour, minute = map(int, settings.issue_at.split(":"))
        found.append(CronJob("schedule", schedule, f"{minute} {hour} * * *", settings.gate_timezone, {"name": name}))
    return found


def deployments(config: Config, lake: str) -> list[RunnerDeployment]:
    """A deployment of each job."""
    return [job.deployment(config, lake) for job in jobs(config)]
