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
from jtite_jax.patients.cohorts import cycle_1_ends
from jtite_jax.patients.follow_up import BACKFILL
from jtite_jax.trial.rule import Scope
from jtite_jax.trial.rules import kept_out
from jtite_jax.trial.situation import situation


def with_departures(history: History, in_force: Callable[[float], Decider]) -> History:
    """As the simulator would have marked them. The marks have effect only with coherence on."""
    patients, departed = history.roster.patients, np.zeros(history.places, bool)
    history = replace(history, departed=departed)
    openers = [members[0] for members in history.roster.cohorts]
    opened = patients.entry[openers]
    for place, (entry, cohort) in enumerate(zip(patients.entry, patients.cohort, strict=True)):
        newest = np.searchsorted(opened, entry, "right") - 1
        is_late = cohort == BACKFILL or (opened[cohort + 1 :] < entry).any()
        if is_late or place in openers:
            plan = in_force(entry).plan
            before = history.before(place, int(newest) if is_late else cohort - 1)
            now = situation(with_each_safeguard(plan).get("coherence", plan), before)
            if is_late:  # for any cohort's opening, and so judged alone
                departed[place] = not now.gate.may_treat[patients.dose[place]]
            else:
                departed |= now.departed
    return history


def departures(
    history: History, in_force: Callable[[float], Decider], past: Past, today: Entry
) -> Iterator[Caution]:
    """Of the latest cohort."""
    roster = history.roster
    if not roster.cohorts:
        return
    members, patients = roster.cohorts[-1], roster.patients
    opened, state = patients.entry[members[0]], history.before(members[0], today.moment.cohort - 1)
    excluded = [entry.decision.excluded for entry in past.log if entry.moment.time <= opened]
    then = in_force(opened)
    gate = situation(
        then.plan, state._replace(excluded=np.any([state.excluded, *excluded], 0))
    ).gate
    for dose in np.unique(patients.dose[members]):
        given = members[patients.dose[members] == dose]
        name, sentences = name_of(dose, roster.study.grid), list(_unlike_the_record(history, given))
        is_aside = today.situation.aside[given].any()
        if not gate.may_treat[dose]:
            rules = kept_out(gate.barriers, Scope.NEXT_STEP)
            labels = dict.fromkeys(
                rule.label_for(then.described) for rule in rules if rules[rule][dose]
            )
            sentences.append(
                f"The rules forbade that dose when the cohort opened on {roster.show(opened)} "
                f"({', '.join(labels)})."
            )
        elif is_aside:
            sentences.append(
                "On the data that have come since, the rules would not open a cohort there."
            )
        if sentences:
            who = listed(sorted(roster.records[place].patient for place in given))
            closed = f" For now, nobody more is given {name}." * bool(is_aside)
            text = f"In the latest cohort, {who} had {name}. {' '.join(sentences)}{closed}"
            yield Caution(code="departure", text=text)


def _unlike_the_record(history: History, given: np.ndarray) -> Iterator[str]:
    """By the last meeting before the first of these patients, unless another decision fell due since."""
    roster, patients, first = history.roster, history.roster.patients, given[0]
    row = roster.records[first]
    before = [r for r in history.records if r.day <= row.start and row.patient not in r.patients]
    if not before or (record := before[-1]).action != "treat":
        return
    unknown = np.array([other.patient not in record.patients for other in roster.records])
    between = unknown & (patients.cohort != BACKFILL) & (patients.cohort < patients.cohort[first])
    fell_due = between.any() and cycle_1_ends(patients)[between].max() <= patients.entry[first]
    if record.amounts != roster.study.grid.amounts(row.dose) and not fell_due:
        yield f"The recorded meeting of {record.as_of} said to {record.decision}."
