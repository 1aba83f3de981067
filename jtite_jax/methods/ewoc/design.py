"""Escalation with overdose control: the admissible dose likeliest to lie in the target interval."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from jtite_jax.arrays import as_32_bit
from jtite_jax.inference.chains import NutsSettings
from jtite_jax.methods import Purpose, build_plan
from jtite_jax.methods.design import ALL_CYCLES, Answers
from jtite_jax.methods.ewoc.prior import build_curves
from jtite_jax.methods.model_based import TOXICITY, ModelDesign
from jtite_jax.methods.samplers import CRITERION, Effort, build_sampler, usual_limits
from jtite_jax.models.joint import Model
from jtite_jax.study.methods.ewoc import Ewoc
from jtite_jax.study.study import Study, rules_of
from jtite_jax.trial.records import Assessment, Situation

EFFORT = Effort(
    points=3072,
    pool=2**17,
    nuts=NutsSettings(chains=64, warmup=3, draws=9, max_doublings=3, target_acceptance=0.85),
)
_UNDER = 2  # the place of the interval's lower end among toxicity's limits


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class EwocDesign(ModelDesign):
    target_threshold: Array  # 2 without one

    def refine(self, assessment: Assessment, now: Situation, answers: Answers) -> Assessment:
        p_target = assessment.p_safe - self.below(answers, TOXICITY, _UNDER)
        assessment = assessment._replace(waiver=p_target - self.target_threshold)
        if len(answers.placements) > 1:  # with activity, utility chooses
            return assessment
        return assessment._replace(utility=p_target, merit=p_target)

    def own_figures(self, answers: Answers) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        below = np.asarray(answers.summaries.endpoints[TOXICITY].below[ALL_CYCLES, 0])
        p_under = np.minimum(below[_UNDER], below[CRITERION])
        return {
            "p_under": p_under,
            "p_target": below[CRITERION] - p_under,
            "p_over": 1 - below[CRITERION],
        }, {}


def build(study: Study, name: str, purpose: Purpose) -> EwocDesign:
    settings, rules = study.designs[name], rules_of(study, name)
    assert isinstance(settings, Ewoc)
    (_, stopping), (active, _) = usual_limits(rules)
    lower, upper = settings.target_rates(rules)
    limits = [[upper, stopping, lower], [active] * 3]
    model = Model(curves=build_curves(settings, study.grid, rules))
    return EwocDesign(
        plan=build_plan(study, name, purpose.places),
        sampler=build_sampler(model, limits, settings.association, EFFORT, purpose),
        plug_in=as_32_bit(settings.estimator == "plug_in"),
        target_threshold=as_32_bit(settings.target_threshold or 2.0),
    )
