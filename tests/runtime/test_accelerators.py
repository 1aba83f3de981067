"""What can be shown of an accelerator without one: its programs, and its batches."""

import importlib.metadata
import os
import re
import subprocess
import sys
import threading
import time
import tomllib
import warnings
from itertools import pairwise
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jtite_jax as jt
from fits import NEEDS_REFITS
from jtite_jax.cache import programs
from jtite_jax.cache.programs import Program, one_cpu
from jtite_jax.inference.importance import ImportanceSampler
from jtite_jax.methods import Purpose, build_design
from jtite_jax.results import results as saving
from jtite_jax.runtime import local, sizing
from jtite_jax.simulation import loop
from jtite_jax.simulation.benchmark import BENCHMARK, build_benchmark
from jtite_jax.simulation.virtual_patients import build_population
from reference import STUDY

GB = 2**30
EVERY = STUDY.with_changes({"designs": {m: {"method": m} for m in ("surface", "ewoc", "boin")}})
POPULATION = build_population(STUDY)


def lowered(program, *arguments, **static):
    """The shapes of the result, once the program is found fit for a GPU and a TPU."""
    jitted = program.jitted(len(arguments), one_cpu(), **static)
    exported = jax.export.export(jitted, platforms=["cuda", "tpu"])(*arguments)
    text = exported.mlir_module()
    assert not re.search(r"[<x](f64|bf16)>", text) and "callback" not in text
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert all("precision = [HIGHEST, HIGHEST]" in line for line in products)
    assert not adds_floats_in_any_order(text)
    return exported.out_tree.unflatten(
        jax.ShapeDtypeStruct(a.shape, a.dtype) for a in exported.out_avals
    )


def adds_floats_in_any_order(text):
    """A GPU's threads race to add to one place, so the sum would round anew in each run."""
    scatters = re.findall(r'"stablehlo.scatter"(.*?)stablehlo.return', text, re.DOTALL)
    return any(
        re.search(r"stablehlo.add .*<f32>", own) and "unique_indices = true" not in own
        for own in scatters
    )


@pytest.fixture(scope="module")
def draws():
    return lowered(loop.DRAW_TRIALS, POPULATION, sizing.blank_lanes(64, 10), places=60)


@pytest.mark.parametrize(
    ("name", "sampler"),
    [(d, s) for d in ("pocrm", "blrm", "surface", "ewoc") for s in ("importance", "nuts")]
    + [("boin12", "nuts"), ("boin", "nuts")],
)
def test_a_trials_programs_lower_for_cuda_and_tpu_in_full_float32(name, sampler, draws):
    design = build_design(EVERY, name, Purpose(sampler, blank_banks=True))
    trials, fitted = lowered(loop.START, design, draws, block=128)
    arguments = design, POPULATION, np.int32(1), trials, draws, fitted
    lowered(loop.DECIDE, *arguments, block=128, staggered=name == "boin12")
    if name == "boin":
        lowered(loop.FINISH, POPULATION, trials)
        lowered(BENCHMARK, build_benchmark(STUDY), draws, block=128)


def test_a_gpu_compiles_without_autotuning_and_a_racing_sum_would_be_seen():
    racing = Program(lambda x, at: x.at[at].add(1.0))
    with pytest.raises(AssertionError, match="adds_floats_in_any_order"):
        lowered(racing, np.zeros(3, np.float32), np.zeros(5, np.int32))
    # XLA refuses an option that it does not know, whichever device it compiles for.
    options = programs.COMPILER_OPTIONS["gpu"]
    assert options["xla_gpu_autotune_level"] == 0
    jax.jit(abs).lower(1.0).compile(dict(options))


@pytest.mark.parametrize("name", ["pocrm", "blrm", "surface", "ewoc"])
def test_blank_banks_have_the_shapes_of_the_real_ones(name):
    blank, real = (
        programs.shapes_of(build_design(EVERY, name, Purpose("importance", blank_banks=is_blank)))
        for is_blank in (True, False)
    )
    assert jax.tree.flatten(blank) == jax.tree.flatten(real)


@pytest.fixture
def accelerator(monkeypatch):
    """The CPU, taken for a card of 16 GB."""
    describe = local.LocalRunner.describe
    monkeypatch.setattr(local, "memory_of", lambda device: 16 * GB)
    monkeypatch.setattr(
        local.LocalRunner, "describe", lambda own: describe(own) | {"platform": "gpu"}
    )


@pytest.fixture
def with_the_cpus_batches(accelerator, monkeypatch):
    """Whose programs other tests have compiled."""
    monkeypatch.setattr(sizing, "ACCELERATOR", sizing.CPU)


