"""Whoever follows the protocol's rules, or their chart, decides as `decide` does."""

from math import inf

import numpy as np
import pytest

from jtite_jax.arrays import as_32_bit
from jtite_jax.blocks import Text
from jtite_jax.meeting.analysis import as_simulated
from jtite_jax.methods import Purpose, build_design, describe
from jtite_jax.models.trees import stack, take
from jtite_jax.report.flow_chart import flow_chart
from jtite_jax.report.protocol.decisions import reach_table, rule_blocks
from jtite_jax.report.rules import step_numbers, steps_in_words
from jtite_jax.study.methods import METHODS
from jtite_jax.trial.outcomes import ACTIONS, NONE
from jtite_jax.trial.rules import STEP_NAMES
from listings import EVERY
from plain_rules import Person, at_least
from protocol_reader import Reader, doses_in
from reference import GRID
from states import analysed, cohort, named, state_of

SMALL = {"trial": {"max_patients": 15}, "grid": {"start": [1, 1]}}
STUDIES = [
    EVERY.with_changes(SMALL).with_changes(changes)
    for changes in (
        {"rules": {"sufficient_patients": 6, "highest_too_safe_threshold": 0.6}},
        {
            "rules": {
                "safeguards": True,
                "sufficient_patients": 5,
                "selection_patients": 5,
                "min_patients": 12,
                "futility_after_patients": 12,
                "activity_threshold": 0.7,
                "highest_too_safe_threshold": 0.5,
                "lowest_unsafe_threshold": 0.6,
            },
            "designs": {
                "surface": {"none_threshold": 0.5, "good_threshold": 0.4},
                "ewoc": {"rules": {"lowest_unsafe_threshold": 0.05}},
            },
        },
        {
            "rules": {"escalation": "adjacent", "lowest_unsafe_threshold": 0.1},
            "grid": {"barred": "11 25", "start": [1, 2]},
        },
        {
            "rules": {
                "escalation": "diagonal",
                "activity_threshold": 0.9,
                "futility_after_patients": 99,
                "hard_safety": False,
                "start_up": False,
                "safeguards": False,
            },
        },
        {"rules": {"lowest_unsafe_threshold": 0.05, "safety_threshold": 0.01}},
    )
]


def random_trial(random, grid):
    """Cohorts a cycle or more apart, at any doses; the last may be short, or still in cycle 1."""
    patients, entry = [], 0
    toxicity, activity, leaving = random.choice([0, 0, 0.15, 0.4, 0.8], 3) * [1, 1, 0.5]
    ends = grid.is_open * (1.0 + 2 * grid.lowest + grid.highest)
    doses = [GRID.doses[n] for n in random.choice(GRID.size, 3, p=ends / ends.sum())]
    for last in [False] * random.integers(6) + [True]:
        dose, size = doses[random.integers(3)], random.choice([3, 3, 3, 2]) if last else 3
        all_leave = last and random.random() < 0.08
        for _ in range(size):
            leaves, has_dlt, responds = random.random(3) < [leaving + all_leave, toxicity, activity]
            patients.append(
                {
                    "dose": dose,
                    "entry": entry,
                    "dlt_after": random.choice([0.5, 0.5, 1.5]) if has_dlt and not leaves else None,
                    "activity_after": 0.25 if responds and not leaves else None,
                    "left_after": 0.25 if leaves else inf,
                }
            )
        entry += random.choice([0.75, 1, 1, 2, 3, 3] if last else [1, 2])
    return patients[: 15 * (random.random() > 0.02)], entry


def people_of(patients):
    return [
        Person(
            p["dose"],
            p["entry"],
            p["entry"],
            p["entry"] + (p["dlt_after"] or inf),
            p["entry"] + p["left_after"],
        )
        for p in patients
    ]


