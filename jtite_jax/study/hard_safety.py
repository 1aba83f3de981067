"""Hard safety's test as a table."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincc

from jtite_jax.study.settings import Rules, Trial


def chance_above(limit: float, dlts: ArrayLike, assessed: ArrayLike) -> np.ndarray:
    """P(the rate of DLTs > limit) on the counts alone, from a uniform prior."""
    others = np.maximum(np.subtract(assessed, dlts), 0)
    return np.asarray(betaincc(np.add(1, dlts), 1 + others, limit))


@lru_cache(4)
def _chances(limit: float, most: int) -> np.ndarray:
    """[patients, DLTs]"""
    return chance_above(limit, np.arange(most + 1), np.arange(most + 1)[:, None])


def excluding_dlts(rules: Rules, most: int, late: bool = False) -> np.ndarray:
    """[most + 1]: the DLTs that fail the test in so many patients; `most + 1` where none do.

    For the safeguard `late_dlts`, two DLTs are enough for the test however few the patients.
    """
    patients, dlts = np.ogrid[: most + 1, : most + 1]
    unsafe = _chances(rules.hard_safety_limit or rules.toxicity_limit, most)
    tested = (patients >= rules.hard_safety_min_patients) | (late & (dlts >= 2))
    fails = tested & (unsafe > rules.hard_safety_threshold) & (dlts <= patients)
    return np.where(fails.any(1), fails.argmax(1), most + 1)


def tabled_sizes(trial: Trial) -> range:
    """The numbers of patients that a decision table shows: up to ten whole cohorts."""
    return range(
        trial.cohort_size, min(10 * trial.cohort_size, trial.max_patients) + 1, trial.cohort_size
    )
