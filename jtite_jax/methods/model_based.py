"""What the designs that rest on a posterior share."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtite_jax.cache.programs import Program
from jtite_jax.errors import InputError
from jtite_jax.inference.careful import INTERVAL, Fit, careful_fit, prepare_fit
from jtite_jax.inference.posterior import Data, Sampler, Summary
from jtite_jax.methods.design import (
    ALL_CYCLES,
    FIRST_CYCLE,
    Answers,
    Design,
    Examination,
    Placement,
    Questions,
)
from jtite_jax.methods.samplers import CRITERION, STOPPING
from jtite_jax.patients.follow_up import observe
from jtite_jax.trial.decide import Assessment
from jtite_jax.trial.situation import Situation
from jtite_jax.trial.state import TrialState

TOXICITY, ACTIVITY = range(2)
_VIEWS = ("all_cycles", "first_cycle")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ModelDesign(Design):
    """As it stands, the paper's choice by utility, with each dose in its own place on the curve."""

    near_tie: ClassVar[float] = 0.002

    sampler: Sampler
    plug_in: Array

    def place(self, data: Data) -> tuple[Placement, ...]:
        one, rank = jnp.ones(1, jnp.float32), jnp.arange(self.protocol.doses)[None]
        return tuple(Placement(rank=rank, weight=one, ordering_probability=one) for _ in data)

    def questions(self, state: TrialState, now: Situation) -> Questions:
        patients, endpoints = state.patients, len(self.sampler.model.curves)
        windows = self.protocol.windows
        views = [
            observe(patients, state.now, w)[:endpoints] for w in (windows, windows.first_cycle)
        ]
        placements = self.place(views[ALL_CYCLES])
        shape, data = (len(views), self.fits, len(patients.dose)), []
        for placement, *outcomes in zip(placements, *views, strict=True):
            both = jax.tree.map(lambda *view: jnp.stack(view)[:, None], *outcomes)
            both = both._replace(level=placement.rank[:, patients.dose])
            data.append(jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape), both))
        counts = jnp.stack([placement.weight > 0 for placement in placements])
        wanted = jnp.stack(
            [now.needs_fit & counts.any(0), now.needs_first_cycle_fit & counts[TOXICITY]]
        )
        return Questions(data=tuple(data), wanted=wanted, placements=placements)

    def below(self, answers: Answers, endpoint: int, limit: int, view: int = ALL_CYCLES) -> Array:
        """[doses]: P(π < the endpoint's limit of this number)."""
        moments = answers.summaries.endpoints[endpoint]
        return _on_grid(answers.placements[endpoint], moments.below[view, :, limit])

    def estimate(self, answers: Answers, endpoint: int) -> Array:
        curve, moments = self.sampler.model.curves[endpoint], answers.summaries.endpoints[endpoint]
        at_means = jax.nn.sigmoid(curve.logit(moments.parameters[ALL_CYCLES].T)).T
        chosen = jnp.where(self.plug_in, at_means, moments.probability[ALL_CYCLES])
        return _on_grid(answers.placements[endpoint], chosen)

    def assess(
        self, state: TrialState, now: Situation, key: Array, answers: Answers | None
    ) -> Assessment:
        assert answers is not None
        protocol, toxicity = self.protocol, self.estimate(answers, TOXICITY)
        found = Assessment.of(
            p_safe=self.below(answers, TOXICITY, CRITERION),
            toxicity=toxicity,
            utility=-jnp.abs(toxicity - protocol.toxicity_limit),
            p_stopping_safe=jnp.where(
                protocol.stops_on_first_cycle,
                self.below(answers, TOXICITY, STOPPING, FIRST_CYCLE),
                self.below(answers, TOXICITY, STOPPING),
            ),
        )
        if len(answers.placements) > 1:
            activity = self.estimate(answers, ACTIVITY)
            utility = protocol.utility(toxicity, activity)
            p_active = 1 - self.below(answers, ACTIVITY, CRITERION)
            found = found._replace(
                p_active=p_active, activity=activity, utility=utility, merit=utility
            )
        return self.refine(found, now, answers)

    def refine(self, assessment: Assessment, now: Situation, answers: Answers) -> Assessment:
        """Where a method chooses otherwise than the paper does."""
        return assessment

    def own_figures(self, answers: Answers) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """The `grids` and `details` of an examination."""
        return {}, {}

    def prepare(self, state: TrialState, now: Situation) -> None:
        data = _QUESTIONS.prepare(self, state, now).shapes.data
        prepare_fit(
            self.sampler, jax.tree.map(lambda leaf: leaf.update(shape=leaf.shape[2:]), data)
        )

    def examine(
        self, state: TrialState, now: Situation, seed: int, quick: bool = False
    ) -> Examination:
        questions = _QUESTIONS.fetch(self, state, now)
        placements = questions.placements
        counts = np.array([placement.weight > 0 for placement in placements])
        # The estimates are shown even where they decide nothing.
        wanted = np.stack([counts.any(0), questions.wanted[FIRST_CYCLE]])
        fits: dict[tuple[int, ...], Fit] = {}
        for at in map(tuple, np.argwhere(wanted).tolist()):
            data = jax.tree.map(lambda leaf, at=at: leaf[at], questions.data)
            fits[at] = careful_fit(self.sampler, data, seed, quick)
        filled = [fits.get(at, fits[ALL_CYCLES, 0]).summaries for at in np.ndindex(wanted.shape)]
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(filled)):
            raise InputError(
                "the posterior is not finite, so no decision is given; check the priors"
            )
        summaries = jax.tree.map(  # [1 + replicates, views, fits, ...]
            lambda *own: np.stack(own, 1).reshape(-1, *wanted.shape, *own[0].shape[1:]), *filled
        )
        assessments = _ASSESS_EACH.fetch(self, state, now, Answers(placements, summaries))
        estimate = Answers(placements, jax.tree.map(lambda leaf: leaf[0], summaries))
        grids, details = self.own_figures(estimate)
        return Examination(
            assessment=jax.tree.map(lambda leaf: leaf[0], assessments),
            intervals=np.array([_interval(fits, n, own) for n, own in enumerate(placements)]),
            replicates=jax.tree.map(lambda leaf: leaf[1:], assessments),
            fits=[{"view": _VIEWS[view]} | fit.diagnostics for (view, _), fit in fits.items()],
            grids=grids,
            details=details,
        )


