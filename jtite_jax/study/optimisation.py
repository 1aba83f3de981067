"""The `[optimisation]` table: a randomised stage after the escalation."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Discriminator, Field, Tag

from jtite_jax.fields import Count, Doses, Probability, Rate, Switch, Table, dose_name
from jtite_jax.study.grid import Grid
from jtite_jax.study.methods.base import MethodSettings
from jtite_jax.study.settings import Trial
from jtite_jax.trial.state import MAX_PATIENTS, MOST_FORWARD

_USUAL_MARGIN = _USUAL_FUTILITY = 0.05
# Pydantic puts a union's tag in an error's path; the brackets mark it for removal from messages.
_Forward = Annotated[
    Annotated[Count, Field(le=MOST_FORWARD), Tag("<rule>")]
    | Annotated[Doses, Field(min_length=1, max_length=MOST_FORWARD), Tag("<list>")],
    Discriminator(lambda value: "<list>" if isinstance(value, list | tuple | str) else "<rule>"),
]


class Optimisation(Table):
    doses: _Forward = 2
    patients: Annotated[Count, Field(le=MAX_PATIENTS)]
    choose: Literal["best", "and_lower"] = "best"
    count_earlier: Switch = False
    futility_after: Count | None = None
    futility_threshold: Rate = _USUAL_FUTILITY
    rule: Literal["design", "utility", "lower_unless_better"] | None = None
    margin: Annotated[Probability, Field(lt=1)] = _USUAL_MARGIN

    @property
    def listed(self) -> tuple[tuple[int, int], ...]:
        return () if isinstance(self.doses, int) else self.doses

    @property
    def most_doses(self) -> int:
        return self.doses if isinstance(self.doses, int) else len(self.doses)

    @property
    def most_patients(self) -> int:
        return self.most_doses * self.patients

    def rule_for(self, design: MethodSettings) -> str:
        return self.rule or ("design" if design.joint else "utility")

    def uses_responses(self, design: MethodSettings) -> bool:
        return design.joint or self.rule_for(design) != "design" or bool(self.futility_after)

    def problems(self, grid: Grid, trial: Trial) -> Iterator[str]:
        yield from (f"optimisation.doses: {problem}" for problem in grid.dose_problems(self.listed))
        for dose in self.listed:
            if dose in grid.barred:
                yield f"optimisation.doses: {dose_name(dose)} is in grid.barred too"
            elif dose in grid.doses and not grid.is_open[grid.index(dose)]:
                yield f"optimisation.doses: {dose_name(dose)} has neither drug"
        if self.listed and self.choose != "best":
            yield (
                "optimisation.choose: has nothing to choose, as optimisation.doses lists the doses; "
                "give a number there, or leave this out"
            )
        if (self.futility_after or 0) > self.patients:
            yield "optimisation.futility_after: is larger than optimisation.patients"
        if not trial.max_patients and self.count_earlier:
            yield "optimisation.count_earlier: has nobody to count, as trial.max_patients is 0"

    def concerns(self, activity_limit: float) -> Iterator[str]:
        """These are no errors, so that a sweep may vary the key that turns them on."""
        if self.margin != _USUAL_MARGIN and self.rule != "lower_unless_better":
            yield 'optimisation.margin: has no effect unless optimisation.rule is "lower_unless_better"'
        if self.futility_threshold != _USUAL_FUTILITY and not self.futility_after:
            yield "optimisation.futility_threshold: has no effect without optimisation.futility_after"
        least = (1 - activity_limit) ** (self.patients + 1)  # P(active) with no response at all
        if self.futility_after and not self.count_earlier and least >= self.futility_threshold:
            yield (
                f"optimisation.futility_threshold: can close no dose, as P(active) is {least:.2g} even "
                f"with no response in all {self.patients} of optimisation.patients"
            )
