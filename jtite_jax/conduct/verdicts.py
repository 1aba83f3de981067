"""The simulator's `decide` on states of a real trial, in batches. Arrays in and out are NumPy's."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from jtite_jax.cache.programs import Program, on_devices
from jtite_jax.methods.batch import FIRST_PASS, Batch, assess_batch
from jtite_jax.methods.design import Design, tie_key
from jtite_jax.models.arrays import as_32_bit
from jtite_jax.patients.follow_up import follow_up_ends, observe
from jtite_jax.study.outcomes import STOP
from jtite_jax.trial.counts import by_dose
from jtite_jax.trial.decide import Assessment, Decision, admissible, decide, remember
from jtite_jax.trial.protocol import Protocol
from jtite_jax.trial.situation import Situation, situation
from jtite_jax.trial.state import TrialState
from jtite_jax.trial.steps import STEPS

ROWS = 64  # of one call; a single size means a single program
BLOCK = 16  # posteriors at once
Tree = TypeVar("Tree")


class Verdict(NamedTuple):
    decision: Decision
    situation: Situation
    safe: Array  # [doses]: passes the toxicity criterion
    active: Array
    responses: Array  # [doses]: these two only inform
    in_follow_up: Array
    excluded: Array  # these two are what it leaves for later decisions
    closing: Array

    @property
    def step(self) -> str:
        return list(STEPS)[int(self.decision.step)]

    @property
    def ends(self) -> np.ndarray:
        """Nobody more is to be enrolled."""
        return np.asarray((self.decision.action == STOP) | self.closing)

    @property
    def outcome(self) -> np.ndarray:
        """[..., 6]: what must be equal for two decisions to be the same."""
        decision = self.decision
        fills = np.where(decision.settled_by("fill_cohort"), decision.patients, 0)
        parts = decision.action, decision.dose, decision.stop_reason, fills, decision.may_join
        return np.stack([*parts, self.ends], -1)


def stack(trees: Sequence[Tree]) -> Tree:
    stacked: Tree = jax.tree.map(lambda *leaves: np.stack(leaves), *trees)
    return stacked


def take(tree: Tree, rows: Any) -> Tree:
    taken: Tree = jax.tree.map(lambda leaf: leaf[rows], tree)
    return taken


def repeat(tree: Tree, count: int) -> Tree:
    repeated: Tree = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (count, *leaf.shape)), tree)
    return repeated


def _in_calls(call: Callable[[Any, np.ndarray], Tree], arguments: Any) -> Tree:
    count, parts = len(jax.tree.leaves(arguments)[0]), []
    for start in range(0, count, ROWS):
        rows = np.arange(start, start + ROWS)
        parts.append(call(take(arguments, rows.clip(max=count - 1)), rows < count))
    joined: Tree = jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *parts)
    return joined


def _verdicts(protocol: Protocol, states: TrialState, assessments: Assessment) -> Verdict:
    def one(state: TrialState, assessment: Assessment) -> Verdict:
        now = situation(protocol, state)
        decision = decide(protocol, state, now, assessment)
        safe, active = admissible(protocol, assessment)
        left, patients = remember(state, now, decision), state.patients
        responded = observe(patients, state.now, protocol.windows)[1].event
        followed = follow_up_ends(patients, protocol.windows) > state.now
        seen = by_dose(patients, jnp.stack([responded, followed]), protocol.doses).astype(jnp.int32)
        return Verdict(
            decision=decision,
            situation=now,
            safe=safe,
            active=active,
            responses=seen[0],
            in_follow_up=seen[1],
            excluded=left.excluded,
            closing=left.closing,
        )

    return jax.vmap(one)(states, assessments)


_VERDICTS = Program(_verdicts)


def decide_each(
    protocol: Protocol, states: TrialState, assessments: Assessment, mesh: Mesh | None = None
) -> Verdict:
    return _in_calls(
        lambda rows, _: _VERDICTS.fetch(protocol, *rows, mesh=mesh), (states, assessments)
    )


def decide_one(
    protocol: Protocol, state: TrialState, assessment: Assessment, mesh: Mesh | None = None
) -> Verdict:
    return take(decide_each(protocol, repeat(state, 1), repeat(assessment, 1), mesh), 0)


def situations(protocol: Protocol, states: TrialState) -> Situation:
    return decide_each(
        protocol, states, repeat(Assessment.blank(protocol.doses), len(states.now))
    ).situation


def assess_each(design: Design, states: TrialState, seed: int) -> tuple[Assessment, np.ndarray]:
    """As the simulator would, but each with a fit; and whether that stayed unreliable."""
    placed = on_devices(design)

    def call(batch: Batch, real: np.ndarray) -> tuple[Assessment, np.ndarray]:
        found = assess_batch(placed, batch._replace(running=as_32_bit(real)), BLOCK)
        return jax.device_get(found.assessments), np.asarray(found.health.unreliable) > 0

    # The cautions look at the estimates even where the rules alone decide.
    now = situations(design.protocol, states)
    now = now._replace(needs_fit=as_32_bit(np.ones(len(states.now), bool)))
    return _in_calls(call, _batch(states, now, seed))


def _batch(states: TrialState, now: Situation, seed: int) -> Batch:
    keys, running = repeat((tie_key(seed), as_32_bit(True)), len(states.now))
    return Batch(states=states, situations=now, keys=keys, running=running)


def prepare(design: Design, state: TrialState, batched: bool = False) -> None:
    """Set the compiler to work on deciding, and on assessing with care or else in batches."""
    states, blanks = repeat((state, Assessment.blank(design.protocol.doses)), ROWS)
    shapes = _VERDICTS.prepare(design.protocol, states, blanks).shapes.situation
    now = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)
    if batched:
        FIRST_PASS.prepare(design, _batch(states, now, 0), block=BLOCK)
    else:
        design.prepare(state, take(now, 0))
