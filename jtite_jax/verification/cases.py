"""Reference cases on the paper's 2×5 grid as the engine's arrays, and the accuracy standard."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from jtite_jax.arrays import as_32_bit
from jtite_jax.meeting.analysis import situations
from jtite_jax.methods import build_plan
from jtite_jax.methods.batch import DECIDE_EACH, SITUATIONS, Batch
from jtite_jax.methods.design import Design
from jtite_jax.models.trees import repeat, stack, take
from jtite_jax.patients.follow_up import BACKFILL, Patients
from jtite_jax.study.study import load_study
from jtite_jax.study.utility import Utility
from jtite_jax.trial.decide import remember
from jtite_jax.trial.outcomes import ACTIONS, NONE
from jtite_jax.trial.records import Assessment, Decision
from jtite_jax.trial.rules import STOP_REASONS
from jtite_jax.trial.state import TrialState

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
        return all(error <= bound for error, bound in zip(self, standard, strict=True))


STANDARD = {
    "importance": Accuracy(0.010, 0.003, 0.05, 0.010),
    "nuts": Accuracy(0.015, 0.003, 0.07, 0.015),
    "recommend": Accuracy(0.005, 0.002, 0.02, 0.005),
}


def state_of(patients: list[Case], time: float, places: int = 60) -> TrialState:
    """Patients who enter together are one cohort."""
    entries = sorted({patient["entry"] for patient in patients})

    def column(values: list[Any], spare: Any) -> jax.Array:
        return as_32_bit([*values, *[spare] * (places - len(values))])

    def span(key: str) -> jax.Array:
        return column([np.inf if p[key] is None else float(p[key]) for p in patients], np.inf)

    columns = Patients(
        enrolled=column([True] * len(patients), False),
        dose=column([GRID.index(p["dose"]) for p in patients], 0),
        cohort=column([entries.index(p["entry"]) for p in patients], BACKFILL),
        entry=column([float(p["entry"]) for p in patients], 0.0),
        dlt_after=span("dlt_after"),
        activity_after=span("activity_after"),
        left_after=column([], np.inf),
    )
    return TrialState(
        patients=columns,
        now=as_32_bit(float(time)),
        excluded=as_32_bit([False] * GRID.size),
        closing=as_32_bit(False),
        departed=column([], False),
    )


def states_of(cases: list[Case], places: int = 60) -> TrialState:
    return stack([state_of(case["patients"], case["time"], places) for case in cases])


def to_fit(design: Design, states: TrialState, seed: int) -> Batch:
    """A batch that asks for each state's all-cycles fit, and no other, whatever the rules say."""
    count = len(states.now)
    every = as_32_bit(np.ones(count, bool))
    keys = np.column_stack([np.full(count, seed), np.arange(count)]).astype(np.uint32)
    now = situations(design.plan, states)._replace(needs_fit=every, needs_first_cycle_fit=~every)
    return Batch(states=states, situations=now, keys=as_32_bit(keys), running=every)


def exact(cases: list[Case], name: str) -> np.ndarray:
    return np.array([GRID.flatten(case["exact"][name]) for case in cases])


def _errors(cases: list[Case], runs: list[dict[str, Any]], name: str) -> np.ndarray:
    return np.array([run[name] for run in runs]) - exact(cases, name)


def is_middling(probability: Any) -> Any:
    """Between 0.05 and 0.95, where the accuracy standard applies."""
    return abs(probability - 0.5) < 0.45


def middling_errors(cases: list[Case], runs: list[dict[str, Any]]) -> list[np.ndarray]:
    return [
        _errors(cases, runs, name)[:, is_middling(exact(cases, name))] for name in PROBABILITIES
    ]


def accuracy(cases: list[Case], runs: list[dict[str, Any]]) -> Accuracy:
    """Each run has [cases, doses] for the two probabilities and the two estimates."""
    middling = middling_errors(cases, runs)
    return Accuracy(
        float(np.sqrt(np.mean(np.hstack(middling) ** 2))),
        float(np.abs([error.mean() for error in middling]).max()),
        float(np.abs(np.hstack(middling)).max()),
        float(np.sqrt([np.mean(_errors(cases, runs, name) ** 2) for name in ESTIMATES]).max()),
    )


def recorded_assessment(fit: Case | None, first_cycle: Case | None) -> Assessment:
    """NaN where the authors fitted nothing, so that nothing can rest on it."""

    def recorded(summary: Case | None, name: str) -> jax.Array:
        return as_32_bit(GRID.flatten(summary[name]) if summary else np.full(GRID.size, np.nan))

    figures = {name: recorded(fit, name) for name in PROBABILITIES + ESTIMATES}
    utility = as_32_bit(Utility.of(STUDY.rules)(figures["toxicity"], figures["activity"]))
    return Assessment.of(
        **figures, utility=utility, p_stopping_safe=recorded(first_cycle, "p_safe")
    )


def in_plain(decision: Decision) -> tuple[str, list[int] | None, str | None]:
    dose = None if decision.dose == NONE else list(GRID.doses[int(decision.dose)])
    reason = None if decision.stop_reason == NONE else STOP_REASONS[int(decision.stop_reason)]
    return ACTIONS[int(decision.action)], dose, reason


def replay(trial: Case, mesh: Mesh | None = None) -> Iterator[bool]:
    """Whether `decide`, given the recorded summaries, repeats each decision of the authors' program."""
    plan, patients = build_plan(STUDY, "pocrm"), trial["patients"]
    fits = {(fit["view"], fit["time"]): fit for fit in trial["analyses"]}
    final = next((fit for fit in trial["analyses"] if fit["view"] == "final"), None)
    state = state_of([], 0)
    for time in range(100):
        before = [patient for patient in patients if patient["entry"] < time]
        now = state_of(before, time)._replace(excluded=state.excluded, closing=state.closing)
        fit = final if now.closing else fits.get(("interim", time))
        assessment = recorded_assessment(fit, fits.get(("first_cycle", time)))
        # Compiled, since it is the device's arithmetic that is verified.
        states, assessments = repeat((now, assessment), 1)
        rules = SITUATIONS.fetch(plan, states, mesh=mesh)
        decision = take(DECIDE_EACH.fetch(plan, states, rules, assessments, mesh=mesh), 0)
        state, decided = remember(now, decision), in_plain(decision)
        if decided[0] == "stop":
            break
        entering = [patient["dose"] for patient in patients if patient["entry"] == time]
        yield decided == (("treat", entering[0], None) if entering else ("wait", None, None))
    yield before == patients and decided == ("stop", trial["selected"], trial["stop_reason"])
