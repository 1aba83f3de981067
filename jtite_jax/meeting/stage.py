"""The past of a randomised stage: when it may have begun, which doses closed, and who was out of line."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from jtite_jax.errors import InputError
from jtite_jax.meeting.decider import Decider, Entry
from jtite_jax.meeting.history import History
from jtite_jax.meeting.record import MeetingRecord
from jtite_jax.meeting.recorded import place_on_the_grid
from jtite_jax.patients.follow_up import RANDOMISED, follow_up_ends
from jtite_jax.study.grid import Grid
from jtite_jax.trial.rules import kept_out
from jtite_jax.trial.rules.randomise import with_closures
from jtite_jax.trial.situation import situation
from jtite_jax.trial.state import NONE_FORWARD, Stage


class Opening(NamedTuple):
    """A day on which the stage may have begun."""

    history: History  # up to that day
    since: frozenset[str]  # the patients who have started since


class StagePast(NamedTuple):
    stage: Stage
    closures: dict[int, str]  # by dose: when and why, fit to follow "closed"
    departures: dict[int, str]  # by each patient's place: what was amiss


def first_record(history: History) -> MeetingRecord | None:
    """Of the stage."""
    record = next((record for record in history.records if record.forward), None)
    if record and not history.roster.study.optimisation:
        raise InputError(
            f"optimisation: is missing, but the randomised stage had begun at the meeting of "
            f"{record.as_of}; put it back"
        )
    return record


def recorded_forward(record: MeetingRecord, grid: Grid) -> np.ndarray:
    forward = NONE_FORWARD.copy()
    forward[: len(record.forward)] = [place_on_the_grid(a, record, grid) for a in record.forward]
    return forward


def openings(history: History) -> Iterator[Opening]:
    """In order. The last is the first recorded meeting of the stage, or else today."""
    roster, patients, record = history.roster, history.roster.patients, first_record(history)
    earlier = history.records[: history.records.index(record)] if record else history.records

    def on(day: float, known: frozenset[str] = frozenset()) -> Opening:
        since = frozenset(p.patient for p in roster.listing.records if p.start >= day) - known
        records = [meeting for meeting in earlier if meeting.day <= day]
        return Opening(
            replace(history, roster=roster.on_the_day(day, since), records=records), since
        )

    ends, marked = follow_up_ends(patients, roster.windows), patients.cohort == RANDOMISED
    for day in sorted({roster.records[place].start for place in np.flatnonzero(marked)}):
        before = patients.entry < roster.cycles(day)
        # If a site began too soon, the selection comes once its patients' follow-up is over too.
        is_clear = not (marked & before).any() or (ends[before] <= roster.cycles(day)).all()
        if is_clear and (before & patients.in_cohorts).any() and not (record and record.day <= day):
            yield on(day)
    yield on(record.day, frozenset(record.patients)) if record else Opening(history, frozenset())


def replay_stage(
    history: History,
    in_force: Callable[[float], Decider],
    today: Decider,
    forward: np.ndarray,
    since: frozenset[str],
) -> StagePast:
    """As the simulator does, the rules are applied before each randomised patient starts."""
    roster, grid = history.roster, today.study.grid
    stage, closures, departures = Stage.of(forward, grid.size), dict[int, str](), dict[int, str]()

    def with_recorded(records: list[MeetingRecord]) -> Stage:
        for record in records:
            for amounts in record.closed:
                dose = place_on_the_grid(amounts, record, grid)
                closures.setdefault(dose, f"at the recorded meeting of {record.as_of}")
        return stage._replace(closed=np.isin(np.arange(grid.size), list(closures)))

    randomised = [place for place, row in enumerate(roster.records) if row.patient in since]
    for entry, together in groupby(randomised, lambda place: roster.patients.entry[place]):
        places, taken = list(together), Counter[int]()
        then = in_force(entry)
        then = then if then.study.optimisation else today
        state = history.before(places[0])._replace(
            stage=with_recorded(history.records_before(places[0]))
        )
        now = situation(then.plan, state)
        rules = kept_out(now.gate.barriers)
        for dose in np.flatnonzero(
            with_closures(state, now).stage.closed & np.isin(np.arange(grid.size), forward)
        ).tolist():
            labels = ", ".join(
                rule.label_for(then.described) for rule in rules if rules[rule][dose]
            )
            closures.setdefault(dose, f"on {roster.show(entry)} ({labels})")
        for place in places:
            dose = int(roster.patients.dose[place])
            taken[dose] += 1
            if dose not in forward:
                departures[place] = "That dose never went forward to the randomised stage."
            elif dose in closures:
                departures[place] = f"That dose had closed {closures[dose]}."
            elif taken[dose] > now.stage_places[dose]:
                departures[place] = "That dose had no place left."
    return StagePast(with_recorded(list(history.records)), closures, departures)


def unseen_stop(history: History, today: Entry) -> float | None:
    """The first time since the last start at which every dose was closed, though some is open today."""
    plan, state, patients = today.decider.plan, today.state, history.roster.patients
    windows, last = plan.windows, patients.entry.max(initial=0)
    ends = patients.dlt_after, windows.assessment, windows.activity + windows.late
    times = np.unique([patients.entry + after for after in ends])
    for time in (
        times[(last < times) & (times < state.now)] if today.situation.gate.may_treat.any() else ()
    ):
        if not situation(plan, state._replace(now=np.float32(time))).gate.may_treat.any():
            return float(time)
    return None
