"""Advice that must not be given in silence."""

from collections.abc import Iterator

import numpy as np

from jtite_jax.arrays import as_32_bit
from jtite_jax.blocks import beside, counted, listed
from jtite_jax.listing import account, oddities
from jtite_jax.listing.doubts import Caution
from jtite_jax.listing.roster import Roster
from jtite_jax.meeting import kept_out
from jtite_jax.meeting.changes import changes
from jtite_jax.meeting.examiner import Entry, with_each_safeguard
from jtite_jax.meeting.history import History
from jtite_jax.meeting.meeting import Meeting
from jtite_jax.meeting.phrases import dlts_at, dlts_in, in_words, name_of, too_low
from jtite_jax.meeting.verdicts import decide_each, decide_one
from jtite_jax.study.grid import Grid
from jtite_jax.study.hard_safety import chance_above
from jtite_jax.trial.counts import Counts
from jtite_jax.trial.decide import Assessment
from jtite_jax.trial.outcomes import NONE, STOP, TREAT
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.state import TrialState
from jtite_jax.trial.verdict import Verdict

ALARM = 0.8  # of P(rate > limit) on a dose's own counts


def raised(
    plan: Plan,
    states: TrialState,
    assessments: Assessment,
    verdicts: Verdict,
    has_history: bool,
) -> dict[str, np.ndarray]:
    """For a batch of decisions, by code: which of them carry that caution."""
    found = {
        name: (decide_each(guarded, states, assessments).outcome != verdicts.outcome).any(1)
        for name, guarded in with_each_safeguard(plan).items()
    }
    decision, rows = verdicts.decision, np.arange(len(verdicts.decision.dose))
    fails = _fails(plan, assessments, verdicts, has_history)[rows, decision.dose]
    at_or_below = np.asarray(plan.at_least).T[decision.dose]
    alarming = (_alarming(plan, verdicts.situation.counts) & at_or_below).any(1)
    return found | {
        "not_safe": np.asarray((decision.action == TREAT) & fails),
        "observed_toxicity": np.asarray((decision.dose != NONE) & alarming),
        "nobody_evaluable": _nobody_evaluable(verdicts),
    }


def _fails(plan: Plan, assessment: Assessment, verdict: Verdict, has_history: bool) -> np.ndarray:
    """[..., doses]: fails the design's toxicity criterion on data, and not on its prior alone."""
    counts = verdict.situation.counts
    # A design may exempt a dose from its criterion; once patients have had it, that is worth saying.
    low = (assessment.p_safe <= plan.safety_threshold) & (counts.treated > 0)
    return np.asarray((low | ~verdict.safe) & (counts.dlts.any(-1, keepdims=True) | has_history))


def _alarming(plan: Plan, counts: Counts) -> np.ndarray:
    """[..., doses]: too toxic by their own counts, whatever a model makes of them."""
    chance = chance_above(float(plan.toxicity_limit), counts.dlts, counts.assessed)
    return np.asarray((counts.dlts >= 2) & (chance >= ALARM))


def _nobody_evaluable(verdict: Verdict) -> np.ndarray:
    return np.asarray(verdict.situation.nobody_evaluable & (verdict.decision.action != STOP))


def cautions(meeting: Meeting) -> Iterator[Caution]:
    yield from changes(meeting.history.minutes, meeting.roster, meeting.name)
    yield from meeting.roster.cautions
    if meeting.ruling.verdict.decision.action == TREAT:
        yield from oddities.silence(meeting.roster)
    yield from _responses_left_out(meeting)
    yield from _safeguards_off(meeting)
    if (dose := meeting.dose_at_stake) != NONE:
        yield from _not_safe(meeting, dose)
        yield from _observed_toxicity(meeting, dose)
    if _nobody_evaluable(meeting.ruling.verdict):
        roster = meeting.roster
        names = listed(roster.names(roster.patients.cohort == meeting.history.present.cohort))
        text = (
            f"Nobody in the latest cohort was evaluable ({names}), so the dose is not raised. A date in "
            "last_seen means that the patient has left the trial; a last visit belongs in last_contact."
        )
        yield Caution(code="nobody_evaluable", text=text)
    yield from _earlier_stops(meeting)


