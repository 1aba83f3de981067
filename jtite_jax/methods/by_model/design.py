"""A user's model, with the choice that the paper's designs make on theirs."""

from dataclasses import dataclass

import jax

from jtite_jax.arrays import as_32_bit
from jtite_jax.methods import Purpose, build_plan
from jtite_jax.methods.blrm.design import EFFORT as EFFORT  # the most that any method needs
from jtite_jax.methods.by_model.curve import OwnCurve, build_curves
from jtite_jax.methods.design import Answers
from jtite_jax.methods.model_based import ModelDesign
from jtite_jax.methods.samplers import build_sampler, usual_limits
from jtite_jax.models.joint import TINY, Model
from jtite_jax.study.methods.own import OwnModel
from jtite_jax.study.study import Study, rules_of
from jtite_jax.trial.records import Assessment, Situation


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class OwnModelDesign(ModelDesign):
    @property
    def checksum(self) -> str:
        curve = self.sampler.model.curves[0]
        assert isinstance(curve, OwnCurve)
        return curve.code.checksum

    def refine(self, assessment: Assessment, now: Situation, answers: Answers) -> Assessment:
        """A threshold of 0 is none, and an estimate of 0 must not fail it."""
        return assessment._replace(p_safe=self.plan.xp.maximum(assessment.p_safe, TINY))


def build(study: Study, name: str, purpose: Purpose) -> OwnModelDesign:
    settings, limits = study.designs[name], usual_limits(rules_of(study, name))
    assert isinstance(settings, OwnModel)
    model = Model(curves=build_curves(study, name))
    return OwnModelDesign(
        plan=build_plan(study, name, purpose.places),
        sampler=build_sampler(model, limits, settings.association, EFFORT, purpose),
        plug_in=as_32_bit(settings.estimator == "plug_in"),
    )
