import errno
import inspect
import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib import import_module
from pathlib import Path

import jax
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from jtite_jax import sources
from jtite_jax.cache import programs, store
from jtite_jax.cache.programs import Program
from jtite_jax.cores import usable_cores
from jtite_jax.errors import JtiteWarning


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "jtite-jax"


def test_a_second_start_does_not_trace_and_a_damaged_entry_is_replaced(folder):
    traces = []

    def double(x):
        traces.append(1)
        return 2 * x

    def start():
        return Program(double).fetch(np.float32([1, 2])).tolist()

    assert start() == start() == [2, 4] and len(traces) == 1
    for count, entry in enumerate(list(folder.iterdir()), 2):  # the trace, and the machine code
        entry.write_bytes(entry.read_bytes()[:-100])
        assert start() == start() == [2, 4] and len(traces) == count
    assert len(traces) == 3


def test_an_edit_compiles_only_the_programs_that_it_changes(folder, tmp_path):
    shutil.copytree(Path(store.__file__).parent.parent, package := tmp_path / "jtite_jax")
    (package / "answer.py").write_text("def answer(x): return x + 1")
    script = """
import jax, numpy
from jtite_jax.answer import answer
from jtite_jax.cache.programs import Program
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: print(event))
print("is", Program(answer).fetch(numpy.int32(1)))
"""

    def after_editing(*files, line="# a comment"):
        for name in files:
            (package / name).write_text(f"{(package / name).read_text('utf-8')}\n{line}\n", "utf-8")
        said = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
        return "trace" in said, "backend_compile" in said, said.split()[-1]

    assert after_editing() == (True, True, "2")
    assert after_editing("app/runs.py", "report/simulation.py") == (False, False, "2")
    assert after_editing("study/labels.py", "answer.py") == (True, False, "2")
    assert after_editing("answer.py", line="def answer(x): return x + 2") == (True, True, "3")


def test_nothing_that_is_cached_lies_in_a_layer_whose_edits_are_ignored():
    package = Path(sources.__file__).parent
    ignored = set(package.rglob("*.py")) - set(sources.FILES)
    assert package / "app" / "runs.py" in ignored
    for path in ignored:
        text = path.read_text("utf-8")
        assert "remembered(" not in text and "@Program" not in text, path
        module = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        for name in re.findall(r"\bProgram\((\w+)", text):
            assert Path(inspect.getfile(getattr(import_module(module), name))) in sources.FILES
    # A lower layer cannot import from these, as the project's contract has them on top.
    project = tomllib.loads((package.parent / "pyproject.toml").read_text("utf-8"))
    layers = " | ".join(project["tool"]["importlinter"]["contracts"][0]["layers"]).split(" | ")
    assert set(layers[1 : len(sources.NEVER_TRACED) + 1]) == set(sources.NEVER_TRACED)


def blas_threads():
    return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}


def test_what_is_kept_was_computed_on_one_blas_thread(folder):
    store.remembered(abs, 1)  # loads every BLAS
    with threadpool_limits(2):
        assert (store.remembered(blas_threads), blas_threads()) == ({1}, {2})


def test_blas_keeps_to_one_thread_until_the_last_of_two_threads_is_done():
    script = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info
from jtite_jax.blas import one_blas_thread
def show(): print(*{own["num_threads"] for own in threadpool_info()})
later, other = one_blas_thread(), ThreadPoolExecutor(1)
with one_blas_thread():
    other.submit(later.__enter__).result()
