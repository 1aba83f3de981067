"""Each clause of each safeguard, by hand, at a limit of 0.3."""

import pytest

from jtite_jax.verification.cases import in_plain
from states import analysed, cohort, flat, named, rising

LATE = 1.5  # a DLT that hard safety does not see


def barriers(safeguard, patients, time=9, **rules):
    return analysed({"safeguards": [safeguard]} | rules, patients, time).situation.gate.barriers


@pytest.mark.parametrize(
    ("patients", "time", "is_out"),
    [
        (cohort([1, 4], 0, [LATE] * 3), 9, True),
        (cohort([1, 4], 0, [LATE] * 2, size=2), 9, True),
        (cohort([1, 4], 0, [LATE] * 2), 9, False),
        (cohort([1, 4], 0, [LATE], size=1), 9, False),
        (cohort([1, 4], 0, [LATE] * 3, size=5, leavers=2), 9, True),
        (cohort([1, 4], 0, [0.25] * 2), 0.5, True),  # the third is not assessed yet
    ],
)
def test_late_dlts_puts_a_dose_out_with_all_above(patients, time, is_out):
    assert named(barriers("late_dlts", patients, time)["late_dlts"]) == (
        {"14", "24", "15", "25"} if is_out else set()
    )
    assert not barriers("coherence", patients, time)["late_dlts"].any()


def test_late_dlts_is_never_more_lenient_than_hard_safety():
    patients = cohort([1, 5], 0, [LATE])  # P(rate > 0.05) is 0.986 on one DLT in three
    assert named(barriers("late_dlts", patients, toxicity_limit=0.05)["late_dlts"]) == {"15", "25"}


def test_the_highest_dose_is_not_too_safe_with_late_dlts_at_the_limit():
    def step(safeguards, leavers):
        patients = cohort([2, 5], 0, [LATE], size=3 + leavers, leavers=leavers)
        return analysed({"safeguards": safeguards}, patients, 2, flat(), flat()).step.name

    assert step([], 0) == "highest_too_safe"
    assert step(["late_dlts"], 0) == step(["late_dlts"], 2) == "best_eligible"


@pytest.mark.parametrize(
    ("patients", "forbidden"),
    [
        # After a toxic cohort, whatever else the dose has shown.
        (cohort([1, 4], 0, size=9) + cohort([1, 4], 1, [0.5]), "24 15 25"),
        (cohort([1, 4], 1, [0.5], size=4), ""),
        (cohort([1, 4], 1, [0.5], size=5, leavers=2), "24 15 25"),
        (cohort([1, 4], 0, [0.5]) + cohort([1, 1], 1), ""),
        # A cohort of several doses has that of its newest patient.
        (
            cohort([1, 1], 0, [0.5], size=1) + cohort([2, 4], 0, size=2),
            "12 13 14 15 21 22 23 24 25",
        ),
        (cohort([2, 5]) + cohort([2, 5], 1, [0.5], size=1) + cohort([2, 4], 1, size=2), "25"),
        # And after one beside the latest, though DLTs had ended it before the latest began.
        (cohort([1, 4], 0, [0.5]) + cohort([1, 1], 0.75), "24 15 25"),
        (cohort([1, 4], 0, [0.25], size=1) + cohort([1, 1], 0.75), "24 15 25"),
        # Nobody assessed, above a suspect dose.
        (cohort([1, 4], 0, [LATE] * 2, size=6) + cohort([1, 1], 1), "24 15 25"),
        (cohort([1, 4], 0, [LATE] * 2, size=7) + cohort([1, 1], 1), ""),
        (cohort([1, 4], 0, [LATE] * 2, size=8, leavers=2) + cohort([1, 1], 1), "24 15 25"),
        (cohort([1, 4], 0, [LATE] * 2) + cohort([1, 5], 1) + cohort([1, 1], 2), "24 25"),
        (
            cohort([1, 4], 0, [LATE] * 2) + cohort([1, 5], 1, leavers=3) + cohort([1, 1], 2),
            "24 15 25",
        ),
    ],
)
def test_coherence_forbids_a_step_above_toxicity(patients, forbidden):
    assert named(barriers("coherence", patients)["coherence"]) == set(forbidden.split())
    assert not barriers("late_dlts", patients)["coherence"].any()


