"""Whether Monte Carlo error or a near tie could change a decision: nudge, and decide again."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import jax
import numpy as np

from jtite_jax.conduct.analysis import Analysis, analyse
from jtite_jax.inference.orderings import most_probable
from jtite_jax.methods.build import Design
from jtite_jax.methods.model_based import ModelDesign
from jtite_jax.trial.decide import Assessment, Decision, decide
from jtite_jax.trial.rules import Protocol

# These cover the error of the simulator's samplers too, which is larger than that of `recommend`.
PROBABILITY_MARGIN = 0.025
ESTIMATE_MARGIN = 0.01
ORDERING_RATIO = 0.9  # an ordering this probable, relative to the chosen one, is a near tie
_MOST_RIVALS = 5  # orderings of one endpoint that are refitted

_decide_each = jax.jit(jax.vmap(decide, (None, None, 0)))
Nudge = tuple[str, Callable[[Assessment], Assessment]]


def close_calls(design: Design, analysis: Analysis, seed: int) -> list[tuple[str, Decision]]:
    """Each other decision that is within reach, with the simplest cause."""
    if not analysis.situation.needs_fit:
        return []
    others = [*_nudged(design, analysis), *_rival_orderings(design, analysis, seed)]
    distinct: dict[tuple[int, ...], tuple[str, Decision]] = {}
    for cause, decision in others:
        distinct.setdefault(_outcome(decision), (cause, decision))
    distinct.pop(_outcome(analysis.decision), None)
    return list(distinct.values())


def _outcome(decision: Decision) -> tuple[int, ...]:
    return int(decision.action), int(decision.dose), int(decision.stop_reason)


def _nudged(design: Design, analysis: Analysis) -> Iterator[tuple[str, Decision]]:
    doses = np.eye(design.protocol.doses, dtype=np.float32)
    if isinstance(design, ModelDesign):
        error = max(fit.get("monte_carlo_error", 0) for fit in analysis.fits)
        margin = max(PROBABILITY_MARGIN, 4 * error)
        near = f"within {margin:.3f} of its threshold"
        tie = f"two doses' utilities are within {ESTIMATE_MARGIN}"
        kinds = [
            _shifts(f"a dose's P(safe) or P(active) is {near}", margin, "p_safe", "p_active"),
            _shifts(f"a stopping rule is {near}", margin, "p_lowest_unsafe", "p_highest_safe"),
            _cliff(design.protocol) if len(design.sampler.model.curves) > 1 else [],
            [(tie, _adding(utility=ESTIMATE_MARGIN * dose)) for dose in doses],
        ]
    else:
        kinds = [[("doses are tied, and the seed picked one", _adding(priority=d)) for d in doses]]
    options: list[list[Any]] = [[None, *kind] for kind in kinds]
    combinations = sorted(([n for n in chosen if n] for chosen in product(*options)), key=len)
    variants = []
    for nudges in combinations:
        assessment = analysis.assessment
        for _, nudge in nudges:
            assessment = nudge(assessment)
        variants.append(assessment)
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *variants)
    decisions = jax.device_get(_decide_each(design.protocol, analysis.state, stacked))
    for nudges, *fields in zip(combinations, *decisions, strict=True):
        yield " and ".join(cause for cause, _ in nudges), Decision(*fields)


def _adding(**amounts: Any) -> Callable[[Assessment], Assessment]:
    return lambda a: a._replace(**{k: getattr(a, k) + np.float32(v) for k, v in amounts.items()})


def _shifts(cause: str, margin: float, *fields: str) -> list[Nudge]:
    return [(cause, _adding(**dict.fromkeys(fields, shift))) for shift in (margin, -margin)]


def _cliff(protocol: Protocol) -> list[Nudge]:
    """The utility jumps where the estimated toxicity passes the penalty's limit."""

    def moved(shift: float) -> Callable[[Assessment], Assessment]:
        limit = protocol.utility.penalty_limit + np.float32(shift)
        utility = protocol.utility._replace(penalty_limit=limit)
        return lambda a: a._replace(utility=utility(a.toxicity, a.activity).astype(np.float32))

    cause = f"a dose's toxicity is within {ESTIMATE_MARGIN} of where the penalty starts"
    return [(cause, moved(shift)) for shift in (ESTIMATE_MARGIN, -ESTIMATE_MARGIN)]


def _rival_orderings(
    design: Design, analysis: Analysis, seed: int
) -> Iterator[tuple[str, Decision]]:
    if not isinstance(design, ModelDesign) or design.averages:
        return
    for endpoint, probability in enumerate(analysis.orderings):
        chosen = int(most_probable(np.log(probability + 1e-30)))
        near = np.flatnonzero(probability >= ORDERING_RATIO * probability.max())
        for rival in sorted(set(near) - {chosen}, key=lambda n: -probability[n])[:_MOST_RIVALS]:
            models = list(design.orderings)
            others = np.arange(len(probability))[:, None] != rival
            log_mass = np.asarray(models[endpoint].log_mass) - np.float32(100) * others
            models[endpoint] = models[endpoint]._replace(log_mass=log_mass)
            found = analyse(
                replace(design, orderings=tuple(models)), analysis.state, seed, chains=1
            )
            yield (
                f"{('toxicity', 'activity')[endpoint]} ordering {rival + 1} (probability "
                f"{probability[rival]:.3f}) nearly ties with ordering {chosen + 1} "
                f"({probability[chosen]:.3f})",
                found.decision,
            )
