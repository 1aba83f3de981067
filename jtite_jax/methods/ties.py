"""The random order that breaks a tie between doses, the same in a simulation and at a meeting."""

import jax
import numpy as np

from jtite_jax.methods.design import key_of
from jtite_jax.patients.follow_up import Array

_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)


def tie_priority(key: Array, enrolled: Array, doses: int) -> Array:
    """From a key's data. A meeting gets JAX's numbers from NumPy, and so starts no compiler."""
    if not isinstance(key, np.ndarray):
        return jax.random.uniform(jax.random.fold_in(key_of(key), enrolled), (doses,), np.float32)
    folded = np.concatenate(_threefry(key, np.array([enrolled], np.uint32)))
    first, second = _threefry(folded, np.arange(doses, dtype=np.uint32))
    return ((first ^ second) >> 9).astype(np.float32) / 2**23


def _threefry(key: np.ndarray, counters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Threefry-2x32 with 20 rounds (Salmon et al. 2011), for counters below 2³²."""
    keys = key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA)
    a, b = np.full_like(counters, keys[0]), counters + keys[1]
    for group in range(1, 6):
        for bits in _ROTATIONS[(group - 1) % 2]:
            a = a + b
            b = (b << bits | b >> (32 - bits)) ^ a
        a, b = a + keys[group % 3], b + keys[(group + 1) % 3] + group
    return a, b
