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


def describe(study: Study, name: str) -> "Description":
    module = import_module(f"{__name__}.{study.designs[name].method}.description")
    described: Description = module.Described(study, name)
    return described


def title_of(method: str) -> str:
    return str(import_module(f"{__name__}.{method}.description").Described.title)


def build_design(study: Study, name: str, purpose: Purpose) -> "Design":
    module = import_module(f"{__name__}.{study.designs[name].method}.design")
    design: Design = module.build(study, name, purpose)
    return design


def sampler_settings(study: Study, sampler: str) -> dict[str, Any]:
    """Of the study's methods, for the record of a run."""
    methods = dict.fromkeys(settings.method for settings in study.designs.values())
    efforts = {method: import_module(f"{__name__}.{method}.design").EFFORT for method in methods}
    return {method: effort.record(sampler) for method, effort in efforts.items() if effort}
