"""A design in words and tables, with its study's numbers. No JAX."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, Generic, TypeVar, cast

import numpy as np

from jtite_jax.blocks import Block, Text
from jtite_jax.methods.references import PAPER, Reference
from jtite_jax.study.methods.base import MethodSettings
from jtite_jax.study.optimisation import Optimisation
from jtite_jax.study.study import Study, rules_of, sees_responses
from jtite_jax.study.utility import Utility
from jtite_jax.trial.rule import Grounds
from jtite_jax.trial.rules.backfill import Closure
from jtite_jax.trial.rules.hard_safety import chance_above

ESTIMATORS = {
    "plug_in": "the curve at the posterior means of its parameters",
    "posterior_mean": "posterior means",
    "observed": "observed rates, with each patient weighted by follow-up",
}
Settings = TypeVar("Settings", bound=MethodSettings)


class Description(ABC, Generic[Settings]):
    """A method must give `title`, `validation`, `estimator`, `best`, `model`, `choice` and `priors`.

    All else has a default. Sentences that methods share are in `phrases`.
    """

    def __init__(self, study: Study, name: str) -> None:
        self.study, self.name, self.grid = study, name, study.grid
        self.settings = cast(Settings, study.designs[name])  # the registry pairs the two
        self.rules = rules_of(study, name)

    @property
    def has_two_agents(self) -> bool:
        """That both vary."""
        return min(self.grid.shape) > 1

    @property
    def sees_responses(self) -> bool:
        return sees_responses(self.study, self.name)

    @property
    def escalates(self) -> bool:
        """If not, its randomised stage stands alone."""
        return self.study.trial.max_patients > 0

    @property
    def stage(self) -> Optimisation:
        assert self.study.optimisation is not None
        return self.study.optimisation

    @property
    def final_rule(self) -> str:
        """Of the randomised stage."""
        return self.stage.rule_for(self.settings)

    @property
    def study_utility(self) -> str:
        return Utility.of(self.study.rules).in_words()

    @property
    def awaited(self) -> str:
        """What a patient without a DLT must be through, to be assessed."""
        is_longer = self.settings.awaits_window and self.study.trial.toxicity_window > 1
        return "the DLT window" if is_longer else "cycle 1"

    @property
    def estimates(self) -> str:
        """What its `estimator` gives."""
        return ESTIMATORS[self.estimator]

    # What every method gives.

    title: str
    validation: str  # what the package's tests hold this method to, in sentences

    @property
    @abstractmethod
    def estimator(self) -> str:
        """A key of ESTIMATORS."""

    @property
    @abstractmethod
    def best(self) -> str:
        """What the next dose has among the eligible ones, as in "has the highest utility"."""

    @abstractmethod
    def model(self) -> Iterator[Text]:
        """Full sentences and formulas, for a protocol."""

    @abstractmethod
    def choice(self) -> dict[str, str]:
        """The rules that are the method's own, by their labels."""

    @abstractmethod
    def priors(self) -> Iterator[Block]: ...

    # Where it comes from, and what else it has to show.

    credit: str = ""  # said after the title, in place of its references
    # The method's own grids of a recommendation, by their key and their title.
    grids: ClassVar[dict[str, str]] = {}

    @property
    def references(self) -> tuple[Reference, ...]:
        """For what this study uses of the method."""
        return (PAPER,)

    def prior_rates(self) -> dict[str, np.ndarray]:
        """Draws [doses, points] of each endpoint's rate before any data; none without a model."""
        return {}

    def decision_tables(self) -> Iterator[Block]:
        return iter(())

    def concerns(self) -> Iterator[str]:
        """Settings that are valid, and unlikely to be meant."""
        return iter(())

    def findings(self, details: dict[str, Any]) -> Iterator[str]:
        """The method's own `details` of a recommendation, in words."""
        return iter(())

    # Which doses it may give, if not by the usual criteria.

    @property
    def safe_below(self) -> float:
        """The limit of P(safe)."""
        return self.rules.toxicity_limit

    def criteria(self) -> dict[str, str]:
        rules = self.rules
        clauses = {"Safe": f"P(toxicity < {rules.toxicity_limit:g}) > {rules.safety_threshold:g}"}
        if self.settings.joint:
            clauses["Active"] = (
                f"P(activity > {rules.activity_limit:g}) > {rules.activity_threshold:g}"
            )
        return clauses

    def moves(self) -> dict[str, str]:
        """Its own limits on the step from the current dose."""
        return {}

    def why_this_move(self, grounds: Grounds) -> Iterator[str]:
        """For a meeting, where the figures of the current dose do not show it."""
        return iter(())

    @property
    def waits_while(self) -> str:
        """When it wants more outcomes before the next cohort, fit to follow "while"."""
        return ""

    def awaited_doses(self, grounds: Grounds) -> np.ndarray:
        """[doses]: those whose patients it then waits for."""
        return np.ones(self.grid.size, bool)

    @property
    def path(self) -> list[tuple[int, int]]:
        """The doses that it climbs by the rule of 3+3, if it does."""
        return []

    def deciding_counts(self, grounds: Grounds) -> Iterator[str]:
        """For a meeting that waits for outcomes or selects: the counts on which that rests."""
        return iter(())

    shows_utility = True  # at a meeting, if it has no `grids`
    refused = "not a neighbour in the allowed direction"  # of a dose that is no candidate
    rate_basis = "With each patient weighted by follow-up"  # fit to precede ", its rate of DLTs is"

    @property
    def backfill_closure(self) -> Closure | None:
        return None

    def below_after_one_dlt(self, patients: int, limit: float, whole: bool = True) -> np.ndarray:
        """[doses]: P(toxicity < limit) after one DLT in so many patients at the starting dose.

        The others have been followed for the `whole` window, or else for one cycle.
        """
        start = self.grid.index(self.grid.starting_dose)
        if (rates := self.prior_rates().get("toxicity")) is None:  # each dose has its own patients
            is_start = np.arange(self.grid.size) == start
            return 1 - chance_above(limit, is_start, is_start * patients)
        weight = 1 if whole else 1 / self.study.trial.toxicity_window
        likelihood = rates[start] * (1 - weight * rates[start]) ** (patients - 1) + 1e-300
        return np.asarray((rates < limit) @ likelihood / likelihood.sum())

    def passes_after_one_dlt(self, patients: int) -> np.ndarray:
        """[doses]: which its own toxicity rules then let it give, after any wait."""
        p_safe = self.below_after_one_dlt(patients, self.safe_below, self.settings.waits)
        return np.asarray(p_safe > self.rules.safety_threshold)

    # How it ends and selects, if not as it chooses the next dose.

    candidates: ClassVar[int] = 0  # how many of the best doses it names at the end
    selects_only_tried: ClassVar[bool] = False
    selects_only_active: ClassVar[bool] = False  # also at a stop for sufficient information

    @property
    def aim(self) -> str:
        """For the toxicity of the selected dose, fit to follow "is"."""
        return f"{'at most' if self.settings.joint else 'closest to'} {self.safe_below:g}"

    def selection(self) -> dict[str, str]:
        """Its own rules for the final selection."""
        return {"Selection": f"the eligible dose with {self.best}"}

    @property
    def selected_by(self) -> tuple[str, str]:
        """The column of a recommendation's doses that makes the final selection, and its title."""
        return ("utility", "utility") if self.settings.joint else ("toxicity", "estimated toxicity")

    @property
    def unselectable(self) -> str:
        """Of a dose that its own rule will not select."""
        return "not selectable"

    def why_unselectable(self, merit: float, details: dict[str, Any]) -> str:
        return f"it is {self.unselectable}"

    def endings(self) -> list[str]:
        """The method's own grounds for ending enrolment, each fit to follow "when"."""
        return []

    def ending(self, grids: dict[str, np.ndarray], grounds: Grounds) -> str:
        """Which of its `endings` holds, with the figure and the threshold, fit to follow "with"."""
        raise NotImplementedError

    def waiver(self, margin: float | None = None) -> str | None:
        """When it may select a dose before `min_patients`; with its `margin`, why it may now."""
        return None
