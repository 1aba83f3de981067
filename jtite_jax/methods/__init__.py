"""One folder for each method. Nothing outside asks which method it has.

A folder has two modules. `description` has a class `Described`, and needs no JAX. `design` has a
function `build`, which gives the arrays and functions that simulate or run the design, and a
constant `EFFORT`, the sizes of its samplers or None.
"""

from collections.abc import Iterable
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

from jtite_jax.arrays import as_32_bit
from jtite_jax.patients.follow_up import Windows
from jtite_jax.study.methods import REGISTERED, table_of
from jtite_jax.study.study import Study, most_patients, windows_of
from jtite_jax.study.utility import Utility
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.rules import RULES
from jtite_jax.trial.state import FEW_PLACES, places_for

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
    stage_above: int | None = None  # the patients beyond which a trial is in its randomised stage


def _module(method: str, part: str) -> ModuleType:
    return import_module(f"{__name__}.{table_of(method).folder or method}.{part}")


def describe(study: Study, name: str) -> "Description":
    return _module(study.designs[name].method, "description").Described(study, name)


def title_of(method: str) -> str:
    return str(_module(method, "description").Described.title)


def simulated_places(study: Study, name: str) -> int:
    """The length of a simulated trial's arrays of patients."""
    most = most_patients(study, name)
    # Short arrays need a program of their own, which pays only where a decision is next to no work.
    is_light = study.grid.shape[1] == 1 and not has_sampler(study, name)
    return FEW_PLACES if is_light and most <= FEW_PLACES else places_for(most)


def build_plan(study: Study, name: str, places: int | None = None) -> Plan:
    """`places` is the length of the patient arrays, if it is not that of a simulation."""
    design, grid, trial = describe(study, name), study.grid, study.trial
    places = places or simulated_places(study, name)
    rules = [rule for rule in RULES if not rule.is_optional or rule.is_used(design)]
    return Plan(
        windows=Windows(*map(as_32_bit, windows_of(study, name))),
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
        study_utility=study.optimisation and Utility.of(study.rules).in_32_bits(),
        may_depart=as_32_bit(True),
        uses={rule.name: as_32_bit(rule.is_used(design)) for rule in rules},
        numbers={
            key: as_32_bit(number)
            for rule in rules
            for key, number in rule.numbers(design, places).items()
        },
    )


def build_design(study: Study, name: str, purpose: Purpose) -> "Design":
    module = _module(study.designs[name].method, "design")
    places = purpose.places or simulated_places(study, name)
    stage = study.optimisation
    before = most_patients(study, name) - stage.most_patients if stage else None
    return module.build(study, name, purpose._replace(places=places, stage_above=before))


def checksum_of(study: Study, name: str) -> str | None:
    """Of a registered method's code. Building its design also checks that code."""
    if study.designs[name].method not in REGISTERED:
        return None
    return build_design(study, name, Purpose("nuts")).checksum


def checksums(studies: Iterable[Study]) -> dict[str, list[str]]:
    """By each registered method of these studies."""
    found: dict[str, set[str]] = {}
    for study in studies:
        for name, settings in study.designs.items():
            if checksum := checksum_of(study, name):
                found.setdefault(settings.method, set()).add(checksum)
    return {method: sorted(each) for method, each in found.items()}


def _effort(method: str) -> Any:
    return _module(method, "design").EFFORT


def has_sampler(study: Study, name: str) -> bool:
    return _effort(study.designs[name].method) is not None


def sampler_settings(study: Study, sampler: str) -> dict[str, Any]:
    """Of the study's methods, for the record of a run."""
    efforts = {settings.method: _effort(settings.method) for settings in study.designs.values()}
    return {method: effort.record(sampler) for method, effort in efforts.items() if effort}
