"""A decision in words that a clinician can follow. Each sentence is made from what it reports."""

from collections.abc import Callable, Iterator
from math import inf

import numpy as np
import pandas as pd

from jtite_jax.blocks import beside, counted, listed
from jtite_jax.listing.roster import Roster
from jtite_jax.meeting import kept_out
from jtite_jax.meeting.meeting import Meeting
from jtite_jax.meeting.phrases import Dose, dlts_at, in_words, name_of, too_low, whom
from jtite_jax.patients.cohorts import cycle_1_ends
from jtite_jax.patients.follow_up import follow_up_ends
from jtite_jax.trial.decide import unready
from jtite_jax.trial.outcomes import NONE, TREAT
from jtite_jax.trial.steps import STEPS

# The steps at which the doses were compared with each other.
_COMPARED = (
    *("best_eligible", "safety_alone", "max_patients", "conclusive", "sufficient_information"),
    *("nothing_eligible_yet", "no_admissible_dose"),
)


def headline(meeting: Meeting) -> str:
    decision, grid = meeting.ruling.verdict.decision, meeting.study.grid
    dose, text = int(decision.dose), in_words(decision, grid)
    if dose != NONE:
        rest = (
            f"for {whom(decision)}" if decision.action == TREAT else f"with {_seen(meeting, dose)}"
        )
        text += f": {grid.describe(grid.doses[dose])}, {rest}"
    elif (dose := meeting.join_dose) != NONE:
        text += f" at {name_of(dose, grid)}: {grid.describe(grid.doses[dose])}"
    return text[0].upper() + text[1:]


def reason(meeting: Meeting) -> str:
    """The rule that settled the decision, with its figures."""
    ruling, roster = meeting.ruling, meeting.roster
    if said := ruling.minutes:
        return (
            f"The recorded meeting of {said.as_of} gave this stop, and nobody has started since, so it "
            f"stands. As it was then: {said.reason}"
        )
    step, now = ruling.verdict.step, ruling.verdict.situation
    dose = name_of(int(ruling.verdict.decision.dose), meeting.study.grid)
    text = STEPS[step].reason.format(
        today=roster.show(roster.now),
        dose=dose,
        best=meeting.described.best,
        no_waiting="no follow-up is left to change that"
        if now.follow_up_over
        else "this design does not wait for follow-up",
        ended=ending(meeting),
        selection=f"{dose} is selected",
    )
    text = " ".join([text, *_GROUNDS[step](meeting)]) if step in _GROUNDS else text
    if ruling is meeting.today:
        return text
    return (
        f"The design stopped on the data of {roster.show(ruling.moment.time)}, and nobody has "
        f"started since, so that stands. As it was then: {text}"
    )


def explanation(meeting: Meeting, doses: pd.DataFrame) -> list[str]:
    """What was seen at the current dose, why this decision, and why not the neighbours."""
    return [
        *_at_the_current_dose(meeting),
        " ".join([reason(meeting), *_at_the_chosen_dose(meeting, doses)]),
        *_growth(meeting),
        *_stop_held_back(meeting),
        *_neighbours(meeting, doses),
    ]


def _seen(meeting: Meeting, dose: Dose) -> str:
    """On today's data."""
    verdict = meeting.today.verdict
    counts, origin = verdict.situation.counts, meeting.roster.listing.origin
    has_activity = {*origin["columns"], *origin["tables"]} & {"activity", "activity_or_end"}
    events = counted(int(counts.dlts[dose]), "DLT")
    if meeting.described.settings.joint or has_activity:
        events += f" and {counted(int(verdict.responses[dose]), 'response')}"
    text = f"{events} in {counted(int(counts.treated[dose]), 'patient')}"
    if counts.assessed[dose] < counts.treated[dose]:
        text += f" ({counts.assessed[dose] or 'none'} of them assessed)"
    return text


def _at_the_current_dose(meeting: Meeting) -> Iterator[str]:
    verdict = meeting.today.verdict
    current = int(verdict.situation.current)
    if verdict.situation.counts.treated[current]:
        yield (
            f"The current dose, {name_of(current, meeting.study.grid)}, has "
            f"{_seen(meeting, current)}, with {verdict.in_follow_up[current] or 'none'} still in "
            "follow-up."
        )


