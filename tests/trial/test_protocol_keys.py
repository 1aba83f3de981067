"""Each key of a protocol by hand: the windows, the cohorts, the steps and the minimums."""

import numpy as np
import pytest

from jtite_jax.patients.follow_up import Windows, duration, follow_up_ends, observe
from jtite_jax.verification.cases import in_plain
from states import analysed, cohort, flat, named, rising, state_of

STAGGERED = {"pattern": "fixed", "patients_per_cycle": 4}


def patient(dlt=None, activity=None, left=np.inf):
    own = {"dlt_after": dlt, "activity_after": activity, "left_after": left}
    return state_of([{"dose": [1, 1], "entry": 0} | own], 0).patients


@pytest.mark.parametrize(
    ("patients", "now", "windows", "expected"),
    [
        (patient(), 1.5, Windows(1, 3), [0, 1, 0, 0.5]),
        (patient(0.6), 2, Windows(1, 3), [1, 1, 0, 0.2]),
        (patient(0.6), 2, Windows(1, 3, True), [1, 1, 0, 2 / 3]),
        (patient(0.6, 1.8), 2, Windows(1, 3, True), [1, 1, 1, 1]),
        (patient(0.6, 1.8), 2, Windows(1, 3), [1, 1, 0, 0.2]),
        (patient(0.6, 1.8, left=1.5), 2, Windows(1, 3, True), [1, 1, 0, 0.5]),
        (patient(), 0.75, Windows(1, 1.5), [0, 0.75, 0, 0.5]),
        (patient(2, 1.75), 2.5, Windows(3, 1.5), [1, 1, 0, 1]),
        (patient(None, 3.125), 3.1, Windows(1, 3, late=0.25), [0, 1, 0, 1]),
        (patient(None, 3.125), 3.2, Windows(1, 3, late=0.25), [0, 1, 1, 1]),
        (patient(None, 3.5), 4, Windows(1, 3, late=0.25), [0, 1, 0, 1]),
    ],
)
def test_outcomes_and_weights(patients, now, windows, expected):
    found = [own[0] for seen in observe(patients, now, windows) for own in seen[1:3]]
    assert found == pytest.approx(expected)


@pytest.mark.parametrize(
    ("patients", "windows", "ends", "lasts"),
    [
        (patient(), Windows(1, 3), 3, 3),
        (patient(), Windows(2.5, 1), 2.5, 2.5),
        (patient(0.5), Windows(1, 3), 0.5, 1),
        (patient(0.5), Windows(1, 3, True), 3, 3),
        (patient(0.5, left=1.25), Windows(1, 3, True), 1.25, 1.25),
        (patient(1.25), Windows(1.5, 1), 1.25, 1.5),
        (patient(), Windows(1, 3, late=0.25), 3.25, 3.25),
        (patient(left=2), Windows(1, 3, late=0.25), 2, 2),
    ],
)
def test_follow_up_ends_with_the_longer_window(patients, windows, ends, lasts):
    assert (follow_up_ends(patients, windows)[0], duration(patients, windows)) == (ends, lasts)


def test_the_final_analysis_waits_for_responses_after_a_dlt_only_if_they_count():
    patients = cohort([1, 1], 0, activity=0.5) + cohort([1, 2], 2, [0.5], size=1)
    for goes_on, step in ((False, "max_patients"), (True, "final_follow_up")):
        trial = {"toxicity_cycles": 1, "activity_after_dlt": goes_on}
        assert analysed({}, patients, 3, flat(), flat(), most=4, trial=trial).step.name == step


SINGLES = cohort([1, 1], 0, size=1, activity=0.5)


@pytest.mark.parametrize(
    ("patients", "time", "expected"),
    [
        ([], 0, ("first_cohort", 1)),
        (SINGLES, 0.5, ("cohort_pending", 0)),
        (SINGLES, 1, ("best_eligible", 1)),
        (SINGLES + cohort([1, 2], 1, [0.5], size=1), 1.25, ("cohort_pending", 0)),
        (SINGLES + cohort([1, 2], 1, [0.5], size=1), 1.5, ("fill_cohort", 2)),
        (cohort([1, 1], 0, [1.5], size=1) + cohort([1, 2], 1, size=1), 2, ("fill_cohort", 2)),
        (SINGLES + cohort([1, 2], 1, [0.5]), 2, ("best_eligible", 3)),
    ],
)
def test_single_patients_until_the_first_dlt(patients, time, expected):
    taken = analysed({}, patients, time, flat(), flat(), trial={"cohort_size_before_dlt": 1})
    assert (taken.step.name, taken.decision.patients, taken.decision.may_join) == (*expected, 0)


