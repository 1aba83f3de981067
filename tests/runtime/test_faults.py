"""A device that runs out of memory, and workers that come late or hang."""

import sys
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import distributed
import jax
import pandas as pd
import pytest

import jtite_jax as jt
from jtite_jax.cache.programs import Prepared
from jtite_jax.runtime import cluster, local, sizing, stalls

TRIALS = 6000
_RELEASED = threading.Event()


def simulate(trials=TRIALS, **options):
    return jt.simulate("paper-2x5", ["boin12"], ["T3.A1"], trials, **options).trials


@pytest.fixture(scope="module")
def unbroken():
    return simulate()


def short_of_memory(monkeypatch, most, message="RESOURCE_EXHAUSTED: Out of memory", kind=None):
    run_trials, asked = local.run_trials, []

    def run(design, population, lanes, layout, pulse):
        asked.append(len(lanes.number) // layout.mesh.size)
        if asked[-1] > most:
            raise (kind or jax.errors.JaxRuntimeError)(message)
        return run_trials(design, population, lanes, layout, pulse)

    monkeypatch.setattr(local, "run_trials", run)
    return asked


@pytest.mark.parametrize("kind", [jax.errors.JaxRuntimeError, ValueError])  # first call, and later
def test_a_batch_that_does_not_fit_is_halved(monkeypatch, unbroken, kind):
    asked = short_of_memory(monkeypatch, 200, kind=kind)
    with pytest.warns(jt.JtiteWarning, match="cut to 128 trials"):
        pd.testing.assert_frame_equal(simulate(), unbroken)
    assert asked[-1] == 128 and sum(lanes > 128 for lanes in asked) <= 4  # it is not tried again


def test_no_memory_at_all_is_an_error_and_no_other_fault_is_retried(monkeypatch):
    short_of_memory(monkeypatch, 0)
    with pytest.raises(jt.InputError, match="no memory left for even one trial"):
        simulate(10)
    asked = short_of_memory(monkeypatch, 0, "INTERNAL: a fault")
    with pytest.raises(jax.errors.JaxRuntimeError, match="INTERNAL"):
        simulate(10)
    assert asked == [512]


@contextmanager
def cluster_of(workers):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    options |= {"processes": False, "protocol": "tcp://", "memory_limit": 0}
    _RELEASED.clear()
    with (
        distributed.LocalCluster(n_workers=workers, **options) as own,
        distributed.Client(own) as client,
    ):
        try:
            yield client
        finally:
            _RELEASED.set()


def test_workers_that_join_late_get_their_share(unbroken):
    with cluster_of(1) as client:

        def grow(done, total):
            client.cluster.scale(4)
            client.wait_for_workers(4)

        found = jt.simulate(
            "paper-2x5", ["boin12"], ["T3.A1"], TRIALS, scheduler=client, progress=grow
        )
        batches = client.run(lambda dask_worker: dask_worker.state.executed_count)
    pd.testing.assert_frame_equal(found.trials, unbroken)
    assert found.run["device"]["workers"] == 4 and min(batches.values()) >= 4


def test_a_worker_remembers_that_it_ran_out_of_memory(monkeypatch, unbroken):
    asked = short_of_memory(monkeypatch, 200, kind=ValueError)
    with cluster_of(1) as client:
        for runs in (1, 2):  # the memory may be free again by the next
            with pytest.warns(jt.JtiteWarning, match="cut to 128 trials"):
                pd.testing.assert_frame_equal(simulate(scheduler=client), unbroken)
            assert len(asked) > 8 and [n for n in asked if n > 128] == [512, 256] * runs


def test_a_worker_whose_accelerator_did_not_start_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "start_jax", lambda: "CUDA_ERROR_NO_DEVICE")
    with cluster_of(1) as client, pytest.warns(jt.JtiteWarning) as caught:
        simulate(500, scheduler=client)
        [address] = client.nthreads()
    [said] = [str(own.message) for own in caught if own.category is jt.JtiteWarning]
    assert address in said and "runs on the CPU. CUDA_ERROR_NO_DEVICE" in said


