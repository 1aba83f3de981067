"""Whole trials, a batch at a time: assess all, advance all, until all have stopped."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from jtite_jax.cache.programs import Program
from jtite_jax.methods.batch import FIRST_PASS, assess_batch
from jtite_jax.methods.design import Design
from jtite_jax.simulation import engine
from jtite_jax.simulation.virtual_patients import Lanes, Population

BEGIN, FINISH = Program(engine.begin, shared=2), Program(engine.finish, shared=1)
ADVANCE = Program(engine.advance, shared=2)


class Layout(NamedTuple):
    """All that is static besides the shapes of the arrays."""

    mesh: Mesh
    places: int
    staggered: bool
    block: int  # posteriors computed at once


def prepare_trials(design: Design, population: Population, lanes: Lanes, layout: Layout) -> None:
    """Set the compiler to work on each program while the next is traced."""
    mesh = layout.mesh
    trials, fates = BEGIN.prepare(
        design.protocol, population, lanes, mesh=mesh, places=layout.places
    ).shapes
    found = FIRST_PASS.prepare(
        design, engine.to_assess(trials, fates), mesh=mesh, block=layout.block
    ).shapes
    arguments = design.protocol, population, trials, fates, found.assessments, found.health
    ADVANCE.prepare(*arguments, mesh=mesh, staggered=layout.staggered)
    FINISH.prepare(population, trials, mesh=mesh)


def run_trials(
    design: Design,
    population: Population,
    lanes: Lanes,
    layout: Layout,
    refit_block: Callable[[int], int],
) -> engine.Finished:
    mesh = layout.mesh
    trials, fates = BEGIN(design.protocol, population, lanes, mesh=mesh, places=layout.places)
    while np.asarray(trials.running).any():
        found = assess_batch(
            design, engine.to_assess(trials, fates), layout.block, mesh, refit_block
        )
        arguments = design.protocol, population, trials, fates, found.assessments, found.health
        trials = ADVANCE(*arguments, mesh=mesh, staggered=layout.staggered)
    finished: engine.Finished = jax.device_get(FINISH(population, trials, mesh=mesh))
    return finished
