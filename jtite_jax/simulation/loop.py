"""Whole trials, a batch at a time: advance all, assess all, until all have stopped.

The loop runs on the device. It returns to Python after a few decisions, or for a refit.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from jtite_jax.cache.programs import Prepared, Program
from jtite_jax.methods.batch import SECOND_PASS, Assessed, first_pass, refitted
from jtite_jax.methods.design import Design
from jtite_jax.simulation import engine
from jtite_jax.simulation.engine import Fate, Trial
from jtite_jax.simulation.virtual_patients import Lanes, Population
from jtite_jax.trial.protocol import Protocol

BEGIN, FINISH = Program(engine.begin, shared=2), Program(engine.finish, shared=1)
_first_pass = jax.jit(first_pass, static_argnums=2)  # traced once, for its shapes and for the loop


class Layout(NamedTuple):
    """All that is static besides the shapes of the arrays."""

    mesh: Mesh
    places: int
    staggered: bool
    block: int  # posteriors computed at once
    refit_block: Callable[[int], int]  # the same, for so many refits
    decisions: int  # between two returns to Python


def _decide(
    design: Design,
    population: Population,
    decisions: Array,
    trials: Trial,
    fates: Fate,
    found: Assessed,
    block: int,
    staggered: bool,
) -> tuple[Trial, Assessed]:
    """Act on `found`, and go on until a fit is unreliable. The last assessment is not acted on."""

    def step(carry: tuple[Array, Trial, Assessed]) -> tuple[Array, Trial, Assessed]:
        taken, trials, found = carry
        arguments = design.protocol, population, trials, fates, found.assessments, found.health
        trials = engine.advance(*arguments, staggered)
        batch = engine.to_assess(trials, fates, found.questions and found.questions.settled)
        return taken + 1, trials, _first_pass(design, batch, block)

    def goes_on(carry: tuple[Array, Trial, Assessed]) -> Array:
        taken, trials, found = carry
        is_sound = (taken == 0) | ~found.health.unreliable.any()
        return trials.running.any() & is_sound & (taken < decisions)

    return jax.lax.while_loop(goes_on, step, (jnp.int32(0), trials, found))[1:]


DECIDE = Program(_decide, shared=3)


def _start(design: Design, trials: Trial, fates: Fate, block: int) -> Assessed:
    """The first decision is the starting dose, so all it needs is an assessment's shapes."""
    settled = jax.vmap(design.nobody_settled, axis_size=len(trials.running))()
    shapes = _first_pass.eval_shape(design, engine.to_assess(trials, fates, settled), block)
    found = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    return found._replace(health=trials.health)


START = Program(_start, shared=1)


def prepare_ends(
    protocol: Protocol, population: Population, lanes: Lanes, layout: Layout
) -> tuple[Trial, Fate]:
    """Set the compiler to work on what all designs share. Returns the shapes of a batch."""
    begun = BEGIN.prepare(protocol, population, lanes, mesh=layout.mesh, places=layout.places)
    trials, fates = begun.shapes
    FINISH.prepare(population, trials, mesh=layout.mesh)
    return trials, fates


def prepare_loop(
    design: Design,
    population: Population,
    begun: tuple[Trial, Fate],
    mesh: Mesh,
    block: int,
    staggered: bool,
) -> Prepared:
    found = START.prepare(design, *begun, mesh=mesh, block=block).shapes
    arguments = design, population, np.int32(0), *begun, found
    return DECIDE.prepare(*arguments, mesh=mesh, block=block, staggered=staggered)


def prepare_trials(design: Design, population: Population, lanes: Lanes, layout: Layout) -> None:
    mesh, begun = layout.mesh, prepare_ends(design.protocol, population, lanes, layout)
    _, found = prepare_loop(design, population, begun, mesh, layout.block, layout.staggered).shapes
    if design.sampler:  # now, so that no batch stands still for it later
        batch = engine.to_assess(*begun)
        SECOND_PASS.prepare(design, batch, found, mesh=mesh, block=layout.refit_block(1))


def run_trials(
    design: Design,
    population: Population,
    lanes: Lanes,
    layout: Layout,
    pulse: Callable[[], None],
) -> engine.Finished:
    """`pulse` is called whenever the device returns to Python."""
    mesh, block = layout.mesh, layout.block
    trials, fates = BEGIN(design.protocol, population, lanes, mesh=mesh, places=layout.places)
    found = START(design, trials, fates, mesh=mesh, block=block)
    while jax.device_get(trials.running).any():
        pulse()
        arguments = design, population, np.int32(layout.decisions), trials, fates, found
        trials, found = DECIDE(*arguments, mesh=mesh, block=block, staggered=layout.staggered)
        found = refitted(design, engine.to_assess(trials, fates), found, mesh, layout.refit_block)
    finished: engine.Finished = jax.device_get(FINISH(population, trials, mesh=mesh))
    return finished
