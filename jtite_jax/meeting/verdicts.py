"""The simulator's `decide` on states of a real trial, in batches. Arrays in and out are NumPy's."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jtite_jax.arrays import as_32_bit
from jtite_jax.cache.programs import Program, on_devices
from jtite_jax.methods.batch import Batch, assess_batch, prepare_batch
from jtite_jax.methods.design import Design, tie_key
from jtite_jax.models.trees import Tree, joined, repeat, take
from jtite_jax.trial.decide import Assessment
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.situation import Situation
from jtite_jax.trial.state import TrialState
from jtite_jax.trial.verdict import Verdict, verdicts

ROWS = 64  # of one call; a single size means a single program
BLOCK = 16  # posteriors at once
_VERDICTS = Program(verdicts)


def _in_calls(call: Callable[[Any, np.ndarray], Tree], arguments: Any) -> Tree:
    count, parts = len(jax.tree.leaves(arguments)[0]), []
    for start in range(0, count, ROWS):
        rows = np.arange(start, start + ROWS)
        parts.append(call(take(arguments, rows.clip(max=count - 1)), rows < count))
    return take(joined(parts), slice(count))


def decide_each(
    plan: Plan, states: TrialState, assessments: Assessment, mesh: Mesh | None = None
) -> Verdict:
    return _in_calls(lambda rows, _: _VERDICTS.fetch(plan, *rows, mesh=mesh), (states, assessments))


def decide_one(
    plan: Plan, state: TrialState, assessment: Assessment, mesh: Mesh | None = None
) -> Verdict:
    return take(decide_each(plan, repeat(state, 1), repeat(assessment, 1), mesh), 0)


def situations(plan: Plan, states: TrialState) -> Situation:
    return decide_each(
        plan, states, repeat(Assessment.blank(plan.doses), len(states.now))
    ).situation


def assess_each(design: Design, states: TrialState, seed: int) -> tuple[Assessment, np.ndarray]:
    """As the simulator would, but each with a fit; and whether that stayed unreliable."""
    placed = on_devices(design)

    def call(batch: Batch, real: np.ndarray) -> tuple[Assessment, np.ndarray]:
        found = assess_batch(placed, batch._replace(running=as_32_bit(real)), BLOCK)
        return jax.device_get(found.assessments), np.asarray(found.health.unreliable) > 0

    # The cautions look at the estimates even where the rules alone decide.
    now = situations(design.plan, states)
    now = now._replace(needs_fit=as_32_bit(np.ones(len(states.now), bool)))
    return _in_calls(call, _batch(states, now, seed))


def _batch(states: TrialState, now: Situation, seed: int) -> Batch:
    keys, running = repeat((tie_key(seed), as_32_bit(True)), len(states.now))
    return Batch(states=states, situations=now, keys=keys, running=running)


def prepare(design: Design, state: TrialState, batched: bool = False) -> None:
    """Set the compiler to work on deciding, and on assessing with care or else in batches."""
    states, blanks = repeat((state, Assessment.blank(design.plan.doses)), ROWS)
    shapes = _VERDICTS.prepare(design.plan, states, blanks).shapes.situation
    now = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)
    if batched:
        prepare_batch(design, _batch(states, now, 0), BLOCK)
    else:
        design.prepare(state, take(now, 0))
