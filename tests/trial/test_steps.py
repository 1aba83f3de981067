"""Each step of `decide` by hand, where a later one applies too; and the chart of the steps."""

import numpy as np
import pytest

from jtite_jax.meeting.analysis import analyse
from jtite_jax.methods import build_plan, describe
from jtite_jax.report.rules import steps_in_words
from jtite_jax.trial.rules import STEP_NAMES
from jtite_jax.verification.cases import in_plain, recorded_assessment
from listings import EVERY
from one_agent import meet, study_of
from states import analysed, cohort, flat, named, rising, state_of

SEEN = cohort([2, 2], 0, activity=0.5)
BOTH_ENDS = cohort([1, 1], 0, activity=0.5) + cohort([2, 5], 1)
INACTIVE = {"fit": flat(p_active=0.1)}
SURE = {"fit": rising(), "certainty": 1}
ENOUGH = {"sufficient_patients": 3}
UNSAFE_AND_TOO_SAFE = flat() | {"p_safe": np.array([[0.1] * 5, [0.9] * 5])}
# For each step: rules, patients, time and estimates; and the action, dose and reason to stop.
EXAMPLES = {
    "first_cohort": ({}, [], 0, {}, ("treat", [2, 2], None)),
    "fill_cohort": ({}, cohort([1, 2], size=2), 0.5, {}, ("treat", [1, 2], None)),
    "cohort_pending": ({}, cohort([1, 1], 0, [0.25] * 3, 4), 0.5, {}, ("wait", None, None)),
    "hard_safety": ({}, cohort([1, 1], 0, [0.25] * 3), 0.5, {}, ("stop", None, "hard_safety")),
    "repeat_cohort": (
        {},
        SEEN + cohort([2, 3], 1, leavers=3),
        2,
        INACTIVE,
        ("treat", [2, 3], None),
    ),
    "outcomes_pending": (
        {},
        SEEN,
        1,
        {"design": "tite", "fit": rising(), "wants_outcomes": True},
        ("wait", None, None),
    ),
    "nothing_eligible_yet": (
        {},
        BOTH_ENDS,
        2,
        INACTIVE | {"first_cycle": UNSAFE_AND_TOO_SAFE},
        ("wait", None, None),
    ),
    "no_admissible_dose": (
        {},
        BOTH_ENDS,
        4,
        INACTIVE | {"first_cycle": UNSAFE_AND_TOO_SAFE},
        ("stop", None, "no_admissible_dose"),
    ),
    "lowest_unsafe": (
        {},
        BOTH_ENDS,
        2,
        {"fit": flat(), "first_cycle": UNSAFE_AND_TOO_SAFE},
        ("stop", None, "lowest_unsafe"),
    ),
    "highest_too_safe": (
        {},
        BOTH_ENDS,
        2,
        {"fit": flat(), "first_cycle": flat(), "most": 6},
        ("stop", None, "highest_too_safe"),
    ),
    "final_follow_up": ({}, SEEN, 1, SURE | {"most": 3}, ("wait", None, None)),
    "max_patients": ({}, SEEN, 3, SURE | {"most": 3}, ("stop", [2, 3], "max_patients")),
    "conclusive_for_none": (
        {},
        SEEN,
        3,
        SURE | {"selection_margin": [-1] * 10},
        ("stop", None, "no_admissible_dose"),
    ),
    "conclusive": (
        ENOUGH,
        SEEN + cohort([2, 5], 1),
        4,
        SURE | {"merit": -np.arange(10)},
        ("stop", [1, 1], "sufficient_information"),
    ),
    "sufficient_information": (
        ENOUGH,
        cohort([2, 5]),
        1,
        {},
        ("stop", [2, 5], "sufficient_information"),
    ),
    "start_up": (
        {"futility_after_patients": 9},
        cohort([2, 2]),
        3,
        INACTIVE,
        ("treat", [1, 3], None),
    ),
    "safety_alone": ({"futility_after_patients": 9}, SEEN, 3, INACTIVE, ("treat", [1, 1], None)),
    "best_eligible": ({}, SEEN, 1, {"fit": rising()}, ("treat", [2, 3], None)),
}


# For each step beyond the escalation: a trial, and the days by which its meeting is early.
SHORT, FULL = "1NNN 2NNN 3NTN 3NNL", "1NNN 2NNR 3NTR 3NNN"
LATER = {
    "fill_top_up": ("1NNN 2NNN 2NNN 3NNN t3N", 35),
    "top_up": (SHORT, 0),
    "randomise": (f"{FULL} o3NN", 35),
    "all_doses_closed": (f"{FULL} o3TTTT", 0),
    "stage_follow_up": (f"{FULL} o3RRNNNN", 35),
    "final_comparison": (f"{FULL} o3RRNNNN", 0),
}


@pytest.mark.parametrize("step", LATER)
def test_a_later_step_settles_its_meeting(step, tmp_path):
    rules = {"selection_patients": 6, "top_up_patients": 3}
    changes = {"trial.max_patients": 12, "optimisation": {"doses": 1, "patients": 6}}
    meet(study_of({"method": "boin"}, **changes, rules=rules), *LATER[step], record=tmp_path)
    assert f'"step": "{step}"' in "".join(f.read_text("utf-8") for f in tmp_path.rglob("*.json"))


@pytest.mark.parametrize("step", [step for step in STEP_NAMES if step not in LATER])
def test_a_step_settles_its_decision(step):
    rules, patients, time, estimates, expected = EXAMPLES[step]
    taken = analysed(rules, patients, time, **estimates)
    assert (taken.step.name, in_plain(taken.decision)) == (step, expected)


@pytest.mark.parametrize("design", EVERY.designs)
def test_no_design_treats_once_enrolment_is_closed(design):
    plan, state = build_plan(EVERY, design, 60), state_of(SEEN, 9)._replace(closing=np.True_)
    assert analyse(plan, state, recorded_assessment(rising(), None)).step.name == "conclusive"


def test_an_early_end_closes_enrolment_and_opens_no_dose():
    patients, rules = cohort([2, 2], 0, [0.5], activity=0.25), {"safeguards": ["coherence"]}
    going_on, ending = (analysed(rules, patients, 1, rising(), certainty=c) for c in (-1, 1))
    assert (going_on.decision.closing, ending.decision.closing, ending.step.name) == (
        False,
        True,
        "final_follow_up",
    )
    assert (
        named(ending.decision.eligible)
        == named(going_on.decision.eligible)
        == {*("11", "21", "12", "22", "13")}
    )


@pytest.mark.parametrize(
    ("design", "absent"),
    [
        ("pocrm", "conclusive_for_none conclusive safety_alone"),
        ("boin12", "conclusive_for_none conclusive"),
        ("surface", "lowest_unsafe highest_too_safe sufficient_information start_up safety_alone"),
    ],
)
def test_the_chart_has_the_steps_that_a_design_uses_in_the_order_of_decide(design, absent):
    chart = steps_in_words(describe(EVERY, design))
    assert list(chart) == [
        step for step in EXAMPLES if step not in [*absent.split(), "outcomes_pending"]
    ]
    assert "at 60 patients" in chart["final_follow_up"][0]
    assert ("P(none) > 0.8" in chart["final_follow_up"][0]) == (design == "surface")
    quiet = EVERY.with_changes({"rules": {"hard_safety": False}})
    assert "hard_safety" not in steps_in_words(describe(quiet, design))
