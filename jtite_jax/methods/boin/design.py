"""BOIN for combinations (Lin and Yin, 2017), with TITE-BOIN's and BF-BOIN's rules on request."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jtite_jax.arrays import as_32_bit, if_needed
from jtite_jax.methods import Purpose, build_plan
from jtite_jax.methods.design import Answers, Examination
from jtite_jax.methods.interval import DOWN, STAY, UP, IntervalDesign, impute, neighbours
from jtite_jax.methods.isotonic import final_grid, heights, isotonic_rates
from jtite_jax.methods.ties import tie_priority
from jtite_jax.patients.follow_up import in_dlt_window, observe
from jtite_jax.study.grid import Grid
from jtite_jax.study.methods.base import UNLIMITED
from jtite_jax.study.methods.boin import Boin
from jtite_jax.study.methods.interval import MARGIN
from jtite_jax.study.study import Study, rules_of
from jtite_jax.trial.counts import by_dose
from jtite_jax.trial.records import Assessment, Situation
from jtite_jax.trial.rules.criteria import Safe
from jtite_jax.trial.rules.min_patients import too_early
from jtite_jax.trial.rules.selection_patients import too_few
from jtite_jax.trial.state import TrialState

EFFORT = None
_TIER = 2  # more than any score


class Observed(NamedTuple):
    """Each is [doses]."""

    patients: Array
    rate: Array  # as a meeting shows it
    dlts: Array  # with the pending ones imputed
    seen: Array  # the DLTs so far


class Conflict(NamedTuple):
    """Of a lower dose with the current one, as BF-BOIN has it."""

    exists: Array
    dose: Array  # the highest that conflicts
    pooled: Observed  # by dose, of all from that one up to it


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BoinDesign(IntervalDesign):
    target: Array
    early_stop_patients: Array
    preference: Array  # [3 directions, from, to]: 0 for the first choice, then −1, ...; or −inf
    height: Array  # [rows, columns]
    is_tite: bool = field(metadata={"static": True})
    pools: bool = field(metadata={"static": True})

    def observed(self, state: TrialState, now: Situation) -> Observed:
        xp, patients, doses = self.plan.xp, state.patients, self.plan.doses
        count, seen = (n.astype(np.float32) for n in (now.counts.treated, now.counts.dlts))
        toxicity = observe(patients, state.now, self.plan.windows)[0]
        if self.is_tite:
            rows = xp.stack([toxicity.weight >= 1, toxicity.weight])
            complete, followed = by_dose(patients, rows, doses)
            risk = (seen + self.target / 2) / (complete + 1)
            dlts = xp.minimum(seen + (count - followed) * risk / (1 - risk), count)
            return Observed(count, dlts / xp.maximum(count, 1), dlts, seen)

        def imputed() -> Observed:
            [(rate, dlt)] = impute(patients, [toxicity], doses)
            return Observed(count, rate, by_dose(patients, dlt, doses), seen)

        is_incomplete = (patients.enrolled & (toxicity.weight < 1)).any()
        return if_needed(
            is_incomplete, imputed, Observed(count, seen / xp.maximum(count, 1), seen, seen)
        )

    def events(self, state: TrialState, now: Situation) -> tuple[Array, Array]:
        observed = self.observed(state, now)
        return observed.patients, observed.dlts[None]

    def _directions(self, observed: Observed) -> Array:
        """[doses]: what the counts of each say."""
        xp, count = self.plan.xp, self.plan.xp.maximum(observed.patients, 1)
        direction = self.direction(observed.dlts / count)
        if not self.is_tite:
            return direction
        # Imputed DLTs alone never send the trial down.
        is_unproven = (
            observed.seen / count < xp.minimum(self.target, self.deescalation_boundary) - MARGIN
        )
        return xp.where((direction == DOWN) & is_unproven, STAY, direction)

    def _conflict(self, observed: Observed, current: Array) -> Conflict:
        plan, said = self.plan, self._directions(observed)
        differs = (said == DOWN) | ((said == STAY) & (said[current] == UP))
        conflicting = plan.below(current) & (observed.patients > 0) & differs
        # Of two at one height, the more toxic.
        dose = plan.xp.where(conflicting, self.height.T.ravel() + observed.rate / 2, 0).argmax()
        between = (plan.at_least[dose][:, None] & plan.at_least).astype(np.float32)
        return Conflict(conflicting.any(), dose, Observed(*(n @ between for n in observed)))

    def _preference(self, observed: Observed, current: Array) -> Array:
        plan, xp = self.plan, self.plan.xp
        usual = self.preference[self._directions(observed)[current], current]
        if not self.pools:
            return usual
        conflict = self._conflict(observed, current)
        said = self._directions(conflict.pooled)
        tolerated = plan.at_least[conflict.dose] & (said != DOWN)
        beneath = plan.below(conflict.dose) | (plan.only(conflict.dose) & plan.lowest)
        # The nearest of these comes first; any other dose below is a last resort, the lowest first.
        nearest = self.preference[STAY, current]
        last_resort = xp.where(
            xp.isfinite(nearest), -2 * self.height.max() - self.height.T.ravel(), -np.inf
        )
        down = xp.where(tolerated | beneath, nearest, last_resort)
        pooled = xp.where(said[current] == DOWN, down, self.preference[said[current], current])
        return xp.where(conflict.exists, pooled, usual)

    def _wants_outcomes(self, state: TrialState, observed: Observed, current: Array) -> Array:
        if not self.is_tite:
            return as_32_bit(False)
        patients, count = state.patients, observed.patients[current]
        pending = in_dlt_window(patients, state.now, self.plan.windows) & (patients.dose == current)
        goes_down = self.direction(observed.seen[current] / self.plan.xp.maximum(count, 1)) == DOWN
        return (pending.sum().astype(np.float32) > count / 2) & ~goes_down

    def _stops_early(self, now: Situation, assessment: Assessment) -> Array:
        """A safeguard that holds back this one step, after a toxic cohort, ends no trial."""
        plan, counts = self.plan, now.counts
        eligible = now.gate.may_select & assessment.candidate & ~Safe().fails(plan, now, assessment)
        enough = (counts.assessed >= self.early_stop_patients) & ~too_few(plan, counts)
        stays = assessment.best(eligible) == now.current
        return stays & enough[now.current] & ~too_early(plan, counts) & ~assessment.wants_outcomes

    def assess(
        self, state: TrialState, now: Situation, key: Array, answers: Answers | None
    ) -> Assessment:
        plan, xp, observed = self.plan, self.plan.xp, self.observed(state, now)
        count, dlts = observed.patients, observed.dlts
        preference = self._preference(observed, now.current)
        utility, priority = _TIER * preference, np.zeros(plan.doses, np.float32)
        # Only two agents leave a choice of neighbours, but a meeting shows the scores in any case.
        if min(self.height.shape) > 1 or xp is np:
            # Beta(y + ½, n − y + ½), from `beta_below`'s uniform prior.
            boundaries = self.escalation_boundary, self.deescalation_boundary
            p_safe, p_stopping_safe, under, not_over = self.tails(
                now.counts, dlts, *((dlts - 0.5, count - 1, limit) for limit in boundaries)
            )
            utility = utility + not_over - under + 0.0005 * count
            priority = tie_priority(key, state.patients.enrolled.sum(), plan.doses)
        else:
            p_safe, p_stopping_safe = self.safety(now.counts, dlts)
        assessment = Assessment.of(
            p_safe=p_safe,
            toxicity=observed.rate,
            utility=utility,
            p_stopping_safe=p_stopping_safe,
            exempt=(count == 0) | (plan.numbers["safety_threshold"] == 0),
            candidate=xp.isfinite(preference),
            selection_margin=xp.where(count > 0, 1, np.float32(-1)),
            priority=priority,
            tie_tolerance=np.float32(1e-6),
            wants_outcomes=self._wants_outcomes(state, observed, now.current),
        )
        stops = self._stops_early(now, assessment)
        is_final = (now.enrolment_over | stops) & now.follow_up_over
        return assessment._replace(
            merit=-abs(isotonic_rates(count, dlts, self.height, is_final) - self.target),
            certainty=xp.where(stops, 1, np.float32(-1)),
        )

    def examine(
        self, state: TrialState, now: Situation, seed: int, quick: bool = False
    ) -> Examination:
        examined, observed = super().examine(state, now, seed), self.observed(state, now)
        grids = final_grid(now, examined.assessment, observed.patients, observed.dlts, self.height)
        details = {"conflict": self._in_figures(observed, now.current)} if self.pools else {}
        return replace(examined, grids=grids, details=details)

    def _in_figures(self, observed: Observed, current: Array) -> dict[str, Any] | None:
        exists, dose, pooled = self._conflict(observed, current)
        column, row = divmod(int(dose), len(self.height))
        figures = {
            "dose": [row + 1, column + 1],
            "patients": int(pooled.patients[current]),
            "dlts": round(float(pooled.dlts[current]), 3),
        }
        return figures if exists else None


def _preferences(grid: Grid) -> np.ndarray:
    """The two neighbours in the direction; else the current dose; else the nearest dose below."""
    below = np.where(grid.at_least.T, grid.steps.sum(2) - 1.0, -np.inf)
    preference = np.array([below] * 3)
    preference[DOWN][neighbours(grid, (-1, 0), (0, -1))] = 0
    preference[STAY][np.eye(grid.size, dtype=bool)] = 0
    preference[UP][neighbours(grid, (1, 0), (0, 1))] = 0
    return preference


def build(study: Study, name: str, purpose: Purpose) -> BoinDesign:
    settings, rules = study.designs[name], rules_of(study, name)
    assert isinstance(settings, Boin)
    lower, upper = settings.boundaries(rules)
    return BoinDesign(
        plan=build_plan(study, name, purpose.places),
        sampler=None,
        escalation_boundary=as_32_bit(lower),
        deescalation_boundary=as_32_bit(upper),
        target=as_32_bit(settings.aim(rules)),
        early_stop_patients=as_32_bit(settings.early_stop_patients or UNLIMITED),
        preference=as_32_bit(_preferences(study.grid)),
        height=heights(study.grid),
        is_tite=settings.pending == "tite_boin",
        pools=bool(settings.pool_backfill),
    )
