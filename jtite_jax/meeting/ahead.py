"""Decisions that lie ahead, in batches, as a meeting would then take them."""

from functools import cache
from typing import NamedTuple

import jax
import numpy as np

from jtite_jax.arrays import as_32_bit
from jtite_jax.meeting.cautions import overrules, raised
from jtite_jax.meeting.meeting import Meeting
from jtite_jax.meeting.near_ties import near_ties
from jtite_jax.meeting.verdicts import assess_each, decide_each, situations
from jtite_jax.models.trees import take
from jtite_jax.patients.cohorts import cycle_1_ends
from jtite_jax.trial.state import TrialState
from jtite_jax.trial.verdict import Verdict


class Nodes(NamedTuple):
    """Decisions; leading axis: the paths that lead to them."""

    states: TrialState
    verdicts: Verdict
    cautions: np.ndarray  # their codes, as text
    unreliable: np.ndarray
    near_tie: np.ndarray

    def with_rows(self, rows: np.ndarray, others: "Nodes") -> "Nodes":
        nodes: Nodes = jax.tree.map(np.array, self)
        for whole, own in zip(jax.tree.leaves(nodes), jax.tree.leaves(others), strict=True):
            whole[rows] = own
        return nodes


class _Cycle(NamedTuple):
    """What the days of a cycle leave; leading axis: the paths."""

    excluded: np.ndarray
    closing: np.ndarray  # enrolment has ended
    stops: np.ndarray  # the time of a stop, or infinity
    near_tie: np.ndarray  # enrolment all but ended, or only just did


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
    """At the end of a cycle. What a meeting on any day of it would have ended stays ended."""
    cycle = _during_the_cycle(meeting, states)
    closing, stops = as_32_bit(cycle.closing), cycle.stops
    states = states._replace(excluded=as_32_bit(cycle.excluded), closing=closing)
    nodes = alone = _on_the_day(meeting, states._replace(closing=np.zeros_like(closing)))
    if closing.any():
        nodes = nodes.with_rows(closing, _on_the_day(meeting, take(states, closing)))
    if (stopped := np.isfinite(stops)).any():
        at_end = take(states, stopped)
        standing = _on_the_day(meeting, at_end._replace(now=stops[stopped]))
        nodes = nodes.with_rows(stopped, standing._replace(states=at_end))
    for row in np.flatnonzero(overrules(nodes.verdicts, alone.verdicts)):
        nodes.cautions[row] = f"{nodes.cautions[row]} earlier_stop".strip()
    return nodes._replace(near_tie=nodes.near_tie | cycle.near_tie)


def _during_the_cycle(meeting: Meeting, states: TrialState) -> _Cycle:
    design, near = meeting.examiner.quick_design, np.zeros(len(states.now), bool)
    excluded, closing = np.array(states.excluded), np.array(states.closing)
    stops, times = as_32_bit(np.full(len(closing), np.inf)), _days(meeting, states)
    if len(rows := np.repeat(np.arange(len(times)), [len(own) for own in times])):
        days = take(states, rows)._replace(now=as_32_bit(np.concatenate(times)))
        assessments, _ = assess_each(design, days, meeting.examiner.seed)
        verdicts = decide_each(meeting.plan, days, assessments)
        np.logical_or.at(excluded, rows, verdicts.excluded)
        ends = np.flatnonzero(verdicts.ends)
        first = ends[np.unique(rows[ends], return_index=True)[1]]
        closing[rows[first]] = verdicts.closing[first]
        stops[rows[first]] = np.where(verdicts.closing[first], np.inf, days.now[first])
        doubtful = near_ties(design, days, assessments, verdicts, ends_only=True)
        near[rows[doubtful]] = True
        near[rows[verdicts.ends & ~doubtful]] = False
    return _Cycle(excluded, closing, stops, near)


def _days(meeting: Meeting, states: TrialState) -> list[list[float]]:
    """For each state, the moments of its last cycle at which a replay would decide."""

    @cache
    def within(point: float, now: float) -> list[float]:
        due = point + np.arange(meeting.roster.windows.whole_cycles + 1)
        times = {*due, *meeting.history.days_between(point, now)}
        return sorted(time for time in times if now - 1 < time < now)

    points = np.asarray(cycle_1_ends(states.patients)).max(1)
    settled = states.closing | situations(meeting.plan, states).all_excluded
    return [
        [] if is_settled else within(float(point), float(now))
        for point, now, is_settled in zip(points, states.now, settled, strict=True)
    ]


def _on_the_day(meeting: Meeting, states: TrialState) -> Nodes:
    examiner, has_history = meeting.examiner, meeting.described.settings.has_history
    assessments, unreliable = assess_each(examiner.quick_design, states, examiner.seed)
    verdicts = decide_each(meeting.plan, states, assessments)
    codes = raised(meeting.plan, states, assessments, verdicts, has_history)
    names = [
        " ".join(code for code, own in zip(codes, row, strict=True) if own)
        for row in zip(*codes.values(), strict=True)
    ]
    near = near_ties(examiner.quick_design, states, assessments, verdicts)
    return Nodes(states, verdicts, np.array(names, object), unreliable, near)
