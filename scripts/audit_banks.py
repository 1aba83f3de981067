"""Check the point bank under every candidate prior of a study's search space.

For each candidate, data sets from its own simulated trials are fitted by the simulator's sampler
and by adaptive importance sampling, which uses no bank and is exact in the link and the weights.
"""

import argparse
import sys

import jax
import numpy as np
from jtite_jax.methods.build import build_design

import jtite_jax as jt
import reference
from jtite_jax.calibration import space
from jtite_jax.inference.adaptive import adaptive_fit
from jtite_jax.inference.batching import fit_where
from jtite_jax.methods.model_based import ModelDesign
from jtite_jax.trial.state import Patients, TrialState

SCENARIOS = 16
POINTS = 2**15


@jax.jit
def _both_ways(design: ModelDesign, states: TrialState) -> tuple[jax.Array, ...]:
    data = jax.tree.map(lambda leaf: leaf[:, 0, 0], jax.vmap(design.questions)(states).data)
    sampler, keys = design.sampler, jax.random.split(jax.random.key(0), len(states.now))
    found, _ = fit_where(sampler, states.now > 0, data, keys, len(keys), 1)
    exact = jax.lax.map(lambda one: adaptive_fit(sampler.model, sampler.limits, one, POINTS), data)
    below = [jax.numpy.hstack([m.below[:, 0] for m in fit.moments]) for fit in (found, exact)]
    return *below, found.diagnostics.unreliable | exact.diagnostics.unreliable


def interim_states(results: jt.Results, random: np.random.Generator) -> TrialState:
    """Each trial at one of its decisions."""
    grid, places, states = results.study.grid, results.study.trial.max_patients, []
    for _, rows in results.patients.groupby("scenario", observed=True):
        now = random.choice(rows["entry"]) + 1
        rows = rows.reset_index(drop=True).query("entry < @now").reindex(range(places))
        dose = grid.index((rows["level1"].fillna(1), rows["level2"].fillna(1)))
        times = (rows[name].fillna(np.inf) for name in Patients._fields[-3:])
        whole = (np.array(column, np.int32) for column in (dose, rows["cohort"].fillna(0) - 1))
        spans = (np.array(column, np.float32) for column in (rows["entry"].fillna(0), *times))
        patients = Patients(rows["entry"].notna().to_numpy(), *whole, *spans)
        states.append(TrialState(patients, np.float32(now), np.zeros(grid.size, bool), np.False_))
    return reference.stack(states)


def errors_of(study: jt.Study, design: str, seed: int) -> np.ndarray:
    """Where the probability is between 0.05 and 0.95, and neither fit is flagged."""
    states = interim_states(jt.simulate(study, trials=1, seed=seed), np.random.default_rng(seed))
    found, exact, flagged = jax.device_get(
        _both_ways(build_design(study, design, "importance"), states)
    )
    return (found - exact)[(abs(exact - 0.5) < 0.45) & ~flagged[:, None]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", default="paper-2x5")
    study = jt.load_study(parser.parse_args().study)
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
