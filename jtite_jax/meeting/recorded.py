"""Which stops of a trial's recorded meetings still apply, whatever today's listing makes of those days."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jtite_jax.errors import InputError
from jtite_jax.fields import plain
from jtite_jax.meeting.analysis import analyse
from jtite_jax.meeting.decider import Decider, Entry, Moment
from jtite_jax.meeting.history import History
from jtite_jax.meeting.record import MeetingRecord, deciding_study
from jtite_jax.meeting.replay import Past
from jtite_jax.patients.follow_up import TOP_UP
from jtite_jax.study.grid import Grid
from jtite_jax.study.listing import dose_of
from jtite_jax.study.study import parse_toml, resolved, rules_of, validate
from jtite_jax.trial.outcomes import ACTIONS, NONE, STOP
from jtite_jax.trial.records import Assessment
from jtite_jax.trial.rules import STEP_NAMES, STOP_REASONS


def moment_of(record: MeetingRecord, history: History) -> Moment:
    """Its cohort is the latest of those that it knew of, as today's listing numbers them."""
    roster = history.roster
    known = [p.start < record.day or p.patient in record.patients for p in roster.records]
    cohort = roster.patients.cohort[np.array(known, bool)].max(initial=-1)
    return Moment(min(roster.cycles(record.day), roster.now), int(cohort), None)


def on_the_grid(amounts: tuple[float, float] | None, grid: Grid) -> tuple[int, int] | None:
    """An amendment may have moved a dose to other levels."""
    return amounts and dose_of(amounts[: len(grid.agents)], grid)


def place_on_the_grid(amounts: tuple[float, float], record: MeetingRecord, grid: Grid) -> int:
    if (dose := on_the_grid(amounts, grid)) is None:
        raise InputError(
            f"grid: lacks the dose that the meeting of {record.as_of} selected, "
            f"{' + '.join(f'{amount:g}' for amount in amounts)}; put it back"
        )
    return grid.index(dose)


def with_the_record(past: Past, history: History, decider: Decider) -> Past:
    ends = [
        record for record in history.records if record.ends and not _was_enlarged(record, history)
    ]
    binding = [record for record in ends if not _is_overrun(record, history)]
    if past.overrun is None and len(binding) < len(ends):
        past = past._replace(overrun=_entry(ends[0], history, decider))
    if not binding:
        return past
    # Later meetings only repeat an end that stands, so the first of its kind has its grounds.
    last = binding[-1]
    first = next(
        record for record in binding if (record.step, record.amounts) == (last.step, last.amounts)
    )
    entry, replayed = _entry(first, history, decider), past.ending
    # The mere end of enrolment gives way to a stop that today's listing shows, as on any day.
    return past if replayed and last.action != "stop" else past._replace(ending=entry)


def _is_overrun(record: MeetingRecord, history: History) -> bool:
    """Somebody has started since, and not only to top up after the end of enrolment."""
    roster = history.roster
    return any(
        p.start >= record.day
        and p.patient not in record.patients
        and (cohort != TOP_UP or record.action == "stop")
        for p, cohort in zip(roster.records, roster.patients.cohort, strict=True)
    )


def _was_enlarged(record: MeetingRecord, history: History) -> bool:
    """Enrolment had only ended for its size, which an amendment has raised before the final analysis."""
    roster = history.roster
    added = roster.study.trial.max_patients - record.max_patients
    return (
        record.action != "stop" and roster.planned - added <= len(record.patients) < roster.planned
    )


def _entry(record: MeetingRecord, history: History, decider: Decider) -> Entry:
    grid, moment = decider.study.grid, moment_of(record, history)
    dose = place_on_the_grid(record.amounts, record, grid) if record.amounts else NONE
    state = history.state(moment)
    blank = analyse(decider.plan, state, Assessment.blank(grid.size))
    action, stop_reason = ACTIONS.index(record.action), record.stop_reason
    decision = blank.decision._replace(
        step=np.int32(STEP_NAMES.index(record.step)),
        action=np.int32(action),
        dose=np.int32(dose),
        stop_reason=np.int32(STOP_REASONS.index(stop_reason) if stop_reason else NONE),
        patients=np.int32(0),
        fills=np.False_,
        may_join=np.int32(0),
        closing=np.bool_(action != STOP),
    )
    taken = state, blank.situation, blank.assessment, decision
    return Entry(*taken, moment, decider, unreliable=record.unreliable, record=record)


def deciders_in_force(history: History, today: Decider) -> Callable[[float], Decider]:
    """An amendment holds only from the first meeting that has it. The first record speaks for the start."""
    deciders = {deciding_study(today.study, today.name): today}
    for record in history.records:
        if record.study not in deciders:
            deciders[record.study] = _decider_then(record, today)
    times = [history.roster.cycles(record.day) for record in history.records]

    def in_force(time: float) -> Decider:
        if not times:
            return today
        return deciders[history.records[max(bisect_right(times, time) - 1, 0)].study]

    return in_force


def _decider_then(record: MeetingRecord, today: Decider) -> Decider:
    """On today's doses and clock, by which the listing is read. Room made since is room then too."""
    source = f"the meeting of {record.as_of}: study"
    then, now = validate(parse_toml(record.study), source), today.study
    tables, todays = then.to_dict(), resolved(now)
    tables["trial"] |= {
        "cycle_days": now.trial.cycle_days,
        "max_patients": max(then.trial.max_patients, now.trial.max_patients),
    }
    differs = [a.doses for a in then.grid.agents] != [a.doses for a in now.grid.agents]
    if differs:
        # Priors and paths are by level, so only the other rules carry over to other doses.
        rules = plain(rules_of(then, record.design))
        current = plain(today.described.rules)
        for key in ("start_up_path", "max_increase", "backfill"):
            rules.pop(key, None)
            rules |= {key: current[key]} if key in current else {}
        design = todays["designs"][today.name] | {"rules": rules}
        tables |= {"grid": todays["grid"], "rules": {}, "designs": {record.design: design}}
        tables["optimisation"] = todays.get("optimisation")
        tables["accrual"] = todays["accrual"] if now.accrual.staggered else tables["accrual"]
    study = validate(tables, source)
    return replace(today, study=study, name=record.design, has_other_doses=differs)
