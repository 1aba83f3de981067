"""A trial's past, decided again from today's listing: its log, and which earlier stops still apply."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from jtite_jax.meeting.analysis import ROWS, as_simulated, prepare
from jtite_jax.meeting.decider import Decider, Entry, Moment
from jtite_jax.meeting.history import History
from jtite_jax.meeting.what_if import SAMPLER_ERROR, near_ties, what_if
from jtite_jax.models.trees import stack, take
from jtite_jax.patients.follow_up import TOP_UP, observe
from jtite_jax.trial.outcomes import STOP
from jtite_jax.trial.rules.outcomes_pending import OutcomesPending
from jtite_jax.trial.situation import situation

_WAITS_A_CYCLE = ("nothing_eligible_yet", "final_follow_up", OutcomesPending.name)


class Past(NamedTuple):
    log: list[Entry]  # the decisions that fell due, and any other that ended enrolment
    excluded: np.ndarray  # [doses]: by hard safety
    ending: Entry | None  # the stop or end of enrolment after which nobody has started
    overrun: Entry | None  # the first after which somebody did

    def ended_by(self, time: float) -> bool:
        return any(
            entry.decision.ends and entry.moment.time <= time
            for entry in (*self.log, self.ending)
            if entry
        )


class _Day(NamedTuple):
    entry: Entry  # by the simulator's sampler
    doubtful: bool  # whether enrolment ends lies within that sampler's error


def replay(history: History, in_force: Callable[[float], Decider]) -> Past:
    days: list[_Day] = []
    excluded = np.zeros(history.roster.study.grid.size, bool)
    for then, moments in groupby(history.earlier_moments(), lambda m: in_force(m.time)):
        more, excluded = _decide_days(history, then, list(moments), excluded)
        days += more
    log: list[Entry] = []
    overruns: list[Entry] = []
    waiting: dict[int, bool] = {}  # whether each cohort's last due decision was to wait a cycle
    ending = None
    for _, between_starts in groupby(days, lambda day: day.entry.situation.counts.treated.sum()):
        stretch, patients = list(between_starts), history.patients
        since = patients.cohort[patients.enrolled & ~stretch[0].entry.state.patients.enrolled]
        binds = bool((since == TOP_UP).all())  # they come after the end of enrolment by design
        # Of the ends that were overrun only the first is reported, so only that one needs care.
        last_open, end = _first_end(stretch, binds, careful=binds or not overruns)
        for place, (entry, _) in enumerate(stretch):
            moment, closed = entry.moment, place > last_open
            is_due = moment.waits == 0 or (moment.waits and waiting.get(moment.cohort))
            if end and place == last_open:
                entry = end
            elif not (is_due or _ends_a_wait(entry, log)) or (
                end and closed and not end.decision.closing
            ):
                continue
            else:
                entry = _for_the_log(entry, closed)
                if _is_left_to_today(entry, history, binds):
                    continue
            if is_due:
                waiting[moment.cohort] = entry.step.name in _WAITS_A_CYCLE
            if log and log[-1].moment.time == moment.time:  # cohorts that finish together
                log.pop()
            log.append(entry)
        if end and binds and (end.decision.closing or not len(since)):
            ending = end
            break
        if end:
            overruns.append(end)
    return Past(log, excluded, ending, overrun=next(iter(overruns), None))


def _ends_a_wait(entry: Entry, log: list[Entry]) -> bool:
    """A wait for outcomes is over on the day that enough have come."""
    if not log or log[-1].moment.cohort != entry.moment.cohort:
        return False
    return log[-1].step.name == OutcomesPending.name != entry.step.name


def _decide_days(
    history: History, decider: Decider, moments: list[Moment], excluded: np.ndarray
) -> tuple[list[_Day], np.ndarray]:
    """Each with hard safety's exclusions of those before it; and the exclusions after the last."""
    prepare(decider.blank_design, history.state(moments[0]), batched=True)
    design, known = decider.quick_design, []
    for moment in moments:
        state = history.state(moment)._replace(excluded=excluded)
        now = situation(design.plan, state)
        known.append((state, now))
        if moment.waits == 0 or not (now.pending or now.free_places):
            excluded = now.gate.barriers["hard_safety"]
    days = []
    for start in range(0, len(moments), ROWS):  # so few that the rules are not compiled
        states, situations = stack(known[start : start + ROWS])
        analyses, unreliable = as_simulated(design, states, decider.seed, situations)
        doubtful = np.zeros_like(unreliable)
        if decider.may_differ:
            doubtful = near_ties(design, analyses, SAMPLER_ERROR, ends_only=True)
        for row, moment in enumerate(moments[start : start + ROWS]):
            analysis = vars(take(analyses, row))
            entry = Entry(
                **analysis, moment=moment, decider=decider, unreliable=bool(unreliable[row])
            )
            days.append(_Day(entry, doubtful[row]))
    return days, excluded


def _flagged(entry: Entry) -> Entry:
    return replace(entry, near_tie=bool(near_ties(entry.decider.quick_design, entry.repeated())[0]))


def _with_care(quick: Entry) -> Entry:
    entry = quick.decider.decide(quick.moment, quick.state)
    differs = (entry.decision.gist != quick.decision.gist).any()
    return replace(entry, near_tie=bool(differs) or _flagged(quick).near_tie)


def _for_the_log(entry: Entry, closed: bool) -> Entry:
    """With `closed`, enrolment had ended before it."""
    if closed:
        after, _ = what_if(entry, entry.decider.plan, entry.state._replace(closing=np.True_))
        return replace(entry, **vars(after))
    # No meeting would have ended enrolment here, so an end is the quick sampler's error.
    return _with_care(entry) if entry.decision.ends else _flagged(entry)


def _is_left_to_today(entry: Entry, history: History, binds: bool) -> bool:
    """The filling of the latest cohort, and the final analysis."""
    if entry.decision.fills:
        return entry.moment.cohort == history.present.cohort
    return bool(binds and entry.decision.action == STOP)


def _first_end(days: list[_Day], binds: bool, careful: bool) -> tuple[int, Entry | None]:
    """The place of the day on which a meeting would have ended enrolment; past the last if on none."""

    def ends(place: int) -> bool:
        return bool(_with_care(days[place].entry).decision.ends)

    def events_if_it_may_end(place: int) -> int | None:
        entry, doubtful = days[place]
        if not (entry.decision.ends or (careful and doubtful)):
            return None
        seen = observe(entry.state.patients, entry.state.now, entry.decider.plan.windows)
        return int(sum(outcomes.event.sum() for outcomes in seen))

    for events, places in groupby(range(len(days)), events_if_it_may_end):
        if events is None:
            continue
        run = list(places)
        if not binds and not (careful and days[run[0]].doubtful):
            return run[0], _flagged(days[run[0]].entry)
        # Between two events the estimates drift one way, so a run's two ends speak for it.
        if ends(run[0]) or ends(run[-1]):
            place = run[0] if ends(run[0]) else run[bisect_left(run, True, key=ends)]
            return place, _with_care(days[place].entry)
    return len(days), None