def _change(meeting: Meeting, other: Verdict, backfill: int) -> str | None:
    """How another decision, with its dose for backfill, differs from the answer."""
    grid = meeting.study.grid
    if (other.outcome != meeting.ruling.verdict.outcome).any():
        return f"the decision would be to {in_words(other.decision, grid, sized=True)}"
    if backfill != meeting.backfill_dose:
        return f"backfill would go to {name_of(backfill, grid)}"
    return None


def _responses_left_out(meeting: Meeting) -> Iterator[Caution]:
    roster = meeting.roster
    events = [event for event in roster.events if not event.foreseen]
    responses = account.named(events, "activity", roster.listing)
    if responses and meeting.described.settings.joint:
        lenient = Roster(meeting.study, meeting.name, roster.listing, lenient=True)
        history = History(lenient, meeting.history.close_cohort, meeting.history.minutes)
        other = Meeting(history, meeting.examiner)
        if change := _change(meeting, other.ruling.verdict, other.backfill_dose):
            text = f"The file has responses that are not counted. {responses}. With them, {change}."
            yield Caution(code="left_out", text=text)


def _safeguards_off(meeting: Meeting) -> Iterator[Caution]:
    ruling, grid = meeting.ruling, meeting.study.grid
    for name, guarded in with_each_safeguard(meeting.plan).items():
        entry, state = ruling, ruling.state
        if name == "late_dlts" and meeting.refutes_the_stop(guarded):
            entry, state = meeting.today, meeting.today.state._replace(closing=as_32_bit(True))
        elif ruling.minutes:  # that meeting had its own cautions
            continue
        other = decide_one(guarded, state, entry.examined.assessment)
        if change := _change(meeting, other, meeting.backfill(guarded, other)):
            dose = meeting.dose_at_stake if ruling.verdict.decision.dose == NONE else None
            grounds = _grounds(name, entry.verdict, other, grid, dose)
            text = f"{grounds}. With the safeguard {name}, which is off, {change}."
            yield Caution(code=name, text=text)


def _grounds(
    name: str, verdict: Verdict, guarded: Verdict, grid: Grid, backfill: int | None
) -> str:
    """The counts on which that safeguard would act."""
    now, bars = verdict.situation, guarded.situation.barriers
    counts, latest = now.counts, now.latest
    dose = int(verdict.decision.dose) if backfill is None else backfill
    dose = int(verdict.decision.proposed) if dose == NONE else dose
    cohort = f"The latest cohort, at {name_of(int(now.current), grid)}, has"
    toxic = f"{cohort} {dlts_in(int(latest.dlts), int(latest.assessed), int(latest.size))}"
    if name == "late_dlts":
        out = np.asarray(bars.late_dlts)
        lowest = out & (grid.at_least[out].sum(0) == 1) if out.any() else grid.highest
        return "Counting every cycle, " + " and ".join(
            dlts_at(counts, grid, own) for own in np.flatnonzero(lowest)
        )
    if name == "coherence":
        below = grid.at_least[:, dose] & (np.arange(grid.size) != dose)
        doubtful = below & ((counts.dlts > 0) | (counts.assessed < counts.treated))
        doubtful &= (np.arange(grid.size) != now.current) | (counts.treated != latest.size)
        clauses = [toxic, *(dlts_at(counts, grid, own) for own in np.flatnonzero(doubtful))]
        if bars.unsupported[dose]:
            clauses.append(f"no cleared dose has {name_of(dose, grid)} within reach")
        return "; ".join(clauses)
    if name == "replace_leavers":
        leavers = counted(int(latest.leavers), "patient")
        return f"{cohort} {leavers} of {latest.size} who left unevaluated"
    if name == "select_tried":
        return (
            f"{name_of(dose, grid)} has {counted(int(counts.assessed[dose]), 'assessed patient')}"
        )
    return toxic