def test_a_long_run_reports_and_saves_each_batch_and_no_size_compiles_again(
    accelerator, tmp_path, forbid_compiling, monkeypatch
):
    def simulate(trials, **options):
        return jt.simulate(EVERY, ["boin"], ["T3.A1"], trials, sampler="importance", **options)

    simulate(10)
    forbid_compiling()
    run_trials, lanes, saved = local.run_trials, [], {}

    def counting(design, population, own, *rest):
        lanes.append(len(own.number))
        return run_trials(design, population, own, *rest)

    def note(done, total):
        saved[done] = len(list(tmp_path.glob("chunks/*.chunk")))

    monkeypatch.setattr(local, "run_trials", counting)
    simulate(36_000, out=tmp_path, progress=note)
    batch = 4096 * jax.device_count()
    assert set(lanes) == {batch} and sum(lanes) < 36_000 + 1.2 * batch
    assert all(chunks == done / 250 for done, chunks in saved.items())
    assert len(simulate(3000).trials) == 3000


def test_a_batch_is_heard_from_while_it_runs_and_can_be_cancelled_there(monkeypatch):
    steps, taken = loop.steps, []

    def endless(*arguments):
        while True:
            taken.append(1)
            yield next(steps(*arguments))

    def cancel(done, total):
        assert done == 0
        raise KeyboardInterrupt

    monkeypatch.setattr(local, "QUIET_SECONDS", 0.1)
    monkeypatch.setattr(loop, "steps", endless)
    with pytest.raises(KeyboardInterrupt):
        jt.simulate(EVERY, ["boin"], ["T3.A1"], 10, progress=cancel)
    for thread in threading.enumerate():
        if thread.name.startswith("jtite-batch"):
            thread.join(30)
            assert not thread.is_alive()
    assert taken


def test_a_batch_is_heard_from_at_each_refit(monkeypatch):
    run, refit, events = local.run_trials, ImportanceSampler.refit, []

    def noting(sampler, data):
        events.append("refit")
        return refit(sampler, data)

    monkeypatch.setattr(ImportanceSampler, "refit", noting)
    monkeypatch.setattr(
        local, "run_trials", lambda *a: run(*a[:-1], lambda: events.append("pulse"))
    )
    with warnings.catch_warnings(action="ignore", category=jt.JtiteWarning):
        jt.simulate(NEEDS_REFITS, ["blrm"], ["T6.A1"], 20, sampler="importance")
    assert "refit" in events and ("refit", "refit") not in pairwise(events)


def test_ctrl_c_while_saving_stops_the_writing_and_leaves_no_result(tmp_path, monkeypatch):
    results, written = jt.simulate(EVERY, ["boin"], ["T3.A1"], 10), []

    def endless():
        while True:
            written.append(1)
            yield results.patients

    def interrupt(_):
        while not written:
            time.sleep(0.01)
        raise KeyboardInterrupt

    monkeypatch.setattr(saving, "result_of", interrupt)
    with pytest.raises(KeyboardInterrupt):
        saving.save_results(tmp_path, results, endless())
    assert [path.name for path in tmp_path.iterdir()] == ["trials.parquet"]


