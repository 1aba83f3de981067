"""Advice that must not be given in silence."""

from collections.abc import Iterator

import numpy as np

from jtite_jax.blocks import beside, listed
from jtite_jax.listing import findings
from jtite_jax.listing.checks import left_out
from jtite_jax.listing.doubts import Caution
from jtite_jax.meeting.analysis import Analysis
from jtite_jax.meeting.changes import changes
from jtite_jax.meeting.decider import Entry
from jtite_jax.meeting.departures import departures
from jtite_jax.meeting.doubts import change_with
from jtite_jax.meeting.grounds import grounds_of
from jtite_jax.meeting.meeting import Meeting, backfill, is_refuted, sent_forward
from jtite_jax.meeting.phrases import in_words, name_of, names_of
from jtite_jax.meeting.stage import first_record, unseen_stop
from jtite_jax.meeting.what_if import what_if, with_each_safeguard
from jtite_jax.patients.follow_up import BACKFILL
from jtite_jax.trial.outcomes import NONE, RANDOMISE, STOP, TREAT
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.rules import EXCLUSIONS, SAFEGUARDS
from jtite_jax.trial.rules.hard_safety import chance_above

ALARM = 0.8  # of P(rate > limit) on the counts alone


def raised(plan: Plan, taken: Analysis, has_history: bool) -> dict[str, np.ndarray]:
    """For a batch of decisions, by code: which of them carry that caution."""
    decision, rows = taken.decision, np.arange(len(taken.decision.dose))
    fails = _fails(plan, taken, has_history)[rows, decision.dose]
    counts = taken.situation.counts.dlts, taken.situation.counts.assessed
    toxic = _alarming(plan, *counts) | _alarming(plan, *map(plan.pooled, counts))
    alarming = (toxic & plan.at_least.T[decision.dose]).any(1)
    return {
        name: what_if(taken, guarded)[1] for name, guarded in with_each_safeguard(plan).items()
    } | {
        "not_safe": (decision.action == TREAT) & fails,
        "observed_toxicity": (decision.dose != NONE) & alarming,
        "nobody_evaluable": _nobody_evaluable(taken),
    }


def _fails(plan: Plan, taken: Analysis, has_history: bool) -> np.ndarray:
    """[..., doses]: fails the design's toxicity criterion on data, and not on its prior alone."""
    counts = taken.situation.counts
    # A design may exempt a dose from its criterion; once patients have had it, that is worth saying.
    low = (taken.assessment.p_safe <= plan.numbers["safety_threshold"]) & (counts.treated > 0)
    has_data = counts.dlts.any(-1, keepdims=True) | has_history
    return np.asarray((low | taken.decision.failed["safe"]) & has_data)


def _alarming(plan: Plan, dlts: np.ndarray, assessed: np.ndarray) -> np.ndarray:
    """[..., doses]: too toxic by these counts, whatever a model makes of them."""
    return np.asarray(
        (dlts >= 2) & (chance_above(float(plan.toxicity_limit), dlts, assessed) >= ALARM)
    )


def _nobody_evaluable(taken: Analysis) -> np.ndarray:
    return np.asarray(taken.situation.latest.all_left & (taken.decision.action != STOP))


def cautions(meeting: Meeting) -> Iterator[Caution]:
    roster = meeting.roster
    yield from changes(
        meeting.history.records, roster, meeting.decider.name, meeting.decider.checksum
    )
    yield from findings.cautions(roster, bool(meeting.decision.action in (TREAT, RANDOMISE)))
    yield from _responses_left_out(meeting)
    yield from departures(
        meeting.history,
        meeting.in_force,
        meeting.past,
        meeting.today,
        meeting.offered,
        meeting.stage.departures if meeting.stage else {},
    )
    yield from _safeguards_off(meeting)
    if opening := meeting.unrecorded_opening:  # which doses went forward rests on it
        yield from _safeguards_off(opening)
        yield from () if meeting.today.situation.arms.randomised.any() else _overruled(opening)
    for dose in meeting.offered:
        yield from _not_safe(meeting, dose)
    yield from _observed_toxicity(meeting)
    if _nobody_evaluable(meeting.answer) and not meeting.stage:
        cohorts = np.where(
            meeting.answer.situation.aside, BACKFILL, meeting.history.patients.cohort
        )
        names = listed(roster.names(cohorts == cohorts.max()))
        text = (
            f"Nobody in the latest cohort was evaluable ({names}), so the dose is not raised. A date in "
            "left or last_seen ends the patient's trial; a last visit belongs in last_contact."
        )
        yield Caution(code="nobody_evaluable", text=text)
    yield from _overrun(meeting)
    yield from _overruled(meeting)
    yield from _of_the_stages_past(meeting) if meeting.stage else ()


