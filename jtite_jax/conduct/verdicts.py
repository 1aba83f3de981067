"""The simulator's `decide` on states of a real trial, in batches. Arrays in and out are NumPy's."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from jtite_jax.cache.programs import Program, on_devices
from jtite_jax.methods.batch import FIRST_PASS, Batch, Blocks, assess_batch
from jtite_jax.methods.design import Design, tie_key
from jtite_jax.models.arrays import as_32_bit
from jtite_jax.trial.decide import STEPS, Assessment, Decision, admissible, decide, remember
from jtite_jax.trial.protocol import Protocol
from jtite_jax.trial.situation import Situation, situation
from jtite_jax.trial.state import TrialState

ROWS = 64  # of one call; a single size means a single program
_BLOCKS = Blocks(trials=ROWS, fits=8)
Tree = TypeVar("Tree")


class Verdict(NamedTuple):
    decision: Decision
    situation: Situation
    safe: Array  # [doses]: passes the toxicity criterion
    active: Array
    excluded: Array  # these two are what it leaves for later decisions
    closing: Array

    @property
    def step(self) -> str:
        return list(STEPS)[int(self.decision.step)]

    @property
    def outcome(self) -> np.ndarray:
        """[..., 4]: what must be equal for two decisions to be the same."""
        decision = self.decision
        fills = decision.settled_by("fill_cohort") * decision.patients
        return np.stack([decision.action, decision.dose, decision.stop_reason, fills], -1)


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
        decision = decide(protocol, state, assessment)
        safe, active = admissible(protocol, assessment)
        left = remember(protocol, state, decision)
        return Verdict(
            decision=decision,
            situation=situation(protocol, state),
            safe=safe,
            active=active,
            excluded=left.excluded,
            closing=left.closing,
        )

    return jax.vmap(one)(states, assessments)


_VERDICTS = Program(_verdicts)


def decide_each(protocol: Protocol, states: TrialState, assessments: Assessment) -> Verdict:
    return _in_calls(lambda rows, _: _VERDICTS.fetch(protocol, *rows), (states, assessments))


def decide_one(protocol: Protocol, state: TrialState, assessment: Assessment) -> Verdict:
    return take(decide_each(protocol, repeat(state, 1), repeat(assessment, 1)), 0)


def _blank(doses: int) -> Assessment:
    nothing = as_32_bit(np.zeros(doses))
    return Assessment.of(p_safe=nothing, utility=nothing, toxicity=nothing)


def situations(protocol: Protocol, states: TrialState) -> Situation:
    return decide_each(protocol, states, repeat(_blank(protocol.doses), len(states.now))).situation


def _batch(states: TrialState, running: np.ndarray, seed: int) -> Batch:
    return Batch(states=states, keys=repeat(tie_key(seed), ROWS), running=as_32_bit(running))


def assess_each(design: Design, states: TrialState, seed: int) -> tuple[Assessment, np.ndarray]:
    """As the simulator would; and whether each rests on a fit that stayed unreliable."""
    placed = on_devices(design)

    def call(rows: TrialState, running: np.ndarray) -> tuple[Assessment, np.ndarray]:
        found = assess_batch(placed, _batch(rows, running, seed), _BLOCKS)
        return jax.device_get(found.assessments), np.asarray(found.health.unreliable) > 0

    return _in_calls(call, states)


def prepare_deciding(protocol: Protocol, state: TrialState) -> None:
    _VERDICTS.prepare(protocol, *repeat((state, _blank(protocol.doses)), ROWS))


def prepare_assessing(design: Design, state: TrialState) -> None:
    FIRST_PASS.prepare(design, _batch(repeat(state, ROWS), np.ones(ROWS, bool), 0), blocks=_BLOCKS)
