"""`surface` asks directly which dose is likeliest to be good."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtite_jax.inference.nuts import NutsSettings
from jtite_jax.methods import Purpose
from jtite_jax.methods.design import ALL_CYCLES, Answers
from jtite_jax.methods.model_based import ModelDesign
from jtite_jax.methods.samplers import Effort, build_sampler, usual_limits
from jtite_jax.methods.surface.curve import build_curves
from jtite_jax.models.arrays import as_32_bit
from jtite_jax.models.joint import Model
from jtite_jax.study.methods.surface import Surface
from jtite_jax.study.study import Study, rules_of
from jtite_jax.study.utility import Utility
from jtite_jax.trial.decide import Assessment
from jtite_jax.trial.protocol import build_protocol
from jtite_jax.trial.situation import Situation

EFFORT = Effort(
    points=3072,
    pool=2**17,
    nuts=NutsSettings(warmup=50, draws=600, max_doublings=3, target_acceptance=0.85),
)


class Goodness(NamedTuple):
    """The study's own scoring, on pairs of posterior draws."""

    toxicity_limit: Array
    activity_limit: Array
    utility: Utility
    good_within: Array
    is_open: Array  # [doses]

    def __call__(self, toxicity: Array, activity: Array) -> Array:
        """[doses + 1, draws]: whether each dose is good, and last whether none is acceptable."""
        acceptable = (
            (toxicity <= self.toxicity_limit)
            & (activity >= self.activity_limit)
            & self.is_open[:, None]
        )
        utility = jnp.where(acceptable, self.utility(toxicity, activity), -jnp.inf)
        good = acceptable & (utility >= utility.max(0) - self.good_within)
        return jnp.vstack([good, ~acceptable.any(0)]).astype(jnp.float32)


def _chances(answers: Answers) -> tuple[Array, Array]:
    """P(good) of each dose, and P(none)."""
    assert answers.summaries.scores is not None
    scores = answers.summaries.scores[ALL_CYCLES, 0].clip(0, 1)
    return scores[:-1], scores[-1]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SurfaceDesign(ModelDesign):
    allocation_weight: Array
    exploration: Array
    selection_weight: Array
    none_threshold: Array
    good_threshold: Array

    def refine(self, assessment: Assessment, now: Situation, answers: Answers) -> Assessment:
        (p_good, p_none), p_unsafe = _chances(answers), 1 - assessment.p_safe
        merit = p_good - self.selection_weight * p_unsafe
        # Given that some dose is acceptable: while the trial goes on, it acts as if one were.
        promise = p_good / jnp.maximum(1 - p_none, 1e-3)
        # A promising dose that few have had teaches more than one that many have had.
        novelty = self.exploration / jnp.sqrt(1.0 + now.counts.treated)
        return assessment._replace(
            utility=promise * (1 + novelty) - self.allocation_weight * p_unsafe,
            merit=merit,
            selectable=merit >= p_none,
            exempt=self.protocol.lowest,
            certainty=jnp.maximum(p_none - self.none_threshold, p_good.max() - self.good_threshold),
        )

    def own_figures(self, answers: Answers) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        p_good, p_none = _chances(answers)
        return {"p_good": np.asarray(p_good)}, {"p_none": round(float(p_none), 6)}


def build(study: Study, name: str, purpose: Purpose) -> SurfaceDesign:
    settings, rules = study.designs[name], rules_of(study, name)
    assert isinstance(settings, Surface)
    goodness = Goodness(
        toxicity_limit=as_32_bit(rules.toxicity_limit),
        activity_limit=as_32_bit(rules.activity_limit),
        utility=Utility.of(rules).in_32_bits(),
        good_within=as_32_bit(float(study.scoring.good_within)),
        is_open=as_32_bit(study.grid.is_open),
    )
    model = Model(curves=build_curves(settings, study.grid, rules), scorer=goodness)
    return SurfaceDesign(
        protocol=build_protocol(study, name, purpose.places),
        sampler=build_sampler(model, usual_limits(rules), None, EFFORT, purpose),
        plug_in=as_32_bit(False),
        allocation_weight=as_32_bit(float(settings.allocation_weight)),
        exploration=as_32_bit(float(settings.exploration)),
        selection_weight=as_32_bit(float(settings.selection_weight)),
        none_threshold=as_32_bit(settings.none_threshold),
        good_threshold=as_32_bit(settings.good_threshold),
    )
