"""Watches served runs from outside, for what a run cannot report itself: that it hangs, was killed or never started."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

import psutil
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun, State, StateType
from prefect.client.schemas.sorting import FlowRunSort
from prefect.states import Crashed, Failed

from flows.console import warn
from flows.deployments import CronJob
from flows.unattended import overdue, run_name, time_limit
from wind.config import Config, load_config
from wind.core.errors import ConfigError
from wind.lake import Lake
from wind.operations.monitor.whole_runs import report

UNFINISHED = [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]
UNSUCCESSFUL = [StateType.CRASHED, StateType.CANCELLED, StateType.FAILED]
GRACE_SECONDS = 120.0
"""How long past its limit a run has to stop by itself."""
LATEST = 20
"""How many of each deployment's unsuccessful runs are looked at. Chosen by hand."""


class Watch:
    """The runs of one config's deployments. ``processes`` lists those that the runner has started."""

    def __init__(
        self,
        client: SyncPrefectClient,
        config: Config,
        lake: Lake,
        jobs: Mapping[UUID, CronJob],
        processes: Callable[[], Iterable[psutil.Process]] = tuple,
    ) -> None:
        self.client = client
        self.config = config
        self.lake = lake
        self.jobs = jobs
        self.processes = processes
        self._seen = {run.id for run in self._unsuccessful()}

    def _runs(self, types: Sequence[StateType], limit: int | None = None, **where: Any) -> list[FlowRun]:
        where = where or {"deployment_id": {"any_": list(self.jobs)}}
        chosen = FlowRunFilter.model_validate({**where, "state": {"type": {"any_": types}}})
        return self.client.read_flow_runs(
            flow_run_filter=chosen, sort=FlowRunSort.EXPECTED_START_TIME_DESC, limit=limit
        )

    def _unsuccessful(self) -> list[FlowRun]:
        return [run for each in self.jobs for run in self._runs(UNSUCCESSFUL, LATEST, deployment_id={"any_": [each]})]

    def _job(self, run: FlowRun) -> CronJob:
        assert run.deployment_id is not None
        return self.jobs[run.deployment_id]

    def _end(self, run: FlowRun, state: State) -> None:
        """End a run and its subflows in the server's books, which frees the deployment's slot."""
        self.client.set_flow_run_state(run.id, state, force=True)
        for subflow in self._runs(UNFINISHED, parent_flow_run_id={"any_": [run.id]}):
            self._end(subflow, Crashed(message=state.message))

    def _kill(self, run: FlowRun) -> None:
        """Kill a run's process, with the helpers that inherited its environment."""
        for process in self.processes():
            with suppress(psutil.Error):
                if process.environ().get("PREFECT__FLOW_RUN_ID", "").replace("-", "") == run.id.hex:
                    process.kill()

    def _report(self, run: FlowRun, cause: str, message: str) -> None:
        kind = self._job(run).kind
        text = f"The {kind} run {message}"
        warn(text)
        report(self.config, kind, cause, text, self.lake)

    def end_stranded(self) -> int:
        """Mark the unfinished runs as crashed, and count them. Only for when none is running."""
        runs = self._runs(UNFINISHED)
        for run in runs:
            self._end(run, Crashed(message="wind serve stopped during this run."))
        return len(runs)

    def look(self, now: datetime | None = None) -> None:
        """Name the coming runs, stop those that are over their limit, and report those that ended without a word."""
        now = now or datetime.now(UTC)
        for run in self._runs([StateType.SCHEDULED]):
            if run.auto_scheduled and run.expected_start_time and not run.name.endswith(" UTC"):
                self.client.update_flow_run(run.id, name=run_name(self._job(run).title, run.expected_start_time))
        for run in self._runs(UNFINISHED):
            if self._has_hung(run, now):
                reason = overdue(self.config, self._job(run).kind)
                self._end(run, Failed(name="TimedOut", message=reason))
                self._kill(run)
                self._seen.add(run.id)
                self._report(run, "hung", f"hung. {reason}")
        ended = self._unsuccessful()
        for run in ended:
            if run.id not in self._seen:
                self._explain(run)
        self._seen = {run.id for run in ended}

    def _has_hung(self, run: FlowRun, now: datetime) -> bool:
        if run.state is None:
            return False
        seconds = (now - run.state.timestamp).total_seconds()
        return seconds > time_limit(self.config, self._job(run).kind) + GRACE_SECONDS

    def _explain(self, run: FlowRun) -> None:
        message = (run.state and run.state.message) or ""
        if run.state_type == StateType.CRASHED:
            self._report(run, "crashed", f"crashed. {message}")
            for subflow in self._runs(UNFINISHED, parent_flow_run_id={"any_": [run.id]}):
                self._end(subflow, Crashed(message=message))
        elif run.state_type == StateType.CANCELLED and "concurrency" in message:
            self._report(run, "skipped", "was skipped, since the one before it was still going.")
        elif run.state_type == StateType.FAILED:
            try:
                load_config(self.config.path)
            except ConfigError as error:  # Without its config, the run knew of no webhook.
                self._report(run, "unreadable config", f"failed. {error}")
