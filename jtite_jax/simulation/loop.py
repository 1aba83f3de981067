"""Whole trials, a batch at a time: assess all, advance all, until all have stopped."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from jtite_jax.cache.programs import Program
from jtite_jax.inference.tally import Settled
from jtite_jax.methods.batch import FIRST_PASS, SECOND_PASS, Batch, assess_batch
from jtite_jax.methods.design import Design
from jtite_jax.simulation import engine
from jtite_jax.simulation.virtual_patients import Lanes, Population
from jtite_jax.trial.decide import Assessment
from jtite_jax.trial.protocol import Protocol

BEGIN, FINISH = Program(engine.begin, shared=2), Program(engine.finish, shared=1)
ADVANCE = Program(engine.advance, shared=2)


class Layout(NamedTuple):
    """All that is static besides the shapes of the arrays."""

    mesh: Mesh
    places: int
    staggered: bool
    block: int  # posteriors computed at once
    refit_block: Callable[[int], int]  # the same, for so many refits


def prepare_advancing(
    protocol: Protocol, population: Population, lanes: Lanes, layout: Layout
) -> Batch:
    """Set the compiler to work on what all designs share. Returns the shapes of a batch."""
    mesh, count = layout.mesh, len(lanes.number)
    trials, fates = BEGIN.prepare(
        protocol, population, lanes, mesh=mesh, places=layout.places
    ).shapes
    blank = jax.tree.map(
        lambda leaf: np.broadcast_to(leaf, (count, *leaf.shape)),
        Assessment.blank(lanes.truth.shape[2]),
    )
    ADVANCE.prepare(
        protocol,
        population,
        trials,
        fates,
        blank,
        trials.health,
        mesh=mesh,
        staggered=layout.staggered,
    )
    FINISH.prepare(population, trials, mesh=mesh)
    return engine.to_assess(trials, fates)


def prepare_trials(design: Design, population: Population, lanes: Lanes, layout: Layout) -> None:
    batch = prepare_advancing(design.protocol, population, lanes, layout)
    batch = batch._replace(settled=nobody_settled(design, len(lanes.number)))
    first = FIRST_PASS.prepare(design, batch, mesh=layout.mesh, block=layout.block)
    if design.sampler:  # now, so that no batch stands still for it later
        block = layout.refit_block(1)
        SECOND_PASS.prepare(design, batch, first.shapes, mesh=layout.mesh, block=block)


def nobody_settled(design: Design, lanes: int) -> Settled | None:
    settled: Settled | None = jax.tree.map(
        lambda leaf: np.broadcast_to(leaf, (lanes, *leaf.shape)), design.nobody_settled()
    )
    return settled


def run_trials(
    design: Design,
    population: Population,
    lanes: Lanes,
    layout: Layout,
    pulse: Callable[[], None],
) -> engine.Finished:
    """`pulse` is called at each decision."""
    mesh = layout.mesh
    trials, fates = BEGIN(design.protocol, population, lanes, mesh=mesh, places=layout.places)
    settled = nobody_settled(design, len(lanes.number))
    while jax.device_get(trials.running).any():
        pulse()
        found = assess_batch(
            design, engine.to_assess(trials, fates, settled), layout.block, mesh, layout.refit_block
        )
        settled = found.questions.settled if found.questions else None
        arguments = design.protocol, population, trials, fates, found.assessments, found.health
        trials = ADVANCE(*arguments, mesh=mesh, staggered=layout.staggered)
    finished: engine.Finished = jax.device_get(FINISH(population, trials, mesh=mesh))
    return finished
