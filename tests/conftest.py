import gc
import os
import subprocess
import sys

import pytest
from hypothesis import settings

from jtite_jax.cache import backend, programs

# Most of the tests' time is compiling, and this saves a third of it. `verify` is tested without it.
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
gc.set_threshold(100_000)  # tracing makes millions of objects, and few of them are garbage
backend.configure_jax()  # before any test's import starts JAX with a single device
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

JTITE = [sys.executable, "-m", "jtite_jax"]


def pytest_configure(config):
    """Compiled programs go to pytest's own folder, which the workers share, and not the user's."""
    os.environ["XDG_CACHE_HOME"] = str(config.cache.mkdir("programs"))
    # The workers inherit this. With both cores busy, OpenBLAS's threads mostly wait for each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_modifyitems(items):
    """The longest file comes first and the quick ones last, so that neither worker ends alone."""
    turn = {"verification": -1, "listing": 1, "study": 1, "trial": 1}
    items.sort(key=lambda item: turn.get(item.path.parent.name, 0))


@pytest.fixture(autouse=True)
def forget_registered_methods():
    yield
    from jtite_jax.study.methods import REGISTERED

    REGISTERED.clear()


@pytest.fixture
def jtite(tmp_path):
    """The command, in a process of its own and an empty folder."""

    def run(*arguments, status=0, env=None, under=(), **options):
        done = subprocess.run(
            [*under, *JTITE, *map(str, arguments)],
            cwd=tmp_path,
            env=os.environ | (env or {}),
            capture_output=True,
            encoding="utf-8",
            **options,
        )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture
def forbid_compiling(monkeypatch):
    """From the moment it is called, a program that this process has not met fails the test."""
    return lambda: monkeypatch.setattr(programs, "_load", lambda key, _: pytest.fail(key[:200]))
