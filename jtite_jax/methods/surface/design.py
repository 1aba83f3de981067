"""`surface` asks directly which dose is likeliest to be good."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from jax import Array

from jtite_jax.arrays import AnyArray, as_32_bit, column, libraries
from jtite_jax.inference.chains import NutsSettings
from jtite_jax.methods import Purpose, build_plan
from jtite_jax.methods.design import ALL_CYCLES, Answers
from jtite_jax.methods.model_based import ModelDesign
from jtite_jax.methods.samplers import Effort, build_sampler, usual_limits
from jtite_jax.methods.surface.curve import build_curves
from jtite_jax.models.joint import TINY, Model
from jtite_jax.study.grid import Grid
from jtite_jax.study.methods.surface import MAX_ALLOWANCE, Surface
from jtite_jax.study.study import Study, most_patients, rules_of
from jtite_jax.study.utility import Utility
from jtite_jax.trial.records import Assessment, Situation
from jtite_jax.trial.rules.min_patients import too_early
from jtite_jax.trial.rules.selection_patients import too_few

EFFORT = Effort(
    points=2048,
    pool=2**16,
    nuts=NutsSettings(chains=64, warmup=3, draws=12, max_doublings=2, target_acceptance=0.75),
)
# Beyond so many patients, posteriors fall between that bank's points, and refits take over.
_BANK_PATIENTS, _LARGE_EFFORT = 180, EFFORT._replace(points=4096, pool=2**18)


class Goodness(NamedTuple):
    """The study's own scoring, on pairs of posterior draws."""

    toxicity_limit: Array
    activity_limit: Array
    utility: Utility
    good_within: Array
    is_open: Array  # [doses]

    def __call__(self, toxicity: AnyArray, activity: AnyArray) -> Any:
        """[doses + 1, ...]: whether each dose is good, and last whether none is acceptable."""
        xp, _ = libraries(toxicity)
        safe = (toxicity <= self.toxicity_limit) & column(self.is_open, toxicity)
        # The utility is a sum, so each side is masked alone, before the two make millions of pairs.
        cost = xp.where(safe, self.utility(toxicity, 0), -xp.inf)
        utility = cost + xp.where(activity >= self.activity_limit, activity, -xp.inf)
        top = utility.max(0, keepdims=True)
        good = utility >= xp.where(top > -xp.inf, top - self.good_within, xp.inf)
        return xp.concatenate([good, top == -xp.inf]).astype(xp.float32)


def _chances(answers: Answers) -> tuple[Array, Array]:
    """P(good) of each dose, and P(none)."""
    assert answers.summaries.scores is not None
    scores = answers.summaries.scores[ALL_CYCLES, 0].clip(0, 1)
    return scores[:-1], scores[-1]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SurfaceDesign(ModelDesign):
    near_tie: ClassVar[float] = 0.02

    allocation_weight: Array
    exploration: Array
    selection_weight: Array
    none_threshold: Array
    good_threshold: Array
    go_threshold: Array  # NaN without one
    risk_allowance: Array  # likewise
    mirror: Array  # [doses]: each with the agents swapped; itself if the grid is not symmetric

    def refine(self, assessment: Assessment, now: Situation, answers: Answers) -> Assessment:
        xp, (p_good, p_none), risk = self.plan.xp, _chances(answers), 1 - assessment.p_safe
        merit = p_good - self.selection_weight * risk
        has_go = ~xp.isnan(self.go_threshold)
        margin = xp.where(has_go, self.go_threshold, merit) - p_none
        # Given that some dose is acceptable: while the trial goes on, it acts as if one were.
        promise = p_good / xp.maximum(1 - p_none, 1e-3)
        # A promising dose that few have had teaches more than one that many have had.
        novelty = self.exploration / xp.sqrt(1 + now.counts.treated.astype(np.float32))
        excess = xp.maximum(risk - self._allowance(risk, now), 0)
        score = promise * (1 + novelty) - self.allocation_weight * excess
        # While the data are symmetric too, mirror images tie, and no sampler's error may part them.
        symmetric = ((self.mirror == np.arange(len(score))) | (now.counts.treated == 0)).all()
        # Enrolment ends for a good dose only once the protocol lets that dose be selected.
        unready = too_few(self.plan, now.counts) | too_early(self.plan, now.counts)
        surest = xp.where(unready, 0, p_good).max()
        return assessment._replace(
            utility=xp.where(symmetric, (score + score[self.mirror]) / 2, score),
            tie_tolerance=np.float32(1e-5),  # nor may rounding, which differs between processors
            merit=merit,
            selection_margin=margin,
            # A threshold of 0 is none, and an estimate of 0 must not fail it.
            p_active=xp.maximum(assessment.p_active, TINY),
            exempt=self.plan.lowest,
            certainty=xp.maximum(p_none - self.none_threshold, surest - self.good_threshold),
        )

    def _allowance(self, risk: Array, now: Situation) -> Array:
        """It grows with the evidence. Two floors keep it from timidity while no DLT calls for that."""
        xp, counts, current = self.plan.xp, now.counts, now.current
        earned = self.risk_allowance * counts.assessed.sum().astype(np.float32)
        is_clean = (counts.assessed[current] > 0) & (counts.dlts[current] == 0)
        to_stay = xp.where(is_clean, risk[current], 0)
        untried = (counts.treated == 0) & now.gate.may_treat
        may_move_on = untried.any() & (counts.dlts == 0).all()
        to_move_on = xp.where(may_move_on, xp.where(untried, risk, 1).min(), 0)
        allowance = xp.maximum(earned, xp.maximum(to_stay, to_move_on))
        return xp.where(xp.isnan(earned), 0, xp.minimum(allowance, MAX_ALLOWANCE))

    def own_figures(self, answers: Answers) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        p_good, p_none = _chances(answers)
        return {"p_good": np.asarray(p_good)}, {"p_none": round(float(p_none), 6)}


def _mirror(grid: Grid) -> np.ndarray:
    """The prior knows no amounts, so on a square grid it treats the two agents alike."""
    places = np.arange(grid.size)
    swapped = grid.unflatten(places).T.ravel(order="F")
    is_symmetric = len(set(grid.shape)) == 1 and (grid.is_open == grid.is_open[swapped]).all()
    return swapped if is_symmetric else places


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
    effort = EFFORT if most_patients(study, name) <= _BANK_PATIENTS else _LARGE_EFFORT
    allowance = settings.risk_allowance
    return SurfaceDesign(
        plan=build_plan(study, name, purpose.places),
        sampler=build_sampler(model, usual_limits(rules), None, effort, purpose),
        plug_in=as_32_bit(False),
        allocation_weight=as_32_bit(float(settings.allocation_weight)),
        exploration=as_32_bit(float(settings.exploration)),
        selection_weight=as_32_bit(float(settings.selection_weight)),
        none_threshold=as_32_bit(settings.none_threshold),
        good_threshold=as_32_bit(settings.good_threshold),
        go_threshold=as_32_bit(settings.go_threshold or np.nan),
        risk_allowance=as_32_bit(np.nan if allowance is None else float(allowance)),
        mirror=as_32_bit(_mirror(study.grid)),
    )
