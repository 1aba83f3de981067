"""Real processes that are interrupted, killed, starved of disk or spread over a cluster."""

import json
import os
import runpy
import signal
import socket
import subprocess
import sys
import time
import warnings

import distributed
import pandas as pd
import pytest

import jtite_jax as jt
from jtite_jax.runtime import cluster, stalls
from one_agent import EXAMPLES, register_the_examples, study_of

if sys.platform == "win32":
    pytest.skip("these need POSIX signals and limits", allow_module_level=True)

# A shell starts its background jobs deaf to Ctrl-C, and their children inherit that.
HEAR_INTERRUPTS = "signal.signal(signal.SIGINT, signal.default_int_handler)"
# Chunks fit, and the table of patients does not.
LITTLE_ROOM = "resource.setrlimit(resource.RLIMIT_FSIZE, (600_000, 600_000))"
TRIALS = 10_000
COMMAND = [
    "simulate",
    "paper-2x5",
    "--design=boin12",
    "--scenario=T3.A1",
    f"--trials={TRIALS}",
    "--out=run",
]


def simulate(trials=TRIALS, study="paper-2x5", **options):
    return jt.simulate(study, ["boin12"], ["T3.A1"], trials, **options)


@pytest.fixture(scope="module")
def unbroken():
    return simulate()


def assert_same(found, expected):
    for table in ("trials", "patients", "summary", "benchmark"):
        pd.testing.assert_frame_equal(
            getattr(found, table), getattr(expected, table), check_exact=True
        )


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def after(preparation):
    """The command, in a process that first runs this line."""
    start = "import resource, signal; from jtite_jax.cli.main import main"
    return [sys.executable, "-c", f"{start}; {preparation}; main()"]


def under_way(folder, *more):
    """The command, once it has saved some of its work."""
    process = subprocess.Popen(
        [*after(HEAR_INTERRUPTS), *COMMAND, *more],
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )
    while len(list(folder.glob("run/chunks/*.chunk"))) < 2:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)
    return process


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_resumes(stop, tmp_path, jtite, unbroken):
    process = under_way(tmp_path)
    process.send_signal(stop)
    assert "Traceback" not in process.communicate()[1] and process.returncode != 0
    with pytest.raises(jt.InputError, match="unfinished"):
        jt.load_results(tmp_path / "run")
    assert "trials were saved" in jtite(*COMMAND).stderr
    assert_same(jt.load_results(tmp_path / "run"), unbroken)


def test_a_folder_in_use_is_refused(tmp_path, unbroken):
    process = under_way(tmp_path)
    process.send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(jt.InputError, match="another run is writing"):
            simulate(out=tmp_path / "run")
    finally:
        process.send_signal(signal.SIGCONT)
    process.communicate()
    assert_same(jt.load_results(tmp_path / "run"), unbroken)


