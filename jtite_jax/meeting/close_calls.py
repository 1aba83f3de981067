"""Whether this fit's own error, or a true near tie, could change a decision: decide again and see."""

from collections.abc import Iterator

import numpy as np
from jax import Array

from jtite_jax.meeting.examiner import Entry
from jtite_jax.meeting.meeting import Meeting
from jtite_jax.meeting.phrases import in_words
from jtite_jax.meeting.verdicts import assess_each, decide_each, decide_one
from jtite_jax.models.trees import repeat, take
from jtite_jax.trial.decide import Assessment
from jtite_jax.trial.verdict import Verdict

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
    f"{_ERROR} change whether any dose is selected": ("selectable",),
    f"{_ERROR} move several figures across their thresholds": Assessment._fields,
}


def close_calls(meeting: Meeting) -> Iterator[str]:
    """Each other decision that is within reach, with its simplest cause."""
    if (ending := meeting.past.ending) and not ending.minutes:
        day = meeting.roster.show(ending.moment.time)
        yield from (f"on the data of {day}, {call}" for call in _of(meeting, ending))
    if meeting.ruling is meeting.today:
        yield from _of(meeting, meeting.today)


def _of(meeting: Meeting, entry: Entry) -> list[str]:
    others: dict[bytes, str] = {}
    for cause, verdicts in (
        _alternatives(meeting, entry) if entry.verdict.situation.needs_fit else ()
    ):
        for row in np.flatnonzero((verdicts.outcome != entry.verdict.outcome).any(1)):
            other = take(verdicts, row)
            words = in_words(other.decision, meeting.study.grid)
            others.setdefault(
                other.outcome.tobytes(), f"{cause}; the decision could be to {words}."
            )
    return list(others.values())


def _alternatives(meeting: Meeting, entry: Entry) -> Iterator[tuple[str, Verdict]]:
    plan, design = meeting.plan, meeting.examiner.design
    state, found = entry.state, entry.examined

    def varied(**changes: Array) -> Verdict:
        count = len(next(iter(changes.values())))
        assessments = repeat(found.assessment, count)._replace(**changes)
        return decide_each(plan, repeat(state, count), assessments)

    own, each = found.assessment, np.eye(plan.doses, dtype=np.float32)
    if design.near_tie:
        lift = np.float32(design.near_tie) * each
        cause = f"a near tie: two doses are within {design.near_tie:g} of each other"
        yield cause, varied(utility=own.utility + lift, merit=own.merit + lift)
    else:
        yield (
            "a tie: doses rank alike, and the seed picked one",
            varied(priority=own.priority + each),
        )
    for cause, fields in _EFFECTS.items() if found.replicates else ():
        yield cause, varied(**{name: getattr(found.replicates, name) for name in fields})
    for cause, rival in design.rivals(found):
        assessment = rival.examine(
            state, entry.verdict.situation, meeting.examiner.seed, quick=True
        ).assessment
        yield f"a near tie: {cause}", repeat(decide_one(plan, state, assessment), 1)
    if meeting.examiner.may_differ and state.patients.enrolled.any():
        states = repeat(state, 1)
        quick, _ = assess_each(meeting.examiner.quick_design, states, meeting.examiner.seed)
        yield OTHER_SAMPLER, decide_each(plan, states, quick)