def _change(meeting: Meeting, other: Analysis, backfill_dose: int) -> str | None:
    """How another decision, with its dose for backfill, differs from the answer."""
    if (other.decision.gist != meeting.decision.gist).any():
        return f"the decision would be to {in_words(other.decision, meeting.grid, sized=True)}"
    if backfill_dose != meeting.backfill_dose:
        return f"backfill would go to {name_of(backfill_dose, meeting.grid)}"
    return None


def _responses_left_out(meeting: Meeting) -> Iterator[Caution]:
    roster = meeting.roster
    events = [event for event in roster.events if not event.foreseen]
    responses = left_out.named(events, "activity", roster.listing)
    is_used = responses and meeting.described.sees_responses
    if is_used and (change := change_with(meeting, roster.listing, lenient=True)):
        text = f"The file has responses that are not counted. {responses}. With them, {change}."
        yield Caution(code="left_out", text=text)


def _safeguards_off(meeting: Meeting) -> Iterator[Caution]:
    for name, guarded in with_each_safeguard(meeting.answer.decider.plan).items():
        entry, state = meeting.answer, meeting.answer.state
        if name == "late_dlts" and is_refuted(meeting.past.ending, guarded, meeting.today.state):
            entry, state = meeting.today, meeting.today.state._replace(closing=np.True_)
        elif entry.record:  # that meeting had its own cautions
            continue
        other, _ = what_if(entry, guarded, state)
        if change := _change(meeting, other, backfill(meeting, guarded, other)):
            dose = next(iter(meeting.offered), int(entry.decision.proposed))
            counts = SAFEGUARDS[name].counts_behind(
                grounds_of(meeting, entry), other.situation.gate, dose
            )
            text = f"{counts}. With the safeguard {name}, which is off, {change}."
            yield Caution(code=name, text=text)


def _not_safe(meeting: Meeting, dose: int) -> Iterator[Caution]:
    """Of the dose to be given; or of one that an earlier stop selected, in the light of today."""
    today, has_history = meeting.today, meeting.described.settings.has_history
    by_its_rules = not meeting.stage or meeting.described.final_rule == "design"
    if meeting.answer is today and today.decision.action == STOP and by_its_rules:
        return
    grounds = grounds_of(meeting, today)
    causes = [rule for rule in grounds.causes(dose) if rule.name in ("hard_safety", "late_dlts")]
    if _fails(grounds.plan, today, has_history)[dose]:
        causes.insert(0, EXCLUSIONS["safe"])
    if causes:
        text = (
            f"On today's data{' and its history' * has_history} {grounds.name(dose)} fails the design's "
            f"rules on toxicity: {'; and '.join(rule.why(grounds, dose) for rule in causes)}. "
            f"{grounds.dlts_at(dose)}."
        )
        yield Caution(code="not_safe", text=text)