@pytest.mark.parametrize(
    ("patients", "options", "expected"),
    [
        (cohort([1, 2], size=2), {}, ("fill_cohort", 1, 0)),
        (cohort([1, 2], size=3), {}, ("cohort_pending", 0, 3)),
        (cohort([1, 2], size=5), {}, ("cohort_pending", 0, 1)),
        (cohort([1, 2], size=6), {}, ("cohort_pending", 0, 0)),
        (cohort([1, 1], -1) + cohort([1, 2]), {"most": 7}, ("cohort_pending", 0, 1)),
        (cohort([1, 2], size=3, leavers=1), {}, ("fill_cohort", 1, 0)),
        (cohort([1, 2], 0, [0.25] * 2, 4), {}, ("cohort_pending", 0, 2)),
        (
            cohort([1, 2], 0, [0.25] * 2, 4),
            {"rules": {"safeguards": ["pause_cohort"]}},
            ("cohort_pending", 0, 0),
        ),
        (
            cohort([1, 2], 0, [0.25] * 3, 4),
            {"rules": {"hard_safety": False}},
            ("cohort_pending", 0, 0),
        ),
        (
            cohort([1, 2], size=1),
            {"trial": {"cohort_size_before_dlt": 1}},
            ("cohort_pending", 0, 0),
        ),
    ],
)
def test_three_to_six_patients(patients, options, expected):
    trial = {"max_cohort_size": 6} | options.get("trial", {})
    rules, most = options.get("rules", {}), options.get("most", 60)
    taken = analysed(rules, patients, 0.5, most=most, trial=trial, accrual=STAGGERED)
    assert (taken.step.name, taken.decision.patients, taken.decision.may_join) == expected


# W1 has 600 and 1200; W2 has 50, 75, 100, 125 and 150.
@pytest.mark.parametrize(
    ("increase", "patients", "top"),
    [
        (1, cohort([1, 1]), "23"),
        (0.5, cohort([1, 1]), "12"),
        (0.49, cohort([1, 1]), "11"),
        ([1, 0.5], cohort([1, 3]), "25"),
        ([0.5, 1], cohort([1, 2]), "15"),
        (0.25, cohort([2, 1]) + cohort([1, 3], 1), "24"),  # each agent by its own highest dose
        (0.5, cohort([1, 1]) + cohort([1, 2], 1, leavers=3), "12"),
        (0.5, cohort([1, 1]) + cohort([1, 2], 8.5), "12"),
        (9, cohort([1, 2], 8.5), "12"),
        (9, [], "22"),
    ],
)
def test_the_largest_increase_counts_from_assessed_patients(increase, patients, top):
    bars = analysed({"max_increase": increase}, patients, 9).situation.gate.barriers
    allowed = {f"{i}{j}" for i in range(1, int(top[0]) + 1) for j in range(1, int(top[1]) + 1)}
    assert named(~bars["max_increase"]) == allowed
    assert not analysed({}, patients, 9).situation.gate.barriers["max_increase"].any()


def test_a_step_from_dose_0_is_free_and_the_next_is_not():
    grid = {"agent2": {"doses": [0, 10, 15, 40, 80]}}
    for patients, top in ((cohort([1, 1]), 5), (cohort([1, 1]) + cohort([1, 2], 1), 3)):
        bars = analysed({"max_increase": 1}, patients, 9, grid=grid).situation.gate.barriers
        assert named(~bars["max_increase"]) == {
            f"{i}{j}" for i in (1, 2) for j in range(1, top + 1)
        }


def test_the_largest_increase_limits_the_next_dose_and_the_selection():
    patients = cohort([1, 1], activity=0.5)
    for most, action in ((60, "treat"), (3, "stop")):
        doses = [
            in_plain(
                analysed(
                    {"escalation": "unlimited"} | rules, patients, 9, rising(), flat(), most=most
                ).decision
            )[:2]
            for rules in ({}, {"max_increase": 1})
        ]
        assert doses == [(action, [2, 5]), (action, [2, 3])]


@pytest.mark.parametrize(
    ("needed", "leavers", "selected"),
    [(0, 0, [2, 4]), (3, 0, [2, 3]), (6, 0, [2, 2]), (6, 1, None)],
)
def test_the_selected_dose_needs_its_assessed_patients(needed, leavers, selected):
    patients = cohort([2, 2], 0, size=6, activity=0.1, leavers=leavers) + cohort([2, 3], 1)
    taken = analysed({"selection_patients": needed}, patients, 9, rising(), most=9)
    assert in_plain(taken.decision) == ("stop", selected, "max_patients")


ENOUGH, GOES_ON = ("stop", [1, 1], "sufficient_information"), ("treat", [1, 1], None)


@pytest.mark.parametrize(
    ("rules", "assessed", "expected"),
    [
        ({"min_patients": 3}, {}, ENOUGH),
        ({"min_patients": 4}, {}, GOES_ON),
        ({"selection_patients": 4}, {}, GOES_ON),
        ({"min_patients": 4}, {"waiver": [0.01] + [-1] * 9}, ENOUGH),
        ({"min_patients": 4}, {"waiver": [-0.01] + [1] * 9}, GOES_ON),
        ({"selection_patients": 4}, {"waiver": [1] * 10}, GOES_ON),
        ({"min_patients": 60}, {"p_stopping_safe": [0.1] * 10}, ("stop", None, "lowest_unsafe")),
        ({"min_patients": 60}, {"p_active": [0.1] * 10}, ("stop", None, "no_admissible_dose")),
        ({"min_patients": 60}, {"certainty": 1}, ("stop", None, "no_admissible_dose")),
        (
            {"min_patients": 60, "futility_after_patients": 60},
            {"p_active": [0.1] * 10, "design": "boin12"},
            ("stop", None, "sufficient_information"),
        ),
    ],
)
def test_only_a_stop_that_selects_waits_for_the_minimums(rules, assessed, expected):
    rules, patients = rules | {"sufficient_patients": 3}, cohort([1, 1], activity=0.1)
    assert in_plain(analysed(rules, patients, 3, flat(), flat(), **assessed).decision) == expected
