"""Trial states by hand on the paper's 2×5 grid, and `decide` on made-up estimates. Times are cycles."""

import numpy as np

import reference
from jtite_jax.meeting.analysis import analyse
from jtite_jax.methods import build_plan
from jtite_jax.verification.cases import recorded_assessment
from reference import GRID, STUDY


def cohort(dose, entry=0, dlts=(), size=3, activity=None, leavers=0):
    """The first patients have the DLTs, and the last leave in cycle 1."""
    return [
        {
            "dose": dose,
            "entry": entry,
            "dlt_after": dlts[n] if n < len(dlts) else None,
            "activity_after": activity,
            "left_after": 0.25 if n >= size - leavers else np.inf,
        }
        for n in range(size)
    ]


def state_of(patients, time):
    state = reference.state_of(patients, time)
    state.patients.left_after[: len(patients)] = [patient["left_after"] for patient in patients]
    return state


def named(mask):
    return {f"{i}{j}" for (i, j), inside in zip(GRID.doses, mask, strict=True) if inside}


def flat(p_safe=0.9, p_active=0.9):
    values = {"p_safe": p_safe, "p_active": p_active, "toxicity": 0.1, "activity": 0.4}
    return {name: np.full((2, 5), value) for name, value in values.items()}


def rising():
    """Every dose is admissible, and the later in column order the better."""
    return flat() | {"activity": GRID.unflatten(np.linspace(0.3, 0.6, 10))}


def analysed(
    rules,
    patients,
    time,
    fit=None,
    first_cycle=None,
    barred=(),
    most=60,
    size=3,
    trial=(),
    grid=(),
    accrual=(),
    design="pocrm",
    **assessed,
):
    study = STUDY.with_changes(
        {
            "rules": rules,
            "grid": {"barred": barred} | dict(grid),
            "accrual": dict(accrual),
            "designs": {
                "blrm": {"reference_doses": [600, 50]},  # so that a grid may have dose 0
                "tite": {"method": "boin", "pending": "tite_boin"},
            },
            "trial": {"max_patients": most, "cohort_size": size} | dict(trial),
        }
    )
    found = recorded_assessment(fit, first_cycle)
    found = found._replace(
        **{k: np.asarray(v, getattr(found, k).dtype) for k, v in assessed.items()}
    )
    return analyse(build_plan(study, design, 60), state_of(patients, time), found)
