"""Joint TITE-POCRM and Joint TITE-BLRM, and their toxicity-only forms."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jtite_jax.inference.orderings import OrderingModel, most_probable
from jtite_jax.inference.posterior import Data, Moments, Sampler
from jtite_jax.trial.decide import Assessment, situation
from jtite_jax.trial.rules import Protocol
from jtite_jax.trial.state import TrialState, observe

NEGLIGIBLE_ORDERING = 1e-3  # in an average, an ordering less probable than this is not fitted


class Placement(NamedTuple):
    """Where each dose lies on one endpoint's curve, in each fit, and the weight of that fit."""

    rank: Array  # [fits, doses]
    weight: Array  # [fits]
    ordering_probability: Array  # [orderings]


class Questions(NamedTuple):
    """The posteriors that a decision rests on: leading axes [2 views, fits], all cycles first."""

    data: Data
    wanted: Array
    placements: tuple[Placement, ...]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ModelDesign:
    protocol: Protocol
    sampler: Sampler
    orderings: tuple[OrderingModel, ...]  # for each endpoint; none for BLRM
    plug_in: Array
    averages: bool = field(metadata={"static": True})

    @property
    def fits(self) -> int:
        """Posteriors for each view of the data."""
        return max(len(model.rank) for model in self.orderings) if self.averages else 1

    def questions(self, state: TrialState) -> Questions:
        endpoints = len(self.sampler.model.curves)
        views = [
            observe(state.patients, state.now, w)[:endpoints] for w in (self.protocol.cycles, 1)
        ]
        placements = self._place(views[0])
        data = []
        for placement, *outcomes in zip(placements, *views, strict=True):
            both = jax.tree.map(lambda *view: jnp.stack(view)[:, None], *outcomes)
            if self.orderings:
                both = both._replace(level=placement.rank[None, :, state.patients.dose])
            shape = (2, len(placement.rank), len(state.patients.dose))
            data.append(jax.tree.map(lambda leaf, shape=shape: jnp.broadcast_to(leaf, shape), both))
        now = situation(self.protocol, state)
        counts = jnp.stack([placement.weight > 0 for placement in placements])
        wanted = jnp.stack([now.needs_fit & counts.any(0), now.needs_first_cycle_fit & counts[0]])
        return Questions(tuple(data), wanted, placements)

    def _place(self, data: Data) -> tuple[Placement, ...]:
        one = jnp.ones(1, jnp.float32)
        if not self.orderings:
            return tuple(Placement(jnp.arange(self.protocol.doses)[None], one, one) for _ in data)
        placements = []
        for model, outcomes in zip(self.orderings, data, strict=True):
            log_posterior = model.log_posterior(outcomes)
            probability = jnp.exp(log_posterior)
            chosen, weight = most_probable(log_posterior)[None], one
            if self.averages:
                # Fit k pairs the k-th most probable ordering of each endpoint.
                spare = (0, self.fits - len(probability))
                chosen = jnp.argsort(-probability)
                weight = jnp.where(probability >= NEGLIGIBLE_ORDERING, probability, 0)[chosen]
                chosen, weight = (
                    jnp.pad(chosen, spare, "wrap"),
                    jnp.pad(weight / weight.sum(), spare),
                )
            placements.append(Placement(model.rank[chosen], weight, probability))
        return tuple(placements)

    def assess(self, placements: tuple[Placement, ...], moments: tuple[Moments, ...]) -> Assessment:
        """From the answers to `questions`, which have the same leading axes."""
        protocol = self.protocol
        below, estimates = [], []
        for curve, placement, found in zip(
            self.sampler.model.curves, placements, moments, strict=True
        ):
            at_means = jax.nn.sigmoid(curve.logit(found.parameters[0].T)).T
            estimates.append(
                _on_grid(placement, jnp.where(self.plug_in, at_means, found.probability[0]))
            )
            below.append(_on_grid(placement, found.below[0, :, 0]))
        all_cycles, first_cycle = moments[0].below[:, :, 1]
        for_stopping = jnp.where(protocol.stops_on_first_cycle, first_cycle, all_cycles)
        for_stopping = _on_grid(placements[0], for_stopping)
        everywhere = jnp.ones(protocol.doses, bool)
        if len(moments) > 1:
            p_active, activity = 1 - below[1], estimates[1]
            utility = protocol.utility(estimates[0], activity)
        else:
            p_active, activity = jnp.full_like(below[0], jnp.inf), jnp.full_like(below[0], jnp.nan)
            utility = -jnp.abs(estimates[0] - protocol.toxicity_limit)
        return Assessment(
            p_safe=below[0],
            p_active=p_active,
            exempt=~everywhere,
            toxicity=estimates[0],
            activity=activity,
            utility=utility,
            p_lowest_unsafe=1 - for_stopping[0],
            p_highest_safe=for_stopping[-1],
            candidate=everywhere,
            selectable=everywhere,
            priority=-jnp.arange(protocol.doses, dtype=jnp.float32),
            tie_tolerance=jnp.float32(0),
            selects_only_active=jnp.bool_(False),
        )


def _on_grid(placement: Placement, along_curve: Array) -> Array:
    """[fits, places on the curve] to [doses], averaged over the fits."""
    by_dose = jnp.take_along_axis(along_curve, placement.rank, axis=1)
    weight = placement.weight[:, None]
    return jnp.where(weight > 0, weight * by_dose, 0).sum(0)
