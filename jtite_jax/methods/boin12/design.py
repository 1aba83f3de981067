"""TITE-BOIN12 for combinations."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jtite_jax.arrays import as_32_bit
from jtite_jax.methods import Purpose, build_plan
from jtite_jax.methods.design import Answers
from jtite_jax.methods.interval import IntervalDesign, impute, neighbours
from jtite_jax.methods.ties import tie_priority
from jtite_jax.patients.follow_up import observe
from jtite_jax.study.methods.boin12 import Boin12, Scores
from jtite_jax.study.methods.interval import MARGIN
from jtite_jax.study.study import Study, rules_of
from jtite_jax.trial.counts import by_dose
from jtite_jax.trial.records import Assessment, Situation
from jtite_jax.trial.rules.criteria import Active, Safe
from jtite_jax.trial.state import TrialState

EFFORT = None
TIE_TOLERANCE = 1e-4  # relative; above the rounding of the incomplete beta function in float32
# Steps in the two agents that make up the de-escalation, stay and escalation sets.
_DOWN = ((-1, 0), (0, -1))
MOVES = (_DOWN, (*_DOWN, (0, 0)), (*_DOWN, (0, 0), (1, -1), (-1, 1), (1, 0), (0, 1)))


class Observed(NamedTuple):
    """Each is [doses]."""

    patients: Array
    toxicity: Array  # π̂
    activity: Array
    dlts: Array  # with pending outcomes imputed
    responses: Array
    quasi_events: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Boin12Design(IntervalDesign):
    scores: Scores
    utility_benchmark: Array
    activity_limit: Array
    candidates: Array  # [3 directions, doses, doses]

    def observed(self, state: TrialState) -> Observed:
        patients, doses = state.patients, self.plan.doses
        seen = observe(patients, state.now, self.plan.windows)
        (toxicity, dlt), (activity, response) = impute(patients, seen, doses)
        score = self.scores.expected(dlt, response) / 100
        count, dlts, responses, quasi_events = by_dose(
            patients, patients.xp.stack([patients.enrolled, dlt, response, score]), doses
        )
        return Observed(
            patients=count,
            toxicity=toxicity,
            activity=activity,
            dlts=dlts,
            responses=responses,
            quasi_events=quasi_events,
        )

    def events(self, state: TrialState, now: Situation) -> tuple[Array, Array]:
        observed = self.observed(state)
        return observed.patients, self.plan.xp.stack([observed.dlts, observed.responses])

    def assess(
        self, state: TrialState, now: Situation, key: Array, answers: Answers | None
    ) -> Assessment:
        plan, observed = self.plan, self.observed(state)
        count, tried, current = observed.patients, observed.patients > 0, now.current
        # Upper tails are lower tails of the mirrored distribution, which keeps small ones precise.
        p_safe, p_stopping_safe, p_active, desirability = self.tails(
            now.counts,
            observed.dlts,
            (count - observed.responses, count, 1 - self.activity_limit),
            (count - observed.quasi_events, count, 1 - self.utility_benchmark),
        )
        tolerable = tried & (observed.toxicity <= plan.toxicity_limit + MARGIN)
        assessment = Assessment.of(
            p_safe=p_safe,
            p_active=p_active,
            exempt=~tried,
            toxicity=observed.toxicity,
            activity=observed.activity,
            utility=desirability,
            p_stopping_safe=p_stopping_safe,
            candidate=self.candidates[self.direction(observed.toxicity[current]), current],
            selection_margin=plan.xp.where(tolerable, 1, np.float32(-1)),
            priority=tie_priority(key, state.patients.enrolled.sum(), plan.doses),
            tie_tolerance=np.float32(TIE_TOLERANCE),
        )
        return assessment._replace(candidate=assessment.candidate | self._way_down(now, assessment))

    def _way_down(self, now: Situation, assessment: Assessment) -> Array:
        """The lower tried doses, where no neighbour is eligible and a safeguard closes a lower one."""
        plan, barriers, below = self.plan, now.gate.barriers, self.plan.below(now.current)
        fails = Safe().fails(plan, now, assessment) | Active().fails(plan, now, assessment)
        is_stuck = ~(assessment.candidate & now.gate.may_treat & ~fails).any()
        closed = barriers["late_dlts"] | barriers["coherence"] | barriers["unsupported"]
        is_cut_off = (assessment.candidate & below & closed).any()
        return is_stuck & is_cut_off & below & now.counts.tried


def build(study: Study, name: str, purpose: Purpose) -> Boin12Design:
    settings, rules = study.designs[name], rules_of(study, name)
    assert isinstance(settings, Boin12)
    lower, upper = settings.boundaries(rules)
    return Boin12Design(
        plan=build_plan(study, name, purpose.places),
        sampler=None,
        escalation_boundary=as_32_bit(lower),
        deescalation_boundary=as_32_bit(upper),
        scores=Scores(**{key: as_32_bit(float(score)) for key, score in settings.scores}),
        utility_benchmark=as_32_bit(settings.benchmark(rules.toxicity_limit, rules.activity_limit)),
        activity_limit=as_32_bit(rules.activity_limit),
        candidates=as_32_bit([neighbours(study.grid, *moves) for moves in MOVES]),
    )
