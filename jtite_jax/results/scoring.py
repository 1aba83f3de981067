"""Which selections are correct, good and acceptable under a scenario's truth."""

from typing import NamedTuple

import numpy as np

from jtite_jax.study.designs import Boin12
from jtite_jax.study.settings import Scenario
from jtite_jax.study.study import Study
from jtite_jax.trial.decide import NONE, STOP_REASONS
from jtite_jax.trial.rules import Utility

TOLERANCE = 1e-9  # many true values sit exactly on a boundary
CLASSES = ("correct", "good", "acceptable")


class Scale(NamedTuple):
    """The masks are over outcomes: each dose, then no dose, then `highest_too_safe`."""

    utility: np.ndarray  # [doses]
    correct: np.ndarray
    good: np.ndarray
    acceptable: np.ndarray
    unsafe: np.ndarray
    futile: np.ndarray

    def label(self, dose: int) -> str:
        names = [name for name in (*CLASSES, "unsafe", "futile") if getattr(self, name)[dose]]
        return names[0]


def scale(
    study: Study, scenario: Scenario, toxicity_only: bool = False, own: Boin12 | None = None
) -> Scale:
    """The study's one scale; or that of a toxicity-only design; or BOIN12's own."""
    rules, within = study.rules, study.scoring.good_within
    toxicity = study.grid.flatten(scenario.toxicity)
    unsafe = toxicity > rules.toxicity_limit + TOLERANCE
    if toxicity_only:
        futile, utility = np.zeros_like(unsafe), toxicity
    else:
        activity = study.grid.flatten(scenario.activity)
        futile = activity < rules.activity_limit - TOLERANCE
        utility = Utility.of(rules)(toxicity, activity)
        if own:
            utility, within = (
                own.scores.expected(toxicity, activity),
                study.scoring.boin12_good_within,
            )
    acceptable = ~unsafe & ~futile
    top = utility.max(initial=-np.inf, where=acceptable)
    stops = np.array([not acceptable.any(), (toxicity < rules.toxicity_limit - TOLERANCE).all()])
    classes = (acceptable & (utility >= top - gap - TOLERANCE) for gap in (0, within, np.inf))
    faults = (np.append(mask, [False, False]) for mask in (unsafe, futile))
    return Scale(utility, *(np.append(mask, stops) for mask in classes), *faults)


def outcomes(selected: np.ndarray, stop_reason: np.ndarray, doses: int) -> np.ndarray:
    """Each trial's place among the outcomes of a `Scale`."""
    too_safe = stop_reason == STOP_REASONS.index("highest_too_safe")
    return np.where(selected == NONE, doses + too_safe, selected)
