"""The kinds of rule. Each rule of `rules/` is an object of one of them.

Its masks are written for one trial, with `plan.xp` and never a Python branch, so that they run on
NumPy for a meeting and on JAX for a batch of simulated trials.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, SupportsFloat, TypeAlias

import numpy as np

from jtite_jax.arrays import when
from jtite_jax.blocks import beside, counted
from jtite_jax.fields import Table, dose_name
from jtite_jax.patients.follow_up import Array, Patients
from jtite_jax.trial.outcomes import NONE, TREAT
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Assessment, Choice, Decision, Facts, Gate, Situation

if TYPE_CHECKING:  # a study is made of its rules' keys, so only its types are known here
    from jtite_jax.methods import description
    from jtite_jax.study import settings, study

Described: TypeAlias = "description.Description[Any]"  # a design with its study, grid and rules
Rules: TypeAlias = "settings.Rules"
Study: TypeAlias = "study.Study"
Dose = int | np.integer  # its place in column order
Problems = Iterator[tuple[str, str]]  # a key, and what is wrong with it


class Scope(Enum):
    """What a rule bears on, and so where the protocol states it."""

    ALWAYS = auto()  # any dose, to be given or selected
    NEXT_STEP = auto()  # a dose to be given
    SELECTION = auto()
    BACKFILL = auto()
    CANDIDATE = auto()  # a further dose that is named beside the selected one
    COHORT = auto()  # who is treated while a cohort is filled and awaited
    STEP = auto()


class Rule:
    name: ClassVar[str]
    scope: ClassVar[Scope]
    title: ClassVar[str] = ""  # of a rule that a study can switch off
    Keys: ClassVar[type[Table] | None] = None  # its keys in a study's `[rules]`
    is_optional: ClassVar[bool] = (
        False  # where it is off it is not even compiled, and costs nothing
    )
    in_escalation: ClassVar[bool] = True  # these two say in which stages it holds
    when_randomising: ClassVar[bool] = False

    def holds(self, randomising: Array) -> Array:
        return (randomising & self.when_randomising) | (~randomising & self.in_escalation)

    def problems(self, rules: Rules, study: Study) -> Problems:
        """Where its keys do not fit the rest of the study."""
        return iter(())

    def numbers(self, design: Described, places: int) -> dict[str, Any]:
        """What its mask reads from `plan.numbers`. By default its keys, with 0 for one left out."""
        keys = self.Keys.model_fields if self.Keys else ()
        return {key: float(getattr(design.rules, key) or 0) for key in keys}

    def is_used(self, design: Described) -> bool:
        """If not, it has no effect and no sentence."""
        return True

    def clauses(self, design: Described) -> dict[str, str]:
        """Its sentences for the protocol, by their labels."""
        return {}


class OfTheStage(Rule):
    """A rule of the randomised stage."""

    is_optional, in_escalation, when_randomising = True, False, True

    def is_used(self, design: Described) -> bool:
        return design.study.optimisation is not None


class Safeguard(Rule, ABC):
    """It is switched by its name in the key `safeguards`. While it is off, a meeting cautions."""

    def is_used(self, design: Described) -> bool:
        return design.rules.guards(self.name)

    @abstractmethod
    def counts_behind(self, grounds: "Grounds", guarded: Gate, dose: Dose) -> str:
        """Those on which it would act against this dose. `guarded` is the gate with it on."""


class Exclusion(Rule):
    """A rule that keeps doses out."""

    label: ClassVar[str]  # for the column `kept_out_by`
    implied_by: ClassVar[tuple[str, ...]] = ()  # it goes unsaid where one of these holds

    def label_for(self, design: Described) -> str:
        return self.label

    def why(self, grounds: "Grounds", dose: Dose) -> str:
        """For a meeting: a clause about this dose, with its figures."""
        return f"it is {self.label_for(grounds.design)}"


class Limit(Exclusion, ABC):
    """It is part of the gate, and rests on the counts alone."""

    part_of: ClassVar[str] = ""  # the name of another rule, if that turns this one on

    @abstractmethod
    def forbids(self, plan: Plan, facts: Facts) -> Array:
        """[doses]"""

    def barrier(self, plan: Plan, facts: Facts) -> Array:
        nothing = np.zeros(plan.doses, bool)
        if self.is_optional and (self.name not in plan.uses or facts.stage is None):
            return nothing
        doses = when(
            plan.uses[self.part_of or self.name], lambda: self.forbids(plan, facts), nothing
        )
        return doses if facts.stage is None else doses & self.holds(facts.stage.has_begun)


class Criterion(Exclusion, ABC):
    """It may rest on the design's estimates."""

    @abstractmethod
    def fails(self, plan: Plan, now: Situation, assessment: Assessment) -> Array:
        """[doses]"""


