"""What the designs that rest on a posterior share."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtite_jax.arrays import libraries, sigmoid
from jtite_jax.cache.programs import Program
from jtite_jax.errors import InputError
from jtite_jax.inference import tally
from jtite_jax.inference.careful import Fit, careful_fit, prepare_fit
from jtite_jax.inference.posterior import INTERVAL, Data, Evidence, Sampler
from jtite_jax.methods.design import (
    ALL_CYCLES,
    FIRST_CYCLE,
    Answers,
    Design,
    Examination,
    Placement,
    Questions,
    tie_key,
)
from jtite_jax.methods.samplers import CRITERION, STOPPING
from jtite_jax.models.trees import map_rows, take
from jtite_jax.patients.follow_up import Windows, observe
from jtite_jax.trial.records import Assessment, Situation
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

    @property
    def _views(self) -> tuple[Windows, Windows]:
        return self.plan.windows, self.plan.windows.first_cycle

    def place(self, counts: Array) -> tuple[Placement, ...]:
        """From [endpoints, doses, rows of the fine basis]."""
        one, rank = jnp.ones(1, jnp.float32), jnp.arange(self.plan.doses)[None]
        return tuple(Placement(rank=rank, weight=one, ordering_probability=one) for _ in counts)

    def nobody_settled(self) -> tally.Settled:
        doses, endpoints = self.plan.is_open.shape[-1], len(self.sampler.model.curves)
        return tally.Settled.none(doses, len(_VIEWS), endpoints, self.sampler.tallies_pairs)

    def questions(
        self, state: TrialState, now: Situation, settled: tally.Settled | None = None
    ) -> Questions:
        before, windows = settled or self.nobody_settled(), self.plan.windows
        sums, settled = tally.add_up(before, state.patients, state.now, windows, self._views)
        placements = self.place(sums.counts[:, ALL_CYCLES].swapaxes(0, 1))
        counts = jnp.stack([placement.weight > 0 for placement in placements])
        wanted = jnp.stack(
            [now.needs_fit & counts.any(0), now.needs_first_cycle_fit & counts[TOXICITY]]
        )
        return Questions(wanted=wanted, placements=placements, sums=sums, settled=settled)

    def data(
        self, state: TrialState, placements: tuple[Placement, ...], view: Array, fit: Array
    ) -> Data:
        patients = state.patients
        windows = jax.tree.map(partial(patients.xp.where, view == ALL_CYCLES), *self._views)
        seen = zip(observe(patients, state.now, windows), placements, strict=False)
        return tuple(
            outcomes._replace(level=placed.rank[fit][patients.dose]) for outcomes, placed in seen
        )

    def evidence(
        self, state: TrialState, questions: Questions, view: Array, fit: Array
    ) -> Evidence:
        ranks = [placement.rank[fit] for placement in questions.placements]
        return Evidence(
            data=self.data(state, questions.placements, view, fit),
            tallies=tally.on_curves(questions.sums, view, ranks),
        )

    def below(self, answers: Answers, endpoint: int, limit: int, view: int = ALL_CYCLES) -> Array:
        """[doses]: P(π < the endpoint's limit of this number)."""
        moments = answers.summaries.endpoints[endpoint]
        return _on_grid(answers.placements[endpoint], moments.below[view, :, limit])

    def estimate(self, answers: Answers, endpoint: int) -> Array:
        curve, moments = self.sampler.model.curves[endpoint], answers.summaries.endpoints[endpoint]
        at_means = sigmoid(curve.logit(moments.parameters[ALL_CYCLES].T)).T
        chosen = self.plan.xp.where(self.plug_in, at_means, moments.probability[ALL_CYCLES])
        return _on_grid(answers.placements[endpoint], chosen)

    def assess(
        self, state: TrialState, now: Situation, key: Array, answers: Answers | None
    ) -> Assessment:
        assert answers is not None
        plan, toxicity = self.plan, self.estimate(answers, TOXICITY)
        assessment = Assessment.of(
            p_safe=self.below(answers, TOXICITY, CRITERION),
            toxicity=toxicity,
            utility=-abs(toxicity - plan.toxicity_limit),
            p_stopping_safe=plan.xp.where(
                plan.numbers["stops_on_first_cycle"],
                self.below(answers, TOXICITY, STOPPING, FIRST_CYCLE),
                self.below(answers, TOXICITY, STOPPING),
            ),
        )
        if len(answers.placements) > 1:
            activity = self.estimate(answers, ACTIVITY)
            utility = plan.utility(toxicity, activity)
            p_active = 1 - self.below(answers, ACTIVITY, CRITERION)
            assessment = assessment._replace(
                p_active=p_active, activity=activity, utility=utility, merit=utility
            )
        return self.refine(assessment, now, answers)

    def refine(self, assessment: Assessment, now: Situation, answers: Answers) -> Assessment:
        """Where a method chooses otherwise than the paper does."""
        return assessment

    def own_figures(self, answers: Answers) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """The `grids` and `details` of an examination."""
        return {}, {}

    def prepare(self, state: TrialState, now: Situation) -> None:
        _, evidence = _QUESTIONS.prepare(self, state, now).shapes
        prepare_fit(
            self.sampler, jax.tree.map(lambda leaf: leaf.update(shape=leaf.shape[2:]), evidence)
        )

    def examine(
        self, state: TrialState, now: Situation, seed: int, quick: bool = False
    ) -> Examination:
        questions, evidence = _QUESTIONS.fetch(self, state, now)
        placements = questions.placements
        counts = np.array([placement.weight > 0 for placement in placements])
        # The estimates are shown even where they decide nothing.
        wanted = np.stack([counts.any(0), questions.wanted[FIRST_CYCLE]])
        fits: dict[tuple[int, ...], Fit] = {}
        for at in map(tuple, np.argwhere(wanted).tolist()):
            fits[at] = careful_fit(self.sampler, take(evidence, at), seed, quick)
        filled = [fits.get(at, fits[ALL_CYCLES, 0]).summaries for at in np.ndindex(wanted.shape)]
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(filled)):
            raise InputError(
                "the posterior is not finite, so no decision is given; check the priors"
            )
        summaries = jax.tree.map(  # [1 + replicates, views, fits, ...]
            lambda *leaves: np.stack(leaves, 1).reshape(-1, *wanted.shape, *leaves[0].shape[1:]),
            *filled,
        )
        assessments = map_rows(
            lambda own: self.assess(state, now, tie_key(seed), Answers(placements, own)), summaries
        )
        estimate = Answers(placements, take(summaries, 0))
        grids, details = self.own_figures(estimate)
        return Examination(
            assessment=take(assessments, 0),
            intervals=np.array([_interval(fits, n, placed) for n, placed in enumerate(placements)]),
            replicates=take(assessments, slice(1, None)),
            fits=[{"view": _VIEWS[view]} | fit.diagnostics for (view, _), fit in fits.items()],
            grids=grids,
            details=details,
        )


