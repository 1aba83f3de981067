"""Patients who were given a dose that the rules forbid, or that the recorded meeting did not give."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from jtite_jax.blocks import listed
from jtite_jax.listing.doubts import Caution
from jtite_jax.meeting.decider import Decider, Entry
from jtite_jax.meeting.history import History
from jtite_jax.meeting.phrases import name_of
from jtite_jax.meeting.replay import Past
from jtite_jax.meeting.what_if import with_each_safeguard
from jtite_jax.patients.cohorts import awaited_until
from jtite_jax.patients.follow_up import BACKFILL, RANDOMISED, TOP_UP
from jtite_jax.trial.rule import Scope
from jtite_jax.trial.rules import LIMITS, kept_out
from jtite_jax.trial.rules.reach import step_by_step
from jtite_jax.trial.situation import passing, situation


def _judged_with(history: History, place: int) -> int:
    """The place of the patient with whom this one's dose was decided on.

    It is the first of the cohort; but backfill, or a patient who came after a later cohort had
    opened, stands alone.
    """
    patients, openers = history.roster.patients, [cohort[0] for cohort in history.roster.cohorts]
    entry, cohort, opened = patients.entry[place], patients.cohort[place], patients.entry[openers]
    stands_alone = cohort == BACKFILL or (opened[cohort + 1 :] < entry).any()
    return place if stands_alone else openers[cohort]


def _scopes(history: History, place: int) -> list[Scope]:
    """Of the limits that this patient's dose had to pass."""
    is_backfill = history.roster.patients.cohort[place] == BACKFILL
    return [Scope.ALWAYS, Scope.NEXT_STEP] + ([Scope.BACKFILL] if is_backfill else [])


def with_departures(history: History, in_force: Callable[[float], Decider]) -> History:
    """As the simulator would have marked them. The marks have effect only with coherence on."""
    patients, openers = history.roster.patients, [cohort[0] for cohort in history.roster.cohorts]
    departed, excused = np.zeros((2, history.places), bool)
    for place in np.lexsort((history.turns[: len(patients.entry)], patients.entry)).tolist():
        entry = patients.entry[place]
        # Steps on other dose levels cannot be judged on today's, except by what the record says.
        is_earlier = in_force(entry).has_other_doses
        excused[place] = is_earlier and not _unlike_the_record(history, place)
        if patients.in_escalation[place] and _judged_with(history, place) == place:
            before = replace(history, departed=departed, excused=excused).before(place)
            plan = in_force(entry).plan
            now = situation(with_each_safeguard(plan).get("coherence", plan), before)
            if place in openers:  # the cohort before it is judged for the last time
                departed |= now.departed
            else:
                allowed = passing(now.gate.barriers, LIMITS, *_scopes(history, place))
                departed[place] = not (allowed[patients.dose[place]] or excused[place])
    return replace(history, departed=departed, excused=excused)


def _still_matter(history: History, today: Entry, offered: list[int]) -> np.ndarray:
    """[patients]: all who started since a cycle before the latest cohort, and any on whom an offer rests."""
    plan, patients = today.decider.plan, history.roster.patients
    since = [-np.inf, -np.inf] + [
        patients.entry[cohort[0]] - 1 for cohort in history.roster.cohorts
    ]
    departed = history.state(history.present).departed | today.situation.departed
    allowed = patients.dose[~departed[: len(patients.dose)]]
    reached = np.intersect1d(
        allowed, np.flatnonzero(step_by_step(plan, today.situation.counts.tried))
    )
    up_to_offered, up_to_reached = (
        plan.at_or_below(np.isin(np.arange(plan.doses), doses))[patients.dose]
        for doses in (offered, reached)
    )
    # A further patient of a cohort rests on whatever its opening did.
    takes_more = bool(today.decision.fills or today.decision.may_join)
    before_opening = (patients.entry > since[-2]) & takes_more
    return (patients.entry > since[-1]) | (up_to_offered & (before_opening | ~up_to_reached))


