"""Dual-agent phase I/II dose finding with late-onset toxicity and activity, in JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jtite_jax import sources as _sources  # noqa: F401 - it notes the files as they are now
from jtite_jax.version import __version__ as __version__

if TYPE_CHECKING:
    from jtite_jax.api.calibrate import calibrate
    from jtite_jax.api.export import export_listing
    from jtite_jax.api.load import load_results
    from jtite_jax.api.recommend import pathways, recommend
    from jtite_jax.api.simulate import simulate
    from jtite_jax.api.stress import stress
    from jtite_jax.api.sweep import sweep
    from jtite_jax.api.write import write_protocol, write_report
    from jtite_jax.calibration.results import CalibrationResults
    from jtite_jax.errors import InputError, JtiteWarning
    from jtite_jax.meeting.recommendation import Recommendation
    from jtite_jax.report.figures import (
        plot_dose_map,
        plot_patients,
        plot_selections,
        plot_stop_reasons,
    )
    from jtite_jax.report.timelines import plot_trial
    from jtite_jax.report.tree import plot_pathways
    from jtite_jax.results.results import Results
    from jtite_jax.results.stress import StressResults
    from jtite_jax.results.sweep import SweepResults
    from jtite_jax.study.random_scenarios import random_scenarios
    from jtite_jax.study.study import Study, load_study

# Imported on first use, so that `jtite --help` and reading a study do not wait for JAX.
_HOMES = {
    "results.results": ("Results",),
    "results.sweep": ("SweepResults",),
    "results.stress": ("StressResults",),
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

__all__ = [
    "CalibrationResults",
    "InputError",
    "JtiteWarning",
    "Recommendation",
    "Results",
    "StressResults",
    "Study",
    "SweepResults",
    "calibrate",
    "export_listing",
    "load_results",
    "load_study",
    "pathways",
    "plot_dose_map",
    "plot_pathways",
    "plot_patients",
    "plot_selections",
    "plot_stop_reasons",
    "plot_trial",
    "random_scenarios",
    "recommend",
    "simulate",
    "stress",
    "sweep",
    "write_protocol",
    "write_report",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
