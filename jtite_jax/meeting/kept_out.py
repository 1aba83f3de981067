"""Why a dose is kept out of a decision: by a label, and with the figures behind it."""

from collections.abc import Iterator

import numpy as np

from jtite_jax.blocks import beside, counted
from jtite_jax.meeting.examiner import Entry
from jtite_jax.meeting.meeting import Meeting
from jtite_jax.meeting.phrases import Dose, dlts_at, name_of, too_low
from jtite_jax.study.hard_safety import chance_above
from jtite_jax.trial.decide import unready


def _barriers(meeting: Meeting, entry: Entry) -> dict[str, np.ndarray]:
    verdict, found = entry.verdict, entry.examined.assessment
    bars, final = verdict.situation.barriers, verdict.decision.final
    too_few, too_early = unready(meeting.plan, verdict.situation, found)
    explained = bars.unreachable | bars.incoherent | bars.excluded | bars.late_dlts
    masks = {
        "barred": bars.barred,
        "hard safety": bars.excluded,
        "too many DLTs": bars.late_dlts & ~bars.excluded,
        "not reachable": bars.unreachable | (bars.not_adjacent & ~final),
        "too large an increase": bars.too_steep & ~bars.unreachable,
        "above a toxic dose": bars.incoherent & ~final,
        "not in reach of a cleared dose": bars.unsupported & ~explained & ~final,
        "nobody evaluable below": bars.above_unevaluated & ~final,
        "P(safe) too low": ~verdict.safe,
        "P(active) too low": ~verdict.active,
        "not a neighbour in the allowed direction": ~found.candidate & ~final,
        meeting.described.unselectable: ~found.selectable & final,
        "too few patients": too_few & final,
        "too few in the trial": too_early & final,
    }
    return {label: np.asarray(mask) for label, mask in masks.items()}


def labels(meeting: Meeting, entry: Entry) -> list[list[str]]:
    """For each dose."""
    barriers = _barriers(meeting, entry)
    doses = range(meeting.plan.doses)
    return [[label for label, mask in barriers.items() if mask[dose]] for dose in doses]


def figures(meeting: Meeting, entry: Entry, dose: Dose, causes: list[str]) -> Iterator[str]:
    """Those of its labels, each as a clause with its figure and its threshold where it has them."""
    found, described = entry.examined, meeting.described
    counts, rules = entry.verdict.situation.counts, described.rules
    for cause in causes:
        if cause in ("hard safety", "too many DLTs"):
            yield _failed_test(meeting, entry, dose, late=cause == "too many DLTs")
        elif cause == "P(safe) too low":
            yield too_low("its P(safe)", found.assessment.p_safe[dose], rules.safety_threshold)
        elif cause == "P(active) too low":
            yield too_low(
                "its P(active)", found.assessment.p_active[dose], rules.activity_threshold
            )
        elif cause == "too few patients":
            have = counted(int(counts.assessed[dose]), "assessed patient")
            size = meeting.study.trial.cohort_size if rules.guards("select_tried") else 0
            need, rule = max(
                (size, "select_tried"), (rules.selection_patients or 0, "selection_patients")
            )
            yield f"it has {have}, where {rule} needs {need}"
        elif cause == "too few in the trial":
            have = counted(int(counts.treated.sum()), "patient")
            yield f"the trial has {have}, where min_patients needs {rules.min_patients}"
        elif cause == "too large an increase":
            yield "it is more than max_increase above the highest dose with an assessed patient"
        elif cause == described.unselectable:
            yield described.why_unselectable(float(found.assessment.merit[dose]), found.details)
        else:
            yield f"it {'has' if cause.startswith('nobody') else 'is'} {cause}"


def _failed_test(meeting: Meeting, entry: Entry, dose: Dose, late: bool) -> str:
    """The counts, at this dose or below it, that put it out."""
    plan, grid, rules = meeting.plan, meeting.study.grid, meeting.described.rules
    counts = entry.verdict.situation.counts
    dlts = counts.dlts if late else counts.first_cycle_dlts
    table = plan.late_excluding_dlts if late else plan.excluding_dlts
    failing = np.flatnonzero((dlts >= table[counts.assessed]) & grid.at_least[:, dose])
    if not len(failing):
        return "hard safety excluded it at an earlier decision"
    own, limit = failing[0], rules.hard_safety_limit or rules.toxicity_limit
    seen = (
        f"counting every cycle {dlts_at(counts, grid, own)}"
        if late
        else f"{name_of(own, grid)} has {counted(int(dlts[own]), 'DLT')} in cycle 1 in "
        f"{counted(int(counts.assessed[own]), 'assessed patient')}"
    )
    chance, threshold = (
        chance_above(limit, dlts[own], counts.assessed[own]),
        rules.hard_safety_threshold,
    )
    return (
        f"{seen}, so P(toxicity > {limit:g}) is {beside(float(chance), threshold)}, above the "
        f"threshold of {threshold:g} of {'late_dlts' if late else 'hard safety'}"
    )
