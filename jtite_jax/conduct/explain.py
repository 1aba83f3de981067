"""A decision in words that a clinician can follow."""

from collections.abc import Iterator
from math import inf

import numpy as np
import pandas as pd

from jtite_jax.blocks import counted, listed
from jtite_jax.conduct.meeting import Meeting
from jtite_jax.methods import describe
from jtite_jax.study.fields import dose_name
from jtite_jax.study.grid import Grid
from jtite_jax.study.outcomes import NONE, STOP_REASONS, TREAT, WAIT
from jtite_jax.trial.decide import Decision
from jtite_jax.trial.state import Counts

REASONS = {
    "first_cohort": "Nobody has been treated yet, so the trial begins at its starting dose.",
    "fill_cohort": "The latest cohort is not full, and is filled at its dose "
    "(--close-cohort counts it as complete).",
    "cohort_pending": "A patient is still in cycle 1.",
    "hard_safety": "The lowest dose has had too many DLTs in cycle 1.",
    "repeat_cohort": "Every patient of the latest cohort left unevaluated, so its places are filled again.",
    "conclusive": "The design is sure enough, and follow-up is complete; the best dose is selected.",
    "conclusive_for_none": (
        "The design is sure enough, and follow-up is complete; most likely no dose is acceptable."
    ),
    "nothing_eligible_yet": "No dose can be given now, but follow-up is unfinished: "
    "decide again in a cycle.",
    "no_admissible_dose": "No dose can be given, and no follow-up is left to change that.",
    "lowest_unsafe": "The lowest dose is probably too toxic{view}.",
    "highest_too_safe": "The highest dose is probably below the toxicity limit{view}.",
    "final_follow_up": "Enrolment is complete; the final analysis awaits the end of follow-up.",
    "max_patients": "Enrolment and follow-up are complete; the best eligible dose, if any, is selected.",
    "sufficient_information": "The dose that would come next already has enough patients.",
    "start_up": "No DLT or activity has been seen, so the start-up path decides, not the estimates.",
    "safety_alone": "No dose passes both criteria, so the toxicity criterion alone decides.",
    "best_eligible": "Of the doses that can be given, {dose} has {best}.",
}


def in_words(decision: Decision, grid: Grid, sized: bool = False) -> str:
    if decision.action == WAIT:
        return "wait"
    dose = "no dose" if decision.dose == NONE else dose_name(grid.doses[int(decision.dose)])
    if decision.action == TREAT:
        patients = counted(int(decision.patients), "more patient")
        who = (
            f"{patients} of this cohort " if decision.settled_by("fill_cohort") else "a new cohort "
        )
        return f"treat {who * sized}at {dose}"
    return f"stop ({STOP_REASONS[int(decision.stop_reason)]}) and select {dose}"


def dlts_at(counts: Counts, grid: Grid, dose: int | np.integer) -> str:
    dlts, treated = (
        counted(int(counts.dlts[dose]), "DLT"),
        counted(int(counts.treated[dose]), "patient"),
    )
    return f"{dose_name(grid.doses[dose])} has {dlts} in {treated}"


def reason(meeting: Meeting) -> str:
    described = describe(meeting.study, meeting.name)
    view = " in cycle 1" * (described.rules.stopping_fit == "first_cycle")
    dose = dose_name(meeting.study.grid.doses[int(meeting.ruling.verdict.decision.dose)])
    text = REASONS[meeting.ruling.verdict.step].format(view=view, best=described.best, dose=dose)
    if meeting.ruling is meeting.today:
        return text
    when = meeting.history.roster.show(meeting.ruling.moment.time)
    return f"The design stopped on the data of {when}, and nobody has started since, so that stands. {text}"


def explanation(meeting: Meeting, doses: pd.DataFrame) -> list[str]:
    """What was seen at the current dose, why this decision, and why not the neighbours."""
    return [
        *_seen(meeting, doses),
        " ".join([reason(meeting), *_figures(meeting, doses)]),
        *_neighbours(meeting, doses),
    ]