def test_a_run_that_could_not_write_resumes(tmp_path, unbroken):
    done = subprocess.run(
        [*after(LITTLE_ROOM), *COMMAND], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 2 and "patients.parquet: cannot be written" in done.stderr
    assert not list(tmp_path.rglob("*.partial"))
    assert_same(simulate(out=tmp_path / "run"), unbroken)


def test_a_larger_run_extends_and_damaged_chunks_are_redone(tmp_path, unbroken):
    simulate(1100, out=tmp_path)
    by_size = sorted(tmp_path.glob("chunks/*.chunk"), key=lambda path: -path.stat().st_size)
    cut, flipped, swapped, kept = by_size[:4]
    cut.write_bytes(cut.read_bytes()[:1000])
    flipped.write_bytes(flipped.read_bytes()[:-500] + b"\x55" + flipped.read_bytes()[-499:])
    swapped.write_bytes(kept.read_bytes())
    written = kept.stat().st_mtime_ns
    with pytest.warns(jt.JtiteWarning, match="damaged") as caught:
        simulate(out=tmp_path)
    assert len(caught) == 3 and kept.stat().st_mtime_ns == written
    assert_same(jt.load_results(tmp_path), unbroken)


def test_a_folder_of_another_run_is_left_intact(tmp_path):
    simulate(20, out=tmp_path)
    before = contents(tmp_path)
    other = jt.load_study("paper-2x5").with_changes({"rules": {"safety_threshold": 0.3}})
    for options, cause in (
        ({"study": other}, "safety_threshold is 0.2 there and 0.3 here"),
        ({"seed": 1}, "seed is 0 there"),
        ({"trials": 10}, "holds a larger run"),
    ):
        with pytest.raises(jt.InputError, match=cause):
            simulate(**{"trials": 20} | options, out=tmp_path)
    assert contents(tmp_path) == before


def test_a_strangers_files_are_not_overwritten(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(jt.InputError, match="unknown origin"):
        simulate(5, out=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["summary.csv"]


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, **options) as local,
        distributed.Client(local) as made,
    ):
        yield made


def test_a_cluster_gives_the_local_results_though_a_worker_is_killed(client, tmp_path, unbroken):
    victim = next(iter(client.run(os.getpid).values()))
    process = under_way(tmp_path, "--scheduler", client.scheduler.address)
    os.kill(victim, signal.SIGKILL)
    assert process.wait() == 0, process.stderr.read()
    assert json.loads((tmp_path / "run/run.json").read_text())["device"]["workers"] == 2
    assert_same(jt.load_results(tmp_path / "run"), unbroken)


def test_a_calibration_runs_on_a_cluster(client):
    space = {"boin12": {"rules.sufficient_patients": [3, 30, 60]}}
    settings = {"scenarios": ["T3.A1"], "trials": 50, "space": space}
    study = jt.load_study("paper-2x5").with_changes({"calibration": settings})
    with warnings.catch_warnings(action="ignore", category=jt.JtiteWarning):
        there, here = (jt.calibrate(study, designs=["boin12"], scheduler=s) for s in (client, None))
    assert there.run["searches"] == here.run["searches"] and "workers" in there.run["device"]


def test_a_worker_needs_the_file_that_registers_a_method(client):
    register_the_examples()
    study = study_of({"method": "i3+3"})
    with pytest.raises(jt.InputError, match=r"a worker lacks the method i3\+3.*--preload"):
        jt.simulate(study, trials=50, scheduler=client)
    client.run(lambda path: len(runpy.run_path(path)), str(EXAMPLES / "own_rule.py"))
    there, here = (jt.simulate(study, trials=50, scheduler=s) for s in (client, None))
    pd.testing.assert_frame_equal(there.trials, here.trials)


def test_a_client_serves_too_and_a_worker_of_another_version_is_refused(client):
    assert_same(simulate(300, scheduler=client), simulate(300))

    def pretend():
        from jtite_jax.cache import store

        store.__version__ = "0.0.1"

    client.run(pretend, workers=list(client.nthreads())[:1])
    with pytest.raises(jt.InputError, match=r"has jtite-jax 0\.0\.1"):
        simulate(10, scheduler=client)


def test_an_unreachable_scheduler(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as deaf:  # bound, so the port is ours, but not listening
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(jt.InputError, match="cannot be reached"):
            simulate(10, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


def test_a_cluster_that_makes_no_progress_warns_and_then_fails(monkeypatch):
    monkeypatch.setattr(stalls, "WARN_SECONDS", 0)
    options = {
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "processes": False,
        "protocol": "tcp://",
    }
    with (
        distributed.LocalCluster(n_workers=1, memory_limit=0, **options) as local,
        distributed.Client(local) as own,
    ):

        def pause(dask_worker):
            dask_worker.status = distributed.Status.paused

        own.run(pause)
        monkeypatch.setattr(stalls, "WORKER_SECONDS", 2)
        monkeypatch.setattr(own, "wait_for_workers", lambda *_, **__: None)
        with (
            pytest.warns(jt.JtiteWarning, match="every worker is paused"),
            pytest.raises(jt.InputError, match=r"stalled.*The same command resumes"),
        ):
            simulate(10, scheduler=own)
