"""Check the simulator's NUTS on data sets of simulated trials, up to 240 patients.

The reference is importance sampling with 131,072 points and six nodes for the link. Its draws come from
the proposal that starts NUTS's chains, so `--against chains` takes a meeting's four long chains, which do
not. The sampler's settings were tuned on seeds below 1,000,
and on the paper's scenarios in place of these random ones.
"""

import argparse
import sys
import warnings

import jax
import numpy as np

import audit_banks
import jtite_jax as jt
import reference
from jtite_jax.calibration import space
from jtite_jax.inference.adaptive import adaptive_fit
from jtite_jax.inference.careful import careful_fit
from jtite_jax.inference.posterior import Data, Evidence, Sampler, Summary
from jtite_jax.methods import Purpose, build_design
from jtite_jax.methods.batch import FIT
from jtite_jax.methods.design import ALL_CYCLES
from jtite_jax.models.trees import take
from jtite_jax.runtime.sizing import CPU
from jtite_jax.verification.cases import is_middling, to_fit

POINTS = 2**17


def _by_importance(sampler: Sampler, data: Data) -> Summary:
    return adaptive_fit(sampler.model, data, sampler.limits, POINTS)[0].summary


def _by_long_chains(sampler: Sampler, data: Data) -> Summary:
    return take(careful_fit(sampler, Evidence(data, ()), 0).summaries, 0)


REFERENCES = {"importance": _by_importance, "chains": _by_long_chains}


def errors_of(
    method: str, patients: int, seed: int, count: int, against: str = "importance"
) -> tuple[np.ndarray, int, int]:
    """Of unflagged fits, where the probability is between 0.05 and 0.95.

    Then the number of fits that were flagged, and of those that took more than one round.
    """
    changes = {"designs": {method: {"method": method}}, "trial": {"max_patients": patients}}
    if patients > 60:  # so that trials do grow so large
        changes["rules"] = {"sufficient_patients": patients, "stop_highest_too_safe": False}
    study = reference.STUDY.with_changes(changes)
    study = space.arena(study, method, jt.random_scenarios(study, count, seed))
    with warnings.catch_warnings(action="ignore", category=jt.JtiteWarning):  # any data will do
        results = jt.simulate(study, trials=1, seed=seed, sampler="importance")
    skipped = 0.75 if patients > 60 else 0
    states = audit_banks.interim_states(results, np.random.default_rng(seed), skipped)
    design = build_design(study, method, Purpose("nuts"))
    careful = build_design(study, method, Purpose("nuts", careful=True)).sampler
    questions, fits = FIT.fetch(design, to_fit(design, states, seed), block=CPU["nuts"].block)
    summaries, diagnostics = jax.tree.map(lambda leaf: leaf[:, ALL_CYCLES, 0], fits)
    errors = []
    for trial in np.flatnonzero(~diagnostics.unreliable):
        data = design.data(*take((states, questions.placements), trial), ALL_CYCLES, 0)
        exact = REFERENCES[against](careful, data)
        found, expected = (
            np.ravel([own.below[0] for own in summary.endpoints])
            for summary in (take(summaries, trial), exact)
        )
        errors.append((found - expected)[is_middling(expected)])
    return np.concatenate(errors), diagnostics.unreliable.sum(), diagnostics.refitted.sum()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2000)
    parser.add_argument("--data-sets", type=int, default=100, help="for each method and size")
    parser.add_argument("--patients", type=int, nargs="+", default=[60, 240])
    parser.add_argument("--against", choices=REFERENCES, default="importance")
    options, standard, passed = parser.parse_args(), reference.STANDARD["nuts"], True
    warnings.filterwarnings("ignore", ".*is of study format 1")
    for method in ("pocrm", "blrm", "surface", "ewoc"):
        for patients in options.patients:
            errors, flagged, longer = errors_of(
                method, patients, options.seed, options.data_sets, options.against
            )
            typical, bias, worst = np.sqrt(np.mean(errors**2)), errors.mean(), abs(errors).max()
            print(
                f"{method}, up to {patients} patients: root mean square error {typical:.4f}; mean "
                f"{bias:+.4f}; worst {worst:.3f}; of {options.data_sets} fits, {longer} took more than "
                f"one round and {flagged} were flagged",
                flush=True,
            )
            passed &= typical <= standard.rmse and abs(bias) <= standard.bias
            passed &= worst <= standard.worst and flagged <= 0.02 * options.data_sets
    sys.exit(int(not passed))


if __name__ == "__main__":
    main()
