"""Pooled DLTs, and cohorts at a forbidden dose, by hand. The trial starts at d22, at a limit of 0.3."""

import numpy as np
import pytest

from jtite_jax.methods import build_plan
from jtite_jax.trial.situation import situation
from reference import GRID, STUDY
from states import analysed, cohort, flat, named, state_of

ON, LATE = {"safeguards": True}, 1.5
CLEAN = cohort([2, 2], activity=0.5)


def after(patients, departed=(), barred=""):
    """`departed` are the places of patients whom an earlier day has marked."""
    plan = build_plan(STUDY.with_changes({"rules": ON, "grid": {"barred": barred}}), "pocrm", 60)
    state = state_of(patients, 9)._replace(departed=np.isin(np.arange(60), departed))
    return situation(plan, state)


@pytest.mark.parametrize("leavers", [0, 3])
def test_late_dlts_tests_the_pool_of_assessed_patients(leavers):
    patients = cohort([1, 1], 0, [LATE], 1 + leavers, leavers=leavers) + cohort(
        [1, 2], 1, [LATE], 1
    )
    assert named(after(patients).gate.barriers["late_dlts"]) == {
        "12",
        "22",
        "13",
        "23",
        "14",
        "24",
        "15",
        "25",
    }


def test_a_dose_is_suspect_on_its_pool():
    """1 in 3 at d12 and at d22 make 2 in 6 at d22, and nothing above it is open."""
    patients = cohort([1, 2], 0, [LATE]) + cohort([2, 2], 1, [LATE]) + cohort([1, 1], 2, leavers=3)
    assert "23" in named(after(patients + cohort([1, 3], 3)).gate.barriers["coherence"])


def test_a_cohort_is_not_filled_at_a_dose_that_only_it_has_tried():
    allowed, forbidden = (after(CLEAN + cohort(dose, 1, size=1)) for dose in ([2, 3], [2, 4]))
    assert (allowed.free_places, GRID.doses[allowed.current]) == (2, (2, 3))
    assert (forbidden.free_places, GRID.doses[forbidden.current]) == (0, (2, 2))
    assert named(forbidden.gate.may_treat) == {"11", "21", "12", "22", "13", "23"}


def test_a_forbidden_cohort_does_not_reopen_the_short_one_before_it():
    assert after(CLEAN[:2] + cohort([2, 4], 1, size=1)).free_places == 0


def test_a_patient_at_a_forbidden_dose_holds_no_place():
    assert after(CLEAN + cohort([2, 3], 1, size=2) + cohort([2, 5], 1, size=1)).free_places == 1


def test_a_cohort_cannot_dilute_the_dlts_that_had_closed_its_dose():
    """3 in 4 fail the test of late_dlts, and 3 in 5 do not."""
    patients = cohort([2, 2], 0, [LATE] * 3, 4) + cohort([2, 2], 1, size=1)
    assert "22" in named(after(patients).gate.barriers["late_dlts"])


def test_a_forbidden_dose_stays_closed_though_its_own_patient_is_no_longer_counted():
    """The previous cohort forbids d24; with the newest set aside, nothing else would close d14."""
    patients = cohort([2, 2], 0, activity=0.5) + cohort([2, 4], 1) + cohort([1, 3], 2, [0.5])
    barriers = after(patients + cohort([1, 4], 3, size=1)).gate.barriers
    assert named(barriers["departure"]) == {"14", "24", "15", "25"}


def test_a_toxic_cohort_after_a_forbidden_jump_opens_no_dose_that_it_skipped():
    gate = after(CLEAN + cohort([2, 5], 1, [0.5] * 3)).gate
    assert named(gate.may_treat) == {"11", "21", "12", "22", "13", "23"}


def test_a_barred_pair_closes_nothing_above_it():
    assert "23" in named(after(CLEAN + cohort([1, 1], 1, size=1), barred="11").gate.may_treat)


def test_earlier_patients_at_a_forbidden_dose_count_only_as_a_whole_cohort():
    for size, is_tried in ((2, False), (3, True)):
        patients = CLEAN + cohort([2, 4], 1, size=size) + cohort([2, 2], 2)
        assert ("25" in named(after(patients, range(3, 3 + size)).gate.may_treat)) == is_tried