def _questions(design: Design, state: TrialState, now: Situation) -> tuple[Questions, Evidence]:
    """The evidence has the leading axes [2 views, fits]."""
    questions = design.questions(state, now)
    each = jax.vmap(jax.vmap(partial(design.evidence, state, questions)))
    return questions, each(*jnp.indices(questions.wanted.shape))


_QUESTIONS = Program(_questions, seldom_run=True)


def _on_grid(placement: Placement, along_curve: Array) -> Array:
    """[fits, places on the curve] to [doses], averaged over the fits."""
    xp, weight = libraries(along_curve)[0], placement.weight[:, None]
    by_dose = xp.take_along_axis(along_curve, placement.rank, axis=1)
    return xp.where(weight > 0, weight * by_dose, 0).sum(0)


def _interval(fits: dict[tuple[int, ...], Fit], endpoint: int, placement: Placement) -> np.ndarray:
    """[2, doses]. Where orderings are averaged, it spans those of the orderings that matter."""
    used = np.flatnonzero(
        placement.weight >= min(INTERVAL[0], float(placement.weight.max()))
    ).tolist()
    lower, upper = np.stack(
        [fits[ALL_CYCLES, n].intervals[endpoint][:, placement.rank[n]] for n in used], 1
    )
    return np.array([lower.min(0), upper.max(0)])
