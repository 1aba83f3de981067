"""Would the decision change if a safeguard were on, or an estimate or a cell were otherwise?"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from jtite_jax.meeting.analysis import Analysis, analyse
from jtite_jax.methods.design import Design
from jtite_jax.models.trees import take
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Assessment
from jtite_jax.trial.rules import SAFEGUARDS
from jtite_jax.trial.state import TrialState


def what_if(
    taken: Analysis,
    plan: Plan,
    state: TrialState | None = None,
    assessment: Assessment | None = None,
) -> tuple[Analysis, np.ndarray]:
    """Decide again, once or in each row; and say whether that gives another decision.

    With an `assessment`, the plan and the state must be those by which it was `taken`.
    """
    now = None if assessment is None else taken.situation
    other = analyse(plan, state or taken.state, assessment or taken.assessment, now)
    return other, (other.decision.gist != taken.decision.gist).any(-1)


def with_each_safeguard(plan: Plan) -> dict[str, Plan]:
    """For each safeguard that is off, the plan with that one on."""
    off = (name for name in SAFEGUARDS if not plan.uses[name])
    return {name: plan._replace(uses=plan.uses | {name: np.array(True)}) for name in off}


class Margins(NamedTuple):
    """How far each kind of estimate may be off."""

    probability: float
    certainty: float
    utility: float  # of a dose with enough patients for a stop


NEAR = Margins(0.01, 0.01, 0)
# How far the simulator's sampler may be from a meeting's: three to four of its standard errors.
SAMPLER_ERROR = Margins(0.015, 0.04, 0.005)


def near_ties(
    design: Design, taken: Analysis, margins: Margins = NEAR, ends_only: bool = False
) -> np.ndarray:
    """[rows]: another dose ranks all but as high, or a figure all but crosses a threshold that matters.

    With `ends_only`, all that matters is whether enrolment ends.
    """
    near = np.zeros(len(taken.state.now), bool)
    variants = [] if ends_only else [_with_the_leader_set_back(design, taken)]
    for variant, changed in (
        *variants,
        *(_shifted(design, taken, margins) if design.sampler else ()),
    ):
        if len(rows := np.flatnonzero(changed & ~near & taken.situation.needs_fit)):
            other, differs = what_if(take(taken, rows), design.plan, assessment=take(variant, rows))
            near[rows] = other.decision.ends != taken.decision.ends[rows] if ends_only else differs
    return near


def _with_the_leader_set_back(design: Design, taken: Analysis) -> tuple[Assessment, np.ndarray]:
    estimates, leads = taken.assessment, design.plan.only(taken.decision.dose[:, None])
    variant = estimates._replace(
        utility=estimates.utility - np.float32(design.near_tie) * leads,
        merit=estimates.merit - np.float32(design.near_tie) * leads,
        priority=np.where(leads, estimates.priority.min() - 1, estimates.priority),
    )
    return variant, leads.any(1)


def _shifted(
    design: Design, taken: Analysis, margins: Margins
) -> Iterator[tuple[Assessment, np.ndarray]]:
    """With the figures that are near a threshold moved to either side; and the rows that have one."""
    numbers, estimates = design.plan.numbers, taken.assessment

    def shift(name: str, *thresholds: float, by: float = margins.probability) -> np.ndarray:
        return np.float32(by) * np.any(
            [abs(getattr(estimates, name) - t) < by for t in thresholds], 0
        )

    def inner(threshold: float) -> float:  # one of 0 or 1 is no threshold
        return threshold if 0 < threshold < 1 else np.nan

    enough = taken.situation.counts.treated >= numbers["sufficient_patients"]
    for_doses = {
        "p_safe": shift("p_safe", inner(numbers["safety_threshold"])),
        "p_active": shift("p_active", inner(numbers["activity_threshold"])),
        "waiver": shift("waiver", 0),
        "selection_margin": shift("selection_margin", 0),
        "utility": np.float32(margins.utility) * enough,
    }
    for_stops = {
        "p_stopping_safe": shift(
            "p_stopping_safe",
            1 - numbers["lowest_unsafe_threshold"],
            numbers["highest_too_safe_threshold"],
        ),
        "certainty": shift("certainty", 0, by=margins.certainty),
    }
    rows = np.column_stack([*for_doses.values(), *for_stops.values()]).max(1) > 0
    for sides in product((-1, 1), repeat=2):
        moved = {
            name: getattr(estimates, name) + side * size
            for side, sizes in zip(sides, (for_doses, for_stops), strict=True)
            for name, size in sizes.items()
        }
        yield estimates._replace(**moved), rows
