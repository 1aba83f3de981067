"""Assess a batch of trials, fitting only the posteriors that their decisions need."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtite_jax.cache.programs import Program
from jtite_jax.inference.batching import map_where
from jtite_jax.inference.posterior import Case, Posterior
from jtite_jax.inference.tally import Settled
from jtite_jax.methods.design import Answers, Design, Questions, key_of
from jtite_jax.models.trees import Tree, take
from jtite_jax.trial.decide import decide
from jtite_jax.trial.outcomes import COUNTED
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Assessment, Decision, Situation
from jtite_jax.trial.situation import situation
from jtite_jax.trial.state import TrialState


class Batch(NamedTuple):
    """Leading axis: trials."""

    states: TrialState
    situations: Situation
    keys: Array  # [2] uint32
    running: Array
    variant: Array | None = None  # where the design's arrays are those of several, stacked
    settled: Settled | None = None  # from the questions of their last decision


class Health(NamedTuple):
    """A trial's sampler diagnostics, summed over its posteriors."""

    posteriors: Array
    refitted: Array
    unreliable: Array  # even after the refit
    non_finite: Array
    divergences: Array
    min_effective_size: Array

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Health":
        counts = dict.fromkeys(COUNTED, jnp.zeros(shape, jnp.int32))
        return cls(**counts, min_effective_size=jnp.full(shape, jnp.inf, jnp.float32))

    def plus(self, other: "Health") -> "Health":
        sums = {name: getattr(self, name) + getattr(other, name) for name in COUNTED}
        return Health(
            **sums,
            min_effective_size=jnp.minimum(self.min_effective_size, other.min_effective_size),
        )


class Fitted(NamedTuple):
    """Leading axis: trials. A design without a sampler has None in its place."""

    questions: Questions
    posteriors: Posterior  # further axes: [2 views, fits]


def variant_of(design: Design, variant: Array | None) -> Design:
    return design if variant is None else take(design, variant)


def _map_running(function: Callable[[Batch], Tree], batch: Batch, block: int) -> Tree:
    # However few posteriors a block has, this light work wants many trials at once.
    return map_where(batch.running, function, (batch,), min(max(block, 64), len(batch.running)))


def fit_all(design: Design, batch: Batch, block: int) -> Fitted | None:
    """`block` posteriors are computed at once."""
    if design.sampler is None:
        return None

    def ask(one: Batch) -> Questions:
        return variant_of(design, one.variant).questions(one.states, one.situations, one.settled)

    questions = _map_running(ask, batch, block)
    shape = questions.wanted.shape  # [trials, views, fits]
    each = shape[1] * shape[2]

    def case(row: Array) -> Case:
        trial, view, number = jnp.unravel_index(row, shape)
        variant, state, data, asked = take(
            (batch.variant, batch.states, batch.keys, questions), trial
        )
        varied = variant_of(design, variant)
        moment = jax.lax.bitcast_convert_type(state.now, jnp.uint32)
        key = jax.random.fold_in(jax.random.fold_in(key_of(data), moment), row % each)
        return Case(varied.sampler, varied.evidence(state, asked, view, number), key)

    flat = design.sampler.fit_all(case, questions.wanted.ravel(), block)
    return Fitted(questions, jax.tree.map(lambda leaf: leaf.reshape(*shape, *leaf.shape[1:]), flat))


def refitted(
    design: Design,
    states: TrialState,
    first: Fitted | None,
    pulse: Callable[[], None] = lambda: None,
) -> Fitted | None:
    """Fitted again in NumPy, wherever the first fit was unreliable. `pulse` is called after each."""
    if first is None or design.sampler is None or design.sampler.refit is None:
        return first
    if not (unreliable := jax.device_get(first.posteriors.diagnostics.unreliable)).any():
        return first
    on_host, states, placements = jax.device_get((design, states, first.questions.placements))
    posteriors = jax.tree.map(np.array, jax.device_get(first.posteriors))
    for trial, view, number in np.argwhere(unreliable):
        again = on_host.sampler.refit(
            on_host.data(*take((states, placements), trial), view, number)
        )
        for whole, part in zip(*map(jax.tree.leaves, (posteriors, again)), strict=True):
            whole[trial, view, number] = part
        pulse()
    return first._replace(posteriors=posteriors)


def assess_all(
    design: Design, batch: Batch, fitted: Fitted | None, block: int
) -> tuple[Assessment, Health]:
    def assess(one: Batch, answers: Answers | None = None) -> Assessment:
        return variant_of(design, one.variant).assess(one.states, one.situations, one.keys, answers)

    if fitted is None:
        assessments = jax.vmap(assess)(batch)
        lost = (
            jnp.isnan(assessments.utility + assessments.merit).any(1) & batch.situations.needs_fit
        )
        return assessments, Health.none(lost.shape)._replace(non_finite=lost.astype(jnp.int32))
    questions, (summaries, diagnostics) = fitted

    def total(count: Array) -> Array:
        return count.sum((1, 2), dtype=jnp.int32)

    sizes = jnp.where(questions.wanted, jnp.nan_to_num(diagnostics.effective_size), jnp.inf)
    health = Health(
        posteriors=total(questions.wanted),
        refitted=total(diagnostics.refitted),
        unreliable=total(diagnostics.unreliable),
        non_finite=total(diagnostics.non_finite),
        divergences=total(diagnostics.divergences),
        min_effective_size=sizes.min((1, 2)),
    )
    return jax.vmap(assess)(batch, Answers(questions.placements, summaries)), health


FIT, ASSESS = Program(fit_all, shared=1), Program(assess_all, shared=1)


class Assessed(NamedTuple):
    assessments: Assessment
    health: Health
    fitted: Fitted | None


def assess_batch(design: Design, batch: Batch, block: int) -> Assessed:
    """On the CPU, apart from any simulation."""
    fitted = FIT(design, batch, block=block) if design.sampler else None
    fitted = refitted(design, batch.states, fitted)
    return Assessed(*ASSESS(design, batch, fitted, block=block), fitted)


def _situations(plan: Plan, states: TrialState) -> Situation:
    return jax.vmap(situation, (None, 0))(plan, states)


def _decide_each(
    plan: Plan, states: TrialState, now: Situation, assessments: Assessment
) -> Decision:
    return jax.vmap(decide, (None, 0, 0, 0))(plan, states, now, assessments)


def _assess_each(
    design: Design, key: Array, states: TrialState, now: Situation, answers: Answers | None
) -> Assessment:
    return jax.vmap(design.assess, (0, 0, None, 0))(states, now, key, answers)


SITUATIONS, DECIDE_EACH = Program(_situations), Program(_decide_each)
ASSESS_EACH = Program(_assess_each)
