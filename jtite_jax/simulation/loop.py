"""Whole trials, a batch at a time: advance all, assess all, until all have stopped.

The loop runs on the device. It returns to Python after a few decisions, or for a refit.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from jtite_jax.cache.programs import Prepared, Program
from jtite_jax.methods.batch import Batch, Fitted, Health, assess_all, fit_all, refitted
from jtite_jax.methods.design import Design
from jtite_jax.simulation import engine
from jtite_jax.simulation.engine import Draws, SimulatedTrial
from jtite_jax.simulation.virtual_patients import Lanes, Population
from jtite_jax.trial.records import Assessment

_fit_all = jax.jit(fit_all, static_argnums=2)  # traced once, for its shapes and for the loop
_assess_all = jax.jit(assess_all, static_argnums=3)


class BatchLayout(NamedTuple):
    """All that is static besides the shapes of the arrays."""

    mesh: Mesh
    places: int
    staggered: bool
    block: int  # posteriors computed at once
    decisions: int  # between two returns to Python


def _start(design: Design, draws: Draws, block: int) -> tuple[SimulatedTrial, Fitted | None]:
    """The first decision is the starting dose, so all it needs of a fit is the shapes."""
    trials = engine.begin(design.plan, draws)
    settled = jax.vmap(design.nobody_settled, axis_size=len(trials.running))()
    shapes = _fit_all.eval_shape(design, engine.to_assess(trials, draws, settled), block)
    return trials, jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)


def _assess(
    design: Design, batch: Batch, fitted: Fitted | None, block: int
) -> tuple[Assessment, Health]:
    """While all trials only randomise, the design is not asked."""
    if not design.plan.has_stage:
        return assess_all(design, batch, fitted, block)
    shapes = _assess_all.eval_shape(design, batch, fitted, block)[0]
    blank = jax.tree.map(jnp.zeros_like, shapes), Health.none(batch.running.shape)
    return jax.lax.cond(
        batch.running.any(), lambda: _assess_all(design, batch, fitted, block), lambda: blank
    )


def _decide(
    design: Design,
    population: Population,
    decisions: Array,
    trials: SimulatedTrial,
    draws: Draws,
    fitted: Fitted | None,
    block: int,
    staggered: bool,
) -> tuple[SimulatedTrial, Fitted | None]:
    """Act on `fitted`, and go on until a fit is unreliable. The last fit is not acted on."""

    def step(
        carry: tuple[Array, SimulatedTrial, Fitted | None],
    ) -> tuple[Array, SimulatedTrial, Fitted | None]:
        taken, trials, fitted = carry
        assessed = _assess(design, engine.to_assess(trials, draws), fitted, block)
        trials = engine.advance(design.plan, population, trials, draws, *assessed, staggered)
        batch = engine.to_assess(trials, draws, fitted and fitted.questions.settled)
        return taken + 1, trials, _fit_all(design, batch, block)

    def goes_on(carry: tuple[Array, SimulatedTrial, Fitted | None]) -> Array:
        taken, trials, fitted = carry
        is_sound = fitted is None or (taken == 0) | ~fitted.posteriors.diagnostics.unreliable.any()
        return trials.running.any() & is_sound & (taken < decisions)

    return jax.lax.while_loop(goes_on, step, (jnp.int32(0), trials, fitted))[1:]


DRAW_TRIALS = Program(engine.draw_trials, shared=1)
START = Program(_start, shared=1)
DECIDE = Program(_decide, shared=3)
FINISH = Program(engine.finish, shared=1)


def prepare_trials(
    design: Design, population: Population, lanes: Lanes, layout: BatchLayout
) -> Prepared:
    """Set the compiler to work. Returns the program that takes the most memory."""
    mesh, block = layout.mesh, layout.block
    draws = DRAW_TRIALS.prepare(population, lanes, mesh=mesh, places=layout.places).shapes
    trials, fitted = START.prepare(design, draws, mesh=mesh, block=block).shapes
    arguments = design, population, np.int32(0), trials, draws, fitted
    loop = DECIDE.prepare(*arguments, mesh=mesh, block=block, staggered=layout.staggered)
    FINISH.prepare(population, trials, mesh=mesh)
    return loop


def steps(
    design: Design,
    population: Population,
    lanes: Lanes,
    layout: BatchLayout,
    pulse: Callable[[], None] = lambda: None,
) -> Iterator[tuple[SimulatedTrial, Fitted | None]]:
    """The trials and the fits for their next decisions, whenever the device returns to Python.

    `pulse` is called then, and at each refit.
    """
    mesh, block = layout.mesh, layout.block
    draws = DRAW_TRIALS(population, lanes, mesh=mesh, places=layout.places)
    trials, fitted = START(design, draws, mesh=mesh, block=block)
    while jax.device_get(trials.running).any():
        arguments = design, population, np.int32(layout.decisions), trials, draws, fitted
        trials, fitted = DECIDE(*arguments, mesh=mesh, block=block, staggered=layout.staggered)
        fitted = refitted(design, trials.state, fitted, pulse)
        pulse()
        yield trials, fitted


def run_trials(
    design: Design,
    population: Population,
    lanes: Lanes,
    layout: BatchLayout,
    pulse: Callable[[], None],
) -> engine.Finished:
    ((trials, _),) = deque(steps(design, population, lanes, layout, pulse), maxlen=1)
    return jax.device_get(FINISH(population, trials, mesh=layout.mesh))
