from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import betainc

import jtite_jax as jt
import plain_boin12
from jtite_jax.meeting.analysis import as_simulated
from jtite_jax.methods import Purpose, build_design, describe
from jtite_jax.methods.counting import beta_below
from jtite_jax.methods.ties import tie_priority
from jtite_jax.models.trees import repeat, take
from jtite_jax.simulation import virtual_patients as virtual
from reference import GRID, STUDY, state_of


def at_lowest_dose(study, patients, time):
    keys = ("entry", "dlt_after", "activity_after")
    state = state_of([{"dose": [1, 1], **dict(zip(keys, p, strict=True))} for p in patients], time)
    found = take(
        as_simulated(build_design(study, "boin12", Purpose("importance")), repeat(state, 1), 0)[
            0
        ].assessment,
        0,
    )
    return [float(values[0]) for values in (found.utility, found.p_safe, found.p_active)], found


def complete(patients, dlts, responses):
    """DLTs come at the very end, so that they censor nothing."""
    return [(0, 3 if n < dlts else None, 1 if n < responses else None) for n in range(patients)]


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ((3, 0, 0), (0.1182, 0.7599, 0.4096)),
        ((3, 1, 1), (0.1617, 0.3483, 0.8192)),
        ((6, 2, 3), (0.2000, 0.3529, 0.9667)),
        ((9, 0, 0), (0.0272, 0.9718, 0.1074)),
    ],
)
def test_hand_values(counts, expected):
    found, whole = at_lowest_dose(STUDY, complete(*counts), 3)
    assert found == pytest.approx(expected, abs=6e-5)
    assert whole.utility[1] == pytest.approx(0.3, abs=6e-5) and whole.exempt[1]


def test_hand_value_with_pending_outcomes():
    patients = [(0, None, 1), (0, None, None), (0, 0.6, None), *[(2, None, None)] * 3]
    assert at_lowest_dose(STUDY, patients, 3)[0] == pytest.approx((0.12, 0.4942, 0.8452), abs=6e-5)


@pytest.mark.parametrize(
    ("counts", "expected"),
    [((3, 0, 0), 0.113), ((3, 1, 1), 0.156), ((3, 2, 0), 0.022), ((9, 3, 5), 0.208)],
)
def test_hand_values_with_other_limits(counts, expected):
    study = STUDY.with_changes({"rules": {"toxicity_limit": 0.35, "activity_limit": 0.25}})
    assert at_lowest_dose(study, complete(*counts), 3)[0][0] == pytest.approx(expected, abs=6e-4)


def test_usual_boundaries():
    found = STUDY.designs["boin12"].boundaries(STUDY.rules)
    assert found == pytest.approx((0.2365, 0.3585), abs=6e-5)


@jax.jit
def _world(population, lane):
    deviates = virtual.draw_deviates(population, lane, 60)
    times = jax.vmap(virtual.event_times, (None, None, 1))(population, deviates, lane.truth)
    key = jax.random.key_data(virtual.stream(lane, virtual.DESIGN))
    return times, jax.vmap(lambda enrolled: tie_priority(key, enrolled, 10))(np.arange(61))


@cache
def plain_trial(scenario, number):
    truth = STUDY.scenarios[scenario]
    rates = np.float32([GRID.flatten(truth.toxicity), GRID.flatten(truth.activity)])
    lane = virtual.Lanes(virtual.scenario_key(0, scenario), np.int32(number), rates)
    times, priority = jax.device_get(_world(virtual.build_population(STUDY), lane))
    return plain_boin12.run(
        *GRID.shape,
        lambda patient, dose: times[GRID.index(dose), :, patient].tolist(),
        lambda enrolled, dose: priority[enrolled, GRID.index(dose)],
    )


def test_batched_trials_equal_plain_python_ones():
    scenarios = ["T1.A1", "T1.A6", "T2.A4", "T3.A1", "T4.A5", "T5.A2", "T6.A3"]
    results = jt.simulate(STUDY, ["boin12"], scenarios, trials=60)
    patients = dict(list(results.patients.groupby(["scenario", "trial"], observed=True)))
    for trial in results.trials.itertuples():
        own = patients[trial.scenario, trial.trial].itertuples()
        selected = trial.selected_level1, trial.selected_level2
        assert plain_trial(trial.scenario, trial.trial) == (
            [((p.level1, p.level2), p.entry) for p in own],
            trial.stop_reason,
            None if pd.isna(selected[0]) else selected,
            trial.duration_cycles,
        )
    assert results.trials["stop_reason"].nunique() >= 5


@pytest.mark.parametrize(("most", "tolerance"), [(7, 2e-5), (60, 1e-4), (1000, 2e-3)])
def test_the_beta_tails_are_scipys(most, tolerance):
    """The tolerances are those of float32's log gamma function at these sizes."""
    random = np.random.default_rng(most)
    patients, limit = random.integers(0, most + 1, 5000), random.uniform(0.02, 0.98, 5000)
    events = patients * np.clip(limit + random.normal(size=5000) / np.sqrt(patients + 1), 0, 1)
    found = jax.jit(beta_below, static_argnums=3)(*np.float32([events, patients, limit]), most)
    np.testing.assert_allclose(
        found, betainc(1 + events, 1 + patients - events, limit), rtol=2 * tolerance, atol=1e-7
    )


def test_the_ranks_of_lin_et_al():
    rules = {
        "toxicity_limit": 0.35,
        "activity_limit": 0.25,
        "safety_threshold": 0.05,
        "activity_threshold": 0.1,
    }
    ranks = describe(STUDY.with_changes({"rules": rules}), "boin12").ranks()
    assert list(ranks) == [0, 3, 6, 9] and ranks[0].item() == 60
    assert ranks[3][:2].tolist() == [[35, 55, 76, 91], [24, 44, 63, 80]]
    assert not ranks[3][3].any()
