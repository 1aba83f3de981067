"""The simulator's rules and estimates on states of a real trial, one or many. Arrays are NumPy's."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np

from jtite_jax.arrays import as_32_bit
from jtite_jax.cache.programs import on_devices
from jtite_jax.methods.batch import ASSESS_EACH, DECIDE_EACH, FIT, SITUATIONS, Batch, refitted
from jtite_jax.methods.design import Answers, Design, tie_key
from jtite_jax.models.trees import Tree, joined, repeat, stack, take
from jtite_jax.trial.decide import decide
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Assessment, Decision, Situation
from jtite_jax.trial.rule import Step
from jtite_jax.trial.rules import STEPS
from jtite_jax.trial.situation import situation
from jtite_jax.trial.state import TrialState

ROWS = 64  # of one call of a program; a single size means a single program
BLOCK = 16  # posteriors at once
_MOST_UNCOMPILED = 300  # rows; only a tree of pathways has more, and so gains by compiling


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Analysis:
    """The data at one time, and all that follows from them. Those of many have a leading axis."""

    state: TrialState
    situation: Situation
    assessment: Assessment
    decision: Decision

    @property
    def step(self) -> Step:
        return STEPS[self.decision.step]


def _in_32_bits(tree: Tree) -> Tree:
    narrowed: Tree = jax.tree.map(as_32_bit, tree)
    return narrowed


def _in_calls(call: Callable[[Any, np.ndarray], Tree], arguments: Any) -> Tree:
    arguments = _in_32_bits(arguments)
    count, parts = len(jax.tree.leaves(arguments)[0]), []
    for start in range(0, count, ROWS):
        rows = np.arange(start, start + ROWS)
        parts.append(call(take(arguments, rows.clip(max=count - 1)), rows < count))
    return take(joined(parts), slice(count))


def _each(
    one: Callable[..., Tree], many: Callable[..., Tree], states: TrialState, *others: Any
) -> Tree:
    if np.ndim(states.now) == 0:
        return one(states, *others)
    if len(states.now) > _MOST_UNCOMPILED:
        return _in_calls(lambda rows, _: many(*rows), (states, *others))
    return _in_32_bits(
        stack([one(*take((states, *others), row)) for row in range(len(states.now))])
    )


def situations(plan: Plan, states: TrialState) -> Situation:
    return _each(partial(situation, plan), partial(SITUATIONS.fetch, plan), states)


def analyse(
    plan: Plan, states: TrialState, assessments: Assessment, now: Situation | None = None
) -> Analysis:
    now = now or situations(plan, states)
    decisions = _each(
        partial(decide, plan), partial(DECIDE_EACH.fetch, plan), states, now, assessments
    )
    return Analysis(states, now, assessments, decisions)


def as_simulated(
    design: Design, states: TrialState, seed: int, now: Situation | None = None
) -> tuple[Analysis, np.ndarray]:
    """Many, by the simulator's sampler; and whether each fit stayed unreliable."""
    now, key = now or situations(design.plan, states), tie_key(seed)
    answers, unreliable = None, np.zeros(len(states.now), bool)
    if design.sampler:
        answers, unreliable = _in_calls(partial(_fit, on_devices(design)), _batch(states, now, key))
    assessments = _each(
        lambda state, own, fit: design.assess(state, own, key, fit),
        partial(ASSESS_EACH.fetch, design, key),
        states,
        now,
        answers,
    )
    return analyse(design.plan, states, assessments, now), unreliable


def _fit(design: Design, batch: Batch, real: np.ndarray) -> tuple[Answers, np.ndarray]:
    first = FIT(design, batch._replace(running=as_32_bit(real)), block=BLOCK)
    questions, (summaries, diagnostics) = jax.device_get(refitted(design, batch.states, first))
    return Answers(questions.placements, summaries), diagnostics.unreliable.any((1, 2))


def _batch(states: TrialState, now: Situation, key: Any) -> Batch:
    keys, every = repeat((key, as_32_bit(True)), len(states.now))
    # The cautions look at the estimates even where the rules alone decide.
    return Batch(states=states, situations=now._replace(needs_fit=every), keys=keys, running=every)


def prepare(design: Design, state: TrialState, batched: bool = False) -> None:
    """Set the compiler to work on assessing with care, or else in batches."""
    state, now = _in_32_bits((state, situation(design.plan, state)))
    if not batched:
        design.prepare(state, now)
    elif design.sampler:
        FIT.prepare(design, _batch(*repeat((state, now), ROWS), tie_key(0)), block=BLOCK)
