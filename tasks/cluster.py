"""A connection to a Dask scheduler, and what is known about its workers."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

from distributed import Security
from prefect_dask import DaskTaskRunner
from prefect_dask.client import PrefectDaskClient

from wind.core.errors import ClusterError
from wind.core.work import Device

GPU = "GPU"
CONNECT_SECONDS = 30


@dataclass
class Cluster:
    """One connection, shared by every subflow of a run."""

    address: str
    client: PrefectDaskClient
    device: Device
    patience: float
    """The seconds that work waits on a cluster that has no worker for it."""
    has_gpu: bool = False
    named_tasks: bool = True
    """Whether the workers can reach Prefect's API, which they must to run its tasks."""
    stopping: threading.Event = field(default_factory=threading.Event)

    def workers(self, gpu: bool = False) -> list[dict[str, Any]]:
        """The workers that are there now; with ``gpu``, those that declare the resource."""
        try:
            workers = self.client.sync(self.client.scheduler.identity, n_workers=-1)["workers"].values()
        except (OSError, AttributeError):  # The client drops its scheduler when the connection breaks.
            raise self.lost() from None
        return [worker for worker in workers if not gpu or worker["resources"].get(GPU, 0) >= 1]

    def lost(self) -> ClusterError:
        """The error for a scheduler that went away."""
        return ClusterError(f"The Dask scheduler at {self.address} went away; run again to resume from finished work.")

    def idle(self, gpu: bool) -> ClusterError:
        """The error for work that no worker has come for."""
        wanted = f' --resources "{GPU}=1"' if gpu else ""
        return ClusterError(
            f"The Dask scheduler at {self.address} has had no worker for this work in {self.patience:.0f} s; "
            f"start one, on a trusted network, with: dask worker {self.address}{wanted}"
        )

    def survey(self) -> None:
        """Wait for a first worker, and find out whether work can go to GPUs."""
        if self.device == "cuda" and not self.workers(gpu=True):
            raise ClusterError(
                f'device = "cuda", but no worker at {self.address} declares a GPU; '
                f'start one with --resources "{GPU}=1", or set device = "auto".'
            )
        deadline = time.monotonic() + self.patience
        while not self.workers():
            if time.monotonic() > deadline:
                raise self.idle(gpu=False)
            time.sleep(0.5)
        self.has_gpu = self.device != "cpu" and bool(self.workers(gpu=True))


@contextmanager
def connect(address: str, device: Device, patience: float, keys: str | None = None) -> Iterator[Cluster]:
    """Connect to the scheduler at ``address``; ``keys`` is a PEM file of the key and certificate that it wants."""
    options: dict[str, Any] = {"timeout": CONNECT_SECONDS}
    if keys:
        options["security"] = Security(require_encryption=True, tls_ca_file=keys, tls_client_cert=keys)
    with ExitStack() as stack:
        runner = stack.enter_context(DaskTaskRunner(address=address, client_kwargs=options))
        try:
            cluster = Cluster(address, runner.client, device, patience)
        except (OSError, ValueError):
            raise ClusterError(
                f"No Dask scheduler answers at {address}; start it, or remove the address to work on this machine."
            ) from None
        try:
            yield cluster
        finally:
            cluster.stopping.set()