def test_they_do_not_help_to_clear_a_dose():
    patients = CLEAN + cohort([2, 3], 1, [LATE], 2) + cohort([2, 3], 2, size=1) + cohort([2, 2], 3)
    assert "24" in named(after(patients).gate.may_treat)
    assert "24" not in named(after(patients, [5]).gate.may_treat)


def test_an_earlier_whole_cohort_does_not_vouch_for_the_newest():
    patients = CLEAN + cohort([2, 4], 1) + cohort([2, 3], 2, [0.5]) + cohort([2, 4], 3, size=1)
    now = after(patients, [3, 4, 5])
    assert (now.free_places, GRID.doses[now.current]) == (0, (2, 3))
    assert "24" not in named(now.gate.may_treat)


def test_a_wrong_dose_does_not_show_that_the_highest_is_too_safe():
    patients = CLEAN + cohort([2, 5], 1, size=1)
    assert analysed(ON, patients, 9, flat(), flat()).step.name == "best_eligible"


def test_leavers_do_not_dilute_a_doses_own_late_dlts():
    """2 in 2 at d12 fail the test, although its pool has 2 in 8."""
    patients = cohort([1, 1], 0) + cohort([1, 1], 1) + cohort([1, 2], 2, [LATE] * 2, 5, leavers=3)
    closed = named(after(patients).gate.barriers["late_dlts"])
    assert "12" in closed and "11" not in closed


def test_a_dose_that_hard_safety_excluded_earlier_is_not_cleared():
    plan = build_plan(STUDY.with_changes({"rules": ON}), "pocrm", 60)
    state = state_of(CLEAN, 9)
    assert "22" not in named(situation(plan, state).gate.barriers["uncleared"])
    excluded = plan.at_or_above(plan.only(plan.start))
    barriers = situation(plan, state._replace(excluded=excluded)).gate.barriers
    assert "22" in named(barriers["uncleared"])


@pytest.mark.parametrize(("dlts", "is_open"), [(1, True), (2, False)])
def test_a_forbidden_jump_with_dlts_is_repeated_only_if_it_is_cleared(dlts, is_open):
    gate = after(CLEAN + cohort([2, 5], 1, [0.5] * dlts)).gate
    assert ("25" in named(gate.may_treat)) == is_open


def test_a_forbidden_jump_without_dlts_may_be_repeated_though_its_pool_is_suspect():
    gate = after(cohort([2, 2], 0, [LATE] * 2) + cohort([2, 4], 1)).gate
    assert "24" in named(gate.may_treat) and "14" not in named(gate.may_treat)


@pytest.mark.parametrize(
    "later",
    [cohort([2, 4], 2, [0.5] * 3), cohort([2, 5], 2, [0.5] * 2) + cohort([2, 4], 3, [0.5] * 3)],
)
def test_repeating_a_forbidden_jump_or_going_higher_opens_no_dose_that_it_skipped(later):
    gate = after(CLEAN + cohort([2, 4], 1) + later, [3, 4, 5]).gate
    assert named(gate.may_treat) == {"11", "21", "12", "22", "13", "23"}


def test_a_dose_is_reached_once_the_skipped_one_is_tried_and_a_patient_is_allowed_there():
    """Neither d23 nor d24 is cleared, so d14 is open only if it is below a reached dose."""
    patients = CLEAN + cohort([2, 4], 1) + cohort([2, 3], 2, [LATE] * 3)
    again = cohort([2, 4], 3, [0.5] * 2) + cohort([2, 2], 4)
    for later, is_open in ((cohort([2, 2], 3), False), (again, True)):
        unsupported = after(patients + later, [3, 4, 5]).gate.barriers["unsupported"]
        assert ("14" not in named(unsupported)) == is_open


def test_the_start_stays_open_until_a_dose_no_higher_has_been_reached():
    patients = cohort([1, 2], 0, [0.5] * 2) + cohort([1, 3], 1, [0.5] * 2) + cohort([1, 3], 2)
    for departed, is_open in (([0, 1, 2], True), ([], False)):
        unsupported = after(patients, departed).gate.barriers["unsupported"]
        assert ("21" not in named(unsupported)) == is_open
