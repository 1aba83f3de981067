"""Hard safety's test as a table."""

import numpy as np
from scipy.special import betaincc

from jtite_jax.study.settings import Rules, Trial


def excluding_dlts(rules: Rules, most: int) -> np.ndarray:
    """[most + 1]: the DLTs that fail the test in so many patients; `most + 1` where none do."""
    patients, dlts = np.ogrid[: most + 1, : most + 1]
    limit = rules.hard_safety_limit or rules.toxicity_limit
    unsafe = betaincc(1 + dlts, 1 + np.maximum(patients - dlts, 0), limit)
    fails = (unsafe > rules.hard_safety_threshold) & (dlts <= patients)
    fails &= patients >= rules.hard_safety_min_patients
    return np.where(fails.any(1), fails.argmax(1), most + 1)


def tabled_sizes(trial: Trial) -> range:
    """The numbers of patients that a decision table shows: up to ten whole cohorts."""
    return range(
        trial.cohort_size, min(10 * trial.cohort_size, trial.max_patients) + 1, trial.cohort_size
    )
