"""A design in words and tables, with its study's numbers. No JAX."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, Generic, TypeVar, cast

import numpy as np

from jtite_jax.blocks import Block, Table, Text, counted
from jtite_jax.fields import Normal
from jtite_jax.methods.references import PAPER, Reference
from jtite_jax.models.curves import Curve, prior_rates
from jtite_jax.study.methods.base import LinkedSettings, MethodSettings
from jtite_jax.study.settings import Rules
from jtite_jax.study.study import Study, rules_of
from jtite_jax.trial.rules.hard_safety import chance_above

_TUNED_PRIORS = (
    "The priors for {} are those of Barnett and others, which are tuned for performance on their own "
    "grids and are no beliefs about these drugs."
)
VALIDATED_AS_IN_THE_PAPER = (
    "This design's posteriors and operating characteristics are tested against values computed "
    "outside the package, and its decisions against trials run by the program of Barnett and others."
)
ESTIMATORS = {
    "plug_in": "the curve at the posterior means of its parameters",
    "posterior_mean": "posterior means",
    "observed": "observed rates, with each patient weighted by follow-up",
}
Settings = TypeVar("Settings", bound=MethodSettings)
Linked = TypeVar("Linked", bound=LinkedSettings)


class Description(ABC, Generic[Settings]):
    title: ClassVar[str]
    validation: ClassVar[str]  # what the package's tests hold this method to, in sentences
    # The method's own grids of a recommendation, by their key and their title.
    grids: ClassVar[dict[str, str]] = {}
    candidates: ClassVar[int] = 0  # how many of the best doses it names at the end
    unselectable = "not selectable"  # of a dose that its own rule will not select
    selects_only_tried: ClassVar[bool] = False
    selects_only_active: ClassVar[bool] = False  # also at a stop for sufficient information

    def __init__(self, study: Study, name: str) -> None:
        self.study, self.name, self.grid = study, name, study.grid
        self.settings = cast(Settings, study.designs[name])  # the registry pairs the two
        self.rules = rules_of(study, name)

    @property
    def references(self) -> tuple[Reference, ...]:
        """For what this study uses of the method."""
        return (PAPER,)

    @property
    def source(self) -> str:
        """Fit to stand in brackets after the title."""
        return "; ".join(reference.short for reference in self.references)

    @property
    def has_two_agents(self) -> bool:
        """That both vary."""
        return min(self.grid.shape) > 1

    @property
    @abstractmethod
    def estimator(self) -> str:
        """A key of ESTIMATORS."""

    @property
    @abstractmethod
    def best(self) -> str:
        """What the next dose has among the eligible ones, as in "has the highest utility"."""

    @property
    def selected_by(self) -> tuple[str, str]:
        """The column of a recommendation's doses that makes the final selection, and its title."""
        return ("utility", "utility") if self.settings.joint else ("toxicity", "estimated toxicity")

    @abstractmethod
    def model(self) -> Iterator[Text]:
        """Full sentences and formulas, for a protocol."""

    @abstractmethod
    def choice(self) -> dict[str, str]:
        """The rules that are the method's own, by their labels."""

    def selection(self) -> dict[str, str]:
        """Its own rules for the final selection."""
        return {"Selection": f"the eligible dose with {self.best}"}

    def moves(self) -> dict[str, str]:
        """Its own limits on the step from the current dose."""
        return {}

    def ties(self) -> dict[str, str]:
        """As `Assessment.of` ranks them."""
        first, second = (agent.name for agent in self.grid.pair)
        lower = f"the lower dose of {second}, and then of {first}"
        return {"Ties": f"go to {lower if self.has_two_agents else 'the lower dose'}"}

    def criteria(self) -> dict[str, str]:
        rules = self.rules
        clauses = {"Safe": f"P(toxicity < {rules.toxicity_limit:g}) > {rules.safety_threshold:g}"}
        if self.settings.joint:
            clauses["Active"] = (
                f"P(activity > {rules.activity_limit:g}) > {rules.activity_threshold:g}"
            )
        return clauses

    @property
    def safe_below(self) -> float:
        """The limit of P(safe)."""
        return self.rules.toxicity_limit

    @property
    def aim(self) -> str:
        """For the toxicity of the selected dose, fit to follow "is"."""
        return f"{'at most' if self.settings.joint else 'closest to'} {self.safe_below:g}"

    def endings(self) -> list[str]:
        """The method's own grounds for ending enrolment, each fit to follow "when"."""
        return []

    def ending(self, grids: dict[str, np.ndarray], details: dict[str, Any]) -> str:
        """Which of its `endings` holds, with the figure and the threshold, fit to follow "with"."""
        raise NotImplementedError

    def why_unselectable(self, merit: float, details: dict[str, Any]) -> str:
        return f"it is {self.unselectable}"

    @abstractmethod
    def priors(self) -> Iterator[Block]: ...

    def prior_rates(self) -> dict[str, np.ndarray]:
        """Draws [doses, points] of each endpoint's rate before any data; none without a model."""
        return {}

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

    def decision_tables(self) -> Iterator[Block]:
        return iter(())

    def concerns(self) -> Iterator[str]:
        """Settings that are valid, and unlikely to be meant."""
        return iter(())

    def findings(self, details: dict[str, Any]) -> Iterator[str]:
        """The method's own `details` of a recommendation, in words."""
        return iter(())

    def weights(self) -> Text:
        trial, joint = self.study.trial, self.settings.joint
        window, windows = f"{trial.toxicity_window:g}", ""
        if joint and trial.activity_window != trial.toxicity_window:
            windows = f" The window τ is {window} for toxicity and {trial.activity_window:g} for activity."
            window = "τ"
        ends = "A DLT ends follow-up" + (
            ", and fixes the weight for activity at its time" if joint else ""
        )
        if joint and trial.activity_after_dlt:
            ends = "After a DLT, follow-up for activity goes on"
        weight = "f" if window == "1" else f"f/{window}"
        return Text(
            f"A patient with an event has y = 1 and weight w = 1. Any other has y = 0 and w = {weight}, "
            f"where f is the follow-up so far in cycles, at most {window}.{windows} {ends}."
        )

    def scaled_doses(self, references: tuple[float, float]) -> str:
        text = f"Let u be the dose of {self.grid.agent1.name} divided by {references[0]:g}"
        if second := self.grid.agent2:
            text += f", and v that of {second.name} divided by {references[1]:g}"
        return f"{text}."

    def reference_doses(self, references: tuple[float, float]) -> dict[str, str]:
        given = references[: len(self.grid.agents)]
        return {"Reference doses": " and ".join(f"{dose:g}" for dose in given)}

    def waiver(self, margin: float | None = None) -> str | None:
        """When it may select a dose before `min_patients`; with its `margin`, why it may now."""
        return None

    def far_references(self, references: tuple[float, float], factor: float) -> Iterator[str]:
        for agent, reference in zip(self.grid.agents, references, strict=False):
            given = [dose for dose in agent.doses if dose]
            if given and not given[0] / factor <= reference <= given[-1] * factor:
                yield (
                    f"designs.{self.name}.reference_doses: {reference:g} lies far outside the doses of "
                    f"{agent.name} ({given[0]:g} to {given[-1]:g}), so the prior does not mean for that "
                    "drug what it was made to; check the unit"
                )


