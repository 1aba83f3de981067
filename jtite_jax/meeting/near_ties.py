"""Which of many decisions, taken by the simulator's sampler, a meeting might take otherwise."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from jtite_jax.arrays import as_32_bit
from jtite_jax.meeting.verdicts import decide_each
from jtite_jax.methods.design import Design
from jtite_jax.models.trees import take
from jtite_jax.trial.decide import Assessment
from jtite_jax.trial.state import TrialState
from jtite_jax.trial.verdict import Verdict

NEAR = 0.01  # a probability this close to its threshold


def near_ties(
    design: Design,
    states: TrialState,
    found: Assessment,
    verdicts: Verdict,
    ends_only: bool = False,
) -> np.ndarray:
    """[rows]: another dose ranks all but as high, or a figure all but crosses a threshold that matters.

    With `ends_only`, all that matters is whether enrolment ends.
    """

    def outcome(own: Verdict) -> np.ndarray:
        return own.ends[:, None] if ends_only else own.outcome

    near = np.zeros(len(states.now), bool)
    variants = [] if ends_only else [_with_the_leader_set_back(design, found, verdicts)]
    for variant, changed in (*variants, *(_shifted(design, found) if design.sampler else ())):
        if len(rows := np.flatnonzero(changed & ~near & verdicts.situation.needs_fit)):
            others = decide_each(design.plan, *take((states, variant), rows))
            near[rows] = (outcome(others) != outcome(verdicts)[rows]).any(1)
    return near


def _with_the_leader_set_back(
    design: Design, found: Assessment, verdicts: Verdict
) -> tuple[Assessment, np.ndarray]:
    leads = np.arange(design.plan.doses) == verdicts.decision.dose[:, None]
    utility, merit = (
        as_32_bit(np.where(leads, own - design.near_tie, own))
        for own in (found.utility, found.merit)
    )
    priority = as_32_bit(np.where(leads, found.priority.min() - 1, found.priority))
    return found._replace(utility=utility, merit=merit, priority=priority), leads.any(1)


def _shifted(design: Design, found: Assessment) -> Iterator[tuple[Assessment, np.ndarray]]:
    """With the figures that are near a threshold moved to either side; and the rows that have one."""
    plan = design.plan
    thresholds = {
        "p_safe": [plan.safety_threshold],
        "p_active": [plan.activity_threshold],
        "p_stopping_safe": [
            1 - plan.lowest_unsafe_threshold,
            plan.highest_too_safe_threshold,
        ],
    }
    close = {
        name: np.any([(0 < top < 1) & (abs(getattr(found, name) - top) < NEAR) for top in tops], 0)
        for name, tops in thresholds.items()
    } | {
        name: abs(getattr(found, name)) < NEAR
        for name in ("certainty", "waiver", "selection_margin")
    }
    rows = np.any([own.reshape(len(own), -1).any(1) for own in close.values()], 0)
    for side, stopping in product((-1, 1), repeat=2):
        sides = dict.fromkeys(close, side) | {"p_stopping_safe": stopping, "certainty": stopping}
        moved = {
            name: as_32_bit(getattr(found, name) + np.where(own, sides[name] * NEAR, 0))
            for name, own in close.items()
        }
        selectable = as_32_bit(np.where(close["selection_margin"], side > 0, found.selectable))
        yield found._replace(**moved, selectable=selectable), rows