def _seen(meeting: Meeting, doses: pd.DataFrame) -> Iterator[str]:
    current = int(meeting.today.verdict.situation.latest.dose)
    row, joint = doses.iloc[current], meeting.study.designs[meeting.name].joint
    if row["patients"]:
        yield (
            f"At the current dose, {dose_name(meeting.study.grid.doses[current])}, there "
            f"{'has' if row['dlts'] == 1 else 'have'} been {counted(row['dlts'], 'DLT')}"
            + f" and {counted(row['responses'], 'response')}" * joint
            + f" in {counted(row['patients'], 'patient')}, "
            + f"with {row['pending'] or 'none'} still in follow-up."
        )


def _figures(meeting: Meeting, doses: pd.DataFrame) -> Iterator[str]:
    roster, ruling, grid = meeting.history.roster, meeting.ruling, meeting.study.grid
    step, dose, now = (
        ruling.verdict.step,
        int(ruling.verdict.decision.dose),
        ruling.verdict.situation,
    )
    assert ruling.examination is not None
    if step == "cohort_pending":
        pending = [p for cohort in roster.cohorts for p in cohort if p.through_cycle_1 > roster.now]
        due = max(patient.through_cycle_1 for patient in pending)
        when = f"by {roster.show(due)}" if due < inf else "once a later contact is listed"
        yield f"The wait is for {listed(sorted(patient.name for patient in pending))}; decide again {when}."
    elif step in ("lowest_unsafe", "highest_too_safe"):
        low = step == "lowest_unsafe"
        for end in np.flatnonzero(grid.lowest if low else grid.highest):
            p_safe = ruling.examination.assessment.p_stopping_safe[end]
            yield (
                f"That probability is {1 - p_safe if low else p_safe:.2f}, and counting every "
                f"cycle {dlts_at(now.counts, grid, end)}."
            )
    elif step == "hard_safety":
        for end in np.flatnonzero(grid.lowest):
            yield f"Counting every cycle, {dlts_at(now.counts, grid, end)}."
    elif (
        dose != NONE
        and step not in ("first_cohort", "start_up")
        and pd.notna(doses["toxicity"][dose])
    ):
        row = doses.iloc[dose]
        activity = f" and activity at {row['activity']:.0%}" if pd.notna(row["activity"]) else ""
        yield (
            f"At {dose_name(grid.doses[dose])}, toxicity is "
            f"{'now ' * (ruling is not meeting.today)}estimated at "
            f"{row['toxicity']:.0%}{activity}, with P(safe) {row['p_safe']:.2f}."
        )


def _neighbours(meeting: Meeting, doses: pd.DataFrame) -> Iterator[str]:
    verdict, grid = meeting.ruling.verdict, meeting.study.grid
    compared = (
        "best_eligible",
        "safety_alone",
        "max_patients",
        "conclusive",
        "sufficient_information",
        "nothing_eligible_yet",
        "no_admissible_dose",
    )
    if verdict.step not in compared or meeting.ruling is not meeting.today:
        return
    dose, current = int(verdict.decision.dose), int(verdict.situation.latest.dose)
    distance = abs(grid.steps[current if dose == NONE else dose]).sum(1)
    near = ((distance == 1) & grid.is_open) | (np.arange(grid.size) == current)
    by_cause: dict[str, list[str]] = {}
    for other in np.flatnonzero(near & (np.arange(grid.size) != dose)):
        by_cause.setdefault(doses["kept_out_by"][other], []).append(dose_name(grid.doses[other]))
    parts = [
        f"{listed(names)} {'is' if len(names) == 1 else 'are'} "
        + (f"kept out ({cause})" if cause else "eligible, but ranked lower")
        for cause, names in by_cause.items()
    ]
    if parts:
        yield f"Of the doses nearby, {'; '.join(parts)}."
