"""`jtite verify`: both samplers and `decide`, on the user's own devices."""

import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from jtite_jax.blocks import Block, Table, Text
from jtite_jax.cache.programs import mesh_of, on_devices
from jtite_jax.cache.store import versions
from jtite_jax.methods import Purpose, build_design
from jtite_jax.methods.batch import FIRST_PASS, assess_batch
from jtite_jax.models.arrays import as_32_bit
from jtite_jax.models.trees import take
from jtite_jax.report.provenance import versions_line
from jtite_jax.runtime.devices import find_devices
from jtite_jax.runtime.sizing import CPU_BLOCKS, CPU_LANES
from jtite_jax.verification import cases
from jtite_jax.verification.cases import STANDARD, STUDY, Case

REFERENCE = Path(__file__).with_name("reference.json")
# Posteriors on each device. An accelerator shows its speed only on many at once.
_ROWS = {"importance": 512, "nuts": 32}
_ACCELERATOR_ROWS = 1024


class Check(NamedTuple):
    name: str
    passed: bool
    errors: str
    per_second: float | None = None


def run_checks(device: str) -> tuple[list[Check], str]:
    """And what they ran on."""
    devices, reference = find_devices(device), json.loads(REFERENCE.read_text("utf-8"))
    checks = [
        _sampler(
            design,
            sampler,
            [case for case in reference["posteriors"] if case["design"] == design],
            mesh_of(devices),
        )
        for sampler in _ROWS
        for design in ("pocrm", "blrm")
    ]
    same = [ok for trial in reference["trials"] for ok in cases.replay(trial, mesh_of(devices[:1]))]
    checks.append(
        Check("decide", all(same), f"{same.count(False)} of {len(same)} decisions differ")
    )
    return checks, f"{len(devices)} × {devices[0].device_kind}"


def _sampler(name: str, sampler: str, own: list[Case], mesh: Mesh) -> Check:
    on_cpu = mesh.devices[0].platform == "cpu"
    rows = _ROWS[sampler] if on_cpu else _ACCELERATOR_ROWS
    block, total = CPU_BLOCKS[sampler] if on_cpu else rows, rows * mesh.size
    design = build_design(STUDY, name, Purpose(sampler))
    # Whole rounds of the cases count; the rest fill the batch.
    # With the simulator's own lanes, the program that is checked is the one that simulates.
    lanes = CPU_LANES if on_cpu else rows
    used = np.arange(lanes * mesh.size) % lanes < rows
    states = take(cases.states_of(own), (used.cumsum() - 1) % len(own))
    batch = cases.to_fit(design, states, 0)._replace(running=as_32_bit(used))
    design = on_devices(design, mesh)
    FIRST_PASS.prepare(design, batch, mesh=mesh, block=block).compiled
    began = time.perf_counter()
    jax.block_until_ready(FIRST_PASS(design, batch, mesh=mesh, block=block))
    seconds = time.perf_counter() - began
    found = jax.device_get(
        assess_batch(design, batch, block, mesh, lambda refits: 1 if on_cpu else _ROWS["nuts"])
    )
    runs = [
        {
            key: values[used][start : start + len(own)]
            for key, values in found.assessments._asdict().items()
            if np.ndim(values) > 1
        }
        for start in range(0, total - len(own) + 1, len(own))
    ]
    errors, bound = cases.accuracy(own, runs), STANDARD[sampler]
    # The worst of hundreds of runs, or the mean of a few, says little; each run is one seed's.
    worst = float(np.median([cases.accuracy(own, [run]).worst for run in runs]))
    passed = max(errors.rmse, errors.estimate_rmse) <= bound.rmse and worst <= bound.worst
    text = f"{errors.rmse:.4f} ({bound.rmse:g}), worst {worst:.3f} ({bound.worst:g})"
    return Check(
        f"{name}, {sampler}", bool(passed and np.isfinite(errors).all()), text, total / seconds
    )


def verdict_blocks(checks: list[Check], hardware: str) -> Iterator[Block]:
    yield Text(
        f"{'PASS' if all(check.passed for check in checks) else 'FAIL'}: on {hardware}", "lead"
    )
    rows = [
        [
            check.name,
            "pass" if check.passed else "FAIL",
            check.errors,
            f"{check.per_second:,.0f}" if check.per_second else "",
        ]
        for check in checks
    ]
    footer = "The error is the root mean square over P(safe) and P(active); in brackets, what is allowed."
    yield Table(["check", "result", "error", "posteriors a second"], rows, labels=3, footer=footer)
    yield Text(f"{versions_line(versions())}; {time.strftime('%Y-%m-%d %H:%M %Z')}")
