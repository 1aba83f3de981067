"""Advice that must not be given in silence."""

from collections.abc import Iterator

import numpy as np

from jtite_jax.blocks import counted, listed
from jtite_jax.conduct.explain import dlts_at, in_words
from jtite_jax.conduct.meeting import Meeting, with_each_safeguard
from jtite_jax.conduct.verdicts import Verdict, decide_each, decide_one, repeat
from jtite_jax.listing.read import Caution
from jtite_jax.methods import describe
from jtite_jax.study.fields import dose_name
from jtite_jax.study.grid import Grid
from jtite_jax.study.outcomes import NONE, STOP, TREAT
from jtite_jax.trial.decide import Assessment
from jtite_jax.trial.protocol import Protocol
from jtite_jax.trial.state import TrialState


def raised(
    protocol: Protocol, states: TrialState, assessments: Assessment, verdicts: Verdict
) -> dict[str, np.ndarray]:
    """For a batch of decisions, by code: which of them carry that caution."""
    found = {
        name: (decide_each(guarded, states, assessments).outcome != verdicts.outcome).any(1)
        for name, guarded in with_each_safeguard(protocol).items()
    }
    decision, now = verdicts.decision, verdicts.situation
    fails = _fails(protocol, assessments, verdicts)[np.arange(len(decision.dose)), decision.dose]
    return found | {
        "not_safe": np.asarray((decision.action == TREAT) & fails),
        "nobody_evaluable": np.asarray(now.nobody_evaluable & (decision.action != STOP)),
    }


def _fails(protocol: Protocol, assessment: Assessment, verdict: Verdict) -> np.ndarray:
    """[..., doses]: a DLT has been seen, and the dose fails the design's toxicity criterion."""
    counts = verdict.situation.counts
    # A design may exempt a dose from its criterion; once patients have had it, that is worth saying.
    low = (assessment.p_safe <= protocol.safety_threshold) & (counts.treated > 0)
    return np.asarray((low | ~verdict.safe) & counts.dlts.any(-1, keepdims=True))


def cautions(meeting: Meeting) -> Iterator[Caution]:
    ruling, protocol, grid = meeting.ruling, meeting.protocol, meeting.study.grid
    assert ruling.examination is not None
    assessment, verdict = ruling.examination.assessment, ruling.verdict
    codes = raised(protocol, *repeat((ruling.state, assessment, verdict), 1))
    backfill = meeting.backfill(protocol, verdict)
    for name, guarded in with_each_safeguard(protocol).items():
        other = decide_one(guarded, ruling.state, assessment)
        if codes[name].item():
            change = f"the decision would be to {in_words(other.decision, grid, sized=True)}"
        elif backfill != meeting.backfill(guarded, other):
            change = "backfill would not go to the same dose"
        else:
            continue
        grounds = _grounds(name, verdict, other, grid)
        yield Caution(
            code=name, text=f"{grounds}. With the safeguard {name}, which is off, {change}."
        )
    yield from _not_safe(
        meeting, int(verdict.decision.dose) if codes["not_safe"].item() else backfill
    )
    if codes["nobody_evaluable"].item():
        names = listed(sorted(patient.name for patient in meeting.history.roster.cohorts[-1]))
        text = (
            f"Nobody in the latest cohort was evaluable ({names}), so the dose is not raised. A date in "
            "last_seen means that the patient has left the trial; a last visit belongs in last_contact."
        )
        yield Caution(code="nobody_evaluable", text=text)
    yield from _earlier_stops(meeting)


def _grounds(name: str, verdict: Verdict, guarded: Verdict, grid: Grid) -> str:
    counts, latest, dose = (
        verdict.situation.counts,
        verdict.situation.latest,
        int(verdict.decision.dose),
    )
    cohort = f"The latest cohort, at {dose_name(grid.doses[int(latest.dose)])}, has"
    toxic = f"{cohort} {counted(int(latest.dlts), 'DLT')} in {counted(int(latest.size), 'patient')}"
    if name == "late_dlts":
        out = np.asarray(guarded.situation.barriers.late_dlts)
        lowest = out & (grid.at_least[out].sum(0) == 1) if out.any() else grid.highest
        return "Counting every cycle, " + " and ".join(
            dlts_at(counts, grid, d) for d in np.flatnonzero(lowest)
        )
    if name == "coherence":
        below = (
            grid.at_least[:, dose]
            & (counts.dlts > 0)
            & (np.arange(grid.size) != dose)
            & (dose != NONE)
        )
        below &= (np.arange(grid.size) != latest.dose) | (counts.treated != latest.size)
        return "; ".join(
            [
                *[toxic] * bool(latest.dlts),
                *(dlts_at(counts, grid, d) for d in np.flatnonzero(below)),
            ]
        )
    if name == "replace_leavers":
        return f"{cohort} {counted(int(latest.leavers), 'patient')} of {latest.size} who left unevaluated"
    if name == "select_tried":
        return f"The selected dose was given to {counted(int(counts.treated[dose]), 'patient')}"
    return toxic


def _not_safe(meeting: Meeting, given: int) -> Iterator[Caution]:
    """Of the dose to be given; or of one that an earlier stop selected, in the light of today."""
    today, grid = meeting.today, meeting.study.grid
    assert today.examination is not None
    assessment, now = today.examination.assessment, today.verdict.situation
    fails = _fails(meeting.protocol, assessment, today.verdict)
    if meeting.ruling is not today:
        given = int(meeting.ruling.verdict.decision.dose)
        fails = fails | np.asarray(now.barriers.excluded | now.barriers.late_dlts)
    if given != NONE and fails[given]:
        criterion = describe(meeting.study, meeting.name).criteria()["Safe"]
        text = (
            f"On today's data {dose_name(grid.doses[given])} fails the design's rules on "
            "toxicity: its P(safe) is "
            f"{assessment.p_safe[given]:.2f}, where the design asks for {criterion}; "
            f"{dlts_at(now.counts, grid, given)}."
        )
        yield Caution(code="not_safe", text=text)


def _earlier_stops(meeting: Meeting) -> Iterator[Caution]:
    grid, history = meeting.study.grid, meeting.history
    for entry in (entry for entry in meeting.log if entry.verdict.decision.action == STOP):
        said = (
            f"On the data of {history.roster.show(entry.moment.time)} the decision was to "
            f"{in_words(entry.verdict.decision, grid)}"
        )
        if since := history.started_since(entry.moment):
            text = (
                f"{said}, but patients were enrolled after that: {listed(sorted(since))}. This "
                "decision rests on all the data."
            )
            yield Caution(code="earlier_stop", text=text)
            return
        if (
            entry is meeting.ruling
            and (entry.verdict.outcome != meeting.today.verdict.outcome).any()
        ):
            instead = in_words(meeting.today.verdict.decision, grid)
            yield Caution(
                code="earlier_stop",
                text=f"{said}, and that stands. Today's data alone would say to {instead}.",
            )