show()
other.submit(later.__exit__, None, None, None).result()
show()
"""
    env = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    said = subprocess.check_output([sys.executable, "-c", script], env=env, text=True)
    assert said.split() == ["1", str(min(2, usable_cores()))]


def test_an_option_that_the_compiler_lacks_is_left_out_and_the_others_stay(folder, monkeypatch):
    compile_, given = jax.stages.Lowered.compile, []

    def noting(lowered, options):
        given.append(set(options))
        return compile_(lowered, options)

    usual = set(programs.COMPILER_OPTIONS["cpu"])
    monkeypatch.setitem(programs.COMPILER_OPTIONS["cpu"], "xla_of_another_release", 1)
    monkeypatch.setattr(jax.stages.Lowered, "compile", noting)
    assert Program(lambda x: x + 5).fetch(np.int32(1)) == 6
    assert given == [usual | {"xla_of_another_release"}, usual]


def test_autotuning_that_cannot_be_turned_off_is_told_of(folder, monkeypatch):
    monkeypatch.setattr(programs, "_AUTOTUNING", "xla_of_another_release")
    monkeypatch.setitem(programs.COMPILER_OPTIONS["cpu"], "xla_of_another_release", 0)
    with pytest.warns(JtiteWarning, match="a seed may not repeat"):
        assert Program(lambda x: x + 6).fetch(np.int32(1)) == 7


def test_other_code_or_other_arguments_never_meet_an_entry(folder, monkeypatch):
    calls = []

    def total(values):
        calls.append(1)
        return float(values.sum())

    assert [store.remembered(total, np.float32(v)) for v in ([1, 2], [1, 2], [1, 3])] == [3, 3, 4]
    monkeypatch.setattr(store, "_fingerprint", lambda: b"another release")
    assert store.remembered(total, np.float32([1, 2])) == 3 and len(calls) == 3


def test_files_that_change_under_a_running_process_leave_no_entry(folder, tmp_path):
    """As a `git pull` does: what the old code computes must not be found by the new."""
    shutil.copytree(Path(store.__file__).parent.parent, tmp_path / "jtite_jax")
    module = tmp_path / "jtite_jax" / "answer.py"
    module.write_text("def answer(): return 'old'")
    script = """
from jtite_jax import answer
open(answer.__file__, "w").write("def answer(): return 'newer'") if answer.answer() == "old" else 0
from jtite_jax.cache import store
print(store.remembered(answer.answer))
"""
    found = [subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path) for _ in "12"]
    assert [own.strip() for own in found] == [b"old", b"newer"] and len(list(folder.iterdir())) == 1


def test_a_library_that_is_upgraded_under_a_running_process_keeps_its_version(monkeypatch):
    monkeypatch.setattr(store, "version", lambda name: "the one on disk")
    assert store.versions()["numpy"] == np.__version__


def test_a_read_only_store_is_used(folder, monkeypatch):
    store.save("key", 1)

    def refuse(*_, **__):  # root may write anywhere, so permissions would not do
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(os, "utime", refuse)
    monkeypatch.setattr(store.tempfile, "mkstemp", refuse)
    store.save("other", 2)
    assert (store.load("key"), store.load("other")) == (1, None)


def test_the_least_recently_used_make_room(folder, monkeypatch):
    monkeypatch.setattr(store, "MAX_MEGABYTES", 1)
    for age, key in enumerate("abc"):
        store.save(key, bytes(300_000))
        os.utime(store._path(key), (age, age))
    assert store.load("a")
    store.save("d", bytes(300_000))
    assert [key for key in "abcd" if store.load(key)] == ["a", "c", "d"]


def test_a_home_that_cannot_be_used_fails_nothing(folder):
    folder.write_text("a file in its place")
    assert store.remembered(abs, -3) == 3


@pytest.mark.parametrize(
    ("files", "limited"),
    [
        ({"sys/fs/cgroup/cpu.max": "50000 100000"}, True),
        ({"sys/fs/cgroup/cpu.max": "max 100000"}, False),
        ({"proc/self/cgroup": "0::/job/step", "sys/fs/cgroup/job/cpu.max": "100000 100000"}, True),
        (
            {
                "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "100000",
                "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000",
            },
            True,
        ),
        (
            {
                "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "-1",
                "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000",
            },
            False,
        ),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, files, limited):
    free = usable_cores(tmp_path)
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert usable_cores(tmp_path) == (1 if limited else free)