def departures(
    history: History,
    in_force: Callable[[float], Decider],
    past: Past,
    today: Entry,
    offered: list[int],
    of_the_stage: dict[int, str],
) -> Iterator[Caution]:
    """`of_the_stage` says, by their places, what was amiss with patients of the randomised stage."""
    later = dict(_out_of_turn(history, in_force, past)) | of_the_stage
    roster, patients = history.roster, history.roster.patients
    groups: dict[tuple[int, str], list[str]] = {}  # of patients, by their dose and what is amiss
    for place, text in later.items():
        groups.setdefault((patients.dose[place], f" {text}"), []).append(
            roster.records[place].patient
        )
    for place in np.flatnonzero(
        _still_matter(history, today, offered) & patients.in_escalation
    ).tolist():
        first, dose = _judged_with(history, place), patients.dose[place]
        then, opened = in_force(patients.entry[first]), patients.entry[first]
        excluded = [entry.decision.excluded for entry in past.log if entry.moment.time <= opened]
        before = history.before(first)
        before = before._replace(excluded=np.any([before.excluded, *excluded], 0))
        rules = kept_out(situation(then.plan, before).gate.barriers, *_scopes(history, place))
        labels = dict.fromkeys(
            rule.label_for(then.described) for rule in rules if rules[rule][dose]
        )
        text = _unlike_the_record(history, place)
        if labels and (text or not then.has_other_doses):
            day = roster.show(opened)
            is_late = opened < patients.entry[place]
            when = f"When the cohort opened on {day}," if is_late else f"On {day}"
            text += f" {when} the rules forbade that dose ({', '.join(labels)})."
        elif today.situation.aside[place] and patients.cohort[place] == today.moment.cohort:
            text += " That was allowed then, but today the rules would not open a cohort there."
        if text:
            groups.setdefault((dose, text), []).append(roster.records[place].patient)
    for (dose, text), names in groups.items():
        text = f"{listed(sorted(names))} had {name_of(dose, roster.study.grid)}.{text}"
        closed = (
            "" if today.situation.gate.may_treat[dose] else " As of today, nobody more may have it."
        )
        yield Caution(code="departure", text=text + closed)


def _out_of_turn(
    history: History, in_force: Callable[[float], Decider], past: Past
) -> Iterator[tuple[int, str]]:
    """Those who were randomised before the stage had begun, or topped up against the rules."""
    roster, patients = history.roster, history.roster.patients
    for place in np.flatnonzero(patients.cohort == RANDOMISED).tolist():
        if roster.records[place].patient not in roster.randomised:
            yield (
                place,
                "They are marked as randomised, before the escalation had sent any dose forward.",
            )
    for place in np.flatnonzero(patients.cohort == TOP_UP).tolist():
        dose, plan = patients.dose[place], in_force(patients.entry[place]).plan
        now, row = situation(plan, history.before(place)), roster.records[place]
        together = patients.entry[:place] == patients.entry[place]
        taken = (together & (patients.dose[:place] == dose)).sum()
        has_ended = now.full or past.ended_by(patients.entry[place])
        may_begin = has_ended and now.follow_up_over
        said = history.records_before(place)[-1:]
        is_next = said and said[0].step == "top_up" and len(said[0].patients) == place
        if not (
            plan.tops_up and now.shortfalls[dose] > taken and (may_begin or now.topping_up == dose)
        ):
            yield place, "The rules did not allow that dose to be topped up then."
        elif is_next and said[0].amounts != roster.study.grid.amounts(row.dose):
            yield place, f"The recorded meeting of {said[0].as_of} said to {said[0].decision}."


def _unlike_the_record(history: History, place: int) -> str:
    """By the last meeting before this patient of a cohort, unless another decision fell due since."""
    roster, patients, row = history.roster, history.roster.patients, history.roster.records[place]
    before = history.records_before(place)
    if not before or (record := before[-1]).action != "treat" or patients.cohort[place] == BACKFILL:
        return ""
    unknown = np.array([other.patient not in record.patients for other in roster.records])
    between = unknown & patients.in_cohorts & (patients.cohort < patients.cohort[place])
    fell_due = (
        between.any()
        and awaited_until(patients, roster.windows)[between].max() <= patients.entry[place]
    )
    if fell_due or record.amounts == roster.study.grid.amounts(row.dose):
        return ""
    return f" The recorded meeting of {record.as_of} said to {record.decision}."
