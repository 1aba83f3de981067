"""One folder for each method, named as in a study. Nothing outside asks which method it has.

A folder has two modules. `description` has a class `Described`, and needs no JAX. `design` has a
function `build`, which gives the arrays and functions that simulate or run the design, and a
constant `EFFORT`, the sizes of its samplers or None.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from jtite_jax.arrays import as_32_bit
from jtite_jax.patients.follow_up import Windows
from jtite_jax.study.study import Study
from jtite_jax.study.utility import Utility
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.rules import RULES
from jtite_jax.trial.state import places_for

if TYPE_CHECKING:
    from jtite_jax.methods.description import Description
    from jtite_jax.methods.design import Design


class Purpose(NamedTuple):
    """What a design is built for."""

    sampler: str
    places: int | None = None  # of the patient arrays, if not that of a simulation
    careful: bool = False  # for a real decision
    bank_seed: int = 0
    blank_banks: bool = False  # their shapes are enough to compile for


def describe(study: Study, name: str) -> "Description":
    module = import_module(f"{__name__}.{study.designs[name].method}.description")
    return module.Described(study, name)


def title_of(method: str) -> str:
    return str(import_module(f"{__name__}.{method}.description").Described.title)


def build_plan(study: Study, name: str, places: int | None = None) -> Plan:
    """`places` is the length of the patient arrays, if it is not that of a simulation."""
    design, grid, trial = describe(study, name), study.grid, study.trial
    places = places or places_for(trial.max_patients)
    return Plan(
        windows=Windows(*map(as_32_bit, Windows.of(trial))),
        cohort_size=as_32_bit(trial.cohort_size),
        cohort_size_before_dlt=as_32_bit(trial.first_cohort_size),
        max_cohort_size=as_32_bit(trial.largest_cohort),
        max_patients=as_32_bit(trial.max_patients),
        start=as_32_bit(grid.start_index()),
        toxicity_limit=as_32_bit(design.rules.toxicity_limit),
        is_open=grid.is_open,
        lowest=grid.lowest,
        highest=grid.highest,
        at_least=grid.at_least,
        utility=Utility.of(design.rules).in_32_bits(),
        uses={rule.name: as_32_bit(rule.is_used(design)) for rule in RULES},
        numbers={
            key: as_32_bit(number)
            for rule in RULES
            for key, number in rule.numbers(design, places).items()
        },
    )


def build_design(study: Study, name: str, purpose: Purpose) -> "Design":
    module = import_module(f"{__name__}.{study.designs[name].method}.design")
    places = purpose.places or places_for(study.trial.max_patients)
    return module.build(study, name, purpose._replace(places=places))


def _effort(method: str) -> Any:
    return import_module(f"{__name__}.{method}.design").EFFORT


def has_sampler(study: Study, name: str) -> bool:
    return _effort(study.designs[name].method) is not None


def sampler_settings(study: Study, sampler: str) -> dict[str, Any]:
    """Of the study's methods, for the record of a run."""
    efforts = {settings.method: _effort(settings.method) for settings in study.designs.values()}
    return {method: effort.record(sampler) for method, effort in efforts.items() if effort}
