"""`decide` on the authors' own trials, and the rules by hand."""

import numpy as np
import pytest

import reference
from jtite_jax.methods import build_plan
from jtite_jax.patients.follow_up import Windows, duration, observe
from jtite_jax.trial.rules.reach import within_reach
from jtite_jax.trial.situation import situation
from jtite_jax.verification.cases import in_plain, replay
from reference import STUDY, state_of
from states import analysed, cohort, flat, named, rising

PLAN = build_plan(STUDY, "pocrm")


@pytest.mark.parametrize(
    "trial", reference.read("trials"), ids=lambda t: t["design"] + t["scenario"]
)
def test_authors_trials_replay(trial):
    same = list(replay(trial))
    assert all(same)
    assert duration(state_of(trial["patients"], 0).patients, Windows(3, 3)) == trial["duration"]
    # The authors wait out the window even when DLTs have ended all follow-up, and nothing can change.
    time = len(same) - 1
    last = max((fit["time"] for fit in trial["analyses"]), default=time)
    assert time == last or time == trial["duration"] < last or trial["stop_reason"] == "hard_safety"


def barriers(state, plan=PLAN):
    return situation(plan, state).gate.barriers


def test_weights_by_hand():
    patients = [
        {"dose": [1, 1], "entry": 0, "dlt_after": dlt, "activity_after": activity}
        for dlt, activity in [(None, None), (0.6, 1.5), (1.5, 0.6), (2.5, 2.2)]
    ]
    state = state_of(patients, 2, places=4)
    toxicity, activity = observe(state.patients, state.now, Windows(3, 3))
    assert (toxicity.event.tolist(), activity.event.tolist()) == ([0, 1, 1, 0], [0, 0, 1, 0])
    np.testing.assert_allclose(toxicity.weight, [2 / 3, 1, 1, 2 / 3], rtol=1e-6)
    np.testing.assert_allclose(activity.weight, [2 / 3, 0.2, 1, 2 / 3], rtol=1e-6)
    toxicity, activity = observe(state.patients, state.now, Windows(1, 1))
    assert toxicity.event.tolist() == [0, 1, 0, 0]
    np.testing.assert_allclose(activity.weight, [1, 0.6, 1, 1], rtol=1e-6)


@pytest.mark.parametrize(("dlts", "size"), [(3, 3), (4, 6), (5, 9)])
def test_hard_safety_excludes_the_dose_and_all_above(dlts, size):
    def excluded(times):
        return named(barriers(state_of(cohort([1, 4], 0, times, size), 3))["hard_safety"])

    assert excluded([0.5] * dlts) == {"14", "24", "15", "25"}
    assert excluded([0.5] * (dlts - 1) + [1.5]) == set()


def test_hard_safety_needs_three_patients():
    assert not barriers(state_of(cohort([1, 1], 0, [0.5, 0.5]), 0.75))["hard_safety"].any()


@pytest.mark.parametrize(
    ("escalation", "expected"),
    [
        ("one_agent", "11 12 13 21 22"),
        ("diagonal", "11 12 13 21 22 23"),
        ("unlimited", "11 12 13 14 15 21 22 23 24 25"),
    ],
)
def test_reachable_from_d12(escalation, expected):
    plan = build_plan(STUDY.with_changes({"rules": {"escalation": escalation}}), "pocrm")
    assert named(within_reach(plan, np.arange(10) == 2)) == set(expected.split())


def decided(*trial, **more):
    return in_plain(analysed(*trial, **more).decision)


def test_start_up_follows_its_path_and_passes_over_what_is_out_of_reach():
    assert decided({}, cohort([2, 2]), 1) == ("treat", [1, 3], None)
    assert decided({"start_up_path": "22 25 23"}, cohort([2, 2]), 1) == ("treat", [2, 3], None)
    assert decided({}, cohort([2, 5]), 1) == ("treat", [2, 5], None)


def test_a_tie_goes_to_the_first_dose_in_column_order():
    assert decided({"start_up": False}, cohort([2, 2]), 1, flat()) == ("treat", [1, 1], None)


def test_futility_waits_then_stops_or_tries_safety_alone():
    patients, inactive = cohort([2, 2], 0, [0.5]), flat(p_active=0.1)
    assert decided({"futility_after_patients": 4}, patients, 2, inactive)[0] == "wait"
    assert decided({"futility_after_patients": 4}, patients, 3, inactive)[0] == "treat"
    assert decided({"futility_after_patients": 3}, patients, 3, inactive)[2] == "no_admissible_dose"


@pytest.mark.parametrize(
    ("dose", "p_safe", "reason"),
    [([1, 1], 0.1, "lowest_unsafe"), ([2, 5], 0.9, "highest_too_safe")],
)
def test_each_stopping_rule_has_a_switch(dose, p_safe, reason):
    trial = cohort(dose, activity=0.5), 1, flat(), flat(p_safe)
    assert decided({}, *trial) == ("stop", None, reason)
    assert decided({f"stop_{reason}": False}, *trial)[0] == "treat"


def test_adjacent_steps_from_the_current_dose_and_not_from_any_tried_one():
    patients = cohort([2, 4], 0, activity=0.5) + cohort([1, 1], 1)
    assert decided({}, patients, 2, rising())[1] == [2, 5]
    assert decided({"escalation": "adjacent"}, patients, 2, rising())[1] == [1, 2]


def test_a_wholly_barred_level_is_stepped_over_and_a_single_pair_is_not():
    patients = cohort([2, 2], activity=0.5)
    assert decided({}, patients, 1, rising(), barred="13 23")[1] == [2, 4]
    assert decided({}, patients, 1, rising(), barred="23")[1] == [1, 3]
    assert decided({}, cohort([2, 2]), 1, barred="13 23")[1] == [1, 4]  # in the start-up too


def test_the_lowest_and_highest_doses_are_those_that_remain():
    top = cohort([2, 4], activity=0.5), 1, flat(), flat()
    assert decided({}, *top)[0] == "treat"
    assert decided({}, *top, barred="15 25")[2] == "highest_too_safe"
    one, other = cohort([2, 1], 0, [0.5] * 3), cohort([1, 2], 1, [0.5] * 3)
    assert decided({}, one, 1, flat(), flat(), barred="11") == ("treat", [1, 2], None)
    assert decided({}, one + other, 2, flat(), flat(), barred="11")[2] == "hard_safety"
