"""What can be shown of an accelerator without one: its programs, and its batches."""

import re

import jax
import numpy as np
import pandas as pd
import pytest

import jtite_jax as jt
from jtite_jax.cache.programs import one_cpu
from jtite_jax.methods import Purpose, batch, build_design
from jtite_jax.runtime import local, sizing
from jtite_jax.simulation import engine, loop
from jtite_jax.simulation.virtual_patients import build_population
from reference import STUDY

GB = 2**30
EVERY = STUDY.with_changes({"designs": {m: {"method": m} for m in ("surface", "ewoc", "boin")}})
POPULATION = build_population(STUDY)


def shapes_for(design, lanes):
    blank = sizing.blank_lanes(lanes, 10)
    return jax.eval_shape(lambda: engine.begin(design.protocol, POPULATION, blank, 60))


def assert_lowers(program, *arguments, **static):
    jitted = program.jitted(len(arguments), one_cpu(), **static)
    exported = jax.export.export(jitted, platforms=["cuda", "tpu"])(*arguments)
    text = exported.mlir_module()
    assert not re.search(r"[<x](f64|bf16)>", text) and "callback" not in text
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert all("precision = [HIGHEST, HIGHEST]" in line for line in products)
    return exported.out_tree.unflatten(
        jax.ShapeDtypeStruct(a.shape, a.dtype) for a in exported.out_avals
    )


@pytest.mark.parametrize(
    ("name", "sampler"),
    [(d, s) for d in ("pocrm", "blrm", "surface", "ewoc") for s in ("importance", "nuts")]
    + [("boin12", "nuts"), ("boin", "nuts")],
)
def test_a_trials_programs_lower_for_cuda_and_tpu_in_full_float32(name, sampler):
    design = build_design(EVERY, name, Purpose(sampler))
    trials, fates = shapes_for(design, 64)
    rows = engine.to_assess(trials, fates)
    found = assert_lowers(batch.FIRST_PASS, design, rows, block=128)
    if name == "blrm":
        assert_lowers(batch.SECOND_PASS, design, rows, found, block=32)
    if name == "boin12":
        arguments = design, POPULATION, np.int32(1), trials, fates, found
        assert_lowers(loop.DECIDE, *arguments, block=128, staggered=True)


def sizes_for(design, work, memory):
    return sizing.accelerator_sizes(
        design, STUDY, sizing.blank_lanes(1, 10), work, memory, one_cpu()
    )


@pytest.mark.parametrize("sampler", ["nuts", "importance"])
def test_a_decisions_chains_are_one_block_and_its_refits_one_more(sampler):
    design = build_design(STUDY, "pocrm", Purpose(sampler))
    for memory in (16 * GB, 40 * GB, 80 * GB):
        usual, huge = (sizes_for(design, work, memory) for work in (1000, 10**6))
        assert (usual.lanes, usual.block) == (1024, 2048)  # by the work that there is
        assert huge.lanes >= 4000 and huge.block == 2 * huge.lanes  # two views of each trial
        assert huge.refit_block(3) == 32 and huge.refit_block(500) >= 500


@pytest.mark.parametrize(("name", "sampler"), [("pocrm", "nuts"), ("surface", "importance")])
def test_a_batch_fits_the_memory_that_it_was_sized_for(name, sampler):
    design, memory = build_design(EVERY, name, Purpose(sampler)), GB
    sizes = sizes_for(design, 10**6, memory)
    begun = shapes_for(design, sizes.lanes)
    program = loop.prepare_loop(design, POPULATION, begun, one_cpu(), sizes.block, False)
    assert memory / 4 < sizing._bytes(program) < 0.7 * memory


def test_a_calibrations_candidates_share_a_batch_and_keep_their_results(monkeypatch):
    space = {
        "boin12": {"rules.sufficient_patients": [3, 12, 30], "rules.safety_threshold": [0.2, 0.4]}
    }
    study = STUDY.with_changes(
        {"calibration": {"scenarios": ["T3.A1"], "trials": 20, "space": space}}
    )

    def calibrate():
        with pytest.warns(jt.JtiteWarning):
            return jt.calibrate(study, designs=["boin12"]).candidates

    one_by_one, variants, run_trials = calibrate(), [], local.run_trials

    def counting(design, population, lanes, *rest):
        variants.append(1 if lanes.variant is None else len(np.unique(lanes.variant)))
        return run_trials(design, population, lanes, *rest)

    monkeypatch.setattr(local, "memory_of", lambda device: 16 * GB)
    monkeypatch.setattr(local, "run_trials", counting)
    pd.testing.assert_frame_equal(calibrate(), one_by_one)
    assert (
        variants[0] == 7 and len(variants) == 2
    )  # the start and six others; and then the fresh patients
