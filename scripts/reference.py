"""The reference values in tests/data."""

import json
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from jtite_jax.cache.backend import configure_jax
from jtite_jax.methods.batch import assess_batch
from jtite_jax.methods.design import Design
from jtite_jax.trial.records import Assessment
from jtite_jax.trial.state import TrialState
from jtite_jax.verification.cases import (
    ESTIMATES,
    GRID,
    PROBABILITIES,
    STANDARD,
    STUDY,
    Case,
    accuracy,
    exact,
    state_of,
    states_of,
    to_fit,
)

__all__ = [
    "ESTIMATES",
    "GRID",
    "PROBABILITIES",
    "STANDARD",
    "STUDY",
    "Case",
    "accuracy",
    "exact",
    "state_of",
    "states_of",
]

configure_jax()
DATA = Path(__file__).resolve().parent.parent / "tests" / "data"


def read(name: str) -> list[Case]:
    return [json.loads(line) for line in (DATA / f"{name}.jsonl").read_text().splitlines()]


def posteriors(design: str, kind: str) -> list[Case]:
    return [case for case in read("posteriors") if (case["design"], case["kind"]) == (design, kind)]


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
    """The simulator's all-cycles fit of every state, whether it stayed unreliable, and orderings."""
    found = assess_batch(design, to_fit(design, states, seed), block)
    orderings = [placement.ordering_probability for placement in found.fitted.questions.placements]
    return jax.device_get((found.assessments, found.health.unreliable > 0, orderings))


def worst_errors(cases: list[Case], run: dict[str, Any]) -> np.ndarray:
    """For each case, over all doses and both probabilities."""
    return np.abs([run[name] - exact(cases, name) for name in PROBABILITIES]).max((0, 2))
