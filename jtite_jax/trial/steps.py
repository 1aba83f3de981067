"""What can settle a decision, in order of precedence.

`decide` takes the order from here, the protocol's flow chart its boxes, and a recommendation its
first sentence. Braces mark what the study or the data fill in.
"""

from typing import NamedTuple

from jtite_jax.study.outcomes import STOP, TREAT, WAIT


class Step(NamedTuple):
    action: int
    question: str  # of the chart; the last step has none
    answer: str  # what follows a yes
    reason: str
    stop_reason: str | None = None
    needs: str | None = None  # the rule without which it never applies


_NO_DOSE = "Stop, and select no dose."

STEPS = {
    "first_cohort": Step(
        TREAT,
        question="Has nobody been treated yet?",
        answer="Treat at the starting dose.",
        reason="No patient started before {today}, so the trial begins at its starting dose.",
    ),
    "fill_cohort": Step(
        TREAT,
        question="Has the latest cohort a free place, at a dose that is still allowed?",
        answer="Fill it at that dose.",
        reason="The latest cohort is not full, and is filled at its dose "
        "(--close-cohort counts it as complete).",
    ),
    "cohort_pending": Step(
        WAIT,
        question="Is a patient outside backfill still in cycle 1?",
        answer="Wait{while_it_grows}.",
        reason="Not every patient has been followed through cycle 1.",
    ),
    "hard_safety": Step(
        STOP,
        question="Has hard safety excluded every dose?",
        answer=_NO_DOSE,
        reason="Hard safety has excluded every dose.",
        stop_reason="hard_safety",
        needs="hard_safety",
    ),
    "repeat_cohort": Step(
        TREAT,
        question="Did the whole latest cohort leave unevaluated, at a dose that is still allowed?",
        answer="Repeat its dose.",
        reason="Every patient of the latest cohort left unevaluated, so its places are filled again.",
    ),
    "nothing_eligible_yet": Step(
        WAIT,
        question="Unless enrolment was ended earlier: can no dose come next, with follow-up unfinished?",
        answer="Wait, and decide again in a cycle.",
        reason="No dose can be given now, but follow-up is unfinished: decide again in a cycle.",
        needs="waits",
    ),
    "no_admissible_dose": Step(
        STOP,
        question="Unless enrolment was ended earlier: can no dose come next{on_safety_alone}?",
        answer=_NO_DOSE,
        reason="No dose can be given, and {no_waiting}.",
        stop_reason="no_admissible_dose",
    ),
    "lowest_unsafe": Step(
        STOP,
        question="{interim}: is {lowest_unsafe}?",
        answer=_NO_DOSE,
        reason="The rule lowest_unsafe stops the trial.",
        stop_reason="lowest_unsafe",
        needs="lowest_unsafe",
    ),
    "highest_too_safe": Step(
        STOP,
        question="{interim}: is {highest_too_safe}?",
        answer="Stop: the highest dose is too safe.",
        reason="The rule highest_too_safe stops the trial.",
        stop_reason="highest_too_safe",
        needs="highest_too_safe",
    ),
    "final_follow_up": Step(
        WAIT,
        question="Has enrolment ended, with follow-up unfinished? It ends {endings}.",
        answer="Enrol nobody more, and wait.",
        reason="{ended} The final analysis awaits the end of follow-up.",
    ),
    "max_patients": Step(
        STOP,
        question="Are {max_patients} patients enrolled?",
        answer="Stop, and select the best eligible dose, or none.",
        reason="{ended} Follow-up is complete, and {selection}.",
        stop_reason="max_patients",
    ),
    "conclusive_for_none": Step(
        STOP,
        question="Has enrolment ended early, with no dose that may be selected?",
        answer=_NO_DOSE,
        reason="{ended} Follow-up is complete, and {selection}.",
        stop_reason="no_admissible_dose",
        needs="early_end",
    ),
    "conclusive": Step(
        STOP,
        question="Has enrolment ended early?",
        answer="Stop, and select the best eligible dose.",
        reason="{ended} Follow-up is complete, and {selection}.",
        stop_reason="sufficient_information",
        needs="early_end",
    ),
    "sufficient_information": Step(
        STOP,
        question="Has the dose that would come next {sufficient_patients} patients{and_the_minimums}?",
        answer="Stop, and select it{if_active}.",
        reason="The dose that would come next already has enough patients.",
        stop_reason="sufficient_information",
        needs="sufficient_information",
    ),
    "start_up": Step(
        TREAT,
        question="Has nobody had a DLT or a response yet?",
        answer="Treat at the next allowed dose of the start-up path.",
        reason="No DLT or response counts so far, so the start-up path decides, not the estimates.",
        needs="start_up",
    ),
    "safety_alone": Step(
        TREAT,
        question="Does no dose that could come next pass both criteria?",
        answer="Treat at the best dose that passes the toxicity criterion.",
        reason="No dose that could come next passes both criteria, so the toxicity criterion "
        "alone decides.",
        needs="safety_alone",
    ),
    "best_eligible": Step(
        TREAT,
        question="",
        answer="Treat the next cohort at the eligible dose with {best}.",
        reason="Of the doses that can be given, {dose} has {best}.",
    ),
}
