"""Studies and listings of one agent at five doses, as the comparators' references have them."""

import runpy
from pathlib import Path

import pandas as pd

import jtite_jax as jt
import reference

EXAMPLES = Path(__file__).parents[2] / "examples"
POISSON = {"pattern": "poisson", "patients_per_cycle": 3}
_LABELS = {"b": "backfill", "t": "top_up", "o": "optimisation"}


def register_the_examples():
    for name in ("own_model.py", "own_rule.py"):
        runpy.run_path(str(EXAMPLES / name))


def cases(method):
    return [case for case in reference.read("comparators") if case["method"] == method]


def study_of(design, toxicity=(0.05, 0.1, 0.25, 0.4, 0.6), activity=None, **changes):
    tables = {
        "format_version": 2,
        "grid": {"agent1": {"name": "A", "doses": [1, 2, 3, 4, 5]}},
        "trial": {"max_patients": 30, "cycles": 1, "cycle_days": 10},
        "rules": {"toxicity_limit": 0.25},
        "designs": {"it": design},
        "scenarios": {"s": {"toxicity": toxicity, "activity": activity}},
    }
    return jt.load_study(tables).with_changes(changes)


def listing_of(course, gap=40):
    """From cohorts such as "1NNN 2NTN": a level, then T for a DLT, R for a response, L for leaving.

    A cohort that begins with b is backfill, and starts with the one before it. One that begins with t
    tops up, and one with o is randomised. With + it starts together with the one before it.
    """
    rows, start = [], -gap
    for number, cohort in enumerate(course.split()):
        start += 0 if cohort[0] in "b+" else gap
        cohort = cohort.removeprefix("+")
        label, is_backfill = _LABELS.get(cohort[0], str(number)), cohort[0] == "b"
        cohort = cohort.lstrip("bto")
        for outcome in cohort[1:]:
            rows.append(
                {
                    "patient": f"P{len(rows) + 1:02}",
                    "dose1": int(cohort[0]),
                    "start": start + is_backfill,
                    "cohort": label,
                }
                | {
                    column: start + 5 if outcome == letter else None
                    for column, letter in (("dlt", "T"), ("activity", "R"), ("left", "L"))
                }
            )
    return pd.DataFrame(rows), start + gap


def meet(study, course, early=0, **options):
    listing, day = listing_of(course)
    return jt.recommend(study, listing, day - early, sampler="importance", **options)


def answer(advice):
    return advice.action, advice.dose and advice.dose[0]
