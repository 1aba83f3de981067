"""Run random untidy trials by `recommend`, and hold every dose that it offers to `plain_rules`.

Patients come every few days. Most get what was offered, for a cohort, to join one or as backfill,
but some get any dose by mistake. The tests run a sample.
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

import jtite_jax as jt
from jtite_jax.study.methods import METHODS
from reference import GRID, STUDY
from validate_listings import codes, in_plain, offered, the_counts_may_overrule

PATIENTS, MISTAKES = 18, 0.12
COLUMNS = ["patient", "dose1", "dose2", "start", "dlt", "activity", "last_seen", "cohort"]


@cache
def study_of(method: str, largest_cohort: int) -> jt.Study:
    rules = {"safeguards": True, "backfill": True}
    return STUDY.with_changes(
        {
            "format_version": 2,
            "grid": {"start": [1, 1]},
            "trial": {"max_patients": PATIENTS, "max_cohort_size": largest_cohort},
            "accrual": {"pattern": "poisson", "patients_per_cycle": 4},
            "designs": {"it": {"method": method, "rules": rules}},
        }
    )


def judge(advice: jt.Recommendation) -> Iterator[str]:
    """It raises an AssertionError, or else says what it met."""
    trial = in_plain(advice)
    for way, dose in offered(advice).items():
        if way == "candidate":
            assert not (trial.suspect(dose) or trial.out_on_late_dlts(dose)), (way, dose)
        elif way != "select":
            kind = "fill" if way == "join" else way
            assert not trial.forbids(dose), (way, dose)
            assert not trial.broken_by_treating(dose, kind, True), (way, dose)
        elif "stands" not in advice.reason:  # else it was judged on its own day
            assert not trial.broken_by_stopping(advice.stop_reason, dose, GRID.shape), dose
        yield way
    if any(person in trial.aside for person in trial.newest):
        assert "departure" in codes(advice)
        yield "not filled"
    responded = advice.doses[advice.doses["responses"] > 0]
    active = zip(responded["level1"], responded["level2"], strict=True)
    if advice.action == "wait" and not all(map(trial.cleared, active)):
        yield "backfill refused"
    yield from codes(advice) & {"departure"}
    yield from the_counts_may_overrule(advice)


def one_trial(method: str, random: np.random.Generator) -> Iterator[str]:
    study, risk = study_of(method, int(random.choice([3, 5]))), random.choice([0.05, 0.15, 0.3])
    rows, day, label = [], 0, 0
    while True:
        listing = pd.DataFrame(rows, columns=COLUMNS)
        known = listing[["dlt", "activity", "last_seen"]].astype(float)
        listing[known.columns] = known.where(known <= day)
        advice = jt.recommend(study, listing, day, "it", "importance", days_not_flags=True)
        try:
            yield from judge(advice)
        except AssertionError as error:
            error.add_note(f"{method}, as of day {day}:\n{listing.to_csv(index=False)}{advice}")
            raise
        if advice.action == "stop":
            return
        for way, dose in offered(advice).items():
            label += way == "new"
            if random.random() < MISTAKES:
                dose = GRID.doses[random.integers(GRID.size)]
            dlt, response, left = (
                day + random.integers(2, 70) if random.random() < chance else np.inf
                for chance in (risk + 0.04 * sum(dose), 0.6, 0.08)
            )
            events = [
                time if time == min(time, dlt, left) else np.inf for time in (dlt, response, left)
            ]
            cohort = "backfill" if way == "backfill" else str(label)
            rows.append([f"P{len(rows):02}", *GRID.amounts(dose), day, *events, cohort])
        day += int(random.choice([2, 5, 9] if offered(advice) else [9, 20]))
        day += 40 * (len(rows) == PATIENTS)


def check(method: str, trials: int, seed: int) -> Counter[str]:
    random = np.random.default_rng([seed, list(METHODS).index(method)])
    return Counter(met for _ in range(trials) for met in one_trial(method, random))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=50, help="for each method")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--method", action="append", choices=list(METHODS), help="all by default")
    options = parser.parse_args()
    warnings.simplefilter("ignore", jt.JtiteWarning)
    for method in options.method or METHODS:
        print(f"{method}: {dict(check(method, options.trials, options.seed))}", flush=True)


if __name__ == "__main__":
    main()
