"""The settings of Joint TITE-POCRM. The defaults are the paper's."""

from collections.abc import Iterator
from itertools import pairwise
from math import log
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from jtite_jax.fields import Count, Doses, Normal, Positive, Rate, Switch, Table, dose_name
from jtite_jax.study.grid import Grid
from jtite_jax.study.methods.base import LinkedSettings
from jtite_jax.study.orderings import (
    Ordering,
    all_orderings,
    count_orderings,
    ordering_fault,
    standard_orderings,
)
from jtite_jax.study.settings import Rules

MAX_ORDERINGS = 500
MAX_AVERAGED_ORDERINGS = 50


class SkeletonRule(Table):
    """Lee and Cheung's skeleton: `target` sits at `rank`, and `halfwidth` sets the spacing."""

    halfwidth: Rate
    target: Rate = 0.3
    rank: Count

    @model_validator(mode="after")
    def _inside(self) -> Self:
        if not self.halfwidth < self.target < 1 - self.halfwidth:
            raise ValueError("target ± halfwidth must lie between 0 and 1")
        return self

    def values(self, doses: int) -> tuple[float, ...]:
        ratio = log(self.target + self.halfwidth) / log(self.target - self.halfwidth)
        return tuple(self.target ** (ratio ** (k + 1 - self.rank)) for k in range(doses))


# Pydantic puts a union's tag in an error's path; the brackets mark it for removal from messages.
Skeleton = Annotated[
    Annotated[SkeletonRule, Tag("<rule>")] | Annotated[tuple[Rate, ...], Tag("<list>")],
    Discriminator(lambda value: "<list>" if isinstance(value, list | tuple) else "<rule>"),
]
Orderings = Annotated[
    Annotated[Literal["standard", "all"], Tag("<name>")]
    | Annotated[tuple[Doses, ...], Field(min_length=1, max_length=MAX_ORDERINGS), Tag("<list>")],
    Discriminator(lambda value: "<name>" if isinstance(value, str) else "<list>"),
]


class PocrmEndpoint(Table):
    intercept: Normal
    log_slope: Normal
    skeleton: Skeleton
    power_sd: Annotated[Positive, Field(le=100)] = 1.34
    orderings: Orderings | None = None
    ordering_masses: tuple[Positive, ...] | None = None

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if isinstance(self.skeleton, tuple) and any(b <= a for a, b in pairwise(self.skeleton)):
            raise ValueError("the skeleton's values must rise")
        return self

    def skeleton_values(self, doses: int) -> tuple[float, ...]:
        return self.skeleton if isinstance(self.skeleton, tuple) else self.skeleton.values(doses)


class Pocrm(LinkedSettings):
    method: Literal["pocrm"] = "pocrm"
    orderings: Orderings = "standard"
    average_orderings: Switch = False
    toxicity: PocrmEndpoint = PocrmEndpoint(
        intercept=Normal(mean=-4, variance=1),
        log_slope=Normal(mean=2.5, variance=0.25),
        skeleton=SkeletonRule(halfwidth=0.02, rank=2),
    )
    activity: PocrmEndpoint = PocrmEndpoint(
        intercept=Normal(mean=-4, variance=1.5),
        log_slope=Normal(mean=2, variance=0.5),
        skeleton=SkeletonRule(halfwidth=0.05, rank=1),
    )

    def orderings_of(self, endpoint: PocrmEndpoint, grid: Grid) -> tuple[Ordering, ...]:
        orderings = endpoint.orderings or self.orderings
        if isinstance(orderings, str):
            return tuple(all_orderings(grid)) if orderings == "all" else standard_orderings(grid)
        return orderings

    def spelt_out(self, grid: Grid) -> dict[str, Any]:
        return {
            name: {"orderings": [" ".join(map(dose_name, o)) for o in self.orderings_of(p, grid)]}
            for name, p in (("toxicity", self.toxicity), ("activity", self.activity))
        }

    def problems(self, key: str, rules: Rules, grid: Grid) -> Iterator[str]:
        for name, endpoint in (("toxicity", self.toxicity), ("activity", self.activity)):
            skeleton = endpoint.skeleton
            if isinstance(skeleton, tuple):
                if len(skeleton) != grid.size:
                    yield f"{key}.{name}.skeleton: has {len(skeleton)} values for {grid.size} doses"
            elif skeleton.rank > max(grid.size, 2):
                yield f"{key}.{name}.skeleton.rank: {skeleton.rank} is beyond the {grid.size} doses"
            place = f"{key}.{name}.orderings" if endpoint.orderings else f"{key}.orderings"
            takes_all = (endpoint.orderings or self.orderings) == "all"
            if takes_all and count_orderings(grid) > MAX_ORDERINGS:
                yield f"{place}: this grid has {count_orderings(grid):,}; the limit is {MAX_ORDERINGS}"
                continue
            orderings = self.orderings_of(endpoint, grid)
            for number, ordering in enumerate(orderings, 1):
                fault = ordering_fault(grid, ordering)
                if not fault and ordering in orderings[: number - 1]:
                    fault = f"repeats ordering {orderings.index(ordering) + 1}"
                if fault:
                    yield f"{place}[{number}]: {fault}"
            masses = endpoint.ordering_masses
            if masses is not None and len(masses) != len(orderings):
                yield f"{key}.{name}.ordering_masses: has {len(masses)} values for {len(orderings)} orderings"
            if self.average_orderings and len(orderings) > MAX_AVERAGED_ORDERINGS:
                yield f"{key}.average_orderings: the limit is {MAX_AVERAGED_ORDERINGS} orderings"
