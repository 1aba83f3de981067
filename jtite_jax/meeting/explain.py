"""A decision in words that a clinician can follow. Each sentence is made from what it reports."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jtite_jax.blocks import beside, counted, listed, with_and
from jtite_jax.meeting.explain_stage import closed_doses, how_it_began, none_forward
from jtite_jax.meeting.grounds import grounds_of
from jtite_jax.meeting.meeting import Meeting
from jtite_jax.meeting.phrases import in_words, name_of, whom
from jtite_jax.trial.decide import is_top_up
from jtite_jax.trial.outcomes import NONE, TREAT
from jtite_jax.trial.rules.sufficient_patients import held_back


def headline(meeting: Meeting, doses: pd.DataFrame) -> str:
    decision, grid = meeting.decision, meeting.grid
    dose, text = int(decision.dose), in_words(decision, grid)
    if dose != NONE:
        is_given = decision.action == TREAT
        rest = f"for {whom(decision)}" if is_given else f"with {_seen(meeting, doses.iloc[dose])}"
        text += f": {grid.describe(grid.doses[dose])}, {rest}"
    elif meeting.places:
        arms = [
            f"{name_of(dose, grid)} ({grid.describe(grid.doses[dose])}; {counted(places, 'place')})"
            for dose, places in meeting.places.items()
        ]
        text = f"randomise to {with_and(arms)}"
    elif (dose := meeting.join_dose) != NONE:
        text += f" at {name_of(dose, grid)}: {grid.describe(grid.doses[dose])}"
    return text[0].upper() + text[1:]


def reason(meeting: Meeting) -> str:
    """The rule that settled the decision, with its figures."""
    answer = meeting.answer
    if record := answer.record:
        return (
            f"The recorded meeting of {record.as_of} gave this stop, and nobody has started since, so "
            f"it stands. As it was then: {record.reason.rpartition('As it was then: ')[2]}"
        )
    text = " ".join(answer.step.reason(grounds_of(meeting, answer)))
    if answer is meeting.today:
        return text
    return (
        f"The design stopped on the data of {meeting.roster.show(answer.moment.time)}, and nobody has "
        f"started since, so that stands. As it was then: {text}"
    )


def explanation(meeting: Meeting, doses: pd.DataFrame) -> list[str]:
    """What was seen at the current dose, why this decision, and why not the neighbours."""
    if meeting.stage:
        return [
            *how_it_began(meeting),
            *closed_doses(meeting),
            reason(meeting),
            *_selection(meeting, doses),
        ]
    if is_top_up(meeting.decision):
        return [" ".join([reason(meeting), *_at_the_chosen_dose(meeting, doses)])]
    return [
        *_at_the_current_dose(meeting, doses),
        *_set_aside(meeting),
        " ".join([reason(meeting), *_at_the_chosen_dose(meeting, doses)]),
        *_selection(meeting, doses),
        *none_forward(meeting),
        *_growth(meeting),
        *(
            held_back(grounds_of(meeting, meeting.today))
            if meeting.decision.action == TREAT
            else ()
        ),
        *_neighbours(meeting, doses),
    ]


def _seen(meeting: Meeting, row: pd.Series) -> str:
    origin, events = meeting.roster.listing.origin, counted(row["dlts"], "DLT")
    has_activity = {*origin["columns"], *origin["tables"]} & {"activity", "activity_or_end"}
    if meeting.described.settings.joint or has_activity:
        events += f" and {counted(row['responses'], 'response')}"
    text = f"{events} in {counted(row['patients'], 'patient')}"
    if row["assessed"] < row["patients"]:
        text += f" ({row['assessed'] or 'none'} of them assessed)"
    return text


def _at_the_current_dose(meeting: Meeting, doses: pd.DataFrame) -> Iterator[str]:
    current = int(meeting.today.situation.current)
    if (row := doses.iloc[current])["patients"]:
        yield (
            f"The current dose, {name_of(current, meeting.grid)}, has {_seen(meeting, row)}, with "
            f"{row['pending'] or 'none'} still in follow-up."
        )
        if meeting.described.moves() and row["dlts"] and meeting.answer.step.compares_doses:
            yield f"{meeting.described.rate_basis}, its rate of DLTs is {row['toxicity']:.3f}."


def _set_aside(meeting: Meeting) -> Iterator[str]:
    if names := meeting.roster.names(meeting.today.situation.aside):
        yield (
            f"{listed(names)} had a dose that the rules forbade, or that later DLTs spoke against. "
            "Such patients count in the estimates, and so do their DLTs, but they are no evidence of "
            f"safety until {meeting.decider.study.trial.cohort_size} of them are assessed at one dose."
        )


def _growth(meeting: Meeting) -> Iterator[str]:
    """Of a cohort that is, or is about to be, open to more than its least number."""
    trial, decision, now = meeting.decider.study.trial, meeting.decision, meeting.answer.situation
    has_dlt = now.counts.dlts.any()
    if decision.action == TREAT and trial.first_cohort_size < trial.cohort_size:
        since, size = (
            ("Since", trial.cohort_size) if has_dlt else ("Until", trial.first_cohort_size)
        )
        yield f"{since} the trial's first DLT, cohorts have {counted(size, 'patient')}."
    may_grow = has_dlt or trial.first_cohort_size == trial.cohort_size
    opens = decision.action == TREAT and may_grow and decision.patients < now.room
    if trial.largest_cohort > trial.cohort_size and (opens or decision.may_join):
        begun = now.latest.size if decision.fills or decision.may_join else 0
        most = min(trial.largest_cohort, begun + now.room)
        yield (
            f"A patient who comes may join this cohort until {trial.cohort_size} of its patients are "
            f"assessed, or it has {most}{', which fills the trial' * int(most < trial.largest_cohort)}."
        )


def _at_the_chosen_dose(meeting: Meeting, doses: pd.DataFrame) -> Iterator[str]:
    dose = int(meeting.decision.dose)
    if dose == NONE or meeting.answer.step.name in ("first_cohort", "start_up"):
        return
    name, row = name_of(dose, meeting.grid), doses.iloc[dose]
    if meeting.decision.action != TREAT and dose != meeting.today.situation.current:
        yield f"The selected dose, {name}, has {_seen(meeting, row)}."
    if pd.notna(row["toxicity"]):
        today = "" if meeting.answer is meeting.today else "today "
        activity = f" and activity at {row['activity']:.0%}" if pd.notna(row["activity"]) else ""
        p_safe = beside(row["p_safe"], meeting.described.rules.safety_threshold)
        yield (
            f"At {name}, toxicity is {today}estimated at {row['toxicity']:.0%}{activity}, with "
            f"P(safe) {p_safe}."
        )


def _selection(meeting: Meeting, doses: pd.DataFrame) -> Iterator[str]:
    """The figure that made it."""
    dose, (column, title) = int(meeting.decision.dose), meeting.described.selected_by
    is_its_own = not meeting.stage or meeting.described.final_rule == "design"
    if is_its_own and meeting.answer is meeting.today and meeting.decision.final and dose != NONE:
        others = doses[doses["eligible"]].drop(dose)
        digits = 3 if (doses[column].dropna() % 1).any() else 0
        figures = [f"{value:.{digits}f}" for value in doses[column]]
        text = f"It was selected by its {title}, which is {figures[dose]}"
        if others.empty:
            yield f"{text}; no other dose could be selected."
        else:
            second = others["merit"].idxmax()
            name = name_of(second, meeting.grid)
            yield f"{text}; that of the next best, {name}, is {figures[second]}."


def _neighbours(meeting: Meeting, doses: pd.DataFrame) -> Iterator[str]:
    answer, grid = meeting.answer, meeting.grid
    on_the_path = answer.situation.starting_up and not answer.decision.final
    if not answer.step.compares_doses or on_the_path or answer is not meeting.today:
        return
    dose, current = int(answer.decision.dose), int(answer.situation.current)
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
