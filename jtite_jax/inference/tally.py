"""Patients summed by dose: all that the point banks need to know of them.

The sums of two groups add. So a simulated trial carries those of the patients whose follow-up is
over, and a decision looks only at the few others, however large the trial has grown.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtite_jax.inference.basis import FINE
from jtite_jax.models.arrays import as_32_bit
from jtite_jax.patients.follow_up import Outcomes, Patients, Windows, follow_up_ends, observe

# The link knows four kinds of outcome: an event, and none at three weights. It is smooth in the
# weight and 0 at 0, so any other outcome is a cubic's mixture of those three.
KIND_EVENT = as_32_bit([1.0, 0, 0, 0])
KIND_WEIGHT = as_32_bit([1, 1 / 3, 2 / 3, 1])
_KINDS = len(KIND_WEIGHT)
_CHUNK = 12  # patients at once: those in follow-up, where cohorts of up to 4 have three cycles


class Tally(NamedTuple):
    """One endpoint's patients, by place on its curve."""

    counts: Array  # [places, rows of the fine basis]
    pairs: Array | None  # [places, its kinds, the other endpoint's kinds], for the link
    partner: Array | None  # [places]: where the same dose lies on the other's curve


class Settled(NamedTuple):
    """The first so many patients of a trial, of whom nothing more will be learnt."""

    patients: Array
    sums: Array  # [doses, views, features]

    @classmethod
    def none(cls, doses: int, views: int, endpoints: int, linked: bool) -> "Settled":
        features = endpoints * FINE.rows + linked * _KINDS**2
        return cls(patients=as_32_bit(0), sums=as_32_bit(np.zeros((doses, views, features))))


def add_up(
    settled: Settled, patients: Patients, now: Array, windows: Windows, views: Sequence[Windows]
) -> tuple[Array, Settled]:
    """The sums of all patients, through each view's windows; and the settled part of them."""
    doses, _, features = settled.sums.shape
    places, enrolled = len(patients.dose), patients.enrolled.sum()
    size = min(_CHUNK, places)

    def add_chunk(carry: tuple[Array, Array, Settled]) -> tuple[Array, Array, Settled]:
        first, sums, settled = carry
        start = jnp.minimum(first, places - size)
        own = jax.tree.map(lambda leaf: jax.lax.dynamic_slice_in_dim(leaf, start, size), patients)
        place = start + jnp.arange(size)
        is_new = own.enrolled & (place >= first)
        # Only an unbroken run from the first patient on settles, so that one number says who has.
        is_open = ~own.enrolled | (follow_up_ends(own, windows) > now)
        until = jnp.where(is_open & (place >= first), place, start + size).min()
        until = jnp.where(settled.patients == first, until, settled.patients)
        who = jnp.stack([is_new, is_new & (place < until)])[:, None]
        at_dose = (who & (own.dose == jnp.arange(doses)[:, None])).astype(jnp.float32)
        values = jnp.hstack([_features(observe(own, now, view), features) for view in views])
        added = jnp.matmul(at_dose.reshape(-1, size), values, precision="highest")
        to_all, to_settled = added.reshape(2, *sums.shape)
        return start + size, sums + to_all, Settled(until, settled.sums + to_settled)

    begun = settled.patients, settled.sums, settled
    return jax.lax.while_loop(lambda carry: carry[0] < enrolled, add_chunk, begun)[1:]


def _features(seen: tuple[Outcomes, Outcomes], features: int) -> Array:
    """[patients, features]: each endpoint's shares of the basis, and then the pairs of kinds."""
    parts = [FINE.shares(outcomes) for outcomes in seen[: features // FINE.rows]]
    if features > len(seen) * FINE.rows:
        toxicity, activity = map(_kinds, seen)
        parts.append((toxicity[:, :, None] * activity[:, None]).reshape(-1, _KINDS**2))
    return jnp.hstack(parts)


def _kinds(outcomes: Outcomes) -> Array:
    """[patients, kinds], by Lagrange's formula."""
    nodes, w = np.asarray(KIND_WEIGHT[1:], float), outcomes.weight[:, None]
    cubics = np.linalg.inv(nodes[:, None] ** np.arange(1, _KINDS))  # [powers, nodes]
    linear, square, cube = as_32_bit(np.pad(cubics, [(0, 0), (1, 0)]))
    return jnp.where(outcomes.event[:, None], KIND_EVENT, w * (linear + w * (square + w * cube)))


def counts_by_dose(sums: Array, endpoint: int) -> Array:
    """[doses, rows of the fine basis], from one view's sums."""
    return sums[:, endpoint * FINE.rows : (endpoint + 1) * FINE.rows]


def on_curves(sums: Array, ranks: Sequence[Array]) -> tuple[Tally, ...]:
    """From one view's sums, and each dose's place on each endpoint's curve."""
    doses, plain = jnp.arange(len(sums)), len(ranks) * FINE.rows
    tallies = []
    for endpoint, rank in enumerate(ranks):
        dose = jnp.where(rank == doses[:, None], doses, 0).sum(1)  # at each place
        own, pairs, partner = sums[dose], None, None
        if sums.shape[1] > plain:
            pairs = own[:, plain:].reshape(-1, _KINDS, _KINDS)
            pairs, partner = pairs.swapaxes(1, 2) if endpoint else pairs, ranks[1 - endpoint][dose]
        tallies.append(Tally(counts=counts_by_dose(own, endpoint), pairs=pairs, partner=partner))
    return tuple(tallies)
