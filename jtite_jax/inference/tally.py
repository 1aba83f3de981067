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

from jtite_jax.arrays import as_32_bit
from jtite_jax.inference.basis import FINE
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


class Sums(NamedTuple):
    """By dose, and for each view of the data."""

    counts: Array  # [doses, views, endpoints, rows of the fine basis]
    pairs: Array | None  # [doses, views, kinds of toxicity, kinds of activity]


class Settled(NamedTuple):
    """The first so many patients of a trial, of whom nothing more will be learnt."""

    patients: Array
    sums: Sums

    @classmethod
    def none(cls, doses: int, views: int, endpoints: int, linked: bool) -> "Settled":
        counts = as_32_bit(np.zeros((doses, views, endpoints, FINE.rows)))
        pairs = as_32_bit(np.zeros((doses, views, _KINDS, _KINDS))) if linked else None
        return cls(patients=as_32_bit(0), sums=Sums(counts, pairs))


def add_up(
    settled: Settled, patients: Patients, now: Array, windows: Windows, views: Sequence[Windows]
) -> tuple[Sums, Settled]:
    """The sums of all patients, through each view's windows; and the settled part of them."""
    (doses, _, endpoints, _), places = settled.sums.counts.shape, len(patients.dose)
    size, enrolled = min(_CHUNK, places), patients.enrolled.sum()

    def add_chunk(carry: tuple[Array, Sums, Settled]) -> tuple[Array, Sums, Settled]:
        first, sums, settled = carry
        start = jnp.minimum(first, places - size)
        chunk = jax.tree.map(lambda leaf: jax.lax.dynamic_slice_in_dim(leaf, start, size), patients)
        place = start + jnp.arange(size)
        # Only an unbroken run from the first patient on settles, so that one number says who has.
        is_open = ~chunk.enrolled | (follow_up_ends(chunk, windows) > now)
        until = jnp.where(is_open & (place >= first), place, start + size).min()
        until = jnp.where(settled.patients == first, until, settled.patients)
        is_new = chunk.enrolled & (place >= first) & (chunk.dose == jnp.arange(doses)[:, None])
        seen = [outcomes for view in views for outcomes in observe(chunk, now, view)[:endpoints]]
        shares = _shares(seen, endpoints, sums.pairs is not None)

        def add(before: Sums, who: Array) -> Sums:
            def add_to(sums: Array, shares: Array) -> Array:
                return sums + jnp.tensordot(who.astype(jnp.float32), shares, 1)

            return Sums(*jax.tree.map(add_to, before, shares))

        more = Settled(until, add(settled.sums, is_new & (place < until)))
        return start + size, add(sums, is_new), more

    begun = settled.patients, settled.sums, settled
    return jax.lax.while_loop(lambda carry: carry[0] < enrolled, add_chunk, begun)[1:]


def _shares(seen: list[Outcomes], endpoints: int, linked: bool) -> Sums:
    """With patients in place of doses, from the outcomes of each view's endpoints in turn."""
    outcomes: Outcomes = jax.tree.map(
        lambda *leaves: jnp.stack(leaves, 1).reshape(len(leaves[0]), -1, endpoints), *seen
    )
    if not linked:
        return Sums(FINE.shares(outcomes), None)
    nodes, w = np.asarray(KIND_WEIGHT[1:], float), outcomes.weight[..., None]
    cubics = np.linalg.inv(nodes[:, None] ** np.arange(1, _KINDS))  # [powers, nodes]
    linear, square, cube = as_32_bit(np.pad(cubics, [(0, 0), (1, 0)]))
    kinds = jnp.where(outcomes.event[..., None], KIND_EVENT, w * (linear + w * (square + w * cube)))
    return Sums(FINE.shares(outcomes), kinds[:, :, 0, :, None] * kinds[:, :, 1, None, :])


def on_curves(sums: Sums, view: Array, ranks: Sequence[Array]) -> tuple[Tally, ...]:
    """From each dose's place on each endpoint's curve."""
    doses, tallies = jnp.arange(len(sums.counts)), []
    for endpoint, rank in enumerate(ranks):
        dose = jnp.where(rank == doses[:, None], doses, 0).sum(1)  # at each place
        pairs = partner = None
        if sums.pairs is not None:
            pairs, partner = sums.pairs[dose, view], ranks[1 - endpoint][dose]
            pairs = pairs.swapaxes(1, 2) if endpoint else pairs
        tallies.append(Tally(sums.counts[dose, view, endpoint], pairs, partner))
    return tuple(tallies)
