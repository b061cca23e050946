"""A run for the lifecycle tests: two subflows whose work on the cluster says that it has begun, and never ends."""

import sys
from pathlib import Path
from threading import Barrier

from flows.runtime import flow_work, runtime, side_by_side
from flows.runtime.session import current_cluster
from tests.flows import work_items
from wind.config import Compute
from wind.core.work import Cache

both_running = Barrier(2)

with runtime(Compute(workers=1)):
    from prefect import flow
    from prefect.settings import get_current_settings

    Path(f"{sys.argv[1]}.addresses").write_text(f"{get_current_settings().api.url} {current_cluster.get().address}")

    @flow(flow_run_name=f"inner {sys.argv[1]}")
    def inner():
        both_running.wait()
        flow_work(Cache()).mapper("Wait", work_items.announce_and_wait, [sys.argv[1]], fine=True)

    @flow(flow_run_name=f"outer {sys.argv[1]}")
    def outer():
        side_by_side("Waiting", {"a": inner, "b": inner})

    outer()