def _not_safe(meeting: Meeting, dose: int) -> Iterator[Caution]:
    """Of the dose to be given; or of one that an earlier stop selected, in the light of today."""
    today, grid, described = meeting.today, meeting.study.grid, meeting.described
    if meeting.ruling is today and today.verdict.decision.action == STOP:
        return
    found, counts, grounds = today.examined.assessment, today.verdict.situation.counts, []
    if _fails(meeting.plan, found, today.verdict, described.settings.has_history)[dose]:
        grounds.append(too_low("its P(safe)", found.p_safe[dose], described.rules.safety_threshold))
    out = {"hard safety", "too many DLTs"}.intersection(kept_out.labels(meeting, today)[dose])
    grounds += kept_out.figures(meeting, today, dose, list(out))
    if grounds:
        data = "today's data and its history" if described.settings.has_history else "today's data"
        text = (
            f"On {data} {name_of(dose, grid)} fails the design's rules on toxicity: "
            f"{'; and '.join(grounds)}. {dlts_at(counts, grid, dose)}."
        )
        yield Caution(code="not_safe", text=text)


def _observed_toxicity(meeting: Meeting, dose: int) -> Iterator[Caution]:
    grid, today, limit = meeting.study.grid, meeting.today, meeting.described.rules.toxicity_limit
    counts, estimate = today.verdict.situation.counts, today.examined.assessment.toxicity
    clauses = []
    for own in np.flatnonzero(_alarming(meeting.plan, counts) & grid.at_least[:, dose])[::-1]:
        chance = float(chance_above(limit, counts.dlts[own], counts.assessed[own]))
        where = "" if own == dose else f", below {name_of(dose, grid)},"
        seen = dlts_at(counts, grid, own).replace(" has ", f"{where} has ", 1)
        clauses.append(
            f"{seen}: on those counts alone P(toxicity > {limit:g}) is {beside(chance, ALARM)}. "
            f"The design estimates its toxicity at {estimate[own]:.0%}."
        )
    if clauses:
        yield Caution(code="observed_toxicity", text=" ".join(clauses))


def overrules(ending: Verdict, alone: Verdict) -> np.ndarray:
    """Whether an end that stands goes against what the latest data alone would decide."""
    would_enrol = ~(alone.ends | alone.situation.full)
    return np.where(ending.closing, would_enrol, (alone.outcome != ending.outcome).any(-1))


def _earlier_stops(meeting: Meeting) -> Iterator[Caution]:
    grid, past, today = meeting.study.grid, meeting.past, meeting.today

    def said(entry: Entry) -> str:
        what = "end enrolment" if entry.verdict.closing else in_words(entry.verdict.decision, grid)
        if entry.minutes:
            return f"At the recorded meeting of {entry.minutes.as_of} the decision was to {what}"
        return f"On the data of {meeting.roster.show(entry.moment.time)} the decision was to {what}"

    if past.overrun:
        since = listed(meeting.history.started_since(past.overrun.moment))
        text = (
            f"{said(past.overrun)}, but patients were enrolled "
            f"after that: {since}. This decision rests on all the data."
        )
        yield Caution(code="earlier_stop", text=text)
    if past.ending is None:
        return
    reopened = today.state._replace(closing=as_32_bit(False))
    was_final = past.ending.minutes and past.ending.minutes.ending and meeting.ruling is past.ending
    alone = (
        today.verdict
        if was_final
        else decide_one(meeting.plan, reopened, today.examined.assessment)
    )
    if overrules(past.ending.verdict, alone):
        stands = "that stands" if meeting.ruling is past.ending else "enrolment stays ended"
        text = (
            f"{said(past.ending)}, and {stands}. Today's data "
            f"alone would say to {in_words(alone.decision, grid)}."
        )
        yield Caution(code="earlier_stop", text=text)