# 3+3 is followed from its textbook rule instead, in test_three_plus_three.py.
@pytest.mark.parametrize("method", [method for method in METHODS if method != "3+3"])
def test_a_reader_of_the_rules_decides_as_the_software_does(method):
    random, taken, listed = np.random.default_rng(5), set(), set()
    for study in STUDIES:
        blocks = rule_blocks(describe(study, method))
        rules = dict(
            b.text.split(": ", 1) for b in blocks if isinstance(b, Text) and b.style == "rule"
        )
        numbers, trials = (
            step_numbers(describe(study, method)),
            [random_trial(random, study.grid) for _ in range(256)],
        )
        may_close = [len(own) == 15 or "conclusive" in numbers for own, _ in trials]
        states = stack([state_of(*trial) for trial in trials])
        states = states._replace(closing=as_32_bit((random.random(256) < 0.2) & may_close))
        design = build_design(study, method, Purpose("importance", 60))
        analyses, _ = as_simulated(design, states, 0)
        for row, (patients, now) in enumerate(trials):
            fit = {
                key: dict(zip(GRID.doses, own, strict=True)) if own.ndim else own
                for key, own in take(analyses.assessment, row)._asdict().items()
            }
            responded = any(p["activity_after"] for p in patients)
            fit["rate"] = fit["toxicity"]  # as imputing the pending leaves a rate as it is
            reader = Reader(rules, people_of(patients), responded, now, states.closing[row], fit)
            number, action, doses = reader.decision()
            one = take(analyses, row)
            dose = None if one.decision.dose == NONE else GRID.doses[one.decision.dose]
            assert (numbers[one.step.name], ACTIONS[one.decision.action]) == (number, action), (
                patients,
                now,
            )
            assert dose in doses, (one.step.name, patients, now)
            taken.add(one.step.name)
        listed |= set(numbers)
    # Surface's lowest dose need not be active, so it never has to waive that.
    assert taken == listed - ({"safety_alone"} if method == "surface" else set())


def test_the_chart_has_the_words_of_the_rules_in_their_order():
    words = steps_in_words(describe(STUDIES[1], "boin12"))
    texts = sorted(
        flow_chart(describe(STUDIES[1], "boin12")).axes[0].texts,
        key=lambda t: t.get_position()[::-1],
    )
    drawn = [t.get_text() for t in texts if t.get_text() not in ("", "yes", "no")]
    expected = [
        text
        for number, (question, answer) in enumerate(words.values(), 1)
        for text in ([f"{number}. {question}", answer] if question else [f"{number}. {answer}"])
    ]
    assert ["".join(text.split()) for text in drawn] == ["".join(text.split()) for text in expected]
    assert list(words) == [step for step in STEP_NAMES if step in words]


@pytest.mark.parametrize("escalation", ["one_agent", "diagonal"])
@pytest.mark.parametrize("barred", ["", "13 23"])
def test_the_table_of_reach_is_that_of_decide(escalation, barred):
    grid = EVERY.with_changes({"grid": {"barred": barred}}).grid
    table = reach_table(grid, escalation)
    for i, j in set(GRID.doses) - set(grid.barred):
        highest = doses_in(table.rows[i - 1][j])
        bars = analysed(
            {"escalation": escalation}, cohort([i, j]), 1, barred=barred
        ).situation.gate.barriers
        assert named(~bars["reach"] & ~bars["barred"]) == {
            f"{dose[0]}{dose[1]}"
            for dose in set(GRID.doses) - set(grid.barred)
            if any(at_least(top, dose) for top in highest)
        }


def test_a_step_that_no_trial_can_come_to_is_left_out():
    assert "sufficient_information" in step_numbers(describe(EVERY, "pocrm"))
    assert "sufficient_information" not in step_numbers(
        describe(EVERY.with_changes(SMALL), "pocrm")
    )
    lenient = EVERY.with_changes({"rules": {"futility_after_patients": 9}})
    has_it = [
        method for method in METHODS if "safety_alone" in step_numbers(describe(lenient, method))
    ]
    assert has_it == ["pocrm", "blrm", "boin12"]
