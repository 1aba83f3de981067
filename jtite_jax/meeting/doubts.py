"""Decide again with each second reading. A doubt is a caution if the decision changes, and else a note."""

from dataclasses import replace
from typing import NamedTuple

from jtite_jax.errors import InputError
from jtite_jax.listing.doubts import Caution
from jtite_jax.listing.read import Listing
from jtite_jax.listing.roster import Roster
from jtite_jax.meeting.meeting import Meeting, hold_meeting
from jtite_jax.meeting.phrases import in_words, name_of
from jtite_jax.trial.outcomes import NONE


class Weighed(NamedTuple):
    cautions: list[Caution]
    notes: list[str]


def weigh_doubts(meeting: Meeting) -> Weighed:
    weighed, settings = Weighed([], []), meeting.roster.study.listing
    for reading in meeting.roster.listing.second_readings:
        listing = meeting.roster.listing._replace(records=reading.records or [])
        doubts, change = reading.doubts, change_with(meeting, listing)
        instead = " and ".join(doubt.instead for doubt in doubts)
        if len(doubts) == 1:
            text = f"{doubts[0].text} If instead {instead}, {change or 'the decision is the same'}."
            settling = doubts[0].settling(settings)
        elif change and not weighed.cautions:
            text = f"No one doubt changes the decision. But if {instead}, {change}."
            settling = " ".join(f"{doubt.text} {doubt.settling(settings)}" for doubt in doubts)
        else:
            continue
        if change:
            weighed.cautions.append(Caution(code="doubtful_reading", text=f"{text} {settling}"))
        else:
            weighed.notes.append(text)
    return weighed


def change_with(meeting: Meeting, listing: Listing, lenient: bool = False) -> str | None:
    """How the answer would differ, if the same meeting were held of these patients."""
    decider = meeting.decider
    try:
        roster = Roster(decider.study, decider.name, listing, lenient)
        history = replace(meeting.history, roster=roster)
        if history.places > decider.places:
            decider = replace(decider, places=history.places)
        ours, theirs = _answer(meeting), _answer(hold_meeting(history, decider))
    except InputError:
        return "no decision could be made"
    return None if ours == theirs else f"the decision would be to {theirs}, and not to {ours}"


def _answer(meeting: Meeting) -> str:
    """With every dose that it offers."""
    grid, text = meeting.grid, in_words(meeting.decision, meeting.grid, sized=True)
    if meeting.backfill_dose != NONE:
        text += f", with backfill at {name_of(meeting.backfill_dose, grid)}"
    if meeting.join_dose != NONE:
        text += f" at {name_of(meeting.join_dose, grid)}"
    if others := [name_of(dose, grid) for dose in meeting.candidates[1:]]:
        text += f", with {' and '.join(others)} as a candidate"
    return text