@pytest.mark.parametrize(
    ("patients", "supported"),
    [
        ([], "11 21 12 22"),
        (cohort([2, 2], 0), "11 21 12 22 13 23"),
        (cohort([2, 2], 0, [LATE]), "11 21 12 22 13 23"),
        (cohort([2, 2], 0, [LATE], size=2), "11 21 12 22"),  # half is not most
        (cohort([2, 2], 0, [LATE] * 2, size=6), "11 21 12 22"),  # most, but suspect
        (cohort([2, 2], 0, leavers=3), "11 21 12 22"),
        (cohort([2, 2], 0) + cohort([2, 1], 1, [0.5] * 3), "11 21 12 22"),  # out by hard safety
    ],
)
def test_coherence_asks_for_a_cleared_dose_within_reach(patients, supported):
    assert named(~barriers("coherence", patients)["unsupported"]) == set(supported.split())
    assert not barriers("late_dlts", patients)["unsupported"].any()


def test_a_cohort_that_all_left_bars_the_doses_above_it_without_any_safeguard():
    found = analysed({}, cohort([2, 2], leavers=3), 1).situation.gate.barriers
    assert named(found["above_unevaluated"]) == {"23", "24", "25"}


def test_a_dose_that_is_out_on_late_dlts_clears_nothing():
    patients = cohort([2, 2], 0) + cohort([2, 1], 1, [LATE] * 3)
    found = analysed({"safeguards": True}, patients, 9, rising())
    assert "13" in named(found.situation.gate.barriers["unsupported"])
    assert in_plain(found.decision) == ("treat", [1, 2], None)


@pytest.mark.parametrize(
    ("safeguards", "patients", "time", "free"),
    [
        ([], cohort([1, 3], 0, [0.25] * 2, size=2), 0.5, 6),
        (["pause_cohort"], cohort([1, 3], 0, [0.25] * 2, size=2), 0.5, 0),
        (["pause_cohort"], cohort([1, 3], 0, [0.25], size=1), 0.5, 7),
        (["pause_cohort"], cohort([1, 3], 0, [0.25] * 2, size=7), 0.5, 0),  # five are not assessed
        (["pause_cohort"], cohort([1, 3], 0, [0.25] * 2, size=7), 1, 1),
        ([], cohort([1, 3], 0, size=8, leavers=2), 0.5, 0),
        (["replace_leavers"], cohort([1, 3], 0, size=8, leavers=2), 0.5, 2),
        (["replace_leavers"], cohort([1, 3], 0, size=8, leavers=2), 0.125, 0),
    ],
)
def test_the_free_places_of_a_cohort_of_eight(safeguards, patients, time, free):
    taken = analysed({"safeguards": safeguards}, patients, time, size=8)
    assert taken.situation.free_places == free


@pytest.mark.parametrize(
    ("safeguards", "leavers", "selected"),
    [([], 1, [2, 4]), (["select_tried"], 0, [2, 3]), (["select_tried"], 1, [2, 2])],
)
def test_select_tried_counts_the_assessed(safeguards, leavers, selected):
    patients = cohort([2, 2], 0, activity=0.1) + cohort([2, 3], 1, leavers=leavers)
    taken = analysed({"safeguards": safeguards}, patients, 9, rising(), most=6)
    assert in_plain(taken.decision) == ("stop", selected, "max_patients")


def test_select_tried_holds_at_a_stop_for_sufficient_information_too():
    patients, rules = cohort([1, 1], 0, activity=0.1, leavers=1), {"sufficient_patients": 3}
    assert analysed(rules, patients, 1, flat(), flat()).step.name == "sufficient_information"
    guarded = rules | {"safeguards": ["select_tried"]}
    assert analysed(guarded, patients, 1, flat(), flat()).step.name == "best_eligible"


@pytest.mark.parametrize(
    ("safeguard", "patients", "without", "guarded"),
    [
        ("late_dlts", cohort([1, 3], 0, [LATE] * 3) + cohort([2, 2], 1), [1, 4], [2, 2]),
        ("coherence", cohort([1, 3], 1, [0.5]), [1, 4], [1, 3]),
        ("coherence", cohort([2, 2], 0, [LATE] * 2) + cohort([1, 1], 1), [2, 3], [2, 2]),
        ("pause_cohort", cohort([1, 3], 1, [0.5, 0.5], 2), [1, 3], [1, 4]),
    ],
)
def test_each_changes_the_next_dose(safeguard, patients, without, guarded):
    for safeguards, dose in (([], without), ([safeguard], guarded)):
        taken = analysed({"safeguards": safeguards}, patients, 2, rising())
        assert in_plain(taken.decision) == ("treat", dose, None)
