"""Check the point bank under every candidate prior of a study's search space.

For each candidate, data sets from its own simulated trials are fitted by the simulator's sampler
and by adaptive importance sampling, which uses no bank and is exact in the link.
"""

import argparse
import sys
import warnings
from itertools import product

import jax
import numpy as np

import jtite_jax as jt
import reference
from jtite_jax.calibration import space
from jtite_jax.inference.adaptive import adaptive_fit
from jtite_jax.inference.posterior import Posterior
from jtite_jax.methods import Purpose, build_design
from jtite_jax.methods.batch import assess_batch
from jtite_jax.methods.design import ALL_CYCLES, Design, Questions
from jtite_jax.models.trees import stack, take
from jtite_jax.patients.follow_up import Patients
from jtite_jax.study.study import planned_patients
from jtite_jax.trial.state import TrialState, empty_trial
from jtite_jax.verification.cases import is_middling, to_fit

MODELS = ["pocrm", "blrm", "surface", "ewoc"]
SCENARIOS = 16
POINTS = 2**15


def _without_a_bank(design: Design, states: TrialState, questions: Questions) -> Posterior:
    model, limits, known = (
        design.sampler.model._replace(scorer=None),
        design.sampler.limits,
        (states, questions.placements),
    )
    every = (design.data(*take(known, trial), ALL_CYCLES, 0) for trial in range(len(states.now)))
    return stack([adaptive_fit(model, data, limits, POINTS)[0] for data in every])


def interim_states(
    results: jt.Results, random: np.random.Generator, skipped: float = 0
) -> TrialState:
    """Each trial at one of its decisions, after the `skipped` share of its patients."""
    grid, places, states = results.study.grid, planned_patients(results.study), []
    for _, rows in results.patients.groupby("scenario", observed=True):
        now = random.choice(rows["entry"][int(skipped * len(rows)) :]) + 1
        rows = rows.reset_index(drop=True).query("entry < @now").reindex(range(places))
        dose = grid.index((rows["level1"].fillna(1), rows["level2"].fillna(1)))
        times = (
            rows[name].fillna(np.inf) for name in ("dlt_after", "activity_after", "left_after")
        )
        whole = (np.array(column, np.int32) for column in (dose, rows["cohort"].fillna(0) - 1))
        spans = (np.array(column, np.float32) for column in (rows["entry"].fillna(0), *times))
        patients = Patients(rows["entry"].notna().to_numpy(), *whole, *spans)
        states.append(
            empty_trial(len(patients.dose), grid.size)._replace(
                patients=patients, now=np.float32(now)
            )
        )
    return stack(states)


def errors_of(study: jt.Study, design: str, seed: int, skipped: float = 0) -> np.ndarray:
    """Where the probability is between 0.05 and 0.95, and neither fit is flagged."""
    states = interim_states(
        jt.simulate(study, trials=1, seed=seed), np.random.default_rng(seed), skipped
    )
    built = build_design(study, design, Purpose("importance"))
    fitted = jax.device_get(assess_batch(built, to_fit(built, states, 0), SCENARIOS).fitted)
    posterior = jax.tree.map(lambda leaf: leaf[:, 0, 0], fitted.posteriors)
    fits = posterior, _without_a_bank(built, states, fitted.questions)
    found, exact = (np.hstack([m.below[:, 0] for m in fit.summary.endpoints]) for fit in fits)
    flagged = fits[0].diagnostics.unreliable | fits[1].diagnostics.unreliable
    return (found - exact)[is_middling(exact) & ~flagged[:, None]]


def audit_size(study: jt.Study, patients: int) -> None:
    """Each model's own prior, in trials that run to this size. No standard holds there."""
    rules = {"sufficient_patients": patients, "stop_highest_too_safe": False}
    for method in MODELS:
        changes = {"trial": {"max_patients": patients}, "rules": rules}
        large = study.with_changes(changes | {"designs": {method: {"method": method}}})
        arena = space.arena(large, method, jt.random_scenarios(study, SCENARIOS))
        errors = np.concatenate([errors_of(arena, method, seed) for seed in range(20)])
        typical, worst = np.sqrt(np.mean(errors**2)), abs(errors).max()
        print(f"{method}: root mean square error {typical:.4f}; worst {worst:.3f}", flush=True)


def audit_stage(study: jt.Study, methods: list[str]) -> bool:
    """In the last tenth of trials of 88 and 200 patients, of whom all but 40 are randomised."""
    standard, passed = reference.STANDARD["importance"], True
    warnings.filterwarnings("ignore", category=jt.JtiteWarning)
    for method, patients in product(methods, (88, 200)):
        errors = []
        for doses in (1, 2, 4):
            stage = {"doses": doses, "patients": (patients - 40) // doses}
            changes = {
                "trial": {"max_patients": 40},
                "optimisation": stage,
                "rules.stop_highest_too_safe": False,
            }
            large = study.with_changes(changes | {"designs": {method: {"method": method}}})
            arena = space.arena(large, method, jt.random_scenarios(study, SCENARIOS, doses))
            errors += [errors_of(arena, method, seed, 0.9) for seed in range(8)]
        error = np.concatenate(errors)
        typical, bias, worst = np.sqrt(np.mean(error**2)), error.mean(), abs(error).max()
        print(
            f"{method}, {patients} patients: root mean square error {typical:.4f}; "
            f"bias {bias:+.4f}; worst {worst:.3f}",
            flush=True,
        )
        passed &= (
            typical <= standard.rmse and abs(bias) <= standard.bias and worst <= standard.worst
        )
    return passed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", default="paper-2x5")
    parser.add_argument("--patients", type=int, help="audit trials of this size instead")
    parser.add_argument("--stage", action="store_true", help="or those with a randomised stage")
    parser.add_argument("--method", action="append", choices=MODELS, help="of the latter")
    options = parser.parse_args()
    study = jt.load_study(options.study)
    if options.stage:
        sys.exit(int(not audit_stage(study, options.method or MODELS)))
    if options.patients:
        return audit_size(study, options.patients)
    standard, passed = reference.STANDARD["importance"], True
    for design, keys in study.calibration.space.items():
        arena = space.arena(study, design, jt.random_scenarios(study, SCENARIOS))
        priors = (own for stage, own in space.stages(keys).items() if stage != "other")
        candidates = [changes for own in priors for changes in space.grid_of(own)]
        errors = [
            errors_of(space.changed(arena, design, c), design, n) for n, c in enumerate(candidates)
        ]
        each = [np.sqrt(np.mean(own**2)) for own in errors]
        worst = max(abs(own).max() for own in errors)
        print(
            f"{design}: {len(candidates)} candidates; root mean square error {np.median(each):.4f} for "
            f"the median one and {max(each):.4f} for {candidates[np.argmax(each)]}; worst {worst:.3f}",
            flush=True,
        )
        passed &= max(each) <= standard.rmse and worst <= standard.worst
    sys.exit(int(not passed))


if __name__ == "__main__":
    main()
