"""What is to be said about a listing's patients, whatever the decision."""

from collections.abc import Iterator
from math import inf

import numpy as np

from jtite_jax.blocks import listed
from jtite_jax.fields import dose_name
from jtite_jax.listing.checks import left_out
from jtite_jax.listing.checks.slips import slips
from jtite_jax.listing.doubts import Caution
from jtite_jax.listing.roster import Roster


def cautions(roster: Roster, treats: bool = False) -> Iterator[Caution]:
    """With the doubts that no second decision can weigh. `treats` says whether the decision does."""
    listing = roster.listing
    yield from left_out.cautions(roster.events, listing, roster.study.trial)
    yield from listing.cautions
    for doubt in (*listing.doubts, *slips(roster, treats)):
        yield Caution(
            code="doubtful_reading", text=f"{doubt.text} {doubt.settling(roster.study.listing)}"
        )


def notes(roster: Roster) -> Iterator[str]:
    listing, patients, records = roster.listing, roster.patients, roster.records
    not_evaluable = np.array([not record.evaluable for record in records], bool)
    has_dlt, has_left = patients.dlt_after < inf, patients.left_after < inf
    later = [record.patient for record in listing.records if record.start > listing.as_of]
    yield from listing.notes
    yield from left_out.notes([event for event in roster.events if event.patient not in later])
    groups = {
        "start after the as-of time, and are left out": later,
        "count as having left the trial at the as-of time": [
            r.patient for r in records if r.left == listing.as_of
        ],
        "are not evaluable, and count as having left before the end of cycle 1": roster.names(
            not_evaluable & ~has_dlt
        ),
        "are marked as not evaluable, but whose DLT counts": roster.names(not_evaluable & has_dlt),
        "start at the as-of time itself, and so count as following this decision": roster.following,
        "had a barred dose, and count all the same": roster.names(
            ~roster.study.grid.is_open[patients.dose]
        ),
        "count only up to their last contact, and stay in follow-up": roster.names(
            np.isfinite(np.asarray(patients.toxicity_known_for)) & ~has_left
        ),
        "started after the randomised stage had begun, and so count in it": [
            r.patient for r in records if roster.cohorts and roster.label(r) != r.cohort
        ],
        "left before the end of their follow-up": roster.names(has_left & ~not_evaluable),
    }
    yield from (
        f"Patients who {what}: {listed(sorted(names))}." for what, names in groups.items() if names
    )
    if (enrolled := patients.in_escalation.sum()) > roster.planned:
        yield f"{enrolled} patients are more than the {roster.planned} planned; all count."
    yield from _of_cohorts(roster)
    yield from _remarks(roster) if records and roster.cohorts else ()


def _remarks(roster: Roster) -> Iterator[str]:
    """Of those on whom a step up would rest. What is said of others too, such as a site, is no remark."""
    dose = roster.records[roster.cohorts[-1][-1]].dose
    names = {r.patient for r in roster.records if r.dose == dose and r.dlt is None and r.evaluable}
    if quotes := [quote for patients, quote in roster.listing.remarks if patients <= names]:
        yield (
            f"These cells were not used, and set apart patients at {dose_name(dose)} who count "
            f"without a DLT. Read them before you act. {listed(quotes, joint='; ')}."
        )


def _of_cohorts(roster: Roster) -> Iterator[str]:
    cohorts = [[roster.records[place] for place in places] for places in roster.cohorts]
    labels = set()
    for cohort in cohorts:
        first, newest = cohort[0], cohort[-1]
        if first.cohort is not None and first.cohort in labels:
            yield (
                f"The label {first.cohort} comes back with {first.patient} after its cohort was "
                "complete, so it opens a new cohort."
            )
        labels.add(first.cohort)
        if len({record.dose for record in cohort}) > 1:
            yield (
                f"Cohort {first.cohort} has several doses; that of its newest patient, "
                f"{dose_name(newest.dose)}, counts as its dose."
            )
    together = [dose_name(c[-1].dose) for c in cohorts if c[0].start == cohorts[-1][0].start]
    if len(set(together)) > 1:
        yield (
            f"The latest cohorts, at {listed(together[::-1])}, start together; the first in column "
            f"order, {together[-1]}, counts as the current dose."
        )
