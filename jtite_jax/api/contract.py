"""`check_design`: what every method must do, tried on one design."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from jtite_jax.api.export import export_listing
from jtite_jax.api.recommend import pathways, recommend
from jtite_jax.api.simulate import simulate
from jtite_jax.errors import JtiteWarning, refuse
from jtite_jax.fields import dose_name
from jtite_jax.methods import checksum_of, has_sampler
from jtite_jax.results.results import Results
from jtite_jax.study.random_scenarios import random_scenarios
from jtite_jax.study.study import Study, StudySource, load_study, one_design, planned_patients

_SCENARIOS, _TRIALS = 4, 100
_MOST_UNRELIABLE = 0.01  # of the posteriors
_SAMPLERS_APART = 0.05  # the fast sampler's worst error


def check_design(study: StudySource, design: str | None = None) -> None:
    """Try a design as the package's tests try each method. It raises `InputError` at a fault.

    Its functions must be pure, and give finite numbers of the right shape. Its simulated trials
    must be decided alike at a meeting, and both samplers must agree on its model.

    Args:
        study: As for `simulate`. Its scenarios and its accrual are not used.
        design: Needed if the study has several.
    """
    study = load_study(study)
    name = one_design(study, design)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JtiteWarning)  # `check` gives those about the settings
        problems = list(_problems(_in_whole_cohorts(study, name), name))
    if problems:
        raise refuse(f"designs.{name}", problems)


def _in_whole_cohorts(study: Study, name: str) -> Study:
    """So that a meeting and the simulator decide at the same times."""
    tables: dict[str, Any] = study.to_dict() | {"accrual": {}, "listing": {}, "calibration": {}}
    design = tables["designs"][name]
    for rules in (tables["rules"], design["rules"]):
        rules["backfill"] = False
        rules.pop("top_up_patients", None)
    if tables.pop("optimisation", None):  # the stage asks nothing more of a design
        tables["trial"]["max_patients"] = max(planned_patients(study), study.trial.cohort_size)
    tables["trial"].pop("max_cohort_size", None)
    scenarios = random_scenarios(study, _SCENARIOS)
    return load_study(tables | {"designs": {name: design}, "scenarios": scenarios})


def _problems(study: Study, name: str) -> Iterator[str]:
    if checksum_of(study, name) != checksum_of(study, name):
        yield "its function does something else at each call; take out random numbers and counters"
        return
    results = simulate(study, trials=_TRIALS, sampler="importance", device="cpu")
    health = results.run["diagnostics"][name]
    if health["unreliable"] > _MOST_UNRELIABLE * health["posteriors"]:
        yield (
            f"{health['unreliable']:,} of {health['posteriors']:,} simulated posteriors were unreliable; "
            "widen a prior that the data contradict, or use fewer parameters"
        )
    for scenario in study.scenarios:
        yield from _meeting_problems(results, name, scenario)
    pathways(study, cohorts=1)


def _meeting_problems(results: Results, name: str, scenario: str) -> Iterator[str]:
    """On the scenario's first trial, at its end."""
    study, listing = results.study, export_listing(results, name, scenario, 1)
    end = results.trials.query("scenario == @scenario")["stop_time"].iloc[0]
    inputs = study, listing, float(end) * study.trial.cycle_days
    advice = recommend(*inputs, sampler="importance")
    for row in advice.log.query("followed == False and not near_tie").itertuples():
        if row.action == "treat":  # a meeting may stop on a day between two decisions
            yield (
                f"on {row.date} of a trial a meeting would {row.decision}, where the simulator gave "
                f"{dose_name(row.given_next)}; keep its scores further apart than their rounding"
            )
    if has_sampler(study, name):
        careful = recommend(*inputs)
        figures = ["p_safe", "p_active"]
        gap = np.nanmax(abs(careful.doses[figures] - advice.doses[figures]).to_numpy())
        if gap > _SAMPLERS_APART or not careful.diagnostics["reliable"]:
            yield (
                f"at the end of a trial the two samplers differ by {gap:.2f} in a probability, and the "
                f"checks of NUTS {'passed' if careful.diagnostics['reliable'] else 'failed'}; make the "
                "model smooth in its parameters, and its posterior have one mode"
            )
