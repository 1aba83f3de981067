"""What every sampler takes and gives."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
from jax import Array

from jtite_jax.arrays import AnyArray, libraries, sigmoid
from jtite_jax.inference.tally import Tally
from jtite_jax.models.joint import Model
from jtite_jax.patients.follow_up import Outcomes

Data = tuple[Outcomes, ...]  # toxicity, then activity if the model has it
INTERVAL = (0.025, 0.975)  # the quantiles of a credible interval


class Evidence(NamedTuple):
    """The same patients twice. Of what a sampler does not read, nothing is computed."""

    data: Data
    tallies: tuple[Tally, ...]


class Moments(NamedTuple):
    """Posterior means for one endpoint, along its curve."""

    below: Array  # [limits, doses]: P(π < limit)
    probability: Array  # [doses]
    parameters: Array  # [parameters], on their natural scale


class Diagnostics(NamedTuple):
    effective_size: Array
    divergences: Array
    refitted: Array
    non_finite: Array
    unreliable: Array  # the sampler's own verdict


class Summary(NamedTuple):
    """Posterior means: all that a design learns from a fit."""

    endpoints: tuple[Moments, ...]
    scores: Array | None  # of the model's scorer


class Posterior(NamedTuple):
    summary: Summary
    diagnostics: Diagnostics


class Case(NamedTuple):
    """One posterior of a batch, whose designs may differ in their numbers."""

    sampler: Any
    evidence: Evidence
    key: Array


class Sampler(Protocol):
    """A pytree of arrays."""

    @property
    def model(self) -> Model: ...

    @property
    def limits(self) -> Array: ...

    @property
    def tallies_pairs(self) -> bool:
        """Whether it takes the link from the tallies."""

    @property
    def refit(self) -> Callable[[Data], Posterior] | None:
        """A more careful fit in NumPy, if it has one, for data on which it was unreliable."""

    def fit_all(self, case: Callable[[Array], Case], wanted: Array, block: int) -> Posterior:
        """The `case` of each wanted row, `block` at a time, and zeros for the others."""


def integrands(parameters: AnyArray, logit: AnyArray, limits: AnyArray) -> Any:
    """The quantities whose means make `Moments`, stacked: [quantities, points]."""
    xp, probability = libraries(logit)[0], sigmoid(logit)
    below = (probability < limits[:, None, None]).reshape(-1, logit.shape[1])
    return xp.concatenate([below, probability, parameters])


def unstack(means: Array, doses: int, limits: int, clip: bool = True) -> Moments:
    rates, parameters = libraries(means)[0].split(means, [(limits + 1) * doses])
    rates = (rates.clip(0, 1) if clip else rates).reshape(limits + 1, doses)
    return Moments(below=rates[:-1], probability=rates[-1], parameters=parameters)


def scores_at(model: Model, logits: list[Array]) -> Array | None:
    return None if model.scorer is None else model.scorer(*map(sigmoid, logits))


def conclude(
    summary: Summary,
    effective_size: Array,
    doubtful: Array,
    divergences: Array | int = 0,
    refitted: Array | bool = False,
) -> Posterior:
    """Attach the diagnostics; a value that is not finite always makes the fit unreliable."""
    xp, _ = libraries(summary.endpoints[0].below)
    values = xp.concatenate([leaf.ravel() for leaf in jax.tree.leaves((summary, effective_size))])
    non_finite = ~xp.isfinite(values).all()
    diagnostics = Diagnostics(
        effective_size=effective_size,
        divergences=xp.int32(divergences),
        refitted=xp.bool_(refitted),
        non_finite=non_finite,
        unreliable=doubtful | non_finite,
    )
    return Posterior(summary=summary, diagnostics=diagnostics)
