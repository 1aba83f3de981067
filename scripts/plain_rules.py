"""The safeguards and the corrections a second time, in plain Python, to check the masks against."""

from functools import cache
from math import inf
from typing import NamedTuple

from scipy.stats import beta

Dose = tuple[int, int]
LIMIT, COHORT_SIZE = 0.3, 3


class Person(NamedTuple):
    """The times are on one clock, in cycles; inf is never. Backfill has no cohort."""

    dose: Dose
    cohort: int | None
    start: float
    dlt: float
    left: float

    def unevaluated(self, now: float) -> bool:
        return self.left <= now and self.left < min(self.start + 1, self.dlt)


def above(dose: Dose, other: Dose) -> bool:
    return dose != other and dose[0] >= other[0] and dose[1] >= other[1]


@cache
def _fails(dlts: int, patients: int) -> bool:
    return patients >= 3 and beta.sf(LIMIT, 1 + dlts, 1 + patients - dlts) > 0.95


def _tally(people: list[Person], now: float) -> dict[Dose, list[int]]:
    found: dict[Dose, list[int]] = {}
    for person in people:
        own = found.setdefault(person.dose, [0, 0])
        own[0] += person.dlt <= now
        own[1] += 1
    return found


def _first_cycle_tally(people: list[Person], now: float) -> dict[Dose, list[int]]:
    """What hard safety sees: the evaluable patients, and their DLTs of cycle 1."""
    evaluable = [p for p in people if min(p.start + 1, p.dlt) <= min(now, p.left)]
    return _tally([p if p.dlt <= p.start + 1 else p._replace(dlt=inf) for p in evaluable], now)


def _out(dose: Dose, tally: dict[Dose, list[int]]) -> bool:
    return any(_fails(*own) for other, own in tally.items() if dose == other or above(dose, other))


def broken_by_treating(people: list[Person], now: float, dose: Dose, kind: str) -> set[str]:
    """By giving `dose` to one more patient. `kind` is "fill", "new" (cohort) or "backfill"."""
    tally, broken = _tally(people, now), set()
    last = max((p.cohort for p in people if p.cohort is not None), default=None)
    cohort = [p for p in people if p.cohort == last]
    dlts, leavers = sum(p.dlt <= now for p in cohort), sum(p.unevaluated(now) for p in cohort)
    toxic = bool(cohort) and dlts / len(cohort) >= LIMIT
    if _out(dose, tally):
        broken.add("late_dlts")
    if kind == "new" and toxic and above(dose, cohort[-1].dose):
        broken.add("coherence")
    if dose not in tally and any(
        above(dose, d) for d, (k, n) in tally.items() if k >= max(2, n / 2)
    ):
        broken.add("coherence")
    if kind == "fill" and toxic and dlts >= 2:
        broken.add("pause_cohort")
    if kind == "new" and cohort:
        current = cohort[-1].dose
        if leavers and len(cohort) - leavers < COHORT_SIZE:
            paused = dlts >= 2 and dlts / (len(cohort) - leavers) >= LIMIT
            if not (
                paused or _out(current, tally) or _out(current, _first_cycle_tally(people, now))
            ):
                broken.add("replace_leavers")
        if any(min(p.start + 1, p.dlt, p.left) > now for p in people if p.cohort is not None):
            broken.add("wait_for_everyone")
        if leavers == len(cohort) and above(dose, current):
            broken.add("nobody_evaluable")
    return broken


def broken_by_stopping(
    people: list[Person], now: float, reason: str, selected: Dose | None, top: Dose
) -> set[str]:
    tally, broken = _tally(people, now), set()
    if reason == "highest_too_safe" and tally[top][0] / tally[top][1] >= LIMIT:
        broken.add("late_dlts")
    if selected and _out(selected, tally):
        broken.add("late_dlts")
    if selected and tally.get(selected, [0, 0])[1] < COHORT_SIZE:
        broken.add("select_tried")
    return broken


def people_of(rows: list[tuple[int, int, float, float, float, float]]) -> list[Person]:
    """From a table's level1, level2, cohort, entry, dlt_after and left_after, with NaN for none."""
    return [
        Person(
            (int(i), int(j)),
            None if c != c else int(c),
            t,
            t + dlt if dlt == dlt else inf,
            t + left if left == left else inf,
        )
        for i, j, c, t, dlt, left in rows
    ]


COLUMNS = ["level1", "level2", "cohort", "entry", "dlt_after", "left_after"]
