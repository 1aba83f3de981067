"""Simulated trials with a randomised stage, or with topping up."""

from collections import Counter
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from docx import Document
from scipy.stats import binom

import audit_banks
import jtite_jax as jt
import validate_stages
from jtite_jax.calibration.space import arena
from one_agent import study_of
from reference import STANDARD, STUDY

BOIN = {"method": "boin"}
ACTIVITY = (0.1, 0.35, 0.4, 0.45, 0.45)
TRIALS = 20_000


def alone(patients, margin, lower, higher, **stage):
    """Two doses with no escalation, no DLTs and no threshold of activity."""
    keys = {"doses": [2, 3], "patients": patients, "rule": "lower_unless_better", "margin": margin}
    changes = {"trial.max_patients": 0, "rules.activity_threshold": 0, "optimisation": keys | stage}
    return study_of(BOIN, [0] * 5, [0, lower, higher, 0, 0], **changes)


def share_of_the_higher(study):
    trials = jt.simulate(study, trials=TRIALS).trials
    assert set(trials["patients"]) == {2 * study.optimisation.patients}
    assert set(trials["selected_level1"]) == {2, 3}
    return (trials["selected_level1"] == 3).mean()


def four_errors(share):
    return 4 * (share * (1 - share) / TRIALS) ** 0.5


@pytest.mark.parametrize(
    ("patients", "margin", "lower_if_equal", "higher_if_better"),
    [(24, 0.034, 0.5626, 0.7391), (44, 0.0516, 0.7197, 0.6818)],
)
def test_the_exact_values_of_lower_unless_better(
    patients, margin, lower_if_equal, higher_if_better
):
    equal, better = (
        share_of_the_higher(alone(patients, margin, lower, 0.3)) for lower in (0.3, 0.2)
    )
    assert 1 - equal == pytest.approx(lower_if_equal, abs=four_errors(lower_if_equal))
    assert better == pytest.approx(higher_if_better, abs=four_errors(higher_if_better))


@pytest.mark.parametrize(
    ("patients", "margin"), [(20, "0.05"), (20, "0.15"), (30, "0.1"), (25, "0")]
)
def test_a_lead_of_exactly_the_margin_goes_to_the_lower_dose(patients, margin):
    results = jt.simulate(alone(patients, float(margin), 0.35, 0.45), trials=4000)
    responses = results.patients.groupby(["trial", "level1"])["activity_after"].count().unstack()
    lead, needed = (responses[3] - responses[2]).to_numpy(), Fraction(margin) * patients
    assert (lead == needed).sum() > 100
    assert (results.trials["selected_level1"] == np.where(lead > needed, 3, 2)).all()


def test_futility_after_a_whole_arm_is_a_binomial_tail():
    study = alone(18, 0.05, 0.1, 0.1, futility_after=18, doses=[2])
    # Of 18, only no response at all has P(activity > 0.2) below 0.05: it is 0.8 to the 19th.
    share = jt.simulate(study, trials=TRIALS).summary["stop_all_doses_closed_pct"][0] / 100
    assert share == pytest.approx(binom.pmf(0, 18, 0.1), abs=four_errors(0.15))


@pytest.fixture(scope="module")
def staged():
    return jt.simulate(study_of(BOIN, activity=ACTIVITY, optimisation={"patients": 14}), trials=600)


def test_the_escalation_is_that_of_the_study_without_the_stage(staged):
    without = jt.simulate(study_of(BOIN, activity=ACTIVITY), trials=600)
    escalation = staged.patients.query("stage == 'escalation'").reset_index(drop=True)
    pd.testing.assert_frame_equal(escalation, without.patients)
    assert staged.trials["escalation_level1"].equals(without.trials["selected_level1"])
    for score in ("viable_good_pct", "abandoned_pct", "joint_viable_unsafe_pct"):
        assert staged.summary[f"escalation_{score}"][0] == without.summary[score][0]
    assert not without.summary.filter(regex="escalation_|candidates|comparison_complete").size


def test_patients_and_months_by_stage_add_up(staged):
    trials, stages = staged.trials, ["escalation", "top_up", "optimisation"]
    assert np.allclose(
        trials[[f"{s}_months" for s in stages]].sum(axis=1), trials["duration_months"]
    )
    counts = pd.crosstab(staged.patients["trial"], staged.patients["stage"], dropna=False)
    assert (counts.to_numpy() == trials[[f"{s}_patients" for s in counts]].to_numpy()).all()
    # On toxicity and activity, d21 and d31 are the good doses.
    went = trials["candidates"].str.contains("d21|d31")
    assert staged.summary["joint_good_in_candidates_pct"][0] == pytest.approx(100 * went.mean())


def test_each_open_dose_gets_a_cohort_each_cycle(staged):
    randomised = staged.patients.query("stage == 'optimisation'")
    for _, arm in randomised.query("trial <= 50").groupby(["trial", "level1"]):
        sizes = arm.groupby("entry").size()
        assert list(sizes) == [3, 3, 3, 3, 2][: len(sizes)] and set(np.diff(sizes.index)) <= {1}
    pairs = randomised.groupby("trial")["level1"].agg(list)
    lower_first = [doses[0] < doses[1] for doses in pairs if len(set(doses)) == 2]
    assert 0.42 < np.mean(lower_first) < 0.58


