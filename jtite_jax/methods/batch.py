"""Assess a batch of trials, fitting only the posteriors that their decisions need."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh

from jtite_jax.cache.programs import Program
from jtite_jax.inference.batching import map_where
from jtite_jax.inference.posterior import Posterior
from jtite_jax.inference.tally import Settled
from jtite_jax.methods.design import Answers, Design, Questions
from jtite_jax.study.outcomes import COUNTED
from jtite_jax.trial.decide import Assessment
from jtite_jax.trial.situation import Situation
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


class Assessed(NamedTuple):
    assessments: Assessment
    health: Health
    questions: Questions | None  # these two are kept for a refit
    posteriors: Posterior | None


def variant_of(design: Design, variant: Array | None) -> Design:
    own: Design = design if variant is None else jax.tree.map(lambda leaf: leaf[variant], design)
    return own


def _key(data: Array) -> Array:
    return jax.random.wrap_key_data(data, impl="threefry2x32")


def first_pass(design: Design, batch: Batch, block: int) -> Assessed:
    """`block` posteriors are computed at once."""
    # On a CPU few enough to stay in its cache, and to skip the finished; on an accelerator all.
    at_once = min(2 * block, len(batch.running))
    if design.sampler is None:

        def assess(one: Batch) -> Assessment:
            return variant_of(design, one.variant).assess(
                one.states, one.situations, _key(one.keys), None
            )

        assessments = map_where(batch.running, assess, (batch,), at_once)
        return Assessed(
            assessments=assessments,
            health=Health.none(batch.running.shape),
            questions=None,
            posteriors=None,
        )

    def ask(one: Batch) -> Questions:
        return variant_of(design, one.variant).questions(one.states, one.situations, one.settled)

    questions = map_where(batch.running, ask, (batch,), at_once)
    return _answer(design, batch, questions, None, block)


def second_pass(design: Design, batch: Batch, first: Assessed, block: int) -> Assessed:
    """Fit again, more carefully, wherever the first fit was unreliable."""
    assert first.questions is not None
    return _answer(design, batch, first.questions, first.posteriors, block)


def _answer(
    design: Design, batch: Batch, questions: Questions, earlier: Posterior | None, block: int
) -> Assessed:
    shape = questions.wanted.shape  # [trials, views, fits]
    each = shape[1] * shape[2]
    again = jnp.zeros(shape, bool) if earlier is None else earlier.diagnostics.unreliable

    def fit(row: Array) -> Posterior:
        trial, view, number = jnp.unravel_index(row, shape)
        variant, state, data, asked = jax.tree.map(
            lambda leaf: leaf[trial], (batch.variant, batch.states, batch.keys, questions)
        )
        own = variant_of(design, variant)
        assert own.sampler is not None
        moment = jax.lax.bitcast_convert_type(state.now, jnp.uint32)
        key = jax.random.split(jax.random.fold_in(_key(data), moment), each)[row % each]
        evidence = own.evidence(state, asked, view, number)
        if earlier is None:
            return own.sampler.fit(evidence, key)
        return own.sampler.refit(evidence.data, key)

    needed, kept = jax.tree.map(
        lambda leaf: leaf.reshape(-1, *leaf.shape[3:]),
        (questions.wanted if earlier is None else again, earlier),
    )
    flat = map_where(needed, fit, (jnp.arange(len(needed)),), block, kept)
    posteriors = jax.tree.map(lambda leaf: leaf.reshape(*shape, *leaf.shape[1:]), flat)

    def assess(one: Batch, answers: Answers) -> Assessment:
        return variant_of(design, one.variant).assess(
            one.states, one.situations, _key(one.keys), answers
        )

    def total(count: Array) -> Array:
        return count.sum((1, 2), dtype=jnp.int32)

    found = posteriors.diagnostics
    sizes = jnp.where(questions.wanted, jnp.nan_to_num(found.effective_size), jnp.inf)
    health = Health(
        posteriors=total(questions.wanted),
        refitted=total(again),
        unreliable=total(found.unreliable),
        non_finite=total(found.non_finite),
        divergences=total(found.divergences),
        min_effective_size=sizes.min((1, 2)),
    )
    assessments = jax.vmap(assess)(batch, Answers(questions.placements, posteriors.summary))
    return Assessed(
        assessments=assessments, health=health, questions=questions, posteriors=posteriors
    )


FIRST_PASS, SECOND_PASS = Program(first_pass, shared=1), Program(second_pass, shared=1)


def assess_batch(
    design: Design,
    batch: Batch,
    block: int,
    mesh: Mesh | None = None,
    refit_block: Callable[[int], int] = lambda _: 1,
) -> Assessed:
    found = FIRST_PASS(design, batch, mesh=mesh, block=block)
    return refitted(design, batch, found, mesh, refit_block)


def refitted(
    design: Design,
    batch: Batch,
    found: Assessed,
    mesh: Mesh | None,
    refit_block: Callable[[int], int],
) -> Assessed:
    """`refit_block` is told how many refits the busiest device has."""
    by_device = jax.device_get(found.health.unreliable).reshape(mesh.size if mesh else 1, -1).sum(1)
    if not by_device.any():
        return found
    return SECOND_PASS(design, batch, found, mesh=mesh, block=refit_block(int(by_device.max())))
