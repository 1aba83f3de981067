"""Joint TITE-POCRM: the likeliest ordering of each endpoint places the doses on its curve."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from math import sqrt
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtite_jax.arrays import as_32_bit
from jtite_jax.inference.chains import NutsSettings
from jtite_jax.methods import Purpose, build_plan, simulated_places
from jtite_jax.methods.design import Answers, Design, Examination, Placement
from jtite_jax.methods.model_based import ModelDesign
from jtite_jax.methods.pocrm.curve import build_curves
from jtite_jax.methods.pocrm.orderings import TIE, OrderingModel, most_probable, ordering_model
from jtite_jax.methods.samplers import Effort, build_sampler, usual_limits
from jtite_jax.models.joint import Model
from jtite_jax.study.methods.pocrm import Pocrm
from jtite_jax.study.orderings import ranks
from jtite_jax.study.study import Study, rules_of

EFFORT = Effort(
    points=768,
    pool=2**15,
    nuts=NutsSettings(chains=64, warmup=3, draws=9, max_doublings=2, target_acceptance=0.8),
)
# Beyond so many, a posterior covers fewer cells, and the bank grows by the root of their number.
_BANK_PATIENTS = 60
NEGLIGIBLE_ORDERING = 1e-3  # in an average, an ordering less probable than this is not fitted
NEAR_TIE = 0.99  # an ordering this probable, relative to the chosen one
_MOST_RIVALS = 5  # orderings of one endpoint that are refitted
_ENDPOINTS = ("toxicity", "activity")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PocrmDesign(ModelDesign):
    orderings: tuple[OrderingModel, ...]  # for each endpoint
    averages: bool = field(metadata={"static": True})

    @property
    def fits(self) -> int:
        return max(model.rank.shape[-2] for model in self.orderings) if self.averages else 1

    def place(self, counts: Array) -> tuple[Placement, ...]:
        placements = []
        for model, counted in zip(self.orderings, counts, strict=True):
            log_posterior = model.log_posterior(counted)
            probability = jnp.exp(log_posterior)
            chosen, weight = most_probable(log_posterior)[None], jnp.ones(1, jnp.float32)
            if self.averages:
                # Fit k pairs the k-th most probable ordering of each endpoint.
                spare = (0, self.fits - len(probability))
                chosen = jnp.argsort(-probability)
                weight = jnp.where(probability >= NEGLIGIBLE_ORDERING, probability, 0)[chosen]
                chosen = jnp.pad(chosen, spare, "wrap")
                weight = jnp.pad(weight / weight.sum(), spare)
            placements.append(
                Placement(rank=model.rank[chosen], weight=weight, ordering_probability=probability)
            )
        return tuple(placements)

    def own_figures(self, answers: Answers) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        return {}, {
            f"ordering_{endpoint}": placement.ordering_probability.astype(float).round(6).tolist()
            for endpoint, placement in zip(_ENDPOINTS, answers.placements, strict=False)
        }

    def rivals(self, examination: Examination) -> Iterator[tuple[str, Design]]:
        for place, model in enumerate(() if self.averages else self.orderings):
            probability = np.array(examination.details[f"ordering_{_ENDPOINTS[place]}"])
            chosen = np.argmax(probability >= probability.max() * np.exp(-TIE))
            near = set(np.flatnonzero(probability >= NEAR_TIE * probability.max())) - {chosen}
            for rival in sorted(near, key=lambda n: -probability[n])[:_MOST_RIVALS]:
                others = np.arange(len(probability))[:, None] != rival
                models = list(self.orderings)
                models[place] = model._replace(log_mass=model.log_mass - np.float32(100) * others)
                cause = (
                    f"{_ENDPOINTS[place]} ordering {rival + 1} (probability {probability[rival]:.3f}) "
                    f"is as likely as ordering {chosen + 1} ({probability[chosen]:.3f})"
                )
                yield cause, replace(self, orderings=tuple(models))


def build(study: Study, name: str, purpose: Purpose) -> PocrmDesign:
    settings, grid, most = study.designs[name], study.grid, simulated_places(study, name)
    assert isinstance(settings, Pocrm)
    times = round(sqrt(most / _BANK_PATIENTS))
    effort = EFFORT._replace(
        points=EFFORT.points * times, pool=EFFORT.pool << (times**2 - 1).bit_length()
    )
    model, limits = Model(curves=build_curves(settings, grid)), usual_limits(rules_of(study, name))
    orderings = []
    for endpoint in settings.endpoints.values():
        rank = ranks(grid, settings.orderings_of(endpoint, grid))
        masses = np.array(endpoint.ordering_masses or np.ones(len(rank)))
        skeleton = np.array(endpoint.skeleton_values(grid.size))
        orderings.append(
            ordering_model(
                rank, masses / masses.sum(), skeleton, endpoint.power_sd, purpose.places or most
            )
        )
    return PocrmDesign(
        plan=build_plan(study, name, purpose.places),
        sampler=build_sampler(model, limits, settings.association, effort, purpose),
        plug_in=as_32_bit(settings.estimator == "plug_in"),
        orderings=tuple(orderings),
        averages=settings.average_orderings,
    )
