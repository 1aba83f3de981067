"""What of a trial's recorded meetings binds today, whatever today's listing makes of those days."""

import numpy as np

from jtite_jax.arrays import as_32_bit
from jtite_jax.errors import InputError
from jtite_jax.meeting.examiner import Entry, Examiner
from jtite_jax.meeting.history import History, Moment
from jtite_jax.meeting.minutes import Minutes
from jtite_jax.meeting.replay import Past
from jtite_jax.meeting.verdicts import decide_one
from jtite_jax.study.grid import Grid
from jtite_jax.study.listing import dose_of
from jtite_jax.trial.decide import Assessment
from jtite_jax.trial.outcomes import ACTIONS, NONE, STOP, STOP_REASONS
from jtite_jax.trial.steps import STEPS


def moment_of(minutes: Minutes, history: History) -> Moment:
    """Its cohort is the latest of those that it knew of, as today's listing numbers them."""
    roster = history.roster
    known = [own.start < minutes.day or own.patient in minutes.patients for own in roster.records]
    cohort = roster.patients.cohort[np.array(known, bool)].max(initial=-1)
    return Moment(min(roster.cycles(minutes.day), roster.now), int(cohort), None)


def on_the_grid(amounts: tuple[float, float] | None, grid: Grid) -> tuple[int, int] | None:
    """An amendment may have moved a dose to other levels."""
    return amounts and dose_of(amounts[: len(grid.agents)], grid)


def with_the_record(past: Past, history: History, examiner: Examiner) -> Past:
    ends = [own for own in history.minutes if own.ends and not _was_enlarged(own, history)]
    binding = [own for own in ends if not _is_overrun(own, history)]
    if past.overrun is None and len(binding) < len(ends):
        past = past._replace(overrun=_entry(ends[0], history, examiner))
    if not binding:
        return past
    # Later meetings only repeat an end that stands, so the first of its kind has its grounds.
    last = binding[-1]
    first = next(own for own in binding if (own.step, own.amounts) == (last.step, last.amounts))
    entry, replayed = _entry(first, history, examiner), past.ending
    # The mere end of enrolment gives way to a stop that today's listing shows, as on any day.
    return past if replayed and last.action != "stop" else past._replace(ending=entry)


def _is_overrun(minutes: Minutes, history: History) -> bool:
    """Somebody has started since."""
    records = history.roster.records
    return any(own.start >= minutes.day and own.patient not in minutes.patients for own in records)


def _was_enlarged(minutes: Minutes, history: History) -> bool:
    """Enrolment had only ended for its size, which an amendment has raised before the final analysis."""
    planned, now = minutes.max_patients, history.roster.study.trial.max_patients
    return minutes.action != "stop" and planned <= len(minutes.patients) < now


def _entry(minutes: Minutes, history: History, examiner: Examiner) -> Entry:
    grid, moment = examiner.study.grid, moment_of(minutes, history)
    dose = on_the_grid(minutes.amounts, grid)
    if minutes.amounts and dose is None:
        raise InputError(
            f"grid: lacks the dose that the meeting of {minutes.as_of} selected, "
            f"{' + '.join(f'{amount:g}' for amount in minutes.amounts)}; put it back"
        )
    state = history.state(moment)
    verdict = decide_one(examiner.plan, state, Assessment.blank(grid.size))
    action, stop_reason = ACTIONS.index(minutes.action), minutes.stop_reason
    decision = verdict.decision._replace(
        step=as_32_bit(list(STEPS).index(minutes.step)),
        action=as_32_bit(action),
        dose=as_32_bit(grid.index(dose) if dose else NONE),
        stop_reason=as_32_bit(STOP_REASONS.index(stop_reason) if stop_reason else NONE),
        patients=as_32_bit(0),
        may_join=as_32_bit(0),
    )
    verdict = verdict._replace(decision=decision, closing=as_32_bit(action != STOP))
    return Entry(moment, state, verdict, unreliable=minutes.unreliable, minutes=minutes)