def ending(meeting: Meeting) -> str | None:
    """Why enrolment is over, if the decision rests on that."""
    if said := meeting.ruling.minutes:
        return said.ending
    if "{ended}" not in STEPS[meeting.ruling.verdict.step].reason:
        return None
    entry, planned = meeting.past.ending or meeting.today, meeting.study.trial.max_patients
    enrolled, grid = int(entry.verdict.situation.counts.treated.sum()), meeting.study.grid
    when = meeting.roster.show(entry.moment.time)
    if meeting.refutes_the_stop(meeting.plan):
        counts = meeting.today.verdict.situation.counts
        since = " and ".join(dlts_at(counts, grid, top) for top in np.flatnonzero(grid.highest))
        return (
            f"The design stopped on the data of {when}, at {enrolled} of {planned} patients, as the "
            f"highest dose seemed too safe. Today {since}, so that conclusion is withdrawn; "
            "enrolment stays ended."
        )
    if entry.minutes:
        size = counted(len(entry.minutes.patients), "patient")
        return f"Enrolment ended at the recorded meeting of {entry.minutes.as_of}, with {size}."
    if enrolled >= planned:
        return f"Enrolment is complete, with {counted(enrolled, 'patient')}."
    figure = meeting.described.ending(entry.examined.grids, entry.examined.details)
    if entry is meeting.today:
        return f"Enrolment ends early, at {enrolled} of {planned} patients, with {figure}."
    return (
        f"Enrolment ended early on the data of {when}, at {enrolled} of {planned} patients, with "
        f"{figure}."
    )


def _wait_for(roster: Roster, ends: np.ndarray) -> Iterator[str]:
    """`ends` holds the time for which each patient is awaited."""
    last = ends.max()
    when = f"by {roster.show(last)}" if last < inf else "once a later contact is listed"
    yield f"The wait is for {listed(roster.names(ends > roster.now))}; decide again {when}."


def _cycle_1(meeting: Meeting) -> Iterator[str]:
    return _wait_for(meeting.roster, cycle_1_ends(meeting.roster.patients))


def _follow_up(meeting: Meeting) -> Iterator[str]:
    roster = meeting.roster
    yield from _wait_for(roster, follow_up_ends(roster.patients, roster.windows))
    if late_days := meeting.study.listing.late_days:
        yield f"That allows {counted(late_days, 'day')} for late scans."


def _growth(meeting: Meeting) -> Iterator[str]:
    """Of a cohort that is, or is about to be, open to more than its least number."""
    trial, verdict = meeting.study.trial, meeting.ruling.verdict
    decision, now = verdict.decision, verdict.situation
    has_dlt = now.counts.dlts.any()
    if decision.action == TREAT and trial.first_cohort_size < trial.cohort_size:
        yield (
            f"Since the trial's first DLT, cohorts have {counted(trial.cohort_size, 'patient')}."
            if has_dlt
            else f"Until the trial's first DLT, cohorts have {counted(trial.first_cohort_size, 'patient')}."
        )
    may_grow = has_dlt or trial.first_cohort_size == trial.cohort_size
    has_room = now.counts.treated.sum() + decision.patients < trial.max_patients
    opens = decision.action == TREAT and may_grow and has_room
    if trial.largest_cohort > trial.cohort_size and (opens or decision.may_join):
        yield (
            f"A patient who comes may join this cohort until {trial.cohort_size} of its patients are "
            f"assessed, or it has {trial.largest_cohort}."
        )


def _stop_held_back(meeting: Meeting) -> Iterator[str]:
    verdict, rules = meeting.ruling.verdict, meeting.described.rules
    dose, counts = int(verdict.decision.dose), verdict.situation.counts
    is_chosen = verdict.step in ("best_eligible", "safety_alone", "start_up")
    if is_chosen and counts.treated[dose] >= rules.sufficient_patients:
        too_few, too_early = unready(
            meeting.plan, verdict.situation, meeting.ruling.examined.assessment
        )
        causes = {"too few patients": too_few[dose], "too few in the trial": too_early[dose]}
        held = [cause for cause, holds in causes.items() if holds]
        yield (
            f"{name_of(dose, meeting.study.grid)} has reached sufficient_patients, but the trial goes "
            f"on: {'; and '.join(kept_out.figures(meeting, meeting.ruling, dose, held))}."
        )


def _stopping_rule(meeting: Meeting) -> Iterator[str]:
    ruling, grid, rules = meeting.ruling, meeting.study.grid, meeting.described.rules
    low, now = ruling.verdict.step == "lowest_unsafe", ruling.verdict.situation
    view = " in cycle 1" if rules.stopping_fit == "first_cycle" else ""
    event = f"toxicity{view} {'>' if low else '<'} {rules.stopping_limit or rules.toxicity_limit:g}"
    threshold = rules.lowest_unsafe_threshold if low else rules.highest_too_safe_threshold
    for end in np.flatnonzero(grid.lowest if low else grid.highest):
        p_safe = float(ruling.examined.assessment.p_stopping_safe[end])
        if low and now.barriers.excluded[end]:
            yield f"Hard safety has excluded {name_of(end, grid)}."
        else:
            yield (
                f"At the {'lowest' if low else 'highest'} dose P({event}) is "
                f"{beside(1 - p_safe if low else p_safe, threshold)}, above the threshold of "
                f"{threshold:g}; counting every cycle, {dlts_at(now.counts, grid, end)}."
            )


def _hard_safety(meeting: Meeting) -> Iterator[str]:
    for lowest in np.flatnonzero(meeting.study.grid.lowest):
        yield _why_not(meeting, "lowest dose", lowest, ["hard safety"])


