import threading

import numpy as np
import pandas as pd
import pytest
import torch
from prefect import flow

from flows.runtime import flow_work, runtime
from flows.runtime.session import current_cluster
from tasks.step import step
from tests.flows import work_items
from wind.config import Compute
from wind.core.errors import ClusterError, HistoryError
from wind.core.parts import Range
from wind.core.work import Cache, Work
from wind.optimize.search import Search, run_search

pytestmark = pytest.mark.xdist_group("servers")


@pytest.fixture
def work(api, scheduler, until):
    with runtime(Compute(scheduler=scheduler)):
        cluster = current_cluster.get()
        until(lambda: len(cluster.workers()) == 2)
        cluster.survey()
        yield flow_work(Cache())


def in_flow(function):
    """What `function(work)` returns inside a flow, and that flow run's id."""
    state = flow(lambda: function(flow_work(Cache(), "test")), name="test")(return_state=True)
    return state.result(), state.state_details.flow_run_id


def task_runs(api, flow_run):
    return {run.name: run for run in api.read_task_runs() if run.flow_run_id == flow_run and run.state.is_final()}


def test_coarse_items_are_named_tasks_and_fine_ones_are_not(work, api, until):
    @step("Fit {name}")
    def fit(name, work, unpicklable):
        fine = work.mapper("Search", work_items.scale, range(5), shared=2, fine=True)
        return fine, work.mapper("Train", work_items.scale, [1, 2], shared=3, names=["mode {1}", "remainder"])

    results, run = in_flow(lambda work: fit("hill", work, threading.Lock()))
    assert results == ([0, 2, 4, 6, 8], [3, 6])
    until(lambda: len(task_runs(api, run)) >= 3)
    assert set(task_runs(api, run)) == {"Fit hill", "Train: mode {1}", "Train: remainder"}


def test_gpu_work_goes_only_to_the_worker_that_declares_one(work):
    def where(work, **hints):
        return set(work.mapper("Where", work_items.worker_name, range(8), **hints))

    assert work.device == "auto"
    assert where(work, gpu=True, fine=True) == {"gpu"}
    assert in_flow(lambda work: where(work, gpu=True))[0] == {"gpu"}
    assert where(work, fine=True) == {"cpu", "gpu"}


def test_a_worker_that_declares_a_gpu_but_has_none_is_named(api, scheduler, monkeypatch):
    if torch.cuda.is_available():
        pytest.skip("this machine has a GPU")
    warnings = []
    monkeypatch.setattr("flows.runtime.session.warn", warnings.append)
    with runtime(Compute(scheduler=scheduler)):
        assert flow_work(Cache()).gpu_workers == 0
    [warning] = warnings
    assert warning.startswith("The Dask worker gpu (tcp://127.0.0.1:")
    with pytest.raises(ClusterError, match="torch finds no GPU on the Dask worker gpu"):
        runtime(Compute(scheduler=scheduler, device="cuda")).__enter__()


def test_device_cpu_ignores_the_gpu_resource(api, scheduler):
    with runtime(Compute(scheduler=scheduler, device="cpu")):
        work = flow_work(Cache())
        assert work.device == "cpu"
        assert set(work.mapper("Where", work_items.worker_name, range(8), gpu=True, fine=True)) == {"cpu", "gpu"}


def test_shared_data_reaches_each_worker_once(work, tmp_path):
    shared = work_items.Counted(tmp_path / "arrivals")
    for _ in range(3):
        assert set(work.mapper("Where", work_items.worker_name, range(8), shared=shared, fine=True)) == {"cpu", "gpu"}
    arrivals = shared.path.read_text().split()
    assert len(arrivals) == len(set(arrivals)) == 2


@pytest.mark.parametrize("fine", [True, False])
def test_errors_come_back_as_they_were_raised(work, fine):
    with pytest.raises(HistoryError, match=r"^Only 3 rows; add more\.$"):
        in_flow(lambda work: work.mapper("Fit", work_items.refuse, [3], fine=fine))
    with pytest.raises(ZeroDivisionError):
        in_flow(lambda work: work.mapper("Fit", work_items.divide, [1, 0], fine=fine))


def test_a_worker_killed_in_a_search_changes_nothing(work, api, tmp_path):
    def search(work, fuse):
        space = {"x": Range(low=-2, high=2), "y": Range(low=-2, high=2)}
        shared = {"centre": np.array([0.3, -1.0]), "fuse": fuse}
        plan = Search(optimizer="pso", agents=6, iterations=3)
        return run_search(plan, space, work_items.bowl, shared, seed=1, label="Bowl", work=work)

    fuse = tmp_path / "fuse"
    fuse.touch()
    disturbed, run = in_flow(lambda work: search(work, fuse))
    assert not fuse.exists()
    pd.testing.assert_frame_equal(*(r.trials.drop(columns="seconds") for r in (disturbed, search(Work(), None))))
    bars = [artifact for artifact in api.read_artifacts() if artifact.flow_run_id == run]
    assert [(bar.type, bar.description, bar.data) for bar in bars] == [("progress", "Bowl", 100)]


def test_only_the_item_that_kills_workers_is_lost(work):
    def run(items, **hints):
        return work.mapper("Risky", work_items.die_on_zero, items, shared=10, fine=True, **hints)

    kept = {}
    assert run([1, 0, 2, 3], on_lost=lambda item, why: f"lost {item}", keep=kept.__setitem__) == [10, "lost 0", 20, 30]
    assert kept == {1: 10, 2: 20, 3: 30}
    with pytest.raises(ClusterError, match="'Risky' failed: it killed its worker"):
        run([0])