class Step(Rule, ABC):
    """The first that applies settles the decision. Its name is stored in meeting records."""

    scope = Scope.STEP
    action: ClassVar[int]
    stop_reason: ClassVar[str | None] = None
    because: ClassVar[str] = ""  # its stop reason in words, fit to follow "because"
    compares_doses: ClassVar[bool] = False  # so a meeting says why not the neighbours

    def is_stated(self, design: Described) -> bool:
        """In the protocol, which leaves out what a trial that keeps to it cannot come to."""
        return self.is_used(design)

    @abstractmethod
    def applies(self, choice: Choice) -> Array: ...

    def dose(self, choice: Choice) -> Array:
        """To be given or selected."""
        return choice.proposed if self.action == TREAT else NONE

    @abstractmethod
    def words(self, design: Described, numbers: dict[str, int]) -> tuple[str, str]:
        """For the protocol: its question, and what follows a yes. The steps have these `numbers`."""

    @abstractmethod
    def reason(self, grounds: "Grounds") -> Iterator[str]:
        """For a meeting: why it settled the decision, with the figures."""


class Grounds(NamedTuple):
    """One decision of a real trial, as the rules' sentences need it."""

    design: Described
    plan: Plan
    patients: Patients
    now: Situation
    assessment: Assessment
    decision: Decision
    details: dict[str, Any]  # the method's own figures
    kept_out: dict[Exclusion, np.ndarray]  # the doses that each keeps out of this decision
    today: str
    ended: Callable[[], str]  # why enrolment is over
    wait_for: Callable[[np.ndarray], str]  # from the time until which each patient is awaited

    def name(self, dose: Dose) -> str:
        return "no dose" if dose == NONE else dose_name(self.design.grid.doses[dose])

    def dlts_at(self, dose: Dose, where: str = "") -> str:
        counts = self.now.counts
        seen = dlts_in(counts.dlts[dose], counts.assessed[dose], counts.treated[dose])
        return f"{self.name(dose)}{where} has {seen}"

    def dlts_up_to(self, dose: Dose, where: str = "") -> str:
        counts = self.now.counts
        pool = (self.plan.pooled(n)[dose] for n in (counts.dlts, counts.assessed, counts.treated))
        return f"{self.name(dose)}{where} and the doses below it together have {dlts_in(*pool)}"

    def latest_cohort(self) -> str:
        return f"The latest cohort, at {self.name(self.now.current)}, has"

    def causes(self, dose: Dose) -> list[Exclusion]:
        """One of each label."""
        rules = [rule for rule, doses in self.kept_out.items() if doses[dose]]
        return list({rule.label_for(self.design): rule for rule in rules}.values())

    def why_not(self, which: str, dose: Dose, causes: list[Exclusion] | None = None) -> str:
        clauses = "; and ".join(rule.why(self, dose) for rule in causes or self.causes(dose))
        return f"The {which}, {self.name(dose)}, is kept out: {clauses}."


def dlts_in(dlts: int, assessed: int, treated: int) -> str:
    if treated and not assessed:
        return f"nobody assessed, of {treated} treated"
    if assessed == treated:
        return f"{counted(dlts, 'DLT')} in {counted(treated, 'patient')}"
    return (
        f"{counted(dlts, 'DLT')} in {counted(assessed, 'assessed patient')} (of {treated} treated)"
    )


def too_low(figure: str, value: SupportsFloat, threshold: float) -> str:
    return (
        f"{figure} is {beside(float(value), threshold)}, where more than {threshold:.4g} is needed"
    )
