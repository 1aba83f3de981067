"""The time for a patient with a randomised stage, as a ratio to that without, in turns in one run."""

import argparse
import time
import warnings
from statistics import median

import jtite_jax as jt
from jtite_jax.study.methods import METHODS
from reference import STUDY

TRIALS, TURNS = 2000, 5
ACCRUALS = {"cohorts": {}, "poisson": {"pattern": "poisson", "patients_per_cycle": 3}}
SIZES = {
    "36 + 2 × 20": {"trial.max_patients": 36, "optimisation.patients": 20},
    "36": {"trial.max_patients": 36},
    "76": {"trial.max_patients": 76},
}


def for_a_patient(study: jt.Study, method: str) -> float:
    """In µs."""
    began = time.perf_counter()
    results = jt.simulate(study, [method], ["T3.A1"], TRIALS)
    return 1e6 * (time.perf_counter() - began) / results.trials["patients"].sum()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", action="append", choices=list(METHODS), help="all by default")
    options = parser.parse_args()
    warnings.simplefilter("ignore", jt.JtiteWarning)
    print("| design | accrual | µs with the stage | ratio to 36 alone | ratio to 76 alone |")
    for method in options.method or METHODS:
        for pattern, accrual in ACCRUALS.items():
            tables = {
                "format_version": 2,
                "designs": {method: {"method": method}},
                "accrual": accrual,
            }
            studies = [STUDY.with_changes(tables | size) for size in SIZES.values()]
            turns = [[for_a_patient(study, method) for study in studies] for _ in range(1 + TURNS)]
            staged, *alone = (median(times) for times in zip(*turns[1:], strict=True))
            ratios = " | ".join(f"{staged / other:.2f}" for other in alone)
            print(f"| {method} | {pattern} | {staged:.1f} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
