"""What the simulator and a real trial need of a design, whatever its method."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from jax import Array

from jtite_jax.arrays import as_32_bit
from jtite_jax.inference.posterior import Data, Evidence, Sampler, Summary
from jtite_jax.inference.tally import Settled, Sums
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Assessment, Situation
from jtite_jax.trial.state import TrialState

ALL_CYCLES, FIRST_CYCLE = range(2)  # the two views of the data
GUARD = "Guard each division and logarithm, as in dlts / jnp.maximum(patients, 1)."
GAVE_NAN = f"its rule gave NaN for the counts of a trial. {GUARD}"


class Placement(NamedTuple):
    """Where each dose lies on one endpoint's curve, in each fit, and the weight of that fit."""

    rank: Array  # [fits, doses]
    weight: Array  # [fits]
    ordering_probability: Array  # [orderings]


class Questions(NamedTuple):
    """The posteriors that a decision rests on."""

    wanted: Array  # [2 views, fits]
    placements: tuple[Placement, ...]  # for each endpoint
    sums: Sums  # of all patients
    settled: Settled  # for the trial's next decision


class Answers(NamedTuple):
    placements: tuple[Placement, ...]
    summaries: Summary  # leading axes [2 views, fits]


@dataclass(frozen=True)
class Examination:
    """One real trial, assessed with care. All arrays are NumPy's."""

    assessment: Assessment
    intervals: np.ndarray  # [endpoints, 2, doses]
    replicates: Assessment | None = None  # leading axis; they differ by the fit's own error
    fits: list[dict[str, Any]] = field(default_factory=list)  # the diagnostics of each posterior
    grids: dict[str, np.ndarray] = field(default_factory=dict)  # the method's own figures by dose
    details: dict[str, Any] = field(default_factory=dict)  # and its others, as plain values


@dataclass(frozen=True)
class Design(ABC):
    """A pytree of arrays, so that changing a number never recompiles. Written for one trial."""

    near_tie: ClassVar[float] = 0  # utilities this close count as all but tied

    plan: Plan
    sampler: Sampler | None  # None: it needs no posterior, and is asked no `questions`

    @property
    def fits(self) -> int:
        """Posteriors for each view of the data."""
        return 1

    @property
    def checksum(self) -> str | None:
        """Of the functions that it was given, if any."""
        return None

    def nobody_settled(self) -> Settled | None:
        return None

    def questions(
        self, state: TrialState, now: Situation, settled: Settled | None = None
    ) -> Questions:
        """`settled`, of an earlier decision of the same trial, only saves time."""
        raise NotImplementedError

    def data(
        self, state: TrialState, placements: tuple[Placement, ...], view: Array, fit: Array
    ) -> Data:
        """For NumPy and JAX alike."""
        raise NotImplementedError

    def evidence(
        self, state: TrialState, questions: Questions, view: Array, fit: Array
    ) -> Evidence:
        raise NotImplementedError

    @abstractmethod
    def assess(
        self, state: TrialState, now: Situation, key: Array, answers: Answers | None
    ) -> Assessment:
        """`key` is the data of a key for its own random numbers."""

    @abstractmethod
    def examine(
        self, state: TrialState, now: Situation, seed: int, quick: bool = False
    ) -> Examination:
        """It fits all cycles even where `now` needs no fit. `quick` is for a what-if."""

    def prepare(self, state: TrialState, now: Situation) -> None:  # noqa: B027 - most have little to compile
        """Set the compiler to work on what `examine` will need."""

    def rivals(self, examination: Examination) -> Iterator[tuple[str, "Design"]]:
        """Designs that differ only in a choice that was all but tied, each with that in words."""
        return iter(())


def key_of(data: Array) -> Array:
    return jax.random.wrap_key_data(data, impl="threefry2x32")


def tie_key(seed: int) -> Array:
    """The data of the key that breaks a real trial's ties."""
    return as_32_bit(np.array([0, seed % 2**31], np.uint32))
