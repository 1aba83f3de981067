"""Cohorts that are short, overlap or lose patients, by hand."""

import pandas as pd
import pytest

from listings import EVERY, cautions, cohort, outcome, recommend, study_with
from reference import GRID

GUARDED = study_with(safeguards=True)


def test_a_cohort_is_filled_awaited_and_then_left():
    two = cohort((2, 2), 0, size=2)
    assert outcome(recommend(two, 40)) == ("treat", (2, 2), None)
    assert outcome(recommend(two, 40, close_cohort=True)) == ("treat", (1, 3), None)
    three = two + cohort((2, 2), 20, size=1)
    assert recommend(three, 47).action == "wait"
    assert outcome(recommend(three, 48)) == ("treat", (1, 3), None)
    leaving = two + cohort((2, 2), 20, size=1, last_seen=35)
    assert recommend(leaving, 34).action == "wait"
    left = recommend(leaving, 35)
    assert left.action == "treat" and "count as having left" in left.notes[0]


def test_a_new_cohort_waits_for_an_earlier_one_that_is_still_in_cycle_1():
    found = recommend(cohort((2, 2), 0) + cohort((1, 3), 5, [6, 7, 8]), 20)
    assert found.action == "wait" and "P1, P2, P3; decide again by day 28" in found.explanation[1]


def test_a_fourth_patient_makes_no_short_cohort():
    found = recommend(cohort((2, 2), 0) + cohort((2, 2), 9, size=1), 37)
    assert found.dose == (1, 3) and set(found.patients["cohort"]) == {1}


def test_cycle_1_includes_the_day_one_cycle_after_the_start():
    assert recommend(cohort((1, 1), 0, [28] * 3), 30).stop_reason == "hard_safety"
    assert recommend(cohort((1, 1), 0, [29] * 3), 30).stop_reason != "hard_safety"


def test_a_last_contact_keeps_the_patient_pending_with_that_weight():
    assert recommend(cohort((2, 2), 0, [10], last_contact=[None, 42, 14]), 84).action == "wait"
    found = recommend(cohort((2, 2), 0, [10], last_contact=[None, 42, 28]), 84)
    row = found.doses.iloc[GRID.index((2, 2))]
    assert (found.action, row["pending"]) == ("treat", 2)
    assert row["toxicity"] == pytest.approx(1 / (1 + 1 / 2 + 1 / 3))


def test_patients_who_are_not_evaluable_are_waited_for_and_then_replaced():
    rows = cohort((2, 2), 0, evaluable=["Y", "N", "N"])
    assert recommend(rows, 10, study=GUARDED).action == "wait"
    replaced = recommend(rows, 30, study=GUARDED)
    assert (replaced.dose, replaced.next_patients) == ((2, 2), 2)
    assert replaced.doses.loc[GRID.index((2, 2)), ["patients", "assessed"]].tolist() == [3, 1]
    found = recommend(rows, 30)
    assert (found.dose, list(cautions(found))) == ((1, 3), ["replace_leavers"])


def test_more_patients_than_planned():
    small = EVERY.with_changes({"trial": {"max_patients": 6}})
    rows = cohort((2, 2), 0, activity=9) + cohort((2, 3), 28, size=4, activity=40)
    assert recommend(rows, 60, study=small).action == "wait"
    found = recommend(rows, 112, study=small)
    assert outcome(found) == ("stop", (2, 3), "max_patients")
    assert "more than the 6" in found.notes[0]


def test_a_barred_pair_changes_no_estimate_and_its_patients_count():
    rows = cohort((2, 2), 0, [10]) + cohort((2, 3), 28)
    free, held = (
        recommend(rows, 56, "pocrm", EVERY.with_changes({"grid": {"barred": barred}}))
        for barred in ("", "23 15 25")
    )
    pd.testing.assert_frame_equal(
        *(found.doses.drop(columns=["eligible", "kept_out_by"]) for found in (free, held))
    )
    assert held.dose != (2, 3) and "had a barred dose" in held.notes[0]
