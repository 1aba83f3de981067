"""Decisions that lie ahead, in batches, as a meeting would then take them."""

from functools import cache
from itertools import compress
from typing import NamedTuple

import jax
import numpy as np

from jtite_jax.meeting.analysis import Analysis, as_simulated, situations
from jtite_jax.meeting.cautions import overrules, raised
from jtite_jax.meeting.decider import Decider
from jtite_jax.meeting.what_if import near_ties
from jtite_jax.models.trees import take
from jtite_jax.patients.cohorts import awaited_until
from jtite_jax.patients.follow_up import Calendar
from jtite_jax.trial.decide import remember
from jtite_jax.trial.state import TrialState


class Nodes(NamedTuple):
    """Decisions; leading axis: the paths that lead to them."""

    taken: Analysis
    cautions: np.ndarray  # their codes, as text
    unreliable: np.ndarray
    near_tie: np.ndarray

    def with_rows(self, rows: np.ndarray, others: "Nodes") -> "Nodes":
        nodes: Nodes = jax.tree.map(np.array, self)
        for whole, part in zip(jax.tree.leaves(nodes), jax.tree.leaves(others), strict=True):
            whole[rows] = part
        return nodes


class _Cycle(NamedTuple):
    """What the days of a cycle leave; leading axis: the paths."""

    excluded: np.ndarray
    closing: np.ndarray  # enrolment has ended
    stops: np.ndarray  # the time of a stop, or infinity
    near_tie: np.ndarray  # enrolment all but ended, or only just did


def cycles_later(taken: Analysis, cycles: float = 1) -> TrialState:
    """With no new event."""
    states = remember(taken.state, taken.decision)
    never = np.full_like(states.patients.entry, np.inf)
    return states._replace(
        patients=states.patients._replace(toxicity_known_for=never, activity_known_for=never),
        now=states.now + np.float32(cycles),
        cohort_closed=np.zeros_like(states.closing),
    )


def decided(decider: Decider, calendar: Calendar, states: TrialState) -> Nodes:
    """At the end of a cycle. What a meeting on any day of it would have ended stays ended."""
    excluded, closing, stops, near = _during_the_cycle(decider, calendar, states)
    states = states._replace(excluded=excluded, closing=closing)
    nodes = alone = on_the_day(decider, states._replace(closing=np.zeros_like(closing)))
    if closing.any():
        nodes = nodes.with_rows(closing, on_the_day(decider, take(states, closing)))
    if (stopped := np.isfinite(stops)).any():
        standing = on_the_day(decider, take(states._replace(now=stops), stopped))
        nodes = nodes.with_rows(stopped, standing)
        nodes.taken.state.now[stopped] = states.now[stopped]
    for row in np.flatnonzero(overrules(nodes.taken, alone.taken)):
        nodes.cautions[row] = f"{nodes.cautions[row]} earlier_stop".strip()
    return nodes._replace(near_tie=nodes.near_tie | near)


def _during_the_cycle(decider: Decider, calendar: Calendar, states: TrialState) -> _Cycle:
    excluded, closing = np.array(states.excluded), np.array(states.closing)
    stops, near = np.full_like(states.now, np.inf), np.zeros_like(closing)
    times = _days(decider, calendar, states)
    if len(rows := np.repeat(np.arange(len(times)), [len(days) for days in times])):
        days = take(states, rows)._replace(now=np.concatenate(times).astype(np.float32))
        taken, _ = as_simulated(decider.quick_design, days, decider.seed)
        decisions, ends = taken.decision, np.flatnonzero(taken.decision.ends)
        np.logical_or.at(excluded, rows, decisions.excluded)
        first = ends[np.unique(rows[ends], return_index=True)[1]]
        closing[rows[first]] = decisions.closing[first]
        stops[rows[first]] = np.where(decisions.closing[first], np.inf, days.now[first])
        doubtful = near_ties(decider.quick_design, taken, ends_only=True)
        near[rows[doubtful]] = True
        near[rows[decisions.ends & ~doubtful]] = False
    return _Cycle(excluded, closing, stops, near)


def _days(decider: Decider, calendar: Calendar, states: TrialState) -> list[list[float]]:
    """For each state, the moments of its last cycle at which a replay would decide."""

    @cache
    def within(point: float, now: float) -> list[float]:
        due = point + np.arange(decider.plan.windows.whole_cycles + 1)
        times = {*due, *calendar.days_between(point, now)}
        return sorted(time for time in times if now - 1 < time < now)

    points = awaited_until(states.patients, decider.plan.windows).max(1)
    settled = states.closing | situations(decider.plan, states).all_excluded
    return [
        [] if is_settled else within(float(point), float(now))
        for point, now, is_settled in zip(points, states.now, settled, strict=True)
    ]


def on_the_day(decider: Decider, states: TrialState) -> Nodes:
    taken, unreliable = as_simulated(decider.quick_design, states, decider.seed)
    codes = raised(decider.plan, taken, decider.described.settings.has_history)
    names = [" ".join(compress(codes, row)) for row in zip(*codes.values(), strict=True)]
    return Nodes(taken, np.array(names, object), unreliable, near_ties(decider.quick_design, taken))
