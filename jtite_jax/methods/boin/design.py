"""BOIN for combinations (Lin and Yin, 2017)."""

from dataclasses import dataclass, replace

import jax
import numpy as np
from jax import Array

from jtite_jax.arrays import as_32_bit
from jtite_jax.methods import Purpose, build_plan
from jtite_jax.methods.boin.isotonic import isotonic
from jtite_jax.methods.design import Answers, Examination
from jtite_jax.methods.interval import DOWN, STAY, UP, IntervalDesign, impute, neighbours
from jtite_jax.methods.ties import tie_priority
from jtite_jax.patients.follow_up import observe
from jtite_jax.study.grid import Grid
from jtite_jax.study.methods.boin import Boin
from jtite_jax.study.study import Study, rules_of
from jtite_jax.trial.counts import by_dose
from jtite_jax.trial.records import Assessment, Situation
from jtite_jax.trial.state import TrialState

EFFORT = None
_TIER = 2  # more than any score


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BoinDesign(IntervalDesign):
    preference: (
        Array  # [3 directions, from, to]: 0 for the first choice, then −1, ...; −inf for never
    )
    height: Array  # [rows, columns]: i + j

    def _toxicity(self, state: TrialState) -> tuple[Array, Array, Array]:
        """By dose: patients, the observed rate, and DLTs with the pending ones imputed."""
        patients, doses = state.patients, self.plan.doses
        seen = observe(patients, state.now, self.plan.windows)
        [(rate, dlt)] = impute(patients, seen[:1], doses)
        count, dlts = by_dose(patients, patients.xp.stack([patients.enrolled, dlt]), doses)
        return count, rate, dlts

    def events(self, state: TrialState) -> tuple[Array, Array]:
        count, _, dlts = self._toxicity(state)
        return count, dlts[None]

    def _isotonic(self, count: Array, dlts: Array, now: Situation) -> Array:
        """[doses]. Only the final analysis has use for it."""

        def on_grid(values: Array) -> Array:
            return values.reshape(self.height.shape[::-1]).T

        weights, last = on_grid(count + 0.1), now.enrolment_over & now.follow_up_over
        smooth = isotonic(on_grid(dlts + 0.05) / weights, weights, last) + 1e-5 * self.height
        return smooth.T.ravel()

    def examine(
        self, state: TrialState, now: Situation, seed: int, quick: bool = False
    ) -> Examination:
        count, _, dlts = self._toxicity(state)
        known = now.enrolment_over & now.follow_up_over & (count > 0)
        grids = {"isotonic": np.where(known, self._isotonic(count, dlts, now), np.nan)}
        return replace(super().examine(state, now, seed), grids=grids)

    def assess(
        self, state: TrialState, now: Situation, key: Array, answers: Answers | None
    ) -> Assessment:
        plan = self.plan
        (count, rate, dlts), current = self._toxicity(state), now.current
        direction = self.direction(dlts[current] / plan.xp.maximum(count[current], 1))
        preference = self.preference[direction, current]
        # Beta(y + ½, n − y + ½), from `beta_below`'s uniform prior.
        boundaries = self.escalation_boundary, self.deescalation_boundary
        p_safe, p_stopping_safe, under, not_over = self.tails(
            now.counts, dlts, *((dlts - 0.5, count - 1, limit) for limit in boundaries)
        )
        return Assessment.of(
            p_safe=p_safe,
            toxicity=rate,
            utility=_TIER * preference + not_over - under + 0.0005 * count,
            merit=-abs(self._isotonic(count, dlts, now) - plan.toxicity_limit),
            p_stopping_safe=p_stopping_safe,
            exempt=(count == 0) | (plan.numbers["safety_threshold"] == 0),
            candidate=plan.xp.isfinite(preference),
            selection_margin=plan.xp.where(count > 0, 1, np.float32(-1)),
            priority=tie_priority(key, state.patients.enrolled.sum(), plan.doses),
            tie_tolerance=np.float32(1e-6),
        )


def _preferences(grid: Grid) -> np.ndarray:
    """The two neighbours in the direction; else the current dose; else the nearest dose below."""
    below = np.where(grid.at_least.T, grid.steps.sum(2) - 1.0, -np.inf)
    preference = np.array([below] * 3)
    preference[DOWN][neighbours(grid, (-1, 0), (0, -1))] = 0
    preference[STAY][np.eye(grid.size, dtype=bool)] = 0
    preference[UP][neighbours(grid, (1, 0), (0, 1))] = 0
    return preference


def build(study: Study, name: str, purpose: Purpose) -> BoinDesign:
    settings = study.designs[name]
    assert isinstance(settings, Boin)
    lower, upper = settings.boundaries(rules_of(study, name).toxicity_limit)
    return BoinDesign(
        plan=build_plan(study, name, purpose.places),
        sampler=None,
        escalation_boundary=as_32_bit(lower),
        deescalation_boundary=as_32_bit(upper),
        preference=as_32_bit(_preferences(study.grid)),
        height=as_32_bit(np.indices(study.grid.shape).sum(0) + 2.0),
    )
