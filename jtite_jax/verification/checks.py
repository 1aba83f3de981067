"""`jtite verify`: whole trials, their posteriors and `decide`, on the user's own devices."""

import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from jtite_jax.api.simulate import simulate
from jtite_jax.blocks import Block, Table, Text
from jtite_jax.cache.programs import mesh_of
from jtite_jax.cache.store import versions
from jtite_jax.methods import Purpose, build_design
from jtite_jax.methods.batch import assess_batch
from jtite_jax.report.provenance import versions_line
from jtite_jax.runtime.local import LocalRunner
from jtite_jax.verification import cases, simulator
from jtite_jax.verification.cases import STANDARD, STUDY, Case

REFERENCE = Path(__file__).with_name("reference.json")
DESIGNS, SAMPLERS = ("pocrm", "blrm"), ("importance", "nuts")
_TRIALS = 1000  # of each scenario
_CPU_NUTS_TRIALS = 16
_MOST_GIVEN_UP = 0.05


class Check(NamedTuple):
    name: str
    passed: bool
    errors: str
    per_second: float | None = None  # trials


def run_checks(device: str) -> tuple[list[Check], str]:
    """And what they ran on."""
    runner = LocalRunner(device)
    hardware = f"{len(runner.devices)} × {runner.devices[0].device_kind}"
    return list(each_check(runner, device)), hardware


def each_check(runner: LocalRunner, device: str) -> Iterator[Check]:
    reference = json.loads(REFERENCE.read_text("utf-8"))
    known = reference["operating_characteristics"]
    scenarios = sorted({case["scenario"] for case in known})
    for sampler in SAMPLERS:
        watched = {name: simulator.watch(runner, name, sampler, scenarios) for name in DESIGNS}
        for name in DESIGNS:
            yield posteriors_check(name, sampler, watched[name])
        count = _CPU_NUTS_TRIALS if sampler == "nuts" and runner.memory is None else _TRIALS
        for name in DESIGNS:
            yield trials_check(name, sampler, count, device, known)
    for name in DESIGNS:
        yield known_posteriors_check(name, reference["posteriors"])
    mesh = mesh_of(runner.devices[:1])
    same = [ok for trial in reference["trials"] for ok in cases.replay(trial, mesh)]
    yield Check("decide", all(same), f"{same.count(False)} of {len(same)} decisions differ")


def accuracy_check(name: str, errors: np.ndarray, sampler: str) -> Check:
    bound, typical, worst = STANDARD[sampler], np.sqrt(np.mean(errors**2)), abs(errors).max()
    text = f"{typical:.4f} ({bound.rmse:g}), {worst:.3f} ({bound.worst:g})"
    return Check(name, bool(typical <= bound.rmse and worst <= bound.worst), text)


def posteriors_check(name: str, sampler: str, watched: simulator.Watched) -> Check:
    errors, title = simulator.posterior_errors(watched), f"{name}, {sampler}: posteriors"
    if errors.given_up > _MOST_GIVEN_UP:  # NumPy would then be compared with itself
        return Check(title, False, f"{errors.given_up:.0%} of the fits failed")
    estimates = accuracy_check(f"{name}, {sampler}: estimates", errors.estimates, sampler)
    return accuracy_check(title, errors.probabilities, sampler) if estimates.passed else estimates


def trials_check(name: str, sampler: str, count: int, device: str, known: list[Case]) -> Check:
    scenarios = [case["scenario"] for case in known if case["design"] == name]
    simulate(STUDY, [name], scenarios[:1], 1, 0, sampler, device=device)  # so that none compiles
    began = time.perf_counter()
    results = simulate(STUDY, [name], scenarios, count, 0, sampler, device=device)
    per_second = len(results.trials) / (time.perf_counter() - began)
    pairs: list[tuple[float, float]] = []
    for ours, theirs, case in simulator.selections(results, known):
        # Four standard errors and a point, by the larger variance, as a few trials may show none.
        variance = np.maximum(ours * (100 - ours), theirs * (100 - theirs))
        bounds = 4 * np.sqrt(variance * (1 / count + 1 / case["trials"])) + 1
        pairs += zip(abs(ours - theirs), bounds, strict=True)
    gap, bound = max(pairs, key=lambda pair: pair[0] / pair[1])
    text = f"{gap:.1f} points ({bound:.1f})"
    return Check(f"{name}, {sampler}: trials", bool(gap <= bound), text, per_second)


def known_posteriors_check(name: str, known: list[Case]) -> Check:
    """On the CPU. It ties the model, which the device and NumPy share, to values from outside."""
    chosen = [case for case in known if case["design"] == name]
    design = build_design(STUDY, name, Purpose("importance"))
    batch = cases.to_fit(design, cases.states_of(chosen), 0)
    fitted = jax.device_get(assess_batch(design, batch, len(chosen)).assessments)
    errors = cases.middling_errors(chosen, [fitted._asdict()])
    return accuracy_check(f"{name}: known posteriors", np.hstack(errors), "importance")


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
    footer = (
        "For posteriors, the errors are the root mean square and the worst, over P(safe) and P(active). "
        "For trials, the error is that of the selection nearest to its bound. Bounds are in brackets."
    )
    yield Table(["check", "result", "error", "trials/s"], rows, labels=3, footer=footer)
    yield Text(f"{versions_line(versions())}; {time.strftime('%Y-%m-%d %H:%M %Z')}")