def _no_dose(meeting: Meeting) -> Iterator[str]:
    """Why not the dose that came nearest; or, where none is safe and allowed, the lowest."""
    verdict, found = meeting.ruling.verdict, meeting.ruling.examined.assessment
    if verdict.decision.dose != NONE:
        return
    bars, causes = verdict.situation.barriers, kept_out.labels(meeting, meeting.ruling)
    allowed = ~bars.to_selection if verdict.decision.final else ~bars.to_treatment & found.candidate
    if (left := verdict.safe & allowed).any():
        active = left & verdict.active
        ranking = np.where(active, found.merit, -inf) if active.any() else found.p_active
        dose = np.argmax(np.where(left, ranking, -inf))
        yield _why_not(meeting, "dose that came nearest", dose, causes[dose])
    else:
        for lowest in np.flatnonzero(meeting.study.grid.lowest):
            yield _why_not(meeting, "lowest dose", lowest, causes[lowest])


def _why_not(meeting: Meeting, which: str, dose: Dose, causes: list[str]) -> str:
    grounds = "; and ".join(kept_out.figures(meeting, meeting.ruling, dose, causes))
    return f"The {which}, {name_of(dose, meeting.study.grid)}, is kept out: {grounds}."


def _enough_patients(meeting: Meeting) -> Iterator[str]:
    ruling, rules = meeting.ruling, meeting.described.rules
    dose = int(ruling.verdict.decision.proposed)
    patients = counted(int(ruling.verdict.situation.counts.treated[dose]), "patient")
    yield (
        f"That is {name_of(dose, meeting.study.grid)}, with {patients}, and sufficient_patients is "
        f"{rules.sufficient_patients}."
    )
    enrolled = int(ruling.verdict.situation.counts.treated.sum())
    if ruling.verdict.decision.dose != NONE and enrolled < (rules.min_patients or 0):
        yield (
            f"The trial has {enrolled} of its min_patients of {rules.min_patients}, which is waived as "
            f"{meeting.described.waiver(float(ruling.examined.assessment.waiver[dose]))}."
        )
    if ruling.verdict.decision.dose == NONE:
        p_active = ruling.examined.assessment.p_active[dose]
        yield f"It is not selected: {too_low('its P(active)', p_active, rules.activity_threshold)}."


_GROUNDS: dict[str, Callable[[Meeting], Iterator[str]]] = {
    "cohort_pending": _cycle_1,
    "hard_safety": _hard_safety,
    "nothing_eligible_yet": _no_dose,
    "no_admissible_dose": _no_dose,
    "lowest_unsafe": _stopping_rule,
    "highest_too_safe": _stopping_rule,
    "final_follow_up": _follow_up,
    "max_patients": _no_dose,
    "conclusive_for_none": _no_dose,
    "sufficient_information": _enough_patients,
}


def _at_the_chosen_dose(meeting: Meeting, doses: pd.DataFrame) -> Iterator[str]:
    verdict = meeting.ruling.verdict
    dose, row = int(verdict.decision.dose), doses.iloc[int(verdict.decision.dose)]
    if dose == NONE or verdict.step in ("first_cohort", "start_up"):
        return
    name = name_of(dose, meeting.study.grid)
    if verdict.decision.action != TREAT and dose != meeting.today.verdict.situation.current:
        yield f"The selected dose, {name}, has {_seen(meeting, dose)}."
    if pd.notna(row["toxicity"]):
        today = "" if meeting.ruling is meeting.today else "today "
        activity = f" and activity at {row['activity']:.0%}" if pd.notna(row["activity"]) else ""
        p_safe = beside(row["p_safe"], meeting.described.rules.safety_threshold)
        yield (
            f"At {name}, toxicity is {today}estimated at {row['toxicity']:.0%}{activity}, with "
            f"P(safe) {p_safe}."
        )


def _neighbours(meeting: Meeting, doses: pd.DataFrame) -> Iterator[str]:
    verdict, grid = meeting.ruling.verdict, meeting.study.grid
    on_the_path = verdict.situation.starting_up and not verdict.decision.final
    if verdict.step not in _COMPARED or on_the_path or meeting.ruling is not meeting.today:
        return
    dose, current = int(verdict.decision.dose), int(verdict.situation.current)
    distance = abs(grid.steps[current if dose == NONE else dose]).sum(1)
    near = ((distance == 1) & grid.is_open) | (np.arange(grid.size) == current)
    by_cause: dict[str, list[str]] = {}
    for other in np.flatnonzero(near & (np.arange(grid.size) != dose)):
        by_cause.setdefault(doses["kept_out_by"][other], []).append(name_of(other, grid))
    parts = [
        f"{listed(names)} {'is' if len(names) == 1 else 'are'} "
        + (f"kept out ({cause})" if cause else "eligible, but ranked no higher")
        for cause, names in by_cause.items()
    ]
    if parts:
        yield f"Of the doses nearby, {'; '.join(parts)}."
