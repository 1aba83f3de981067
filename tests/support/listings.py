"""Small listings by hand, on the paper's 2×5 grid with its cycles of 28 days."""

import pandas as pd

import jtite_jax as jt
from jtite_jax.listing import findings
from jtite_jax.listing.roster import Roster
from jtite_jax.study.methods import METHODS
from reference import GRID, STUDY

EVERY = STUDY.with_changes({"designs": {method: {"method": method} for method in METHODS}})


def cohort(dose, start, dlts=(), size=3, **columns):
    """The first patients have their DLTs on these days. A column is a list, or one value for all."""
    return [
        dict(zip(("dose1", "dose2"), GRID.amounts(dose), strict=True))
        | {"start": start, "dlt": dlts[n] if n < len(dlts) else None, "activity": None}
        | {name: own[n] if isinstance(own, list) else own for name, own in columns.items()}
        for n in range(size)
    ]


def table(rows):
    return pd.DataFrame([{"patient": f"P{n}"} | row for n, row in enumerate(rows, 1)])


def study_with(design="boin12", **rules):
    return EVERY.with_changes({"designs": {design: {"rules": rules}}})


def recommend(rows, as_of, design="boin12", study=EVERY, sampler="importance", **options):
    return jt.recommend(study, table(rows), as_of, design, sampler, **options)


def outcome(found):
    return found.action, found.dose, found.stop_reason


def cautions(found):
    """By code."""
    texts = {}
    for caution in findings.cautions(found) if isinstance(found, Roster) else found.cautions:
        texts[caution["code"]] = f"{texts.get(caution['code'], '')} {caution['text']}".strip()
    return texts


def notes(roster):
    return list(findings.notes(roster))


def doubts(roster):
    """The texts of those that a meeting weighs."""
    return " ".join(reading.doubts[0].text for reading in roster.listing.second_readings)