def test_a_program_that_the_compiler_finds_too_large_is_halved_too():
    def prepare(sizes):
        compiling = Future()
        if sizes.lanes > 1000:
            compiling.set_exception(jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: in HBM"))
        else:
            compiling.set_result(SimpleNamespace(memory_analysis=lambda: None))
        return Prepared(None, compiling)

    assert sizing.within_memory(sizing.ACCELERATOR["nuts"], 2**30, prepare).lanes == 512


def test_no_wait_for_another_thread_is_without_an_end(monkeypatch):
    """Windows lets Ctrl-C into no such wait."""
    wait, endless = threading.Condition.wait, []

    def watched(condition, timeout=None):
        caller = sys._getframe(1)
        while caller.f_code.co_filename == threading.__file__ and caller.f_code.co_name == "wait":
            caller = caller.f_back
        is_main = threading.current_thread() is threading.main_thread()
        if timeout is None and is_main and caller.f_code.co_name != "start":
            endless.append(caller.f_code.co_qualname)
        return wait(condition, timeout)

    monkeypatch.setattr(threading.Condition, "wait", watched)
    results = jt.simulate("paper-2x5", ["pocrm"], ["T3.A1"], 1500)
    listing = jt.export_listing(results, "pocrm", "T3.A1", 1)
    jt.recommend("paper-2x5", listing, 84, "pocrm")
    assert not endless
    with ThreadPoolExecutor() as pool:  # which the watch would have seen
        pool.submit(time.sleep, 0.1).result()
        assert endless == ["Future.result"]


def test_a_hung_workers_batches_go_to_the_others_and_alone_it_fails_the_run(monkeypatch, unbroken):
    versions = cluster.versions
    monkeypatch.setattr(stalls, "WORKER_SECONDS", 3)
    with cluster_of(2) as client:
        hung, sound = client.nthreads()

        def stuck():  # the first thing that a batch does
            if (
                getattr(distributed.worker.thread_state, "key", "").startswith("_work")
                and distributed.get_worker().address == hung
            ):
                _RELEASED.wait()
            return versions()

        monkeypatch.setattr(cluster, "versions", stuck)
        with pytest.warns(jt.JtiteWarning, match=f"{hung} has made no progress for 3 s"):
            pd.testing.assert_frame_equal(simulate(scheduler=client), unbroken)
        client.retire_workers([sound])
        with pytest.raises(jt.InputError, match=f"stalled: the worker at {hung} hangs"):
            simulate(scheduler=client)


@pytest.fixture
def clock(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(stalls, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    return clock


def test_a_slow_worker_is_not_taken_for_hung(clock):
    watch = stalls.Watch()
    for pulse in range(6):
        clock[0] += 0.9 * stalls.WORKER_SECONDS
        workers = {"one": {"status": "running", "metrics": {"jtite_pulse": pulse}}}
        assert watch.availability(workers, {"one"} if pulse else set()) == (["one"], set())


def test_a_worker_gives_up_its_batches_in_a_long_pause_and_works_again_after_it(clock):
    watch = stalls.Watch()
    for seconds, status, busy, usable, stuck in [
        (0, "running", set(), ["one", "two"], set()),
        (30, "paused", {"one"}, ["two"], set()),
        (61, "paused", {"one"}, ["two"], {"one"}),
        (62, "running", set(), ["one", "two"], set()),
    ]:
        clock[0] = seconds
        workers = {
            "one": {"status": status, "metrics": {}},
            "two": {"status": "running", "metrics": {}},
        }
        assert watch.availability(workers, busy) == (usable, stuck)


@pytest.mark.parametrize("accelerated", [False, True])
def test_every_worker_gets_a_share(accelerated):
    assert 250 <= cluster.batch_trials(64_000, 8, 64, accelerated) <= 64_000 / 8
