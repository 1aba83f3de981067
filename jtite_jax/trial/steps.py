"""What can settle a decision, in order of precedence.

`decide` takes the order from here, the protocol its rules and their flow chart, and a recommendation
its first sentence. Braces mark what the study or the data fill in.
"""

from typing import NamedTuple

from jtite_jax.trial.outcomes import STOP, TREAT, WAIT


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
        answer="Treat at the starting dose, {start}.",
        reason="No patient started before {today}, so the trial begins at its starting dose.",
    ),
    "fill_cohort": Step(
        TREAT,
        question="Has the latest cohort a free place, with enrolment open and its dose still allowed?",
        answer="Fill it at that dose.",
        reason="The latest cohort is not full, and is filled at its dose "
        "(--close-cohort counts it as complete).",
    ),
    "cohort_pending": Step(
        WAIT,
        question="Is any patient{outside_backfill} still in cycle 1, with no DLT so far?",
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
        question="Did the whole latest cohort leave unevaluated, with enrolment open and its dose "
        "still allowed?",
        answer="Treat a new cohort at that dose.",
        reason="Every patient of the latest cohort left unevaluated, so its places are filled again.",
    ),
    "nothing_eligible_yet": Step(
        WAIT,
        question="{not_closed}: is no dose eligible, with follow-up unfinished?",
        answer="Wait, and decide again in a cycle.",
        reason="No dose can be given now, but follow-up is unfinished: decide again in a cycle.",
        needs="waits",
    ),
    "no_admissible_dose": Step(
        STOP,
        question="{not_closed}: is no dose eligible{on_safety_alone}?",
        answer=_NO_DOSE,
        reason="No dose can be given, and {no_waiting}.",
        stop_reason="no_admissible_dose",
    ),
    "lowest_unsafe": Step(
        STOP,
        question="{interim}: is {lowest_unsafe}?",
        answer="Stop, and select no dose: the lowest is too toxic.",
        reason="The rule lowest_unsafe stops the trial.",
        stop_reason="lowest_unsafe",
        needs="lowest_unsafe",
    ),
    "highest_too_safe": Step(
        STOP,
        question="{interim}: is {highest_too_safe}?",
        answer="Stop, and select no dose: the highest is too safe.",
        reason="The rule highest_too_safe stops the trial.",
        stop_reason="highest_too_safe",
        needs="highest_too_safe",
    ),
    "final_follow_up": Step(
        WAIT,
        question="Enrolment ends {endings}. Has it ended, with follow-up unfinished?",
        answer="Close enrolment for good, and wait for the end of follow-up.",
        reason="{ended} The final analysis awaits the end of follow-up.",
    ),
    "max_patients": Step(
        STOP,
        question="Are {max_patients} patients enrolled?",
        answer="Stop, and select a dose by the rules of selection, or none.",
        reason="{ended} Follow-up is complete, and {selection}.",
        stop_reason="max_patients",
    ),
    "conclusive_for_none": Step(
        STOP,
        question="Has enrolment ended early, with no dose that meets the rules of selection?",
        answer=_NO_DOSE,
        reason="{ended} Follow-up is complete, and {selection}.",
        stop_reason="no_admissible_dose",
        needs="early_end",
    ),
    "conclusive": Step(
        STOP,
        question="Has enrolment ended early?",
        answer="Stop, and select a dose by the rules of selection.",
        reason="{ended} Follow-up is complete, and {selection}.",
        stop_reason="sufficient_information",
        needs="early_end",
    ),
    "sufficient_information": Step(
        STOP,
        question="Are at least {sufficient_patients} patients{so_many_assessed} at the dose that "
        "{later_steps} would give{and_in_the_trial}?",
        answer="Stop at once, and select that dose{if_active}.",
        reason="The dose that would come next already has enough patients.",
        stop_reason="sufficient_information",
        needs="sufficient_information",
    ),
    "start_up": Step(
        TREAT,
        question="Has nobody had a DLT or a response yet?",
        answer="Treat the next cohort at the start-up's next dose.",
        reason="No DLT or response counts so far, so the start-up path decides, not the estimates.",
        needs="start_up",
    ),
    "safety_alone": Step(
        TREAT,
        question="Is no dose eligible?",
        answer="Waive the need to be active, and treat the next cohort at the eligible dose with "
        "{best}.",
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
