"""The randomised stage in words: which doses went forward, and which have closed since."""

from collections.abc import Iterator

import numpy as np

from jtite_jax.blocks import listed
from jtite_jax.meeting.grounds import grounds_of
from jtite_jax.meeting.meeting import Meeting
from jtite_jax.meeting.phrases import name_of, names_of
from jtite_jax.meeting.stage import first_record
from jtite_jax.trial.outcomes import NONE, STOP


def how_it_began(meeting: Meeting) -> Iterator[str]:
    names, opening = names_of(meeting.forward, meeting.grid), meeting.opening
    if opening is None:
        yield f"The trial compares {names}."
    elif record := first_record(meeting.history):
        yield f"By the recorded meeting of {record.as_of}, {names} went forward to the randomised stage."
    else:
        selected = name_of(int(opening.decision.dose), meeting.grid)
        yield (
            f"The escalation selected {selected} on the data of "
            f"{meeting.roster.show(opening.answer.moment.time)}, and {names} went forward to the "
            "randomised stage."
        )
        if len(meeting.forward) < meeting.described.stage.most_doses:
            yield from _not_forward(opening, meeting.forward)


def _not_forward(opening: Meeting, forward: list[int]) -> Iterator[str]:
    """Why fewer did than the study asks for: of the listed doses, or else of those that were tried."""
    stage, grid, grounds = opening.described.stage, opening.grid, grounds_of(opening, opening.today)
    wanted = [grid.index(dose) for dose in stage.listed] or np.flatnonzero(
        grounds.now.counts.treated
    )
    is_lower = grounds.plan.below(opening.decision.dose) | (stage.choose != "and_lower")
    by_cause: dict[str, list[str]] = {}
    for dose in (dose for dose in wanted if dose not in forward and is_lower[dose]):
        labels = [rule.label_for(grounds.design) for rule in grounds.causes(dose)]
        labels += ["suspect"] * bool(grounds.now.gate.barriers["suspect"][dose])
        by_cause.setdefault(next(iter(labels), "not selectable"), []).append(name_of(dose, grid))
    parts = [f"{listed(names)} ({cause})" for cause, names in by_cause.items()]
    yield f"These could not: {'; '.join(parts)}." if parts else "No other dose qualified."


def closed_doses(meeting: Meeting) -> Iterator[str]:
    assert meeting.stage is not None
    grounds = grounds_of(meeting, meeting.today)
    for dose in meeting.closed:
        name, when = name_of(dose, meeting.grid), meeting.stage.closures.get(dose)
        causes = [
            r for r in grounds.causes(dose) if r.name in ("hard_safety", "late_dlts", "futile")
        ]
        why = "; and ".join(rule.why(grounds, dose) for rule in causes)
        if when:
            yield f"{name} closed {when}, and stays closed." + f" Today {why}." * bool(why)
        else:
            yield f"{name} closes: {why or 'it is barred'}."
            if meeting.decision.action != STOP and meeting.today.situation.gate.may_treat.any():
                yield "Its places go to no other dose."


def none_forward(meeting: Meeting) -> Iterator[str]:
    """Of an escalation that ends the trial with a dose, although a stage was planned."""
    decision = meeting.decision
    if meeting.decider.study.optimisation and decision.action == STOP and decision.dose != NONE:
        yield "None of the listed doses can go forward, so there is no randomised stage."
        yield from _not_forward(meeting, [])
