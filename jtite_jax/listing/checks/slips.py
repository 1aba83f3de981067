"""Likely slips of the pen. Their second reading cannot be worked out, so each is a caution."""

import re
from collections.abc import Iterator

from jtite_jax.blocks import listed
from jtite_jax.fields import dose_name
from jtite_jax.listing.doubts import Doubt, slip
from jtite_jax.listing.records.record import Record
from jtite_jax.listing.roster import Roster
from jtite_jax.listing.values.words import name_key
from jtite_jax.patients.cohorts import BACKFILL_LABEL, awaited_until

_A_YEAR_OFF = 300  # days
Slips = Iterator[tuple[str, str]]  # a text, and its name in `listing.checked`


def slips(roster: Roster, treats: bool) -> Iterator[Doubt]:
    """A long silence matters only if the decision `treats`."""
    checks = [_own_days, _lone_start, _cohort_order, _current_dose, _twins, _baseline_scans]
    if not roster.cohorts:  # a randomised stage that stands alone
        checks = [_lone_start, _twins, _baseline_scans]
    for check in (*checks, *[_silence] * treats) if roster.records else ():
        for text, name in check(roster):
            yield from slip(text, name, roster.study.listing)


def _own_days(roster: Roster) -> Slips:
    records, clock = roster.listing.records, roster.listing.clock
    labels = {record.cohort for record in records} - {BACKFILL_LABEL}
    several = len(labels) > 1 or len({record.dose for record in records}) > 1
    first, last = records[0].start, records[-1].start
    if several and (first == last or (not clock.dated and (first, last) == (0, 1))):
        text = (
            f"All cohorts start together, on {clock.show(first)}. Times must be dates, or days from the "
            "start of the trial, and not from each patient's own first dose."
        )
        yield text, "days"


def _lone_start(roster: Roster) -> Slips:
    """A start with last year's date makes a whole follow-up out of nothing."""
    first = roster.records[: roster.study.trial.cohort_size] if roster.listing.clock.dated else []
    for count, following in enumerate(first[1:], 1):
        if (gap := following.start - first[count - 1].start) >= _A_YEAR_OFF:
            names = listed([record.patient for record in first[:count]])
            yield f"{names} started {gap:.0f} days before everyone else.", f"start of {names}"
    latest: dict[str | None, Record] = {}
    for record in roster.records if first else ():
        before, latest[record.cohort] = latest.get(record.cohort, record), record
        gap = record.start - before.start
        if (
            gap >= _A_YEAR_OFF
            and record.cohort not in (None, BACKFILL_LABEL, *roster.later)
            and record not in first
        ):
            text = f"{before.patient} started {gap:.0f} days before {record.patient}, of the same cohort."
            yield text, f"start of {before.patient}"


def _cohort_order(roster: Roster) -> Slips:
    opened: dict[int, float] = {}
    for record in roster.records:
        if record.cohort and record.cohort.isdecimal():
            opened.setdefault(int(record.cohort), record.start)
    # Labels may be dose levels, of which one below the start comes late.
    numbers = [number for number in opened if number >= next(iter(opened))]
    show = roster.listing.clock.show
    if numbers and opened[highest := max(numbers)] < opened[latest := numbers[-1]]:
        text = (
            f"Cohort {highest} opens on {show(opened[highest])}, before cohort {latest} on "
            f"{show(opened[latest])}, and the dates decide which is the latest."
        )
        yield text, f"cohort {highest}"


def _current_dose(roster: Roster) -> Slips:
    """The next step is taken from it, so it must not rest on a stray patient."""
    *earlier, places = roster.cohorts
    latest, grid = [roster.records[place] for place in places], roster.study.grid
    dose, counts = latest[-1].dose, "counts as the current dose if the rules allow it"
    if others := sorted({record.dose for record in latest} - {dose}):
        text = (
            f"The latest cohort has patients at {listed(list(map(dose_name, others)))} too, but the "
            f"dose of its newest, {latest[-1].patient} at {dose_name(dose)}, {counts}."
        )
        yield text, f"dose of {latest[-1].patient}"
    elif earlier and len(latest) < roster.study.trial.cohort_size:
        higher = roster.records[earlier[-1][-1]].dose
        overlaps = (
            roster.patients.entry[places[0]]
            < awaited_until(roster.patients, roster.windows)[earlier[-1]].max()
        )
        if overlaps and higher != dose and grid.at_least[grid.index(dose), grid.index(higher)]:
            text = (
                f"{listed([record.patient for record in latest])} started at {dose_name(dose)} while "
                f"the cohort at {dose_name(higher)} was in cycle 1, but the cohort's column does not "
                f"say backfill. So {dose_name(dose)} {counts}."
            )
            yield text, f"cohort of {latest[0].patient}"


def _twins(roster: Roster) -> Slips:
    seen: dict[tuple[object, ...], str] = {}
    for name, dose, start, *_ in roster.records:
        unpadded = name_key(re.sub(r"(?<=\W)0+(?=\d)", "", name))  # 01-005 may be 1-5
        if (first := seen.setdefault((unpadded, dose, start), name)) != name:
            yield (
                f"{first} and {name} have one dose and one start, and count as two patients.",
                f"name {name}",
            )


def _baseline_scans(roster: Roster) -> Slips:
    after = roster.patients.activity_after
    if (
        (after == 0).sum()
        == (roster.as_counted.activity_after <= roster.windows.activity).sum()
        > 1
    ):
        names = listed(roster.names(after == 0))
        yield (
            f"Every response is on the day of the first dose ({names}), like a baseline scan, and counts.",
            "responses",
        )


def _silence(roster: Roster) -> Slips:
    """An as-of date with next year's number completes everyone's follow-up."""
    clock, as_of = roster.listing.clock, roster.listing.as_of
    last = max(day for record in roster.records for day in record if isinstance(day, float))
    if clock.dated and as_of - last >= _A_YEAR_OFF:
        text = (
            f"The last date in the listing is {clock.show(last)}, {as_of - last:.0f} days before the "
            "as-of date, and everyone counts as followed since."
        )
        yield text, f"as of {clock.show(as_of)}"
