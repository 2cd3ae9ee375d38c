"""Workers change the time that a run takes, and nothing else."""

import multiprocessing
import os
import threading
from concurrent.futures import Executor, ProcessPoolExecutor

import pandas as pd
import pytest
from helpers import quietly
from studies import week_on

import pp_sdp as sdp

SETTINGS = {1: {}, 3: {"method": sdp.SDDP(gap_percent=0, max_iterations=2)}}


def solved(n_storages, workers=None):
    net = week_on("case118", n_storages)
    net.sdp_profile = net.sdp_profile.iloc[6:15].reset_index(drop=True)
    with quietly():
        sdp.run_sdp(net, formulation="angle", n_paths=120, workers=workers, **SETTINGS[n_storages])
    return net


@pytest.fixture(scope="module")
def alone():
    return {n_storages: solved(n_storages) for n_storages in SETTINGS}


def assert_same(net, other):
    names = [name for name in net if name.startswith(("res_sdp_", "sdp_cu"))]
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


@pytest.mark.parametrize("n_storages", SETTINGS)
@pytest.mark.parametrize("count", [2, 3])
def test_threads_give_the_same_results(alone, n_storages, count):
    assert_same(solved(n_storages, count), alone[n_storages])


def test_limits_added_as_they_bind_do_not_depend_on_the_workers():
    nets = [week_on("case1354pegase", 1) for _ in range(2)]
    for net, workers in zip(nets, (None, 2), strict=True):
        net.sdp_profile = net.sdp_profile.iloc[9:15].reset_index(drop=True)
        with quietly():
            sdp.run_sdp(net, formulation="ptdf", workers=workers)
    assert_same(*nets)


def test_a_broken_process_pool_loses_nothing(alone):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        executor = Watched(pool, lambda number: number == 8 and pool.submit(os._exit, 1))
        net = solved(3, executor)
        assert pool._broken
    assert_same(net, alone[3])


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        yield client


@pytest.mark.parametrize("n_storages", SETTINGS)
def test_dask_gives_the_same_results_and_gets_the_problem_once_a_worker(alone, client, n_storages):
    executor = Watched(client.get_executor())
    assert_same(solved(n_storages, executor), alone[n_storages])
    # Dask chooses where a task goes, so now and then a copy lands on a worker that has one.
    assert executor.tasks >= 8
    assert 1 <= executor.payloads <= 4


def test_a_dask_worker_killed_in_mid_run_changes_nothing(alone, client):
    victim = next(iter(client.run(os.getpid).values()))
    killed = threading.Event()

    def kill(number):
        if number == 8:
            os.kill(victim, 9)
            killed.set()

    assert_same(solved(3, Watched(client.get_executor(), kill)), alone[3])
    assert killed.is_set()


def test_a_client_itself_is_refused_with_the_mend(client):
    with pytest.raises(sdp.InputError, match=r"get_executor\(\)"):
        solved(1, client)


@pytest.mark.parametrize("workers", [0, -1, 1.5, "2", True])
def test_a_bad_count_is_refused(workers):
    with pytest.raises(sdp.InputError, match="workers"):
        sdp.run_sdp(sdp.networks.four_bus("thermal"), workers=workers)
