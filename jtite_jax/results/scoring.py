"""Which selections are correct, good and acceptable under a scenario's truth."""

from typing import NamedTuple

import numpy as np

from jtite_jax.study.methods.base import OwnScale
from jtite_jax.study.settings import Scenario
from jtite_jax.study.study import Study, rules_of, selects_by_responses
from jtite_jax.study.utility import Utility
from jtite_jax.trial.outcomes import NONE
from jtite_jax.trial.rules import STOP_REASONS

TOLERANCE = 1e-9  # many true values sit exactly on a boundary
CLASSES = ("correct", "good", "acceptable")
# The split scores. A scenario is viable if some dose is acceptable; false go is for the others.
SPLIT = ("viable_good", "viable_unsafe", "abandoned", "false_go")
AIMED = ("under", "target", "over")


class Scale(NamedTuple):
    """The masks are over outcomes: each dose, then no dose, then `highest_too_safe`."""

    utility: np.ndarray  # [doses]
    correct: np.ndarray
    good: np.ndarray
    acceptable: np.ndarray
    unsafe: np.ndarray
    futile: np.ndarray
    barred: np.ndarray

    @property
    def viable(self) -> bool:
        return bool(self.acceptable[: len(self.utility)].any())

    def split(self) -> dict[str, np.ndarray]:
        """The masks of those split scores that apply to this scenario."""
        beyond = np.arange(len(self.good)) - len(self.utility)
        if not self.viable:
            return {"false_go": beyond < 0}
        return {"viable_good": self.good, "viable_unsafe": self.unsafe, "abandoned": beyond == 0}

    def label(self, dose: int) -> str:
        names = [
            name for name in ("barred", *CLASSES, "unsafe", "futile") if getattr(self, name)[dose]
        ]
        return names[0]


def scale(
    study: Study, scenario: Scenario, toxicity_only: bool = False, own_scale: OwnScale | None = None
) -> Scale:
    """The study's one scale; or that of a toxicity-only design; or a method's own."""
    rules, within = study.rules, study.scoring.good_within
    toxicity = study.grid.flatten(scenario.toxicity)
    unsafe = toxicity > rules.toxicity_limit + TOLERANCE
    if toxicity_only:
        futile, utility = np.zeros_like(unsafe), toxicity
    else:
        activity = study.grid.flatten(scenario.activity)
        futile = activity < rules.activity_limit - TOLERANCE
        utility = Utility.of(rules)(toxicity, activity)
        if own_scale:
            utility, within = own_scale.utility, own_scale.good_within
    is_open = study.grid.is_open
    acceptable = ~unsafe & ~futile & is_open
    top = utility.max(initial=-np.inf, where=acceptable)
    stops = [not acceptable.any(), (toxicity[is_open] < rules.toxicity_limit - TOLERANCE).all()]

    def near_the_best(gap: float) -> np.ndarray:
        return np.append(acceptable & (utility >= top - gap - TOLERANCE), stops)

    return Scale(
        utility=utility,
        correct=near_the_best(0),
        good=near_the_best(within),
        acceptable=near_the_best(np.inf),
        unsafe=np.append(unsafe, [False, False]),
        futile=np.append(futile, [False, False]),
        barred=np.append(~is_open, [False, False]),
    )


def shared_scales(study: Study, designs: list[str], scenarios: list[str]) -> dict[str, Scale]:
    """By scenario. Activity counts unless none of the designs sees it."""
    alone = not any(selects_by_responses(study, name) for name in designs)
    return {name: scale(study, study.scenarios[name], alone) for name in scenarios}


def against_the_target(study: Study, design: str, scenario: Scenario) -> dict[str, np.ndarray]:
    """[doses]: under, in and over a toxicity-only design's own interval, whose ends are in it."""
    lower, upper = study.designs[design].target_rates(rules_of(study, design))
    toxicity = study.grid.flatten(scenario.toxicity)
    under, over = toxicity < lower - TOLERANCE, toxicity > upper + TOLERANCE
    return dict(zip(AIMED, (under, ~under & ~over, over), strict=True))


def outcomes(selected: np.ndarray, stop_reason: np.ndarray, doses: int) -> np.ndarray:
    """Each trial's place among the outcomes of a `Scale`."""
    too_safe = stop_reason == STOP_REASONS.index("highest_too_safe")
    return np.where(selected == NONE, doses + too_safe, selected)
