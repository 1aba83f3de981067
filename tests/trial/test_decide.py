"""`decide` on the authors' own trials, and the rules by hand."""

import jax
import numpy as np
import pytest

import reference
from jtite_jax.trial import rules
from jtite_jax.trial.decide import ACTIONS, NONE, STOP_REASONS, Assessment, decide, remember
from jtite_jax.trial.rules import build_protocol
from jtite_jax.trial.state import duration, observe
from reference import GRID, STUDY, state_of

PROTOCOL = build_protocol(STUDY, "pocrm")
_decide, _remember = jax.jit(decide), jax.jit(remember)


def assessment_of(fit=None, first_cycle=None):
    """NaN where the authors fitted nothing, so that nothing can rest on it."""
    nothing, everywhere = np.full(10, np.nan), np.ones(10, bool)
    p_safe, p_active, toxicity, activity = (
        GRID.flatten(fit[name]) if fit else nothing
        for name in reference.PROBABILITIES + reference.ESTIMATES
    )
    early = GRID.flatten(first_cycle["p_safe"]) if first_cycle else nothing
    utility = activity - 0.33 * toxicity - 1.09 * toxicity * (toxicity > 0.3)
    return Assessment(
        *(p_safe, p_active, ~everywhere, toxicity, activity, utility, 1 - early[0], early[-1]),
        *(everywhere, everywhere, -np.arange(10.0), 0.0, False),
    )


def in_plain(decision):
    dose = None if decision.dose == NONE else list(GRID.doses[int(decision.dose)])
    reason = None if decision.stop_reason == NONE else STOP_REASONS[int(decision.stop_reason)]
    return ACTIONS[int(decision.action)], dose, reason


@pytest.mark.parametrize(
    "trial", reference.read("trials"), ids=lambda t: t["design"] + t["scenario"]
)
def test_authors_trials_replay(trial):
    patients = trial["patients"]
    fits = {(fit["view"], fit["time"]): fit for fit in trial["analyses"]}
    final = next((fit for fit in trial["analyses"] if fit["view"] == "final"), None)
    state = state_of([], 0)
    for time in range(100):
        before = [patient for patient in patients if patient["entry"] < time]
        state = state_of(before, time)._replace(excluded=state.excluded, closing=state.closing)
        fit = final if state.closing else fits.get(("interim", time))
        decision = _decide(PROTOCOL, state, assessment_of(fit, fits.get(("first_cycle", time))))
        state, found = _remember(PROTOCOL, state, decision), in_plain(decision)
        if found[0] == "stop":
            break
        entering = [patient["dose"] for patient in patients if patient["entry"] == time]
        assert found == (("treat", entering[0], None) if entering else ("wait", None, None))
    assert before == patients
    assert found == ("stop", trial["selected"], trial["stop_reason"])
    assert duration(state.patients, 3) == trial["duration"]
    # The authors wait out the window even when DLTs have ended all follow-up, and nothing can change.
    last = max((fit["time"] for fit in trial["analyses"]), default=time)
    assert time == last or time == trial["duration"] < last or trial["stop_reason"] == "hard_safety"


def cohort(dose, entry=0, dlts=(), size=3, activity=None):
    return [
        {"dose": dose, "entry": entry, "dlt_after": dlt, "activity_after": activity}
        for dlt in [*dlts, *[None] * (size - len(dlts))]
    ]


def named(mask):
    return {f"{i}{j}" for (i, j), inside in zip(GRID.doses, mask, strict=True) if inside}


def test_weights_by_hand():
    patients = [
        {"dose": [1, 1], "entry": 0, "dlt_after": dlt, "activity_after": activity}
        for dlt, activity in [(None, None), (0.6, 1.5), (1.5, 0.6), (2.5, 2.2)]
    ]
    state = state_of(patients, 2, places=4)
    toxicity, activity = observe(state.patients, state.now, 3)
    assert (toxicity.event.tolist(), activity.event.tolist()) == ([0, 1, 1, 0], [0, 0, 1, 0])
    np.testing.assert_allclose(toxicity.weight, [2 / 3, 1, 1, 2 / 3], rtol=1e-6)
    np.testing.assert_allclose(activity.weight, [2 / 3, 0.2, 1, 2 / 3], rtol=1e-6)
    toxicity, activity = observe(state.patients, state.now, 1)
    assert toxicity.event.tolist() == [0, 1, 0, 0]
    np.testing.assert_allclose(activity.weight, [1, 0.6, 1, 1], rtol=1e-6)


@pytest.mark.parametrize(("dlts", "size"), [(3, 3), (4, 6), (5, 9)])
def test_hard_safety_excludes_the_dose_and_all_above(dlts, size):
    def excluded(times):
        return named(rules.excluded(PROTOCOL, state_of(cohort([1, 4], 0, times, size), 3)))

    assert excluded([0.5] * dlts) == {"14", "24", "15", "25"}
    assert excluded([0.5] * (dlts - 1) + [1.5]) == set()


def test_hard_safety_needs_three_patients():
    assert not rules.excluded(PROTOCOL, state_of(cohort([1, 1], 0, [0.5, 0.5]), 0.75)).any()


@pytest.mark.parametrize(
    ("escalation", "expected"),
    [
        ("one_agent", "11 12 13 21 22"),
        ("diagonal", "11 12 13 21 22 23"),
        ("unlimited", "11 12 13 14 15 21 22 23 24 25"),
    ],
)
def test_reachable_from_d12(escalation, expected):
    protocol = build_protocol(STUDY.with_changes({"rules": {"escalation": escalation}}), "pocrm")
    assert named(rules.reachable(protocol, np.arange(10) == 2)) == set(expected.split())


def decided(changes, patients, time, fit=None, first_cycle=None):
    protocol = build_protocol(STUDY.with_changes({"rules": changes}), "pocrm")
    return in_plain(_decide(protocol, state_of(patients, time), assessment_of(fit, first_cycle)))


def flat(p_safe=0.9, p_active=0.9):
    values = {"p_safe": p_safe, "p_active": p_active, "toxicity": 0.1, "activity": 0.4}
    return {name: np.full((2, 5), value) for name, value in values.items()}


def test_start_up_follows_its_path_and_passes_over_what_is_out_of_reach():
    assert decided({}, cohort([2, 2]), 1) == ("treat", [1, 3], None)
    assert decided({"start_up_path": "22 25 23"}, cohort([2, 2]), 1) == ("treat", [2, 3], None)
    assert decided({}, cohort([2, 5]), 1) == ("treat", [2, 5], None)


def test_a_tie_goes_to_the_first_dose_in_column_order():
    assert decided({"start_up": False}, cohort([2, 2]), 1, flat()) == ("treat", [1, 1], None)


def test_futility_waits_then_stops_or_tries_safety_alone():
    patients, inactive = cohort([2, 2], 0, [0.5]), flat(p_active=0.1)
    assert decided({"futility_after_patients": 4}, patients, 2, inactive)[0] == "wait"
    assert decided({"futility_after_patients": 4}, patients, 3, inactive)[0] == "treat"
    assert decided({"futility_after_patients": 3}, patients, 3, inactive)[2] == "no_admissible_dose"


@pytest.mark.parametrize(
    ("dose", "p_safe", "reason"),
    [([1, 1], 0.1, "lowest_unsafe"), ([2, 5], 0.9, "highest_too_safe")],
)
def test_each_stopping_rule_has_a_switch(dose, p_safe, reason):
    situation = cohort(dose, activity=0.5), 1, flat(), flat(p_safe)
    assert decided({}, *situation) == ("stop", None, reason)
    assert decided({f"stop_{reason}": False}, *situation)[0] == "treat"