@pytest.mark.parametrize("method", ["surface", "boin12", "3+3"])
def test_no_trial_breaks_the_plain_rules_and_meetings_repeat_them(method, tmp_path):
    met = Counter()
    for stage in validate_stages.STAGES:
        study = validate_stages.study_of(method, stage)
        results = jt.simulate(study, [method], validate_stages.SCENARIOS, 30)
        assert not Counter(validate_stages.breaches(results)), stage
        met.update(results.patients["stage"])
    assert met["optimisation"] > 1000 and (met["top_up"] or method == "3+3")
    trial = results.trials.query("optimisation_patients >= 16").iloc[0]
    meetings = validate_stages.rehearse(results, trial["scenario"], trial["trial"], tmp_path)
    assert meetings["optimisation"] > 16 and not meetings["wrong"]


def test_meetings_end_as_trials_do_whose_cohorts_top_up_and_are_randomised_together():
    rules = {"selection_patients": 9, "top_up_patients": 6}
    study = study_of(BOIN, activity=ACTIVITY, rules=rules, optimisation={"patients": 9})
    results = jt.simulate(study.with_changes({"trial.max_patients": 12}), trials=60)
    assert results.trials["top_up_patients"].gt(0).sum() > 30
    for trial in results.trials.itertuples():
        listing = jt.export_listing(results, "it", "s", trial.trial)
        advice = jt.recommend(results.study, listing, trial.stop_time * 10)
        selected = advice.dose[0] if advice.dose else pd.NA
        assert (advice.stop_reason, str(selected)) == (
            trial.stop_reason,
            str(trial.selected_level1),
        )


def test_the_plain_rules_notice_a_wrong_stage():
    study = validate_stages.study_of("boin12", "three, with futility")
    results = jt.simulate(study, ["boin12"], validate_stages.SCENARIOS, 30)
    for changes, breach in (
        ({"optimisation.margin": 0.1}, "the final dose"),
        (
            {"optimisation.futility_threshold": 0.6},
            "a dose that is closed, full or did not go forward",
        ),
        ({"optimisation.patients": 9}, "an open dose is not full"),
        ({"optimisation.choose": "and_lower"}, "and_lower"),
        ({"rules.top_up_patients": 2}, "topping up beyond need or places"),
    ):
        results.study = study.with_changes(changes)
        assert breach in set(validate_stages.breaches(results))


def test_a_sweep_sizes_the_stage_and_the_protocol_states_it(staged, tmp_path):
    vary = {"optimisation.patients": [10, 14]}
    jt.sweep(staged.study, vary, trials=600, out=tmp_path / "sizes", target={"good": 20})
    sweep = jt.load_results(tmp_path / "sizes")
    assert sweep.scores["viable_good_pct"][1] == staged.summary["joint_viable_good_pct"][0]
    document = Document(jt.write_protocol(staged, tmp_path / "protocol.docx", sweep=sweep))
    text = " ".join(paragraph.text for paragraph in document.paragraphs)
    for words in (
        "each of up to 2 doses has 14 patients",
        "The planned size of 58 patients reaches the target",
        "the eligible dose with the highest utility at its observed rates",
        "A stop that selects a dose ends only the escalation",
    ):
        assert words in text
    assert "any expansion cohort" not in text


def test_a_stage_that_stands_alone_has_a_protocol_without_an_escalation(tmp_path):
    results = jt.simulate(alone(20, 0.05, 0.3, 0.4), trials=50)
    document = Document(jt.write_protocol(results, tmp_path / "protocol.docx"))
    text = " ".join(paragraph.text for paragraph in document.paragraphs)
    assert (
        "It has no escalation" in text and "starting dose," not in text.partition("3. The rules")[2]
    )
    assert results.summary["escalation_viable_good_pct"].isna().all()
    page = jt.write_report(results, tmp_path / "page.html").read_text("utf-8")
    assert "20 at each of 2 doses, randomised" in page and "starting dose" not in page


def test_the_stress_test_and_the_calibration_are_of_the_whole_programme(staged):
    stress = jt.stress(staged.study, trials=100, random_scenarios=4)
    assert (stress.scores["mean_patients"] > 45).all() and set(stress.scores["scale"]) == {"joint"}
    search = {"trials": 100, "space": {"it": {"target": [0.2, 0.25]}}}
    calibrated = jt.calibrate(staged.study.with_changes({"calibration": search}))
    assert calibrated.run["searches"]["it"]["calibrated"]["mean_patients"] > 45
    assert calibrated.study.optimisation == staged.study.optimisation


def test_the_fast_sampler_meets_its_standard_with_200_patients():
    stage = {"trial.max_patients": 40, "optimisation": {"doses": 2, "patients": 80}}
    designs = {"designs": {"surface": {"method": "surface"}}, "rules.stop_highest_too_safe": False}
    scenarios = jt.random_scenarios(STUDY, audit_banks.SCENARIOS, 2)
    study = arena(STUDY.with_changes(stage | designs | {"format_version": 2}), "surface", scenarios)
    errors = np.concatenate([audit_banks.errors_of(study, "surface", n, 0.9) for n in (5, 6)])
    assert len(errors) > 100
    assert np.sqrt(np.mean(errors**2)) <= STANDARD["importance"].rmse
    assert abs(errors).max() <= STANDARD["importance"].worst
