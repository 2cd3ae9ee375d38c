"""Workers change the time that a run takes, and nothing else."""

import multiprocessing
import os
import threading
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait

import pandas as pd
import pytest
from helpers import quietly
from quick_nets import made_once
from studies import week_on

import pp_sdp as sdp

# By kind of policy: the number of storages, and the method.
SETTINGS = {
    "curve": (1, None),
    "cuts": (3, sdp.SDDP(gap_percent=0, max_iterations=2)),
    "fitted curves": (3, sdp.SDP(max_iterations=1)),
}
MID_RUN = 3  # the number of a task: the simulation alone has more


@made_once
def morning_on(case, n_storages, n_steps):
    net = week_on(case, n_storages)
    net.sdp_profile = net.sdp_profile.iloc[9 : 9 + n_steps].reset_index(drop=True)
    return net


def solved(kind, workers=None):
    """Only large programs, and enough paths for several batches, are spread over workers."""
    n_storages, method = SETTINGS[kind]
    net = morning_on("case118", n_storages, 6)
    with quietly():
        sdp.run_sdp(net, horizon="finite", formulation="angle", method=method, n_paths=70, workers=workers)
    return net


@pytest.fixture(scope="module")
def alone():
    return {kind: solved(kind) for kind in SETTINGS}


def assert_same(net, other):
    names = [name for name in net if name.startswith(("res_sdp_", "sdp_curve", "sdp_cut", "sdp_segment"))]
    assert len(names) > 8
    for name in names:
        pd.testing.assert_frame_equal(net[name], other[name], check_exact=True)


class Watched(Executor):
    """Counts the tasks and those that carry the problem, and calls `hook` with each task's number."""

    def __init__(self, executor, hook=lambda number: None):
        self.executor, self.hook, self.tasks, self.payloads = executor, hook, 0, 0

    def submit(self, function, *arguments):
        self.tasks += 1
        self.payloads += any(isinstance(argument, bytes) for argument in arguments)
        self.hook(self.tasks)
        return self.executor.submit(function, *arguments)


class OneWorker(Executor):
    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


@pytest.mark.parametrize("kind", SETTINGS)
def test_threads_give_the_same_results(alone, kind):
    assert_same(solved(kind, 3), alone[kind])


def test_a_worker_gets_each_model_once(alone):
    """They are those of one step, of a stage, and of a stage with idle storages."""
    executor = Watched(OneWorker())
    assert_same(solved("curve", executor), alone["curve"])
    assert executor.tasks > 3 * MID_RUN
    assert executor.payloads == 3


def test_limits_added_as_they_bind_do_not_depend_on_the_workers():
    nets = [morning_on("case1354pegase", 1, 6) for _ in range(2)]
    for net, workers in zip(nets, (None, 2), strict=True):
        with quietly():
            sdp.run_sdp(net, horizon="finite", formulation="ptdf", workers=workers)
    assert_same(*nets)


def test_a_broken_process_pool_loses_nothing(alone):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        executor = Watched(pool, lambda number: number == MID_RUN and wait([pool.submit(os._exit, 1)]))
        net = solved("cuts", executor)
        with pytest.raises(BrokenExecutor):
            pool.submit(int).result()
    assert_same(net, alone["cuts"])


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        yield client


@pytest.mark.parametrize("kind", SETTINGS)
def test_dask_gives_the_same_results(alone, client, kind):
    executor = Watched(client.get_executor())
    assert_same(solved(kind, executor), alone[kind])
    # Dask chooses where a task goes, so any number of copies may land on a worker that has one.
    assert 1 <= executor.payloads < executor.tasks


def test_a_dask_worker_killed_in_mid_run_changes_nothing(alone, client):
    victim = next(iter(client.run(os.getpid).values()))
    killed = threading.Event()

    def kill(number):
        if number == MID_RUN:
            os.kill(victim, 9)
            killed.set()

    assert_same(solved("cuts", Watched(client.get_executor(), kill)), alone["cuts"])
    assert killed.is_set()


def test_a_cluster_with_no_workers_says_so_and_the_run_goes_on(alone, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("pp_sdp.solver.workers._WAIT_S", 0.1)
    net = morning_on("case118", 1, 6)
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as empty:
        settings = {"horizon": "finite", "formulation": "angle", "n_paths": 70}
        with pytest.warns(sdp.StudyWarning) as caught:
            sdp.run_sdp(net, workers=empty.get_executor(), **settings)
    assert any("have all left" in str(warning.message) for warning in caught)
    assert_same(net, alone["curve"])


def test_a_client_itself_is_refused_with_the_mend(client):
    with pytest.raises(sdp.InputError, match=r"get_executor\(\)"):
        solved("curve", client)


@pytest.mark.parametrize("workers", [0, -1, 1.5, "2", True])
def test_a_bad_count_is_refused(workers):
    with pytest.raises(sdp.InputError, match="workers"):
        sdp.run_sdp(sdp.networks.four_bus("thermal"), workers=workers)
