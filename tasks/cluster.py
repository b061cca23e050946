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

from tasks.worker import finds_gpu
from wind.core.errors import ClusterError
from wind.core.work import Device

GPU = "GPU"
CONNECT_SECONDS = 30


def _declares_gpu(worker: dict[str, Any]) -> bool:
    return worker["resources"].get(GPU, 0) >= 1


@dataclass
class Cluster:
    """One connection, shared by every subflow of a run."""

    address: str
    client: PrefectDaskClient
    device: Device
    patience: float
    """The seconds that work waits on a cluster that has no worker for it."""
    has_gpu: bool = False
    """Whether networks go to the workers that declare a GPU."""
    working_gpus: int = 0
    """How many of those have one that torch can use."""
    named_tasks: bool = True
    """Whether the workers can reach Prefect's API, which they must to run its tasks."""
    stopping: threading.Event = field(default_factory=threading.Event)

    def _by_address(self) -> dict[str, dict[str, Any]]:
        try:
            return self.client.sync(self.client.scheduler.identity, n_workers=-1)["workers"]
        except (OSError, AttributeError):  # The client drops its scheduler when the connection breaks.
            raise self.lost() from None

    def workers(self, gpu: bool = False) -> list[dict[str, Any]]:
        """The workers that are there now; with ``gpu``, those that declare the resource."""
        return [worker for worker in self._by_address().values() if not gpu or _declares_gpu(worker)]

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

    def survey(self) -> list[str]:
        """Wait for a first worker, and find out whether work can go to GPUs.

        The result names the workers that declare a GPU which torch does not find.
        """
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
        return self._check_gpus() if self.has_gpu else []

    def _check_gpus(self) -> list[str]:
        declaring = {address: worker for address, worker in self._by_address().items() if _declares_gpu(worker)}
        # A worker that leaves meanwhile gives no answer, and is left out.
        found = self.client.run(finds_gpu, workers=list(declaring), on_error="ignore")
        self.working_gpus = sum(found.values())
        without = [f"{declaring[address]['name']} ({address})" for address, usable in found.items() if not usable]
        if without and self.device == "cuda":
            raise ClusterError(
                f'device = "cuda", but torch finds no GPU on the Dask worker {", ".join(without)}; '
                "install a CUDA build of torch there, or start that worker without the GPU resource."
            )
        return without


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
