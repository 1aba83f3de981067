"""How many trials and posteriors a device takes at once.

Sizes do not depend on the run. So one program serves runs of every size, and rounds alike in all.
Spare lanes cost little, as posteriors are computed in blocks, and only for trials that need them.
"""

from collections.abc import Callable
from math import ceil
from typing import NamedTuple

import numpy as np

from jtite_jax.arrays import as_32_bit
from jtite_jax.cache.programs import Prepared
from jtite_jax.inference.importance import ImportanceSampler
from jtite_jax.inference.nuts import NutsSampler
from jtite_jax.inference.posterior import Sampler
from jtite_jax.runtime.devices import is_out_of_memory
from jtite_jax.simulation.virtual_patients import Lanes
from jtite_jax.trial.state import FEW_PLACES

MEMORY_SHARE = 0.6
# A large block spares a CPU the reading of a bank. One of so few points stays in its cache anyway.
_SMALL_BANK, _SMALL_BLOCK = 1024, 32
STACKED_DESIGNS = 128  # that share an accelerator's batch


class Sizes(NamedTuple):
    """On one device."""

    lanes: int  # the length of a batch's arrays
    trials: int  # in a batch: few enough that it ends, and is saved, within seconds
    block: int  # posteriors at once
    decisions: int  # between two returns to Python

    def at_most(self, lanes: int) -> "Sizes":
        """Blocks shrink with the lanes, as they take most of the memory."""
        if lanes >= self.lanes:
            return self
        block = ceil(self.block * lanes / self.lanes)
        return self._replace(lanes=lanes, trials=min(self.trials, lanes), block=block)


# A CPU wants blocks that stay in its cache. An accelerator pays for each kernel that it launches,
# whatever its size, so it wants few and large ones.
CPU = {
    "importance": Sizes(lanes=512, trials=512, block=128, decisions=32),
    "nuts": Sizes(lanes=512, trials=50, block=4, decisions=1),
}
ACCELERATOR = {
    "importance": Sizes(lanes=4096, trials=4096, block=2048, decisions=8),
    "nuts": Sizes(lanes=4096, trials=4096, block=1024, decisions=1),
}


def sizes_for(sampler: Sampler | None, accelerated: bool, places: int | None = None) -> Sizes:
    """Work without a sampler is as light as that of `importance`."""
    name = "nuts" if isinstance(sampler, NutsSampler) else "importance"
    sizes = (ACCELERATOR if accelerated else CPU)[name]
    if not accelerated and isinstance(sampler, ImportanceSampler) and sampler.points <= _SMALL_BANK:
        return sizes._replace(block=_SMALL_BLOCK)
    # So short a batch would be over before Python has turned round.
    if not accelerated and places == FEW_PLACES:
        return sizes._replace(lanes=4 * sizes.lanes, trials=4 * sizes.trials)
    return sizes


def blank_lanes(count: int, doses: int, variants: bool = False) -> Lanes:
    return Lanes(
        scenario_key=as_32_bit(np.zeros((count, 2), np.uint32)),
        number=as_32_bit(np.zeros(count, int)),
        truth=as_32_bit(np.zeros((count, 2, doses))),
        variant=as_32_bit(np.zeros(count, int)) if variants else None,
    )


def bytes_of(program: Prepared) -> int:
    """On one device, if the compiler gives an account of them."""
    if (used := program.compiled.memory_analysis()) is None:
        return 0
    return int(used.temp_size_in_bytes + used.output_size_in_bytes + used.argument_size_in_bytes)


def within_memory(sizes: Sizes, memory: int | None, prepare: Callable[[Sizes], Prepared]) -> Sizes:
    """Halved as often as a small device needs. A CPU's `memory` is None."""
    while memory is not None and sizes.lanes > 1:
        try:
            excess = bytes_of(prepare(sizes)) / (MEMORY_SHARE * memory)
        except RuntimeError as error:  # a TPU's compiler refuses what does not fit
            if not is_out_of_memory(error):
                raise
            excess = 1
        if excess < 1:
            break
        sizes = sizes.at_most(max(sizes.lanes >> int(excess).bit_length(), 1))
    return sizes
