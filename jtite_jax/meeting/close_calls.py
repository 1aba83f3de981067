"""Whether this fit's own error, or a true near tie, could change a decision: decide again and see."""

from collections.abc import Iterator

import numpy as np

from jtite_jax.meeting.analysis import as_simulated
from jtite_jax.meeting.decider import Entry
from jtite_jax.meeting.meeting import Meeting
from jtite_jax.meeting.phrases import in_words
from jtite_jax.meeting.what_if import what_if
from jtite_jax.models.trees import repeat, take
from jtite_jax.trial.records import Assessment

_ERROR = "the Monte Carlo error of this fit could"
OTHER_SAMPLER = "the simulator's sampler, which pathways and the log use, decides otherwise"
_EFFECTS = {
    f"{_ERROR} move a dose's P(safe) or P(active) across its threshold": ("p_safe", "p_active"),
    f"{_ERROR} move a stopping rule across its threshold": (
        "p_stopping_safe",
        "certainty",
        "waiver",
    ),
    f"{_ERROR} change which dose ranks first": ("utility", "merit"),
    f"{_ERROR} change whether any dose is selected": ("selection_margin",),
    f"{_ERROR} move several figures across their thresholds": Assessment._fields,
}


def close_calls(meeting: Meeting) -> Iterator[str]:
    """Each other decision that is within reach, with its simplest cause."""
    if opening := meeting.unrecorded_opening:
        yield from (f"at the end of the escalation, {call}" for call in close_calls(opening))
    if (ending := meeting.past.ending) and not ending.record:
        day = meeting.roster.show(ending.moment.time)
        yield from (f"on the data of {day}, {call}" for call in _of(ending))
    if meeting.answer is meeting.today:
        yield from _of(meeting.today)


def _of(entry: Entry) -> list[str]:
    calls: dict[tuple[int, ...], str] = {}
    for cause, variants in _variants(entry) if entry.situation.needs_fit else ():
        others, differs = what_if(
            entry.repeated(len(variants.p_safe)), entry.decider.plan, assessment=variants
        )
        for row in np.flatnonzero(differs):
            other = take(others.decision, row)
            words = in_words(other, entry.decider.study.grid)
            calls.setdefault(tuple(other.gist), f"{cause}; the decision could be to {words}.")
    return list(calls.values())


def _variants(entry: Entry) -> Iterator[tuple[str, Assessment]]:
    decider, examined = entry.decider, entry.examined
    design, doses = decider.design, decider.plan.doses
    each, one_dose = entry.repeated(doses).assessment, np.eye(doses, dtype=np.float32)
    if design.near_tie:
        lift = np.float32(design.near_tie) * one_dose
        cause = f"a near tie: two doses are within {design.near_tie:g} of each other"
        yield cause, each._replace(utility=each.utility + lift, merit=each.merit + lift)
    else:
        cause = "a tie: doses rank alike, and the seed picked one"
        yield cause, each._replace(priority=each.priority + one_dose)
    if replicates := examined.replicates:
        same = repeat(examined.assessment, len(replicates.p_safe))
        for cause, fields in _EFFECTS.items():
            yield cause, same._replace(**{name: getattr(replicates, name) for name in fields})
    alone = entry.repeated()
    for cause, rival in design.rivals(examined):
        other = rival.examine(*take((alone.state, alone.situation), 0), decider.seed, quick=True)
        yield f"a near tie: {cause}", repeat(other.assessment, 1)
    if decider.may_differ and entry.state.patients.enrolled.any():
        yield (
            OTHER_SAMPLER,
            as_simulated(decider.quick_design, alone.state, decider.seed)[0].assessment,
        )
