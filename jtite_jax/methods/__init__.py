"""One folder for each method, named as in a study. Nothing outside asks which method it has.

A folder has two modules. `description` has a class `Described`, and needs no JAX. `design` has a
function `build`, which gives the arrays and functions that simulate or run the design, and a
constant `EFFORT`, the sizes of its samplers or None.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from jtite_jax.study.study import Study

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
    described: Description = module.Described(study, name)
    return described


def title_of(method: str) -> str:
    return str(import_module(f"{__name__}.{method}.description").Described.title)


def build_design(study: Study, name: str, purpose: Purpose) -> "Design":
    from jtite_jax.trial.state import places_for  # with JAX

    module = import_module(f"{__name__}.{study.designs[name].method}.design")
    places = purpose.places or places_for(study.trial.max_patients)
    design: Design = module.build(study, name, purpose._replace(places=places))
    return design


def _effort(method: str) -> Any:
    return import_module(f"{__name__}.{method}.design").EFFORT


def has_sampler(study: Study, name: str) -> bool:
    return _effort(study.designs[name].method) is not None


def sampler_settings(study: Study, sampler: str) -> dict[str, Any]:
    """Of the study's methods, for the record of a run."""
    efforts = {settings.method: _effort(settings.method) for settings in study.designs.values()}
    return {method: effort.record(sampler) for method, effort in efforts.items() if effort}
