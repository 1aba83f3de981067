"""Seeds, recompilation, agreement with the reference, and accelerators."""

import re

import jax
import numpy as np
import pandas as pd
import pytest
from jax.sharding import Mesh
from jtite_jax.methods.build import build_design

import jtite_jax as jt
import validate_simulation
from jtite_jax.runtime import local
from jtite_jax.runtime.devices import batch_sizes
from jtite_jax.simulation import engine
from jtite_jax.simulation.virtual_patients import Lanes, build_population
from reference import STUDY


def same(first, second):
    pd.testing.assert_frame_equal(
        first.reset_index(drop=True), second.reset_index(drop=True), check_exact=True
    )


@pytest.mark.parametrize("design", ["pocrm", "blrm"])
def test_operating_characteristics_match_the_reference(design):
    results = jt.simulate(STUDY, [design], ["T1.A1", "T3.A1", "T4.A4", "T6.A2"], trials=500)
    assert validate_simulation.deviations(results)["share_of_bound"].max() <= 1
    assert results.run["diagnostics"][design]["unreliable"] == 0


@pytest.mark.parametrize("design", ["pocrm", "blrm", "boin12"])
def test_a_trial_depends_on_seed_scenario_and_number_alone(design):
    few = jt.simulate(STUDY, [design], ["T3.A1"], trials=100)
    many = jt.simulate(STUDY, [design], ["T6.A1", "T3.A1"], trials=1000)
    for table in ("trials", "patients"):
        same(
            getattr(few, table), getattr(many, table).query("scenario == 'T3.A1' and trial <= 100")
        )


def test_designs_share_patients_and_seeds_do_not():
    def first_cohorts(design, seed):
        patients = jt.simulate(STUDY, [design], ["T6.A1"], 300, seed).patients.query("cohort == 1")
        return patients[["dlt_after", "activity_after"]]

    same(first_cohorts("pocrm", 0), first_cohorts("boin12", 0))
    zero, one = (
        set(first_cohorts("boin12", seed).dropna().itertuples(index=False)) for seed in (0, 1)
    )
    assert len(zero) > 10 and not zero & one


def test_other_units_give_the_same_trials():
    grams = {
        "agent1": {"unit": "g", "doses": [0.6, 1.2]},
        "agent2": {"doses": [0.05, 0.075, 0.1, 0.125, 0.15]},
    }
    studies = STUDY, STUDY.with_changes({"grid": grams})
    same(*(jt.simulate(study, ["blrm"], ["T3.A1"], 100).patients for study in studies))


@pytest.mark.parametrize("design", ["pocrm", "blrm"])
def test_priors_thresholds_and_scenarios_do_not_recompile(design, monkeypatch):
    before = jt.simulate(STUDY, [design], ["T3.A1"], 50)
    monkeypatch.setattr(engine, "assess_batch", lambda *_: pytest.fail("traced again"))
    prior = {
        "pocrm": {"intercept": {"mean": -4.5}, "skeleton": {"halfwidth": 0.03}},
        "blrm": {"agent1_intercept": {"mean": -5, "sd": 2}},
    }[design]
    changes = {
        "designs": {design: {"toxicity": prior, "estimator": "posterior_mean"}},
        "rules": {"safety_threshold": 0.4, "stop_highest_too_safe": False, "toxicity_weight": 1},
        "trial": {"cohort_size": 2, "cycles": 2},
        "event_times": {"toxicity_shape": "weibull"},
    }
    after = jt.simulate(STUDY.with_changes(changes), [design], ["T2.A2", "T3.A1"], 70, seed=3)
    assert not before.trials["patients"].equals(after.trials["patients"][:50])


def test_nuts_trials_mostly_repeat_those_of_importance():
    nuts, bank = (
        jt.simulate(STUDY, ["pocrm"], ["T6.A1"], 30, sampler=s) for s in ("nuts", "importance")
    )
    assert (nuts.run["sampler"], nuts.run["diagnostics"]["pocrm"]["unreliable"]) == ("nuts", 0)
    assert (nuts.trials["patients"] == bank.trials["patients"]).mean() > 0.7


def test_an_impossible_posterior_is_reported():
    certain = {"intercept": {"mean": -300, "sd": 0.01}, "log_slope": {"mean": 90, "sd": 0.01}}
    study = STUDY.with_changes({"designs": {"pocrm": {"toxicity": certain}}})
    with pytest.warns(jt.JtiteWarning) as caught:
        results = jt.simulate(study, ["pocrm"], ["T3.A1"], 5)
    assert any("stayed unreliable" in str(warning.message) for warning in caught)
    assert results.run["diagnostics"]["pocrm"]["unreliable"] > 0


def trial_step(design, sampler, memory):
    sizes = batch_sizes(memory, sampler, 60, 10)
    step = local.sharded(
        Mesh(np.array(jax.devices()[:1]), ("trials",)), engine.Layout(60, False, sizes.blocks)
    )
    rows = sizes.lanes
    lanes = Lanes(
        np.zeros((rows, 2), np.uint32),
        np.zeros(rows, np.int32),
        np.zeros((rows, 2, 10), np.float32),
    )
    return step, (build_design(STUDY, design, sampler), build_population(STUDY), lanes)


@pytest.mark.parametrize(
    ("design", "sampler"),
    [(d, s) for d in ("pocrm", "blrm") for s in ("importance", "nuts")] + [("boin12", "nuts")],
)
def test_the_trial_step_lowers_for_cuda_and_tpu_in_full_float32(design, sampler):
    step, arguments = trial_step(design, sampler, 16 * 2**30)
    program = jax.export.export(step, platforms=["cuda", "tpu"])(*arguments).mlir_module()
    assert not re.search(r"[<x](f64|bf16)>", program) and "callback" not in program
    products = [line for line in program.splitlines() if "stablehlo.dot_general" in line]
    assert products and all("precision = [HIGHEST, HIGHEST]" in line for line in products)


def test_batches_fit_the_memory_they_were_sized_for():
    memory = 2 * 2**30
    step, arguments = trial_step("blrm", "importance", memory)
    needed = step.lower(*arguments).compile().memory_analysis()
    assert needed.temp_size_in_bytes + needed.output_size_in_bytes < memory / 2


def test_several_virtual_devices_give_the_results_of_one(jtite, tmp_path):
    for count in (1, 3):
        command = ("simulate", "paper-2x5", "--design=pocrm", "--scenario=T3.A1", "--trials=600")
        done = jtite(*command, "--out", count, env={"JAX_NUM_CPU_DEVICES": str(count)})
        assert f"{count} × cpu" in done.stdout
    one, three = (jt.load_results(tmp_path / name) for name in "13")
    same(one.patients, three.patients)
    same(one.summary, three.summary)
