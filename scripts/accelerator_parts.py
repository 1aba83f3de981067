"""The parts of accelerator.py. One runs in this process, and prints each figure as a line of JSON."""

import gc
import hashlib
import json
import os
import resource
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import pandas as pd

import jtite_jax as jt
from jtite_jax.cache.store import versions
from jtite_jax.runtime import sizing
from jtite_jax.runtime.local import LocalRunner
from jtite_jax.verification.checks import SAMPLERS, each_check

Figures = dict[str, Any]


def describe() -> Iterator[Figures]:
    found = versions()
    names = f"jtite-jax {found['jtite-jax']}, JAX {found['jax']}, {os.cpu_count()} CPU cores"
    yield LocalRunner().describe() | {"versions": names}


def verify() -> Iterator[Figures]:
    return (check._asdict() for check in each_check(LocalRunner(), "auto"))


def speeds(device: str, scales: list[float]) -> Iterator[Figures]:
    """Whole batches of POCRM in T3.A1 once compiled, at these multiples of the usual size."""
    if device == "cpu":
        jax.config.update("jax_platforms", "cpu")
    runner = LocalRunner(device)
    table = sizing.CPU if runner.memory is None else sizing.ACCELERATOR
    usual = dict(table)
    for scale, sampler in ((scale, sampler) for scale in scales for sampler in SAMPLERS):
        lanes, trials, block, decisions = usual[sampler]
        scaled = (int(scale * size) for size in (lanes, trials, block))
        table[sampler] = sizes = sizing.Sizes(*scaled, decisions)
        count = sizes.trials * runner.mesh.size * (4 if sampler == "importance" else 1)
        jt.simulate("paper-2x5", ["pocrm"], ["T3.A1"], 1, 0, sampler, device=device)
        began = time.perf_counter()
        results = jt.simulate("paper-2x5", ["pocrm"], ["T3.A1"], count, 0, sampler, device=device)
        seconds = time.perf_counter() - began
        table |= usual  # the benchmark's program goes by those of `importance`
        rows = pd.util.hash_pandas_object(results.trials).to_numpy()
        digest = hashlib.sha256(rows.tobytes()).hexdigest()
        figures = {"trials": count, "seconds": seconds, "digest": digest}
        yield figures | {"sampler": sampler, "batch": sizes.trials}


def paper(trials: int) -> Iterator[Figures]:
    for preset in ("paper-2x5", "paper-3x3"):
        began = time.perf_counter()
        count = len(jt.simulate(preset, trials=trials, sampler="importance").trials)
        yield {"preset": preset, "trials": count, "seconds": time.perf_counter() - began}


def calibration(trials: int) -> Iterator[Figures]:
    began, done = time.perf_counter(), [0]

    def count(so_far: int, total: int) -> None:
        done.append(total if so_far == total else 0)

    results = jt.calibrate(
        "paper-2x5", designs=["pocrm"], trials=trials, search="grid", progress=count
    )
    seconds = time.perf_counter() - began
    yield {"sampler": results.run["sampler"], "trials": sum(done), "seconds": seconds}


def peak_memory() -> Figures:
    on_device = (jax.local_devices()[0].memory_stats() or {}).get("peak_bytes_in_use", 0)
    on_host = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {"host_MB": on_host >> 10, "device_MB": on_device >> 20}


if __name__ == "__main__":
    gc.set_threshold(100_000)  # as the command does
    # These are about the designs, or the choice of sampler. Those about the device are still shown.
    warnings.filterwarnings("ignore", "(?!.*(memory|did not start))", jt.JtiteWarning)
    name, *arguments = json.loads(sys.argv[1])
    parts: dict[str, Any] = {f.__name__: f for f in (describe, verify, speeds, paper, calibration)}
    for figures in parts[name](*arguments):
        print(json.dumps(figures | peak_memory()), flush=True)
