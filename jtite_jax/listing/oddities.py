"""What is odd about a listing's patients: notes, and cautions where it may be a slip of the pen."""

import itertools
from collections.abc import Iterator
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from jtite_jax.blocks import listed
from jtite_jax.fields import dose_name
from jtite_jax.listing import account, words
from jtite_jax.listing.doubts import Caution
from jtite_jax.listing.records import Record
from jtite_jax.patients.cohorts import BACKFILL_LABEL, cycle_1_ends

if TYPE_CHECKING:
    from jtite_jax.listing.roster import Roster

_A_YEAR_OFF = 300  # days


def notes(roster: "Roster") -> Iterator[str]:
    grid, patients, records = roster.study.grid, roster.patients, roster.records
    as_of, planned = roster.listing.as_of, roster.study.trial.max_patients
    not_evaluable = np.array([not record.evaluable for record in records], bool)
    has_dlt, has_left = patients.dlt_after < inf, patients.left_after < inf
    later = {record.patient for record in roster.listing.records if record.start > as_of}

    def about(what: str, names: list[str]) -> list[str]:
        return [f"Patients who {what}: {listed(sorted(names))}."] if names else []

    yield from about("start after the as-of time, and are left out", list(later))
    yield from account.notes([event for event in roster.events if event.patient not in later])
    # Some listings give everyone on the trial the cut-off date here.
    yield from about(
        "count as having left at the as-of time (empty last_seen if they have not)",
        [record.patient for record in records if record.last_seen == as_of],
    )
    yield from about(
        "are not evaluable, and count as having left before the end of cycle 1",
        roster.names(not_evaluable & ~has_dlt),
    )
    yield from about(
        "are marked as not evaluable, but whose DLT counts", roster.names(not_evaluable & has_dlt)
    )
    yield from about(
        "start at the as-of time itself, and so count as following this decision", roster.following
    )
    if len(records) > planned:
        yield f"{len(records)} patients are more than the {planned} planned; all count."
    yield from about(
        "had a barred dose, and count all the same", roster.names(~grid.is_open[patients.dose])
    )
    yield from about(
        "count only up to their last contact, and stay in follow-up",
        roster.names(np.isfinite(np.asarray(patients.toxicity_known_for)) & ~has_left),
    )
    yield from about(
        "left before the end of their follow-up", roster.names(has_left & ~not_evaluable)
    )
    yield from _cohort_notes(_cohorts(roster))


def _cohorts(roster: "Roster") -> list[list[Record]]:
    return [[roster.records[place] for place in members] for members in roster.cohorts]


def _cohort_notes(cohorts: list[list[Record]]) -> Iterator[str]:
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


def cautions(roster: "Roster") -> Iterator[Caution]:
    checks = _own_days, _lone_start, _cohort_order, _current_dose, _twins, _baseline_scans
    for check in checks if roster.records else ():
        yield from (Caution(code="doubtful_reading", text=text) for text in check(roster))


def _own_days(roster: "Roster") -> Iterator[str]:
    records, clock = roster.listing.records, roster.listing.clock
    labels = {record.cohort for record in records} - {BACKFILL_LABEL}
    several = len(labels) > 1 or len({record.dose for record in records}) > 1
    first, last = records[0].start, records[-1].start
    if several and (first == last or (not clock.dated and (first, last) == (0, 1))):
        yield (
            f"All cohorts start together, on {clock.show(first)}, so it is open which came last and "
            "how long each has been followed. If the days count from each patient's own first "
            "dose, give dates, or days from the start of the trial."
        )


def _lone_start(roster: "Roster") -> Iterator[str]:
    """A start with last year's date makes a whole follow-up out of nothing."""
    first = roster.records[: roster.study.trial.cohort_size] if roster.listing.clock.dated else []
    for count, following in enumerate(first[1:], 1):
        if (gap := following.start - first[count - 1].start) >= _A_YEAR_OFF:
            names = listed([record.patient for record in first[:count]])
            yield f"{names} started {gap:.0f} days before everyone else. Check the year."


def _cohort_order(roster: "Roster") -> Iterator[str]:
    openers: dict[int, Record] = {}
    for record in roster.records:
        if record.cohort and record.cohort.isdecimal():
            openers.setdefault(int(record.cohort), record)
    # Labels may be dose levels, of which one below the start comes late.
    numbers = sorted(number for number in openers if number >= next(iter(openers)))
    for before, after in itertools.pairwise(numbers):
        if openers[after].start < openers[before].start:
            show = roster.listing.clock.show
            yield (
                f"Cohort {after} opens on {show(openers[after].start)}, before cohort {before} on "
                f"{show(openers[before].start)}. The dates decide which is the latest; check them."
            )
            return


def _current_dose(roster: "Roster") -> Iterator[str]:
    """The next step is taken from it, so it must not rest on a stray patient."""
    *earlier, latest = _cohorts(roster)
    dose, grid = latest[-1].dose, roster.study.grid
    if others := sorted({record.dose for record in latest} - {dose}):
        yield (
            f"The latest cohort has patients at {listed(list(map(dose_name, others)))} too, but the "
            f"dose of its newest, {latest[-1].patient} at {dose_name(dose)}, counts as the current "
            "dose if the rules allow it. Check the doses and the cohort labels."
        )
    elif earlier and len(latest) < roster.study.trial.cohort_size:
        higher, members = earlier[-1][-1].dose, roster.cohorts
        overlaps = (
            roster.patients.entry[members[-1][0]] < cycle_1_ends(roster.patients)[members[-2]].max()
        )
        if overlaps and higher != dose and grid.at_least[grid.index(dose), grid.index(higher)]:
            yield (
                f"{listed([record.patient for record in latest])} started at {dose_name(dose)} while "
                f"the cohort at {dose_name(higher)} was in cycle 1, and so {dose_name(dose)} counts "
                "as the current dose if the rules allow it. If that is backfill, say so in the "
                "cohort's column."
            )


def _twins(roster: "Roster") -> Iterator[str]:
    seen: dict[tuple[object, ...], str] = {}
    for record in roster.records:
        first = seen.setdefault((words.name_key(record.patient), *record[1:3]), record.patient)
        if first != record.patient:
            yield f"{first} and {record.patient} have one dose and one start, and count as two patients."


def _baseline_scans(roster: "Roster") -> Iterator[str]:
    after = roster.patients.activity_after
    if (after == 0).sum() == (after < inf).sum() > 1:
        yield (
            f"Every response is on the day of the first dose ({listed(roster.names(after == 0))}), "
            "and counts. Check that the column does not hold the baseline scan."
        )


def silence(roster: "Roster") -> Iterator[Caution]:
    """An as-of date with next year's number completes everyone's follow-up."""
    listing = roster.listing
    days = [
        day
        for record in roster.records
        for day in (
            record.start,
            record.dlt,
            record.activity,
            record.last_seen,
            record.last_contact,
            record.dlt_censored,
        )
        if day is not None
    ]
    if listing.clock.dated and days and (gap := listing.as_of - max(days)) >= _A_YEAR_OFF:
        text = (
            f"The last date in the listing is {listing.clock.show(max(days))}, {gap:.0f} days before "
            "the as-of date, and everyone counts as followed since. Check the year of --as-of."
        )
        yield Caution(code="doubtful_reading", text=text)