class LinkedDescription(Description[Linked]):
    """Of a design with a curve for each endpoint, joined by the link."""

    @abstractmethod
    def curves(self) -> tuple[Curve, ...]: ...

    @property
    def estimator(self) -> str:
        return self.settings.estimator

    @property
    def best(self) -> str:
        if self.settings.joint:
            return "the highest utility"
        return f"the estimated toxicity closest to {self.rules.toxicity_limit:g}"

    def choice(self) -> dict[str, str]:
        clauses = {"Next dose": f"the eligible dose with {self.best}"}
        if self.settings.joint:
            clauses["Utility"] = utility_text(self.rules)
        return clauses | {"Estimates": ESTIMATORS[self.estimator]} | self.ties()

    def likelihood(self) -> Iterator[Text]:
        yield self.weights()
        if self.settings.joint:
            yield Text(
                "With G = w·π for each endpoint and r = y − G, a patient contributes to the likelihood"
            )
            yield Text(
                "G_{T}^{y} (1 − G_{T})^{1−y} · G_{A}^{y} (1 − G_{A})^{1−y} · (1 + tanh(ψ/2)·r_{T}·r_{A})",
                "formula",
            )
            yield Text(
                "where ψ links toxicity (T) and activity (A), and has the prior "
                f"{normal(self.settings.association)}."
            )
        else:
            yield Text("A patient contributes to the likelihood")
            yield Text("(w·π)^{y} (1 − w·π)^{1−y}", "formula")

    def priors(self) -> Iterator[Block]:
        endpoints = {name: getattr(self.settings, name) for name in self.settings.endpoints}
        yield prior_table(endpoints, self.symbols())

    @abstractmethod
    def symbols(self) -> dict[str, str]:
        """By their keys, the settings of an endpoint that this study uses, as `model` names them."""

    def tuned_priors(self) -> Iterator[Text]:
        """For a method of the paper, where a prior is still its default."""
        default = type(self.settings)(method=self.settings.method)
        kept = [
            name
            for name in self.settings.endpoints
            if _normals(getattr(self.settings, name)) == _normals(getattr(default, name))
        ]
        if kept:
            yield Text(_TUNED_PRIORS.format(" and ".join(kept)))

    def prior_rates(self) -> dict[str, np.ndarray]:
        return dict(zip(self.settings.endpoints, map(prior_rates, self.curves()), strict=True))


def _normals(endpoint: Any) -> dict[str, Normal]:
    return {key: value for key, value in endpoint if isinstance(value, Normal)}


def minimums(rules: Rules) -> str:
    """What an early stop with a selection needs, fit to follow "with"."""
    needs = {
        "assessed at that dose": rules.selection_patients,
        "in the trial": rules.min_patients,
    }
    return " and ".join(
        f"at least {counted(n, 'patient')} {where}" for where, n in needs.items() if n
    )


def utility_text(rules: Rules) -> str:
    return (
        f"activity − {rules.toxicity_weight:g}·toxicity, less a further "
        f"{rules.toxicity_penalty:g}·toxicity if toxicity is above "
        f"{rules.penalty_limit or rules.toxicity_limit:g}"
    )


def normal(prior: Normal) -> str:
    spread = f"sd {prior.sd:.4g}" if prior.sd else f"variance {prior.variance:g}"
    return f"N({prior.mean:.4g}, {spread})"


def prior_table(endpoints: dict[str, Any], symbols: dict[str, str]) -> Table:
    def shown(value: Normal | float) -> str:
        return normal(value) if isinstance(value, Normal) else f"{value:g}"

    rows = [
        [key, symbol, *(shown(getattr(endpoint, key)) for endpoint in endpoints.values())]
        for key, symbol in symbols.items()
    ]
    header = ["Setting", "in the model", *endpoints]
    return Table(header, rows, "Priors of the parameters", labels=len(header))