@pytest.mark.parametrize("sampler", ["nuts", "importance"])
def test_a_smaller_batch_has_a_smaller_block_and_still_holds_a_trial(sampler):
    whole = sizing.ACCELERATOR[sampler]
    half, least = whole.at_most(whole.lanes // 2), whole.at_most(1)
    assert (half.trials, half.block) == (whole.trials // 2, whole.block // 2)
    assert least[:3] == (1, 1, 1) and whole.at_most(10**6) == whole


@pytest.mark.parametrize(("name", "sampler"), [("pocrm", "nuts"), ("surface", "importance")])
def test_a_batch_fits_the_memory_that_it_was_sized_for(name, sampler):
    design, runner = (
        build_design(EVERY, name, Purpose(sampler, blank_banks=True)),
        local.LocalRunner(),
    )

    def prepare(sizes):
        lanes = sizing.blank_lanes(sizes.lanes * runner.mesh.size, 10)
        return loop.prepare_trials(design, POPULATION, lanes, runner.layout(STUDY, 60, sizes))

    usual = runner.sizes_for(design.sampler)
    needed = sizing.bytes_of(prepare(usual))
    assert sizing.within_memory(usual, 2 * needed, prepare) == usual
    cut = sizing.within_memory(usual, int(1.4 * needed), prepare)
    assert cut.lanes == usual.lanes // 2 and sizing.bytes_of(prepare(cut)) < 0.6 * 1.4 * needed


def test_python_is_told_that_importance_is_cheaper_and_a_run_resumes_on_another_device(
    with_the_cpus_batches, tmp_path, monkeypatch
):
    def simulate(design, trials, **options):
        return jt.simulate(STUDY, [design], ["T6.A1"], trials, **options)

    with pytest.warns(jt.JtiteWarning, match="importance takes far less time"):
        begun = simulate("pocrm", 2, out=tmp_path)
    with warnings.catch_warnings(action="error", category=jt.JtiteWarning):
        simulate("pocrm", 2, sampler="nuts")  # asked for
        simulate("boin12", 2)  # has no sampler
    monkeypatch.undo()
    with pytest.warns(jt.JtiteWarning, match="began with the sampler nuts"):
        resumed = simulate("pocrm", 3, out=tmp_path, device="cpu")
    assert (begun.run["device"]["platform"], resumed.run["device"]["platform"]) == ("gpu", "cpu")
    pd.testing.assert_frame_equal(resumed.trials[:2], begun.trials)
    with pytest.raises(jt.InputError, match="sampler is nuts there and importance here"):
        simulate("pocrm", 3, out=tmp_path, sampler="importance")


BROKEN_CARD = """
from jax.extend.backend import register_backend_factory

def start():
    open("touched", "w").close()
    raise RuntimeError("CUDA_ERROR_OUT_OF_MEMORY")

def initialize():
    register_backend_factory("card", start, priority=200, fail_quietly=False)
"""


def test_a_busy_or_broken_card_leaves_the_cpu_working(jtite, tmp_path):
    (tmp_path / "jax_plugins").mkdir()
    (tmp_path / "jax_plugins" / "card.py").write_text(BROKEN_CARD)
    env = {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path]), "JAX_PLATFORMS": ""}
    command = "simulate", "paper-2x5", "--design=boin12", "--scenario=T3.A1", "--trials=5"
    assert "warning" not in jtite(*command, "--device=cpu", env=env).stderr
    assert not (tmp_path / "touched").exists()
    said = jtite(*command, env=env).stderr
    assert "did not start, so this runs on the CPU" in said and "CUDA_ERROR_OUT_OF_MEMORY" in said
    assert "may be busy or broken" in jtite(*command, "--device=gpu", env=env, status=2).stderr
    no_plugin = jtite(*command, "--device=gpu", env={"JAX_PLATFORMS": "cuda"}, status=2).stderr
    assert 'pip install ".[cuda13]"' in no_plugin and "JAX says: Unknown backend" in no_plugin
    assert "a design's first run compiles" in said
    script = (
        "import jtite_jax as jt; jt.simulate('paper-2x5', ['boin12'], ['T3.A1'], 5, device='cpu')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=os.environ | env, check=True)


def test_each_cuda_has_its_extra_and_the_released_one_keeps_its_meaning():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    extras = project["project"]["optional-dependencies"]
    offered = importlib.metadata.metadata("jax").get_all("Provides-Extra")
    for name in ("cuda12", "cuda13"):
        assert name in offered and extras[name][0].startswith(f"jax[{name}]")
    assert extras["cuda"] == ["jtite-jax[cuda12]"]


def test_a_calibrations_candidates_share_a_batch_and_keep_their_results(monkeypatch, capsys):
    space = {
        "boin12": {"rules.sufficient_patients": [3, 12, 30], "rules.safety_threshold": [0.2, 0.4]}
    }
    study = STUDY.with_changes(
        {"calibration": {"scenarios": ["T3.A1"], "trials": 20, "space": space}}
    )

    def calibrate():
        with pytest.warns(jt.JtiteWarning):
            return jt.calibrate(study, designs=["boin12"], progress=True).candidates

    one_by_one, variants, run_trials = calibrate(), [], local.run_trials
    assert capsys.readouterr().err.count("first run compiles") == 1  # and not at each stage

    def counting(design, population, lanes, *rest):
        variants.append(1 if lanes.variant is None else len(np.unique(lanes.variant)))
        return run_trials(design, population, lanes, *rest)

    monkeypatch.setattr(local, "memory_of", lambda device: 16 * GB)
    monkeypatch.setattr(sizing, "ACCELERATOR", sizing.CPU)
    monkeypatch.setattr(local, "run_trials", counting)
    pd.testing.assert_frame_equal(calibrate(), one_by_one)
    assert (
        variants[0] == 7 and len(variants) == 2
    )  # the start and six others; and then the fresh patients
