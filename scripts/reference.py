"""The reference values in tests/data, and the accuracy standard that rests on them."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jtite_jax.cache.programs import configure_jax
from jtite_jax.conduct.verdicts import situations, stack
from jtite_jax.methods.batch import Batch, assess_batch
from jtite_jax.methods.design import Design
from jtite_jax.models.arrays import as_32_bit
from jtite_jax.study.study import load_study
from jtite_jax.study.timing import BACKFILL
from jtite_jax.trial.decide import Assessment
from jtite_jax.trial.situation import Situation
from jtite_jax.trial.state import Patients, TrialState

configure_jax()
DATA = Path(__file__).resolve().parent.parent / "tests" / "data"
STUDY = load_study("paper-2x5")
GRID = STUDY.grid
PROBABILITIES, ESTIMATES = ("p_safe", "p_active"), ("toxicity", "activity")
Case = dict[str, Any]


class Accuracy(NamedTuple):
    rmse: float
    bias: float  # the larger of the two mean errors
    worst: float
    estimate_rmse: float

    def meets(self, standard: "Accuracy") -> bool:
        return all(own <= bound for own, bound in zip(self, standard, strict=True))


STANDARD = {
    "importance": Accuracy(0.010, 0.003, 0.05, 0.010),
    "nuts": Accuracy(0.015, 0.003, 0.07, 0.015),
    "recommend": Accuracy(0.005, 0.002, 0.02, 0.005),
}


def read(name: str) -> list[Case]:
    return [json.loads(line) for line in (DATA / f"{name}.jsonl").read_text().splitlines()]


def posteriors(design: str, kind: str) -> list[Case]:
    return [case for case in read("posteriors") if (case["design"], case["kind"]) == (design, kind)]


def state_of(patients: list[Case], time: float, places: int = 60) -> TrialState:
    """Patients who enter together are one cohort."""
    entries = sorted({patient["entry"] for patient in patients})
    rows = [
        (
            True,
            GRID.index(p["dose"]),
            entries.index(p["entry"]),
            float(p["entry"]),
            *(
                np.inf if p[key] is None else float(p[key])
                for key in ("dlt_after", "activity_after")
            ),
            np.inf,
        )
        for p in patients
    ]
    rows += [(False, 0, BACKFILL, 0.0, np.inf, np.inf, np.inf)] * (places - len(rows))
    columns = Patients(*map(as_32_bit, zip(*rows, strict=True)))
    return TrialState(columns, *map(as_32_bit, (float(time), [False] * GRID.size, False)))


def states_of(cases: list[Case], places: int = 60) -> TrialState:
    return stack([state_of(case["patients"], case["time"], places) for case in cases])


def listing_of(case: Case) -> pd.DataFrame:
    """In days, with each patient's whole future."""
    days, rows = STUDY.trial.cycle_days, []
    for number, p in enumerate(case["patients"], 1):
        after = [0, p["dlt_after"], p["activity_after"]]
        times = [None if span is None else (p["entry"] + span) * days for span in after]
        rows.append([f"P{number}", *GRID.amounts(p["dose"]), *times])
    return pd.DataFrame(rows, columns=["patient", "dose1", "dose2", "start", "dlt", "activity"])


def fit(
    design: Design, states: TrialState, seed: int, block: int
) -> tuple[Assessment, np.ndarray, list[np.ndarray]]:
    """The simulator's fit of every state, whether it stayed unreliable, and orderings."""
    count = len(states.now)
    now = fitting(design, states)
    keys = np.column_stack([np.full(count, seed), np.arange(count)]).astype(np.uint32)
    found = assess_batch(design, Batch(states, now, keys, np.ones(count, bool)), block)
    orderings = [placement.ordering_probability for placement in found.questions.placements]
    return jax.device_get((found.assessments, found.health.unreliable > 0, orderings))


def fitting(design: Design, states: TrialState) -> Situation:
    """Situations that ask for the all-cycles fit, and no other, whatever the rules say."""
    every = np.ones(len(states.now), bool)
    return situations(design.protocol, states)._replace(
        needs_fit=every, needs_first_cycle_fit=~every
    )


def exact(cases: list[Case], name: str) -> np.ndarray:
    return np.array([GRID.flatten(case["exact"][name]) for case in cases])


def accuracy(cases: list[Case], runs: list[dict[str, Any]]) -> Accuracy:
    """Each run has [cases, doses] for the two probabilities and the two estimates."""
    errors = {
        name: np.array([run[name] for run in runs]) - exact(cases, name)
        for name in PROBABILITIES + ESTIMATES
    }
    middling = [errors[name][:, abs(exact(cases, name) - 0.5) < 0.45] for name in PROBABILITIES]
    return Accuracy(
        float(np.sqrt(np.mean(np.hstack(middling) ** 2))),
        float(np.abs([error.mean() for error in middling]).max()),
        float(np.abs(np.hstack(middling)).max()),
        float(np.sqrt([np.mean(errors[name] ** 2) for name in ESTIMATES]).max()),
    )


def worst_errors(cases: list[Case], run: dict[str, Any]) -> np.ndarray:
    """For each case, over all doses and both probabilities."""
    return np.abs([run[name] - exact(cases, name) for name in PROBABILITIES]).max((0, 2))
