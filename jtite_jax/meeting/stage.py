"""The past of a randomised stage: when it may have begun, which doses closed, and who was out of line."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import groupby
from math import ceil
from typing import NamedTuple

import numpy as np

from jtite_jax.errors import InputError
from jtite_jax.meeting.decider import Decider, Entry
from jtite_jax.meeting.history import History
from jtite_jax.meeting.phrases import names_of
from jtite_jax.meeting.record import MeetingRecord
from jtite_jax.meeting.recorded import place_on_the_grid
from jtite_jax.patients.follow_up import RANDOMISED, follow_up_ends
from jtite_jax.study.study import Study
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


def recorded_forward(record: MeetingRecord, study: Study) -> np.ndarray:
    """An amended list of doses must not be passed over in silence."""
    grid, forward = study.grid, NONE_FORWARD.copy()
    went = [place_on_the_grid(amounts, record, grid) for amounts in record.forward]
    listed = set(map(grid.index, study.optimisation.listed if study.optimisation else ()))
    dropped = [dose for dose in went if listed and dose not in listed and grid.is_open[dose]]
    if dropped or (listed - set(went) and not study.trial.max_patients):
        raise InputError(
            f"optimisation.doses: differs from {names_of(went, grid)}, which the stage had at the meeting "
            f"of {record.as_of}. To drop a dose, move it to grid.barred; none can be added"
        )
    forward[: len(went)] = went
    return forward


def openings(history: History) -> Iterator[Opening]:
    """In order. The last is the first recorded meeting of the stage, or else today."""
    roster, patients, record = history.roster, history.roster.patients, first_record(history)
    earlier = history.records[: history.records.index(record)] if record else history.records

    def started_from(day: float) -> frozenset[str]:
        return frozenset(row.patient for row in roster.listing.records if row.start >= day)

    def on(day: float, since: frozenset[str]) -> Opening:
        records = [meeting for meeting in earlier if meeting.day <= day]
        return Opening(
            replace(history, roster=roster.on_the_day(day, since), records=records), since
        )

    ends, marked = follow_up_ends(patients, roster.windows), patients.cohort == RANDOMISED
    for first in np.flatnonzero(marked[1:] & ~marked[:-1]) + 1:
        day, before = roster.records[first].start, patients.entry < patients.entry[first]
        if (record and record.day <= day) or not (before & patients.in_cohorts).any():
            continue
        yield on(day, started_from(day))
        # If a site began before the escalation's follow-up was over, its end gives the selection.
        end = ends[before].max()
        went_on = (~marked & ~before & (patients.entry < end)).any()
        if patients.entry[first] < end <= roster.now and not went_on:
            yield on(min(ceil(roster.days(end)), roster.listing.as_of), started_from(day))
    if record:
        yield on(record.day, started_from(record.day) - record.patients.keys())
    else:
        yield Opening(history, frozenset())


def replay_stage(
    history: History,
    in_force: Callable[[float], Decider],
    today: Decider,
    forward: np.ndarray,
    began: float,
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

    randomised = [n for n, row in enumerate(roster.records) if row.patient in roster.randomised]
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
            elif entry < began:
                departures[place] = "That was before the escalation's follow-up was over."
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
