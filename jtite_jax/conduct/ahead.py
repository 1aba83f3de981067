"""Decisions that lie ahead, in batches, as a meeting would then take them."""

from functools import cache
from typing import NamedTuple

import jax
import numpy as np

from jtite_jax.conduct.cautions import overrules, raised
from jtite_jax.conduct.meeting import Meeting
from jtite_jax.conduct.verdicts import Verdict, assess_each, decide_each, take
from jtite_jax.models.arrays import as_32_bit
from jtite_jax.patients.cohorts import cycle_1_ends
from jtite_jax.trial.state import TrialState


class Nodes(NamedTuple):
    """Decisions; leading axis: the paths that lead to them."""

    states: TrialState
    verdicts: Verdict
    cautions: np.ndarray  # their codes, as text
    unreliable: np.ndarray

    def with_rows(self, rows: np.ndarray, others: "Nodes") -> "Nodes":
        nodes: Nodes = jax.tree.map(np.array, self)
        for whole, own in zip(jax.tree.leaves(nodes), jax.tree.leaves(others), strict=True):
            whole[rows] = own
        return nodes


def a_cycle_later(nodes: Nodes) -> TrialState:
    """With no new event."""
    states, never = nodes.states, as_32_bit(np.full(nodes.states.patients.entry.shape, np.inf))
    return states._replace(
        patients=states.patients._replace(toxicity_known_for=never, activity_known_for=never),
        now=states.now + np.float32(1),
        excluded=nodes.verdicts.excluded,
        closing=nodes.verdicts.closing,
        cohort_closed=as_32_bit(np.zeros(len(states.now), bool)),
    )


def decided(meeting: Meeting, states: TrialState) -> Nodes:
    """At the end of a cycle. What any day of that cycle would have ended stays ended."""
    excluded, closing = np.array(states.excluded), np.array(states.closing)
    stopped, stops = np.zeros(0, int), None
    rows, days = _days_of_the_cycle(meeting, states)
    if len(rows):
        found, _ = assess_each(meeting.examiner.quick_design, days, meeting.examiner.seed)
        verdicts = decide_each(meeting.protocol, days, found)
        np.logical_or.at(excluded, rows, verdicts.excluded)
        ends = np.flatnonzero(verdicts.ends)
        first = ends[np.unique(rows[ends], return_index=True)[1]]
        closing[rows[first]] = verdicts.closing[first]
        first = first[~verdicts.closing[first]]
        stopped, stops = rows[first], take(days, first)
    states = states._replace(excluded=as_32_bit(excluded), closing=as_32_bit(closing))
    nodes = alone = _on_the_day(meeting, states._replace(closing=as_32_bit(closing & False)))
    if closing.any():
        nodes = nodes.with_rows(closing, _on_the_day(meeting, take(states, closing)))
    if stops is not None and len(stopped):
        standing = _on_the_day(meeting, stops)._replace(states=take(states, stopped))
        nodes = nodes.with_rows(stopped, standing)
    for row in np.flatnonzero(overrules(nodes.verdicts, alone.verdicts)):
        nodes.cautions[row] = f"{nodes.cautions[row]} earlier_stop".strip()
    return nodes


def _days_of_the_cycle(meeting: Meeting, states: TrialState) -> tuple[np.ndarray, TrialState]:
    """Those on which a replay would decide, before its end: the row of each, and its state."""

    @cache
    def days(point: float, now: float) -> list[float]:
        due = point + np.arange(meeting.study.trial.cycles + 1)
        times = {*due, *meeting.history.days_between(point, now)}
        return sorted(time for time in times if now - 1 < time < now)

    points = np.asarray(cycle_1_ends(states.patients)).max(1)
    times = [
        [] if closing else days(float(point), float(now))
        for point, now, closing in zip(points, states.now, states.closing, strict=True)
    ]
    rows = np.repeat(np.arange(len(times)), [len(own) for own in times])
    return rows, take(states, rows)._replace(now=as_32_bit(np.concatenate(times)))


def _on_the_day(meeting: Meeting, states: TrialState) -> Nodes:
    examiner, has_history = meeting.examiner, meeting.described.settings.has_history
    assessments, unreliable = assess_each(examiner.quick_design, states, examiner.seed)
    verdicts = decide_each(meeting.protocol, states, assessments)
    codes = raised(meeting.protocol, states, assessments, verdicts, has_history)
    names = [
        " ".join(code for code, own in zip(codes, row, strict=True) if own)
        for row in zip(*codes.values(), strict=True)
    ]
    return Nodes(states, verdicts, np.array(names, object), unreliable)
