"""A design's assessment of one real trial at one time, and the simulator's `decide` on it."""

from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import betaincinv

from jtite_jax.errors import InputError
from jtite_jax.inference.careful import CHAINS, INTERVAL, importance_fit, nuts_fit
from jtite_jax.inference.importance import ImportanceSampler
from jtite_jax.methods.boin12.design import Boin12Design
from jtite_jax.methods.build import Design
from jtite_jax.methods.model_based import ModelDesign
from jtite_jax.trial.decide import Assessment, Decision, Situation, decide, situation
from jtite_jax.trial.state import TrialState

_decide, _situation = jax.jit(decide), jax.jit(situation)
_questions, _assess = jax.jit(ModelDesign.questions), jax.jit(ModelDesign.assess)
_tally, _assess_boin12 = jax.jit(Boin12Design.tally), jax.jit(Boin12Design.assess)


class Analysis(NamedTuple):
    """All arrays are NumPy's."""

    state: TrialState
    situation: Situation
    assessment: Assessment
    decision: Decision
    intervals: np.ndarray  # [endpoints, 2, doses]
    orderings: list[np.ndarray]  # POCRM: each endpoint's posterior probabilities
    fits: list[dict[str, Any]]  # the diagnostics of each posterior


def analyse(design: Design, state: TrialState, seed: int, chains: int = CHAINS) -> Analysis:
    if isinstance(design, Boin12Design):
        assessment, *rest = _boin12(design, state, seed)
    else:
        assessment, *rest = _model_based(design, state, seed, chains)
    found = (
        _situation(design.protocol, state),
        assessment,
        _decide(design.protocol, state, assessment),
    )
    return Analysis._make([state, *jax.device_get(found), *rest])


def _boin12(design: Boin12Design, state: TrialState, seed: int) -> tuple[Any, ...]:
    tally = jax.device_get(_tally(design, state))
    events = np.stack([tally.dlts, tally.responses])[:, None].astype(float)
    others = np.maximum(tally.patients - events, 0)
    intervals = betaincinv(1 + events, 1 + others, np.array(INTERVAL)[:, None])
    return _assess_boin12(design, state, tie_key(seed)), intervals, [], []


def tie_key(seed: int) -> jax.Array:
    return jax.random.key(seed % 2**31)


def _model_based(design: ModelDesign, state: TrialState, seed: int, chains: int) -> tuple[Any, ...]:
    questions, sampler = jax.device_get(_questions(design, state)), design.sampler
    wanted = np.array(questions.wanted)
    # The estimates are shown even where they decide nothing.
    wanted[0] = np.any([placement.weight > 0 for placement in questions.placements], axis=0)
    fits = {}
    for view, number in np.argwhere(wanted).tolist():
        data = jax.tree.map(lambda leaf, at=(view, number): leaf[at], questions.data)
        if isinstance(sampler, ImportanceSampler):
            fits[view, number] = importance_fit(sampler, data)
        else:
            fits[view, number] = nuts_fit(sampler.model, sampler.limits, data, seed, chains)
    if not all(np.isfinite(a).all() for fit in fits.values() for a in jax.tree.leaves(fit.moments)):
        raise InputError("the posterior is not finite, so no decision is given; check the priors")
    filled = [fits.get(at, fits[0, 0]).moments for at in np.ndindex(wanted.shape)]
    moments = jax.tree.map(lambda *a: np.reshape(a, (*wanted.shape, *a[0].shape)), *filled)

    intervals = []
    for endpoint, placement in enumerate(questions.placements):
        # Where orderings are averaged, the interval spans those of the orderings that matter.
        used = np.flatnonzero(placement.weight >= min(INTERVAL[0], placement.weight.max()))
        own = np.array([fits[0, int(n)].intervals[endpoint][:, placement.rank[n]] for n in used])
        intervals.append([own[:, 0].min(0), own[:, 1].max(0)])
    orderings = [placement.ordering_probability for placement in questions.placements]
    views = ("all_cycles", "first_cycle")
    return (
        _assess(design, questions.placements, moments),
        np.array(intervals),
        orderings if design.orderings else [],
        [{"view": views[view]} | fit.diagnostics for (view, _), fit in fits.items()],
    )
