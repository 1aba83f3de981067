"""What must hold in every trial, on any grid. Only shapes are fixed, as each one compiles."""

import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import betainc

import jtite_jax as jt
import reference
from jtite_jax.methods import Purpose, build_design
from jtite_jax.trial.rules import STOP_REASONS
from jtite_jax.trial.situation import situation

SHAPES = [  # method, grid, most patients, staggered
    ("pocrm", (1, 4), 20, False),
    ("blrm", (3, 1), 17, True),
    ("boin12", (4, 2), 25, True),
    ("boin", (3, 4), 36, False),
    ("boin12", (1, 1), 7, False),
]


@st.composite
def studies(draw, method, shape, most, staggered):
    agents = {
        f"agent{n}": {"name": f"W{n}", "doses": list(range(2, 2 + size))}
        for n, size in enumerate(shape, 1)
    }
    if shape[1] == 1:  # a single agent, or a second with one dose
        agents = draw(st.sampled_from([agents, {"agent1": agents["agent1"]}]))
    rates = st.lists(
        st.sampled_from([0, 0.05, 0.2, 0.3, 0.5, 0.8, 1]),
        min_size=shape[0] * shape[1],
        max_size=shape[0] * shape[1],
    )
    rules = {
        "escalation": st.sampled_from(["one_agent", "adjacent", "diagonal", "unlimited"]),
        "stopping_fit": st.sampled_from(["first_cycle", "all_cycles"]),
        "safety_threshold": st.sampled_from([0.01, 0.2]),
        "sufficient_patients": st.integers(3, 40),
        "futility_after_patients": st.sampled_from([0, 12]),
        **dict.fromkeys(("start_up", "stop_lowest_unsafe", "stop_highest_too_safe"), st.booleans()),
    }
    accrual = {"dropout": st.sampled_from([0, 0.3])}
    if staggered:  # none of these is toxicity-only
        rules["backfill"] = st.booleans()
        accrual |= {
            "pattern": st.sampled_from(["fixed", "poisson"]),
            "patients_per_cycle": st.sampled_from([0.7, 3, 8]),
        }
    toxicity = np.sort(np.sort(np.reshape(draw(rates), shape), 0), 1)
    return jt.load_study(
        {
            "grid": agents | {"start": [draw(st.integers(1, size)) for size in shape]},
            "trial": {
                "max_patients": most,
                "cohort_size": draw(st.integers(1, 5)),
                "cycles": draw(st.integers(1, 4)),
            },
            "rules": draw(st.fixed_dictionaries(rules)),
            "accrual": draw(st.fixed_dictionaries(accrual)),
            "designs": {"d": {"method": method}},
            "scenarios": {"s": {"toxicity": toxicity, "activity": np.reshape(draw(rates), shape)}},
        }
    )


def too_toxic(patients, time):
    """Doses that fail hard safety on what was known at `time`."""
    counts = {}
    for p in patients:
        dlt = p.dlt_after <= 1 and p.entry + p.dlt_after <= time
        if dlt or (p.entry + 1 <= time and not p.left_after < 1):
            counts.setdefault((p.level1, p.level2), []).append(dlt)
    return {
        dose
        for dose, dlts in counts.items()
        if len(dlts) >= 3 and betainc(1 + sum(dlts), 1 + len(dlts) - sum(dlts), 0.3) < 0.05
    }


def allowed(study, dose, earlier, decisions):
    steps = [(dose[0] - p.level1, dose[1] - p.level2) for p in earlier]
    reachable = {
        "one_agent": any((i <= 1 and j <= 0) or (i <= 0 and j <= 1) for i, j in steps),
        "adjacent": any((i <= 1 and j <= 0) or (i <= 0 and j <= 1) for i, j in steps),
        "diagonal": any(i <= 1 and j <= 1 for i, j in steps),
        "unlimited": True,
    }[study.rules.escalation]
    failed = set().union(*(too_toxic(earlier, time) for time in decisions))
    return reachable and not any(dose[0] >= i and dose[1] >= j for i, j in failed)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@settings(max_examples=25)
@given(data=st.data())
def test_every_trial_obeys_the_rules(shape, data):
    study = data.draw(studies(*shape))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*the prior", jt.JtiteWarning)
        results = jt.simulate(study, trials=12, seed=data.draw(st.integers(0, 1000)))
    assert results.trials["stop_reason"].isin(STOP_REASONS).all()
    for trial, (_, table) in zip(
        results.trials.itertuples(), results.patients.groupby("trial"), strict=True
    ):
        patients = list(table.itertuples())
        assert 1 <= len(patients) == trial.patients <= study.trial.max_patients
        assert table.groupby("cohort").size().max() <= study.trial.cohort_size
        assert (patients[0].level1, patients[0].level2) == study.grid.starting_dose
        assert not (table["activity_after"] > table["dlt_after"]).any()
        decisions = {0}
        for number, p in enumerate(patients[1:], 1):
            decisions.add(p.decided)
            assert p.entry >= p.decided
            assert allowed(study, (p.level1, p.level2), patients[:number], {*decisions, p.entry})
        if pd.notna(trial.selected_level1):
            assert trial.stop_reason in ("sufficient_information", "max_patients")
            selected = trial.selected_level1, trial.selected_level2
            assert allowed(study, selected, patients, {*decisions, trial.stop_time})


@jax.jit
def all_that_a_decision_sees(designs, state):
    pocrm, boin12 = designs
    now = situation(pocrm.plan, state)
    return pocrm.questions(state, now), boin12.assess(state, now, jax.random.PRNGKey(0), None), now


_TIME = st.none() | st.integers(1, 24).map(lambda eighths: eighths / 8)
_PATIENT = st.fixed_dictionaries(
    {
        "dose": st.sampled_from(reference.GRID.doses),
        "entry": st.integers(0, 3),
        "dlt_after": _TIME,
        "activity_after": _TIME,
    }
)


@given(st.lists(_PATIENT, min_size=1, max_size=15), st.sampled_from([3.25, 4, 5]))
def test_no_event_is_used_before_it_happens(patients, now):
    designs = [
        build_design(reference.STUDY, name, Purpose("importance")) for name in ("pocrm", "boin12")
    ]
    past = [
        p
        | {
            key: None
            for key in ("dlt_after", "activity_after")
            if p[key] and p["entry"] + p[key] > now
        }
        for p in patients
    ]
    whole, known = (
        all_that_a_decision_sees(designs, reference.state_of(p, now)) for p in (patients, past)
    )
    jax.tree.map(np.testing.assert_array_equal, whole, known)
