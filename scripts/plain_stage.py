"""The randomised stage and topping up again, in plain Python and exact fractions."""

from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from itertools import combinations
from math import comb
from typing import NamedTuple

from plain_rules import COHORT_SIZE, Dose, Person, Trial, above, tally

LIMITS = {"toxicity": Fraction(3, 10), "activity": Fraction(1, 5)}
THRESHOLD = Fraction(1, 5)  # of both criteria


class Patient(NamedTuple):
    person: Person
    stage: str
    response: float  # its time; inf is never


@cache
def chance_above(endpoint: str, events: int, patients: int) -> Fraction:
    """Under a uniform prior, that is the chance of at most so many events in one patient more."""
    limit, size = LIMITS[endpoint], patients + 1
    return sum(comb(size, k) * limit**k * (1 - limit) ** (size - k) for k in range(events + 1))


class StageKeys(NamedTuple):
    """Those of a study whose safeguards are on, with the usual limits, thresholds and utility."""

    doses: int | list[Dose]
    patients: int
    rule: str
    choose: str = "best"
    count_earlier: bool = False
    futility_after: int | None = None
    futility_threshold: float = 0.05
    margin: float = 0.05
    window: float = 3  # of both endpoints
    selection_patients: int = 0
    top_up_patients: int = 0

    def counted(self, patients: list[Patient], dose: Dose) -> list[Patient]:
        at_dose = (p for p in patients if p.person.dose == dose)
        return [p for p in at_dose if self.count_earlier or p.stage == "optimisation"]

    def follow_up_is_over(self, patients: list[Patient], now: float) -> bool:
        return all(min(p.start + self.window, p.dlt, p.left) <= now for p, _, _ in patients)

    def is_futile(self, patients: list[Patient], dose: Dose, now: float) -> bool:
        if not self.futility_after:
            return False
        arm, is_over = self.counted(patients, dose), self.follow_up_is_over(patients, now)
        is_over &= len(arm) >= self.patients
        finished = [p for p in arm if is_over or p.person.start + self.window <= now]
        responded = [p for p in arm if p.response <= now]
        chance = chance_above("activity", len(responded), len({*finished, *responded}))
        return len(finished) >= self.futility_after and chance < self.futility_threshold

    def closing(self, patients: list[Patient], doses: list[Dose], now: float) -> set[Dose]:
        trial = Trial([p.person for p in patients], now)
        return {
            dose
            for dose in doses
            if trial.out_on_hard_safety(dose)
            or trial.out_on_late_dlts(dose)
            or self.is_futile(patients, dose, now)
        }

    def broken_by_going_forward(
        self, then: Trial, selected: Dose | None, forward: list[Dose]
    ) -> Iterator[str]:
        wanted = self.doses if isinstance(self.doses, list) else None
        if (selected in forward) != (selected is not None and selected in (wanted or [selected])):
            yield "the selected dose goes forward"
        if (forward and not selected) or len(forward) > (len(wanted) if wanted else self.doses):
            yield "too many go forward"
        if any(above(first, second) for first, second in combinations(forward, 2)):
            yield "the order of the doses"
        for dose in (dose for dose in forward if dose != selected):
            assessed = tally([p for p in then.people if p.dose == dose], then.now).assessed
            if assessed < max(COHORT_SIZE, self.selection_patients) or dose not in (
                wanted or [dose]
            ):
                yield "a dose that could not go forward"
            if then.suspect(dose) or then.out_on_late_dlts(dose) or then.out_on_hard_safety(dose):
                yield "a toxic dose goes forward"
            if self.choose == "and_lower" and not above(selected, dose):
                yield "and_lower"

    def broken_by_topping_up(self, before: list[Patient], person: Person) -> Iterator[str]:
        trial, added = (
            Trial([p.person for p in before], person.start),
            [p for p in before if p.stage == "top_up"],
        )
        lacking = self.selection_patients - len([p for p in trial.staying if p.dose == person.dose])
        if not 0 < lacking <= self.top_up_patients - len(added):
            yield "topping up beyond need or places"
        goes_on = added and added[-1].person.dose == person.dose
        if not (goes_on or self.follow_up_is_over(before, person.start)):
            yield "topping up before the selection"
        if trial.out_on_late_dlts(person.dose) or trial.out_on_hard_safety(person.dose):
            yield "topping up a toxic dose"
        if tally([p.person for p in added if p.person.dose == person.dose], person.start).suspect:
            yield "topping up after two DLTs"

    def broken_in_the_stage(
        self, patients: list[Patient], forward: list[Dose], end: float, final: Dose | None
    ) -> Iterator[str]:
        closed, given = set[Dose](), Counter[Dose]()
        for place, (person, stage, _) in enumerate(patients):
            if stage != "optimisation":
                yield from ["the escalation goes on"] * bool(given)
                continue
            before = patients[:place]
            if not before or before[-1].person.start < person.start or not given:
                closed |= self.closing(before, forward, person.start)
            free = [
                d
                for d in forward
                if d not in closed and len(self.counted(before, d)) < self.patients
            ]
            if person.dose not in free:
                yield "a dose that is closed, full or did not go forward"
            elif given[person.dose] > min(given[dose] for dose in free):
                yield "an unbalanced block"
            given[person.dose] += 1
        closed |= self.closing(patients, forward, end)
        still_open = [dose for dose in forward if dose not in closed]
        if any(len(self.counted(patients, dose)) < self.patients for dose in still_open):
            yield "an open dose is not full"
        if still_open and not self.follow_up_is_over(patients, end):
            yield "follow-up unfinished"
        if final not in (*still_open, None):
            yield "the final dose is not open"
        if self.rule != "design" and final != self.final_dose(patients, still_open, end):
            yield "the final dose"

    def final_dose(
        self, patients: list[Patient], still_open: list[Dose], end: float
    ) -> Dose | None:
        """`still_open` is from the least toxic up."""
        best, lead = None, Fraction(str(self.margin)) * (self.rule == "lower_unless_better")
        for dose in still_open:
            arm = self.counted(patients, dose)
            dlts, assessed = tally([p.person for p in arm], end)
            responses = len([p for p in arm if p.response <= end])
            in_all = tally([p.person for p in patients if p.person.dose == dose], end).assessed
            if (
                not assessed
                or in_all < max(COHORT_SIZE, self.selection_patients)
                or 1 - chance_above("toxicity", dlts, assessed) <= THRESHOLD
                or chance_above("activity", responses, len(arm)) <= THRESHOLD
            ):
                continue
            score, toxicity = Fraction(responses, len(arm)), Fraction(dlts, assessed)
            if self.rule == "utility":
                score -= toxicity * Fraction(33 + 109 * (toxicity > LIMITS["toxicity"]), 100)
            if best is None or score > best[1] + lead:
                best = dose, score
        return best and best[0]
