"""What is shown of a recommendation: in the terminal, and on the page for the meeting."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from jtite_jax.blocks import (
    Block,
    Cell,
    Heading,
    Picture,
    Row,
    Table,
    Tables,
    Text,
    number,
    on_grid,
)
from jtite_jax.conduct.explain import NOTICE
from jtite_jax.conduct.pathways import ASSUMPTION, MAX_COHORT, OUTCOMES
from jtite_jax.conduct.recommendation import Recommendation
from jtite_jax.report import design as design_pages
from jtite_jax.report.provenance import versions_line
from jtite_jax.report.timelines import timeline
from jtite_jax.study.fields import dose_name

_DIAGNOSTICS = {
    "chains": "chains",
    "draws": "draws",
    "r_hat": "R-hat",
    "effective_size": "effective size",
    "monte_carlo_error": "largest error",
    "divergences": "divergences",
}


def summary_blocks(found: Recommendation, with_pathways: bool) -> Iterator[Block]:
    yield from _decision(found)
    yield _dose_table(found)
    yield from _sampling(found)
    if with_pathways:
        yield from _pathways(found)
    yield Text(NOTICE)


def report_blocks(found: Recommendation) -> Iterator[Block]:
    yield from _decision(found)
    yield Text(NOTICE)
    yield Heading("The doses")
    yield Tables(list(_maps(found)))
    yield _dose_table(found)
    if len(found.patients):
        yield Heading("The patients")
        title = f"{len(found.patients)} patients as of {found.as_of}"
        draw = partial(timeline, found.patients, found.study.trial.cycles, title, found._now)
        yield Picture(draw, "Follow-up and events. A label marks each new dose.")
    yield from _pathways(found)
    yield Heading("The design")
    yield from design_pages.design_blocks(found.study, found.design)
    yield Heading("Checks")
    yield from _sampling(found)
    source, digest = found._listing
    rows = [
        ["Listing", source],
        ["SHA-256 of its file", digest or "none: it was a DataFrame"],
        ["SHA-256 of the inputs", found._provenance["inputs_sha256"]],
        ["Versions", versions_line(found._provenance["versions"])],
    ]
    covered = "The inputs are the grid, design, patients as read, as-of time, sampler and seed."
    yield Table(["Record", ""], rows, labels=2, footer=covered)


def _decision(found: Recommendation) -> Iterator[Block]:
    yield Text(found._headline, "lead")
    yield Text(f"Design {found.design}, as of {found.as_of}. {found.reason}")
    if dose := found.backfill_dose:
        yield Text(f"Backfill meanwhile at {dose_name(dose)}: {found.study.grid.describe(dose)}.")
    for call in found.close_calls:
        yield Text(f"Close call: {call}", "warning")
    for note in found.notes:
        yield Text(f"Note: {note}", "warning")


def _estimate(row: dict[str, Any], endpoint: str, gap: str = " ") -> str:
    if pd.isna(row[endpoint]):
        return "–"
    lower, upper = (number(row[f"{endpoint}_{end}"], 2) for end in ("lower", "upper"))
    return f"{row[endpoint]:.2f}{gap}({lower}–{upper})"


def _dose_table(found: Recommendation) -> Table:
    rows: list[Row] = []
    for row in found.doses.sort_values(["level1", "level2"]).to_dict("records"):
        dose = row["level1"], row["level2"]
        chosen = dose == found.dose
        rows.append(
            [
                Cell(dose_name(dose) + "*" * chosen, strong=chosen),
                f"{row['dose1']:g}+{row['dose2']:g}",
                row["kept_out_by"].replace(", ", ",\n"),
                *(str(row[key]) for key in ("patients", "dlts", "responses", "pending")),
                _estimate(row, "toxicity"),
                _estimate(row, "activity"),
                *(number(row[key], 3) for key in ("p_safe", "p_active", "utility")),
            ]
        )
    header = [
        "dose",
        "amounts",
        "kept out by",
        "n",
        "DLT",
        "active",
        "pending",
        "toxicity",
        "activity",
    ]
    grid = found.study.grid
    footer = f"Amounts are {grid.agent1.title} + {grid.agent2.title}; * marks the decision's. "
    footer += "Intervals are 95% credible intervals."
    return Table([*header, "P(safe)", "P(active)", "utility"], rows, labels=3, footer=footer)


def _maps(found: Recommendation) -> Iterator[Table]:
    grid, rows = found.study.grid, found.doses.to_dict("records")

    def cell(endpoint: str, passes: str, dose: int) -> Cell:
        row = rows[dose]
        text = f"{number(row[passes], 2)}\n{_estimate(row, endpoint)}"
        return Cell(
            text, row[passes] if pd.notna(row[passes]) else 0, grid.doses[dose] == found.dose
        )

    for endpoint, passes in (("toxicity", "safe"), ("activity", "active")):
        title = f"P({passes}), and {endpoint} (95% interval)"
        yield on_grid(grid, title, partial(cell, endpoint, f"p_{passes}"))


def _sampling(found: Recommendation) -> Iterator[Block]:
    for key, probabilities in found._orderings.items():
        leaders = sorted(enumerate(probabilities, 1), key=lambda pair: -pair[1])[:6]
        listed = ", ".join(f"no. {place} {probability:.3f}" for place, probability in leaders)
        yield Text(f"Orderings of {key.removeprefix('ordering_')}: {listed}")
    diagnostics = found.diagnostics
    title = f"Sampler {diagnostics['sampler']}, seed {diagnostics['seed']}"
    if not diagnostics["fits"]:
        yield Text(f"{title}: this design needs no sampling.")
        return

    def shown(value: float | None) -> str:
        return "–" if value is None else f"{value:,.0f}" if value > 100 else f"{value:.5g}"

    keys = [key for key in _DIAGNOSTICS if key in diagnostics["fits"][0]]
    rows = [
        [
            fit["view"].replace("_", " "),
            "passed" if fit["reliable"] else "FAILED",
            *(shown(fit[key]) for key in keys),
        ]
        for fit in diagnostics["fits"]
    ]
    yield Table(["fit", "checks", *(_DIAGNOSTICS[key] for key in keys)], rows, title, 2)


def _pathways(found: Recommendation) -> Iterator[Block]:
    yield Heading("Pathways")
    if found.pathways.empty:
        yield Text(f"They are listed when up to {MAX_COHORT} patients are to be treated next.")
        return
    yield Text(ASSUMPTION)
    rows = []
    for row in found.pathways.to_dict("records"):
        dose = "" if pd.isna(row["level1"]) else dose_name((row["level1"], row["level2"]))
        reason = "" if pd.isna(row["stop_reason"]) else f"({row['stop_reason']})"
        words = (row["action"], reason, dose, "(unreliable fit)" * row["unreliable"])
        rows.append([" ".join(filter(None, words)), *(str(row[name]) for name in OUTCOMES)])
    header = ["then", *(name.replace("_", " ").replace("dlt", "DLT") for name in OUTCOMES)]
    footer = "Patients with each outcome. Pathways use the simulator's importance sampler."
    yield Table(header, rows, footer=footer)
