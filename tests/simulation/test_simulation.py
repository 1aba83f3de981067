"""Seeds, recompilation, and agreement with the reference."""

import json
import os
import subprocess
import sys
import warnings

import jax
import numpy as np
import pandas as pd
import pytest

import jtite_jax as jt
import validate_simulation
from fits import NEEDS_REFITS
from reference import DATA, STUDY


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
def test_priors_thresholds_and_scenarios_do_not_recompile(design, forbid_compiling):
    before = jt.simulate(STUDY, [design], ["T3.A1"], 50)
    forbid_compiling()
    prior = {
        "pocrm": {"intercept": {"mean": -4.5}, "skeleton": {"halfwidth": 0.03}},
        "blrm": {"agent1_intercept": {"mean": -5, "sd": 2}},
    }[design]
    changes = {
        "designs": {design: {"toxicity": prior, "estimator": "posterior_mean"}},
        "rules": {
            "safety_threshold": 0.4,
            "stop_highest_too_safe": False,
            "toxicity_weight": 1,
            "safeguards": True,
        },
        "grid": {"barred": ["d25"]},
        "trial": {"cohort_size": 2, "cycles": 2},
        "event_times": {"toxicity_shape": "weibull"},
    }
    after = jt.simulate(STUDY.with_changes(changes), [design], ["T2.A2", "T3.A1"], 70, seed=3)
    # The program is the same, so each number must have reached it as data.
    own = after.patients.query("scenario == 'T3.A1'")
    sizes = [table.groupby(["trial", "cohort"]).size().max() for table in (before.patients, own)]
    assert sizes == [3, 2] and before.patients["dlt_after"].max() > 2 >= own["dlt_after"].max()
    for tables in ({"designs": changes["designs"]}, {"rules": {"safety_threshold": 0.4}}):
        alone = jt.simulate(STUDY.with_changes(tables), [design], ["T3.A1"], 50)
        assert not alone.patients.equals(before.patients)
    same(jt.simulate(STUDY, [design], ["T3.A1"], 50).patients, before.patients)


def test_a_first_refit_waits_for_no_compiler(forbid_compiling):
    assert not jt.simulate(STUDY, ["blrm"], ["T3.A1"], 1).trials["refitted"].any()
    forbid_compiling()
    with warnings.catch_warnings(action="ignore", category=jt.JtiteWarning):
        assert jt.simulate(NEEDS_REFITS, ["blrm"], ["T6.A1"], 20).trials["refitted"].any()


def test_nuts_trials_mostly_repeat_those_of_importance():
    nuts, bank = (
        jt.simulate(STUDY, ["pocrm"], ["T6.A1"], 100, sampler=s) for s in ("nuts", "importance")
    )
    assert (nuts.run["sampler"], nuts.run["diagnostics"]["pocrm"]["unreliable"]) == ("nuts", 0)
    released = jt.load_results(DATA / "release-0.7.0" / "results").run["sampler_settings"]
    assert set(released["pocrm"]) <= set(nuts.run["sampler_settings"]["pocrm"])
    courses = (
        results.patients.groupby("trial")[["level1", "level2"]].agg(tuple)
        for results in (nuts, bank)
    )
    assert (
        np.mean(
            [a == b for a, b in zip(*(own.to_numpy().tolist() for own in courses), strict=True)]
        )
        > 0.6
    )


def test_an_impossible_posterior_is_reported():
    certain = {"intercept": {"mean": -300, "sd": 0.01}, "log_slope": {"mean": 90, "sd": 0.01}}
    study = STUDY.with_changes({"designs": {"pocrm": {"toxicity": certain}}})
    with pytest.warns(jt.JtiteWarning) as caught:
        results = jt.simulate(study, ["pocrm"], ["T3.A1"], 5)
    assert any("stayed unreliable" in str(warning.message) for warning in caught)
    assert results.run["diagnostics"]["pocrm"]["unreliable"] > 0


def test_the_number_of_devices_changes_no_result(jtite, tmp_path):
    command = ("simulate", "paper-2x5", "--design=pocrm", "--scenario=T3.A1", "--trials=600")
    count = jax.device_count() + 1
    done = jtite(*command, "--out=more", env={"JAX_NUM_CPU_DEVICES": str(count)})
    assert f"{count} × cpu" in done.stdout
    ours, more = jt.simulate(STUDY, ["pocrm"], ["T3.A1"], 600), jt.load_results(tmp_path / "more")
    same(ours.patients, more.patients)
    same(ours.summary, more.summary)


def test_the_users_own_jax_settings_change_nothing_and_are_left_alone(tmp_path):
    script = """
import json, sys, jax, pandas, jtite_jax as jt
settings = {"enable_x64": True, "numpy_dtype_promotion": "strict", "disable_jit": True}
settings |= {"numpy_rank_promotion": "raise", "debug_nans": True, "debug_infs": True}
settings |= {"transfer_guard": "disallow", "default_prng_impl": "rbg"}
for name, value in settings.items():
    jax.config.update(f"jax_{name}", value)
results = jt.simulate("paper-2x5", ["pocrm"], ["T3.A1"], 40)
found = jt.recommend("paper-2x5", jt.export_listing(results, "pocrm", "T3.A1", 1), 84, "pocrm")
assert all(getattr(jax.config, f"jax_{name}") == value for name, value in settings.items())
print(json.dumps([results.patients.to_json(), found.to_dict()]))
"""
    fresh = os.environ | {
        "XDG_CACHE_HOME": str(tmp_path)
    }  # so that it is traced under that setting
    done = subprocess.run([sys.executable, "-c", script], env=fresh, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    results = jt.simulate(STUDY, ["pocrm"], ["T3.A1"], 40)
    found = jt.recommend(STUDY, jt.export_listing(results, "pocrm", "T3.A1", 1), 84, "pocrm")
    assert json.loads(done.stdout) == [results.patients.to_json(), found.to_dict()]
