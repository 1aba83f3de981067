"""What the BOIN designs share: their two boundaries, and the imputing of pending outcomes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jax import Array

from jtite_jax.methods.counting import CountingDesign
from jtite_jax.patients.follow_up import Outcomes, Patients
from jtite_jax.study.grid import Grid
from jtite_jax.study.methods.interval import MARGIN
from jtite_jax.trial.counts import by_dose

DOWN, STAY, UP = range(3)


@dataclass(frozen=True)
class IntervalDesign(CountingDesign):
    escalation_boundary: Array
    deescalation_boundary: Array

    def direction(self, rate: Array) -> Array:
        xp, too_high = self.plan.xp, rate >= self.deescalation_boundary - MARGIN
        return xp.where(
            too_high, DOWN, xp.where(rate > self.escalation_boundary + MARGIN, STAY, UP)
        )


def impute(patients: Patients, seen: Sequence[Outcomes], doses: int) -> list[tuple[Array, Array]]:
    """For each endpoint: π̂ by dose, and each patient's outcome or its expectation."""
    xp, rows = patients.xp, [row for outcomes in seen for row in (outcomes.event, outcomes.weight)]
    sums, imputed = by_dose(patients, xp.stack(rows), doses).reshape(-1, 2, doses), []
    for outcomes, (events, exposure) in zip(seen, sums, strict=True):
        rate = events / xp.maximum(exposure, 1e-9)
        risk, weight = rate[patients.dose], outcomes.weight
        expected = risk * (1 - weight) / xp.maximum(1 - risk * weight, 1e-9)
        imputed.append((rate, xp.where(outcomes.event, 1, expected)))
    return imputed


def neighbours(grid: Grid, *moves: tuple[int, int]) -> np.ndarray:
    """[from, to]: one of these steps in the two agents leads there."""
    return (grid.steps[:, :, None] == np.array(moves)).all(3).any(2)