def _questions(design: Design, state: TrialState, now: Situation) -> Questions:
    return design.questions(state, now)


def _assess_each(design: Design, state: TrialState, now: Situation, answers: Answers) -> Assessment:
    def assess(summaries: Summary) -> Assessment:
        return design.assess(state, now, jax.random.key(0), answers._replace(summaries=summaries))

    return jax.vmap(assess)(answers.summaries)


_QUESTIONS, _ASSESS_EACH = Program(_questions), Program(_assess_each)


def _on_grid(placement: Placement, along_curve: Array) -> Array:
    """[fits, places on the curve] to [doses], averaged over the fits."""
    by_dose = jnp.take_along_axis(along_curve, placement.rank, axis=1)
    weight = placement.weight[:, None]
    return jnp.where(weight > 0, weight * by_dose, 0).sum(0)


def _interval(fits: dict[tuple[int, ...], Fit], endpoint: int, placement: Placement) -> np.ndarray:
    """[2, doses]. Where orderings are averaged, it spans those of the orderings that matter."""
    used = np.flatnonzero(
        placement.weight >= min(INTERVAL[0], float(placement.weight.max()))
    ).tolist()
    lower, upper = np.stack(
        [fits[ALL_CYCLES, n].intervals[endpoint][:, placement.rank[n]] for n in used], 1
    )
    return np.array([lower.min(0), upper.max(0)])
