"""Dual-agent phase I/II dose finding with late-onset toxicity and activity, in JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jtite_jax import sources as _sources  # noqa: F401 - it notes the files as they are now
from jtite_jax.version import __version__ as __version__

# Imported on first use, so that `jtite --help` and reading a study do not wait for JAX.
_HOMES = {
    "results.results": ("Results",),
    "results.sweep": ("SweepResults",),
    "results.stress": ("StressResults",),
    "api.register": ("register",),
    "api.contract": ("check_design",),
    "api.load": ("load_results",),
    "api.stress": ("stress",),
    "api.sweep": ("sweep",),
    "api.simulate": ("simulate",),
    "api.calibrate": ("calibrate",),
    "calibration.results": ("CalibrationResults",),
    "api.export": ("export_listing",),
    "api.recommend": ("pathways", "recommend"),
    "meeting.recommendation": ("Recommendation",),
    "errors": ("InputError", "JtiteWarning"),
    "report.figures": ("plot_dose_map", "plot_patients", "plot_selections", "plot_stop_reasons"),
    "api.write": ("write_protocol", "write_report"),
    "report.tree": ("plot_pathways",),
    "report.timelines": ("plot_trial",),
    "study.random_scenarios": ("random_scenarios",),
    "study.study": ("Study", "load_study"),
}
_PUBLIC = sorted(name for names in _HOMES.values() for name in names)

if TYPE_CHECKING:
    from jtite_jax.api.calibrate import calibrate as calibrate
    from jtite_jax.api.contract import check_design as check_design
    from jtite_jax.api.export import export_listing as export_listing
    from jtite_jax.api.load import load_results as load_results
    from jtite_jax.api.recommend import pathways as pathways
    from jtite_jax.api.recommend import recommend as recommend
    from jtite_jax.api.register import register as register
    from jtite_jax.api.simulate import simulate as simulate
    from jtite_jax.api.stress import stress as stress
    from jtite_jax.api.sweep import sweep as sweep
    from jtite_jax.api.write import write_protocol as write_protocol
    from jtite_jax.api.write import write_report as write_report
    from jtite_jax.calibration.results import CalibrationResults as CalibrationResults
    from jtite_jax.errors import InputError as InputError
    from jtite_jax.errors import JtiteWarning as JtiteWarning
    from jtite_jax.meeting.recommendation import Recommendation as Recommendation
    from jtite_jax.report.figures import plot_dose_map as plot_dose_map
    from jtite_jax.report.figures import plot_patients as plot_patients
    from jtite_jax.report.figures import plot_selections as plot_selections
    from jtite_jax.report.figures import plot_stop_reasons as plot_stop_reasons
    from jtite_jax.report.timelines import plot_trial as plot_trial
    from jtite_jax.report.tree import plot_pathways as plot_pathways
    from jtite_jax.results.results import Results as Results
    from jtite_jax.results.stress import StressResults as StressResults
    from jtite_jax.results.sweep import SweepResults as SweepResults
    from jtite_jax.study.random_scenarios import random_scenarios as random_scenarios
    from jtite_jax.study.study import Study as Study
    from jtite_jax.study.study import load_study as load_study
else:  # a type checker cannot read a computed list, and goes by the imports above
    __all__ = _PUBLIC


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*_PUBLIC, "__version__"]
