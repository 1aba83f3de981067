"""Joint TITE-BLRM: the paper's choice by utility, on its own curve."""

from jtite_jax.arrays import as_32_bit
from jtite_jax.inference.chains import NutsSettings
from jtite_jax.methods import Purpose, build_plan
from jtite_jax.methods.blrm.curve import build_curves
from jtite_jax.methods.model_based import ModelDesign
from jtite_jax.methods.samplers import Effort, build_sampler, usual_limits
from jtite_jax.models.joint import Model
from jtite_jax.study.methods.blrm import Blrm
from jtite_jax.study.study import Study, rules_of

EFFORT = Effort(
    points=3072,
    pool=2**17,
    nuts=NutsSettings(chains=64, warmup=3, draws=9, max_doublings=3, target_acceptance=0.85),
)


def build(study: Study, name: str, purpose: Purpose) -> ModelDesign:
    settings, limits = study.designs[name], usual_limits(rules_of(study, name))
    assert isinstance(settings, Blrm)
    model = Model(curves=build_curves(settings, study.grid))
    return ModelDesign(
        plan=build_plan(study, name, purpose.places),
        sampler=build_sampler(model, limits, settings.association, EFFORT, purpose),
        plug_in=as_32_bit(settings.estimator == "plug_in"),
    )