def _observed_toxicity(meeting: Meeting) -> Iterator[Caution]:
    grounds, limit = grounds_of(meeting, meeting.today), meeting.described.rules.toxicity_limit
    plan, counts, clauses = grounds.plan, grounds.now.counts, dict[int, str]()
    for dose in meeting.offered:
        dlts, assessed, words = counts.dlts, counts.assessed, grounds.dlts_at
        doses = np.flatnonzero(_alarming(plan, dlts, assessed) & plan.at_least[:, dose])
        if not len(doses):  # then the lowest pool speaks for the others
            dlts, assessed, words = plan.pooled(dlts), plan.pooled(assessed), grounds.dlts_up_to
            doses = np.flatnonzero(_alarming(plan, dlts, assessed) & plan.at_least[:, dose])[:1]
        for toxic in doses[::-1].tolist():
            chance = beside(float(chance_above(limit, dlts[toxic], assessed[toxic])), ALARM)
            seen = words(toxic, "" if toxic == dose else f", below {grounds.name(dose)},")
            clauses.setdefault(
                toxic,
                f"{seen}: on those counts alone P(toxicity > {limit:g}) is {chance}. "
                f"The design estimates its toxicity at {grounds.assessment.toxicity[toxic]:.0%}.",
            )
    for lower in meeting.forward if meeting.decision.action == STOP else ():
        is_below = meeting.decision.dose != NONE and plan.below(meeting.decision.dose)[lower]
        if is_below and grounds.decision.failed["observed_safe"][lower]:
            clauses.setdefault(
                lower,
                f"{grounds.name(lower)} lies below the selected dose, and had too many DLTs to be selected "
                f"itself: {EXCLUSIONS['observed_safe'].why(grounds, lower)}.",
            )
    if clauses:
        yield Caution(code="observed_toxicity", text=" ".join(clauses.values()))


def overrules(ending: Analysis, alone: Analysis) -> np.ndarray:
    """Whether an end that stands goes against what the latest data alone would decide."""
    would_enrol = ~(alone.decision.ends | alone.situation.full)
    differs = (
        alone.decision._replace(forward=ending.decision.forward).gist != ending.decision.gist
    ).any(-1)
    return np.where(ending.decision.closing, would_enrol, differs)


def _said(meeting: Meeting, entry: Entry) -> str:
    what = "end enrolment" if entry.decision.closing else in_words(entry.decision, meeting.grid)
    if entry.record:
        return f"At the recorded meeting of {entry.record.as_of} the decision was to {what}"
    return f"On the data of {meeting.roster.show(entry.moment.time)} the decision was to {what}"


def _overrun(meeting: Meeting) -> Iterator[Caution]:
    if overrun := meeting.past.overrun:
        is_of_the_stage = overrun.step.when_randomising
        history = meeting.history if is_of_the_stage else (meeting.opening or meeting).history
        text = (
            f"{_said(meeting, overrun)}, but patients were enrolled after that: "
            f"{listed(history.started_since(overrun.moment))}. "
            "This decision rests on all the data."
        )
        unmarked = history.patients.in_escalation & ~history.state(overrun.moment).patients.enrolled
        if (later := meeting.roster.later) and unmarked.any():
            text += f" Any of a later stage need {' or '.join(later)} as their stage or cohort."
        yield Caution(code="earlier_stop", text=text)


def _overruled(meeting: Meeting) -> Iterator[Caution]:
    grid, past, today = meeting.grid, meeting.past, meeting.today
    if past.ending is None:
        return
    stands = meeting.answer is past.ending
    was_final = stands and past.ending.record and past.ending.record.ending
    alone, _ = what_if(
        today, meeting.decider.plan, today.state._replace(closing=np.bool_(bool(was_final)))
    )
    if overrules(past.ending, alone):
        text = (
            f"{_said(meeting, past.ending)}, and {'that stands' if stands else 'enrolment stays ended'}. "
            f"Today's data alone would say to {in_words(alone.decision, grid)}."
        )
        yield Caution(code="earlier_stop", text=text)


def _of_the_stages_past(meeting: Meeting) -> Iterator[Caution]:
    record, opening, grid = first_record(meeting.history), meeting.opening, meeting.grid
    if record and opening and not meeting.today.situation.arms.randomised.any():
        forward = set(sent_forward(opening).tolist()) - {NONE}
        if forward != set(meeting.forward):
            text = (
                f"The recorded meeting of {record.as_of} took {names_of(meeting.forward, grid)} forward, "
                f"and that stands. Today's listing and study would have taken "
                f"{names_of(sorted(forward), grid) or 'no dose'} forward on that day."
            )
            yield Caution(code="earlier_stop", text=text)
    if meeting.answer is meeting.today and (time := unseen_stop(meeting.history, meeting.today)):
        text = (
            f"On the data of {meeting.roster.show(time)} every dose was closed, and a meeting would have "
            "stopped the trial. No such meeting is recorded, so this decision rests on today's data."
        )
        yield Caution(code="earlier_stop", text=text)
