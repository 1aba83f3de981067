"""How many trials and posteriors a device takes at once.

A CPU wants small blocks that stay in its cache. An accelerator returns to the host at every turn
of NUTS's loops, whatever a block's size, so it wants each decision's chains in one block.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from jtite_jax.cache.programs import Prepared
from jtite_jax.errors import InputError
from jtite_jax.methods.batch import SECOND_PASS
from jtite_jax.methods.design import Design
from jtite_jax.models.arrays import as_32_bit
from jtite_jax.simulation import engine
from jtite_jax.simulation.loop import BEGIN, prepare_loop
from jtite_jax.simulation.virtual_patients import Lanes, build_population
from jtite_jax.study.study import Study
from jtite_jax.trial.state import places_for

CPU_LANES = 512
CPU_BLOCKS = {"importance": 32, "nuts": 16}
_CPU_DECISIONS = {"importance": 32, "nuts": 1}
MAX_LANES = 2**15  # beyond this a batch takes too long between two saves
MEMORY_SHARE = 0.6
_PROBE = 32  # trials, in the program whose memory is measured


class Sizes(NamedTuple):
    lanes: int  # trials on one device at once
    block: int  # posteriors at once
    refit_block: Callable[[int], int]  # for so many refits
    decisions: int = 1  # between two returns to Python

    def at_most(self, lanes: int) -> "Sizes":
        """Blocks shrink with the lanes, as they take most of the memory."""
        if lanes >= self.lanes:
            return self
        block = max(self.block * lanes // self.lanes, 1)
        return self._replace(
            lanes=lanes, block=block, refit_block=lambda n: min(self.refit_block(n), block)
        )


def cpu_sizes(sampler: str) -> Sizes:
    """Spare lanes cost next to nothing there, so one program serves runs of every size."""
    return Sizes(
        lanes=CPU_LANES,
        block=CPU_BLOCKS[sampler],
        refit_block=lambda _: 1,
        decisions=_CPU_DECISIONS[sampler],
    )


def blank_lanes(count: int, doses: int, variants: bool = False) -> Lanes:
    return Lanes(
        scenario_key=as_32_bit(np.zeros((count, 2), np.uint32)),
        number=as_32_bit(np.zeros(count, int)),
        truth=as_32_bit(np.zeros((count, 2, doses))),
        variant=as_32_bit(np.zeros(count, int)) if variants else None,
    )


def _bytes(program: Prepared) -> int:
    """On one device, by the compiler's own account."""
    used = program.compiled.memory_analysis()
    if used is None:
        raise InputError(
            "this device's compiler reports no memory figures; device 'cpu' always works"
        )
    return int(used.temp_size_in_bytes + used.output_size_in_bytes + used.argument_size_in_bytes)


def accelerator_sizes(
    design: Design,
    study: Study,
    template: Lanes,
    work: int,
    memory: int,
    mesh: Mesh,
) -> Sizes:
    """For `work` trials on each device, with lanes like `template`."""
    lanes = jax.tree.map(
        lambda leaf: np.resize(leaf, (_PROBE * mesh.size, *leaf.shape[1:])), template
    )
    population, places = build_population(study), places_for(study.trial.max_patients)
    begun = BEGIN.prepare(design.protocol, population, lanes, mesh=mesh, places=places).shapes
    each = 2 * design.fits  # chains of one trial at one decision, at most
    probe = prepare_loop(design, population, begun, mesh, _PROBE * each, study.accrual.staggered)
    shared = sum(leaf.nbytes for leaf in jax.tree.leaves(design))
    room = MEMORY_SHARE * memory
    fitting = max(int(room * _PROBE / max(_bytes(probe) - shared, 1)), 1)
    # Powers of two, so that runs of much the same size share a program.
    count = min(1 << (work - 1).bit_length(), fitting, MAX_LANES)

    @cache
    def most_refits() -> int:
        batch, (_, found) = engine.to_assess(*begun), probe.shapes
        refit = SECOND_PASS.prepare(design, batch, found, mesh=mesh, block=_PROBE)
        return max(int(room * _PROBE / max(_bytes(refit) - shared, 1)), 1)

    def refit_block(refits: int) -> int:
        block = _PROBE
        while block < refits:
            block *= 8
        return min(block, count * each, most_refits())

    return Sizes(lanes=count, block=count * each, refit_block=refit_block)
